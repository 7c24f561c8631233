"""What must hold of a booking under any method and any engine, checked with sums and fractions alone."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import gcd

from fairfill.audit.difference import Difference, account_title
from fairfill.audit.facts import Facts
from fairfill.audit.plan import Plan
from fairfill.audit.shares import exact_shares, positions_against
from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import QuantityRule
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import BookedAccount, Booking


def arithmetic_differences(booking: Booking, plan: Plan) -> list[Difference]:
    """Checks who has how much of which execution. Prices and money can be judged only once that is right."""
    return [
        *_conservation(booking.accounts, plan.facts),
        *_account_totals(booking.accounts),
        *_entitlements(booking.accounts, plan),
        *_weights(booking.accounts, plan),
        *_pieces(booking.accounts, plan),
        *_lots(booking.accounts, plan),
    ]


def lines_of(account: BookedAccount) -> dict[Fixed, Fixed]:
    """Adds up an account's tickets by price."""
    lines: dict[Fixed, Fixed] = {}
    for ticket in account.executions:
        lines[ticket.price] = lines.get(ticket.price, 0) + ticket.quantity
    return lines


def average_of(lines: Mapping[Fixed, Fixed]) -> Fraction:
    return Fraction(sum(price * quantity for price, quantity in lines.items()), sum(lines.values()))


