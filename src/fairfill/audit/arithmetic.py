"""What must hold of a booking under any method and any engine, checked with sums and fractions alone."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import ceil, floor, gcd

from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.task import OrderedAccount, Settings
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import BookedAccount, Booking


def arithmetic_differences(booking: Booking, facts: Facts, settings: Settings) -> Iterator[Difference]:
    claims = facts.claims_with(settings.error_account)
    yield from _conservation(booking.accounts, facts)
    yield from _quantities(booking.accounts, claims)
    yield from _lots(booking.accounts, claims, facts, settings.lot_size)
    yield from _prices(booking, facts, settings)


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


def _quantities(
    accounts: Sequence[BookedAccount], claims: Mapping[str, OrderedAccount]
) -> Iterator[Difference]:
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

    client_waits = any(not claim.house and got[claim.id] < claim.ordered for claim in claims.values())
    for account_id, quantity in got.items():
        start, claim = f"{about(account_id)} is booked {to_text(quantity)}", claims.get(account_id)
        if claim is None:
            yield Difference("unknown_account", f"{start}, but is in no standing order", account_id)
        elif quantity > claim.ordered:
            yield Difference("over_order", f"{start}, but ordered {to_text(claim.ordered)}", account_id)
        elif claim.house and client_waits:
            yield Difference("house_first", f"house {start} while a client account is not full", account_id)


def _lots(
    accounts: Sequence[BookedAccount], claims: Mapping[str, OrderedAccount], facts: Facts, lot: Fixed
) -> Iterator[Difference]:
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
    for account in accounts:
        for price, quantity in lines_of(account).items():
            if quantity % unit:
                detail = (
                    f"{about(account.id)} has {to_text(quantity)} at {to_text(price)}, "
                    f"where lines are cut in {to_text(unit)}"
                )
                yield Difference("lot", detail, account.id)


def _prices(booking: Booking, facts: Facts, settings: Settings) -> Iterator[Difference]:
    pooled = settings.method == "average-price"
    if pooled and not facts.levels:
        return
    block_average = average_of(facts.levels) if pooled else Fraction()
    for account in booking.accounts:
        lines, residual = lines_of(account), None
        if sum(lines.values()) <= 0:
            continue
        price = round(block_average if pooled else average_of(lines))
        if pooled and (tick := settings.tick_size):
            price = (ceil if booking.key.side == "BUY" else floor)(block_average / tick) * tick
            residual = round(abs(price - block_average) * account.quantity * settings.multiplier / ONE**2)
        if account.average_price != price:
            detail = (
                f"{about(account.id)} is booked at {to_text(account.average_price)}, not {to_text(price)}"
            )
            yield Difference("average_price", detail, account.id)
        if account.residual != residual:
            stated, due = ("none" if cash is None else to_text(cash) for cash in (account.residual, residual))
            yield Difference(
                "residual", f"{about(account.id)} has a residual of {stated}, not {due}", account.id
            )
