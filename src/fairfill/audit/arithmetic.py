"""What must hold of a booking under any method and any engine, checked with sums and fractions alone."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import gcd

from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts
from fairfill.audit.plan import Plan
from fairfill.engine.decimals import Fixed, to_text
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import BookedAccount, Booking


def arithmetic_differences(booking: Booking, plan: Plan) -> list[Difference]:
    """Of who has how much of what. Prices and money can be judged only once there are none."""
    return [
        *_conservation(booking.accounts, plan.facts),
        *_quantities(booking.accounts, plan),
        *_lots(booking.accounts, plan),
    ]


def lines_of(account: BookedAccount) -> dict[Fixed, Fixed]:
    """The quantity at each price."""
    lines: dict[Fixed, Fixed] = {}
    for _, quantity, price in account.executions:
        lines[price] = lines.get(price, 0) + quantity
    return lines


def average_of(lines: Mapping[Fixed, Fixed]) -> Fraction:
    return Fraction(sum(price * quantity for price, quantity in lines.items()), sum(lines.values()))


def about(account: str) -> str:
    return f"account {quoted(account)}"


def _conservation(accounts: Sequence[BookedAccount], facts: Facts) -> Iterator[Difference]:
    booked: Counter[str] = Counter()
    for account in accounts:
        for exec_id, quantity, price in account.executions:
            booked[exec_id] += quantity
            fill = facts.executions.get(exec_id)
            if quantity <= 0:
                detail = f"{about(account.id)} has {to_text(quantity)} of execution {quoted(exec_id)}"
                yield Difference("execution_quantity", detail, account.id, exec_id)
            if fill and fill.price != price:
                detail = (
                    f"{about(account.id)} has execution {quoted(exec_id)} at {to_text(price)}, "
                    f"but it was filled at {to_text(fill.price)}"
                )
                yield Difference("execution_price", detail, account.id, exec_id)
    for exec_id in sorted(booked.keys() | facts.executions.keys()):
        fill = facts.executions.get(exec_id)
        if fill and fill.quantity == booked[exec_id]:
            continue
        start = f"{to_text(booked[exec_id])} of execution {quoted(exec_id)} is booked"
        if fill:
            yield Difference(
                "execution_quantity", f"{start}, of {to_text(fill.quantity)} filled", None, exec_id
            )
        else:
            detail = f"{start}, but no such execution stands: it is unknown, corrected or bust"
            yield Difference("unknown_execution", detail, None, exec_id)


def _quantities(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    claims, overrides = plan.claims, plan.task.overrides
    got: Counter[str] = Counter()
    for account in accounts:
        name, pieces = about(account.id), sum(quantity for _, quantity, _ in account.executions)
        if account.id in got:
            yield Difference("account_quantity", f"{name} is listed twice", account.id)
        if not 0 < pieces == account.quantity:
            detail = (
                f"{name} is booked {to_text(account.quantity)}; its executions add up to {to_text(pieces)}"
            )
            yield Difference("account_quantity", detail, account.id)
        got[account.id] += account.quantity

    for account_id, quantity in overrides.items():
        if got[account_id] != quantity:
            start = f"{about(account_id)} is booked {to_text(got[account_id])}"
            yield Difference("override", f"{start}; the override leaves it {to_text(quantity)}", account_id)
    # A house account keeps what an earlier period gave it, whoever has joined since.
    client_waits = not plan.periods and any(
        not claim.house and claim.id not in overrides and got[claim.id] < claim.ordered
        for claim in claims.values()
    )
    for account_id, quantity in got.items():
        if account_id in overrides:
            continue
        start, claim = f"{about(account_id)} is booked {to_text(quantity)}", claims.get(account_id)
        if claim is None:
            yield Difference("unknown_account", f"{start}, but is in no standing order", account_id)
        elif quantity > claim.ordered:
            yield Difference("over_order", f"{start}, but ordered {to_text(claim.ordered)}", account_id)
        elif claim.house and client_waits:
            yield Difference("house_first", f"house {start} while a client account is not full", account_id)


def _lots(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    if plan.periods or plan.task.overrides:
        return  # Each period may leave an odd lot, and so may each override.
    claims, facts, lot = plan.claims, plan.facts, plan.settings.lot_size
    orders = [claim.ordered for claim in claims.values()]
    unit = gcd(lot, *facts.levels.values(), *orders)
    odd = [
        account
        for account in accounts
        if account.quantity % lot and account.id in claims and account.quantity != claims[account.id].ordered
    ]
    # An odd order may be filled in full. Beyond those, an odd lot is left over for one account at most.
    allowed = 1 if gcd(lot, facts.executed, *orders) < lot else 0
    for account in odd if len(odd) > allowed else ():
        detail = f"{about(account.id)} is booked {to_text(account.quantity)}, in lots of {to_text(lot)}"
        yield Difference("lot", detail, account.id)
    # An amendment keeps tickets that were cut for other orders and fills.
    for account in () if plan.amends else accounts:
        for price, quantity in lines_of(account).items():
            if quantity % unit:
                detail = (
                    f"{about(account.id)} has {to_text(quantity)} at {to_text(price)}, "
                    f"where lines are cut in {to_text(unit)}"
                )
                yield Difference("lot", detail, account.id)


def tickets_of(booking: Booking) -> dict[str, Counter[str]]:
    """Each account's quantity of each execution."""
    tickets: dict[str, Counter[str]] = {account.id: Counter() for account in booking.accounts}
    for account in booking.accounts:
        for exec_id, quantity, _ in account.executions:
            tickets[account.id][exec_id] += quantity
    return tickets


def booked_quantities(booking: Booking) -> Counter[str]:
    """Of each execution."""
    booked: Counter[str] = Counter()
    for tickets in tickets_of(booking).values():
        booked.update(tickets)
    return booked