def _conservation(accounts: Sequence[BookedAccount], facts: Facts) -> Iterator[Difference]:
    """Every standing execution must be booked in full and at its price, and no other may be."""
    booked: Counter[str] = Counter()
    for account in accounts:
        for exec_id, quantity, price in account.executions:
            booked[exec_id] += quantity
            fill = facts.executions.get(exec_id)
            if quantity <= 0:
                detail = f"{account_title(account.id)} has {to_text(quantity)} of execution {quoted(exec_id)}"
                yield Difference("execution_quantity", detail, account.id, exec_id)
            if fill and fill.price != price:
                detail = (
                    f"{account_title(account.id)} has execution {quoted(exec_id)} at {to_text(price)}, "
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


def _account_totals(accounts: Sequence[BookedAccount]) -> Iterator[Difference]:
    """Each account must be listed once, with the sum of its tickets as its quantity."""
    seen = set()
    for account in accounts:
        name, pieces = account_title(account.id), sum(ticket.quantity for ticket in account.executions)
        if account.id in seen:
            yield Difference("account_quantity", f"{name} is listed twice", account.id)
        if not 0 < pieces == account.quantity:
            detail = (
                f"{name} is booked {to_text(account.quantity)}; its executions add up to {to_text(pieces)}"
            )
            yield Difference("account_quantity", detail, account.id)
        seen.add(account.id)


def _entitlements(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    """An account gets exactly its override, or else at most its order. Clients come before the house."""
    asked, overrides = plan.accounts, plan.task.overrides
    got: Counter[str] = Counter()
    for account in accounts:
        got[account.id] += account.quantity

    for name, quantity in overrides.items():
        if got[name] != quantity:
            start = f"{account_title(name)} is booked {to_text(got[name])}"
            yield Difference("override", f"{start}; the override leaves it {to_text(quantity)}", name)
    clients = [each for each in asked.values() if not each.house and each.id not in overrides]
    # A house account keeps what an earlier period gave it, whoever has joined since.
    client_waits = not plan.periods and any(got[client.id] < client.ordered for client in clients)
    for name, quantity in got.items():
        if name in overrides:
            continue
        start = f"{account_title(name)} is booked {to_text(quantity)}"
        if name not in asked:
            yield Difference("unknown_account", f"{start}, but is in no standing order", name)
        elif quantity > asked[name].ordered and not asked[name].weight:
            yield Difference("over_order", f"{start}, but ordered {to_text(asked[name].ordered)}", name)
        elif asked[name].house and client_waits:
            yield Difference("house_first", f"house {start} while a client account is not full", name)


def _weights(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    """A weighted account is within a lot of its share, and none passes zero before all have reached it."""
    task, settings = plan.task, plan.settings
    if plan.periods or task.overrides or not any(account.weight for account in task.accounts):
        return
    got = Counter({account.id: account.quantity for account in accounts})
    due: dict[str, Fraction] = {}
    for name, share in exact_shares(task):
        due[name] = due.get(name, 0) + share
    against = positions_against(task)
    only_closes = plan.facts.executed <= sum(against.values()) and not plan.excess
    has_minimum = settings.minimum_piece or any(account.minimum for account in task.accounts)
    # Sainte-Laguë may round a large share by more than a lot.
    keeps_shares = not has_minimum and settings.quantity_rule != QuantityRule.SAINTE_LAGUE
    for name, share in due.items():
        start = f"{account_title(name)} is booked {to_text(got[name])}"
        if only_closes and got[name] > against.get(name, 0):
            yield Difference("weight", f"{start}, and has {to_text(against.get(name, 0))} to close", name)
        elif keeps_shares and abs(got[name] - share) >= settings.lot_size:
            yield Difference("weight", f"{start}, and its exact share is {to_text(round(share))}", name)


def _pieces(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    piece = plan.settings.minimum_piece or 0
    for row in accounts:
        if 0 < row.quantity < piece:
            detail = (
                f"{account_title(row.id)} is booked {to_text(row.quantity)}, and a piece is {to_text(piece)}"
            )
            yield Difference("minimum_piece", detail, row.id)


def _lots(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    if plan.periods or plan.task.overrides:
        return  # Each period may leave an odd lot, and so may each override.
    # Each account that closes an odd position has an odd lot, and so has each that gets an odd piece.
    exact_sizes = (
        plan.settings.minimum_piece or 0,
        plan.task.quantity or 0,
        *positions_against(plan.task).values(),
    )
    if not any(size % plan.settings.lot_size for size in exact_sizes):
        yield from _odd_quantities(accounts, plan)
    # An amendment keeps tickets that were cut for other orders and fills.
    if not plan.amends:
        yield from _odd_lines(accounts, plan)


def _odd_quantities(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    """An odd order may be filled in full. Beyond those, an odd lot is left over for one account at most."""
    lot = plan.settings.lot_size
    ordered = {name: account.ordered for name, account in plan.accounts.items()}
    part_filled = [row for row in accounts if row.id in ordered and row.quantity != ordered[row.id]]
    odd = [row for row in part_filled if row.quantity % lot]
    allowed = 1 if gcd(lot, plan.facts.executed, *ordered.values()) < lot else 0
    # An account may be lifted to a minimum that is no whole lot, and another then bears the difference.
    minimums = {account.id: account.minimum for account in plan.task.accounts if account.minimum}
    unit = _unit(plan)
    if lifted := [row for row in odd if row.id in minimums and 0 <= row.quantity - minimums[row.id] < unit]:
        allowed = 1 + len(lifted)
    if len(odd) > allowed:
        for row in odd:
            detail = f"{account_title(row.id)} is booked {to_text(row.quantity)}, in lots of {to_text(lot)}"
            yield Difference("lot", detail, row.id)


def _unit(plan: Plan) -> Fixed:
    """Gives the largest quantity that divides the lot size, all that is asked for and all that is filled."""
    orders = [account.ordered for account in plan.task.accounts]
    orders += (plan.task.quantity or 0, *positions_against(plan.task).values())
    return gcd(plan.settings.lot_size, *plan.facts.levels.values(), *orders)


def _odd_lines(accounts: Sequence[BookedAccount], plan: Plan) -> Iterator[Difference]:
    unit = _unit(plan)
    for account in accounts:
        for price, quantity in lines_of(account).items():
            if quantity % unit:
                detail = (
                    f"{account_title(account.id)} has {to_text(quantity)} at {to_text(price)}, "
                    f"where lines are cut in {to_text(unit)}"
                )
                yield Difference("lot", detail, account.id)


def tickets_of(booking: Booking) -> dict[str, Counter[str]]:
    """Gives each account's quantity of each execution."""
    tickets: dict[str, Counter[str]] = {account.id: Counter() for account in booking.accounts}
    for account in booking.accounts:
        for ticket in account.executions:
            tickets[account.id][ticket.exec_id] += ticket.quantity
    return tickets


def booked_quantities(booking: Booking) -> Counter[str]:
    """Gives the quantity of each execution that is booked, over all accounts."""
    booked: Counter[str] = Counter()
    for tickets in tickets_of(booking).values():
        booked.update(tickets)
    return booked
