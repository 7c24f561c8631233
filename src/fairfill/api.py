"""The Python call. It turns a caller's values into exact ones, and holds them to the rules of any block."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any, TypeVar

from fairfill.engine import money
from fairfill.engine.allocation import AllocatedAccount, Allocation, Line
from fairfill.engine.decimals import INPUT_BOUND, ONE, TOO_LARGE, Fixed, from_decimal, to_text
from fairfill.engine.key import SIDES, BlockKey
from fairfill.engine.problem import Account, ChargeRule, Fill, InvalidProblem, Problem
from fairfill.engine.rounding import ROUNDINGS
from fairfill.engine.solver import solve
from fairfill.engine.task import (
    METHODS,
    PRICE_TYPES,
    QUANTITY_RULES,
    STARTS,
    Effort,
    Lines,
    OrderedAccount,
    Share,
    Task,
)
from fairfill.schemas.errors import Refusal, invalid, past_limit
from fairfill.schemas.events import FillEvent
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_CHARGES, MAX_FILLS, check_id, check_price
from fairfill.schemas.stated import UNNAMED, StatedBlock, refusal_in_list
from fairfill.schemas.values import cached_number, instant

Row = TypeVar("Row")


def allocate(problem: Problem, *, effort: str = "full") -> Allocation:
    """Split a block's fills over its accounts. The same problem always gets the same allocation.

    `effort` is "full", as for a final block, or "quick", as for a provisional revision.
    Raises InvalidProblem, which names the field at fault.
    """
    with _as_invalid_problem():
        block = _stated(problem, effort)
        currency, split = block.currency(), solve(block.task())
        if split.why_unplaced:
            raise invalid("minimum_piece", split.why_unplaced)
        cash = block.cash(split)
    return Allocation(
        method=split.method,
        start=split.start,
        executed_quantity=_decimal(split.executed_quantity),
        average_price=_optional(split.average_price),
        accounts=tuple(_allocated(share, cash.get(share.id)) for share in split.accounts),
        unallocated_quantity=_decimal(split.unallocated_quantity),
        unallocated_lines=_lines(split.unallocated_lines),
        spread=_decimal(split.spread),
        lower_bound=_decimal(split.lower_bound),
        optimal=split.optimal,
        swaps=split.swaps,
        stop_reason=split.stop_reason,
        objective_before=_decimal(split.objective_before),
        objective_after=_decimal(split.objective_after),
        engine_version=split.engine_version,
        currency=currency,
        rounding_difference=_optional(block.rounding_difference(split, cash)),
        **_amounts(money.total_of(cash.values()) if cash else None),
    )


def task_of(problem: Problem, effort: str = "full") -> Task:
    with _as_invalid_problem():
        return _stated(problem, effort).task()


@contextmanager
def _as_invalid_problem() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise InvalidProblem(refusal.field or "problem", refusal.fault) from None


def _stated(problem: Problem, effort: str) -> StatedBlock:
    _typed("problem", problem, Problem)
    accounts = _rows("accounts", problem.accounts, Account, MAX_ACCOUNTS)
    fills = _rows("fills", problem.fills, Fill, MAX_FILLS)
    block = StatedBlock()
    block.key = BlockKey(
        product=_text("product", problem.product),
        client=_text("client", problem.client),
        side=_choice("side", problem.side, SIDES),
        trade_date=_date("trade_date", problem.trade_date),
        block_ref=_text("block_ref", problem.block_ref),
    )
    _refuse_inexact("epsilon", problem.epsilon)
    block.state(
        method=_choice("method", problem.method, METHODS),
        start=_choice("start", problem.start, STARTS),
        quantity_rule=_choice("quantity_rule", problem.quantity_rule, QUANTITY_RULES),
        epsilon=str(problem.epsilon),
        max_swaps=_typed("max_swaps", problem.max_swaps, int),
        lot_size=_fixed("lot_size", problem.lot_size),
        tick_size=_stated_number("tick_size", problem.tick_size),
        multiplier=_fixed("multiplier", problem.multiplier),
        effort=_choice("effort", effort, Effort),
        minimum_piece=_stated_number("minimum_piece", problem.minimum_piece),
        price_type=_choice("price_type", problem.price_type, PRICE_TYPES),
        price_places=_stated_places("price_places", problem.price_places),
        price_rounding=_choice("price_rounding", problem.price_rounding, ROUNDINGS),
        amount_rounding=_choice("amount_rounding", problem.amount_rounding, ROUNDINGS),
    )
    block.quantity = _stated_number("quantity", problem.quantity)
    rules = _rows("charges", problem.charges, ChargeRule, MAX_CHARGES)
    block.state_terms(
        currency=None if problem.currency is None else _text("currency", problem.currency),
        currency_places=_stated_places("currency_places", problem.currency_places),
        charges=tuple(_rule(f"charges[{index}].", rule) for index, rule in enumerate(rules)),
    )
    for index, account in enumerate(accounts):
        try:
            block.add_account(_ordered(account))
        except Refusal as refusal:
            raise refusal_in_list("accounts", index, refusal) from None
    for index, fill in enumerate(fills):
        try:
            block.add_fill(_executed(fill))
        except Refusal as refusal:
            raise refusal_in_list("fills", index, refusal) from None
    if block.currency() is None:
        if rules or any(fill.charges for fill in block.fills):
            raise invalid("currency", "is required where there are charges")
        if any(fill.accrued for fill in block.fills):
            raise invalid("currency", "is required where there is accrued interest")
    return block


def _rule(at: str, rule: ChargeRule) -> money.ChargeRule:
    texts: dict[str, Any] = {
        name: _text(at + name, getattr(rule, name)) for name in ("type", "basis", "scope", "rounding")
    }
    limits = ("minimum", "maximum", "maximum_rate", "step", "above")
    numbers: dict[str, Any] = {name: _stated_number(at + name, getattr(rule, name)) for name in limits}
    return money.ChargeRule(**texts, **numbers, rate=_fixed(f"{at}rate", rule.rate))


def _ordered(account: Account) -> OrderedAccount:
    return OrderedAccount(
        id=_text("id", account.id),
        ordered=_fixed("ordered", account.ordered),
        priority=None if account.priority is None else _typed("priority", account.priority, int),
        house=_typed("house", account.house, bool),
        minimum=_stated_number("minimum", account.minimum),
        weight=_stated_number("weight", account.weight),
        position=_stated_number("position", account.position),
    )


def _executed(fill: Fill) -> FillEvent:
    if fill.exec_id is not None:
        check_id("exec_id", _text("exec_id", fill.exec_id))
    quantity, price = _fixed("quantity", fill.quantity), _fixed("price", fill.price)
    time_us = None if fill.time is None else _instant("time", fill.time)
    trade = FillEvent(UNNAMED, fill.exec_id or "", quantity, price, time_us=time_us)
    if fill.accrued is not None or fill.stated_gross is not None:
        accrued, gross = (
            _stated_number("accrued", fill.accrued),
            _stated_number("stated_gross", fill.stated_gross),
        )
        trade = trade._replace(accrued=accrued, stated_gross=gross)
    if fill.currency is None and fill.charges == {}:
        return trade
    if not isinstance(fill.charges, Mapping):
        raise invalid("charges", f"must be a dict of amounts by type, not {type(fill.charges).__name__}")
    charges = tuple(
        money.Charge(_text("charges", name), _fixed("charges", it)) for name, it in fill.charges.items()
    )
    currency = None if fill.currency is None else _text("currency", fill.currency)
    return trade._replace(currency=currency, charges=charges)


def _typed(field: str, value: object, kind: type[Row]) -> Row:
    if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
        raise invalid(field, f"must be of type {kind.__name__}, not {type(value).__name__}")
    return value


def _rows(field: str, rows: object, kind: type[Row], limit: int) -> list[Row]:
    if not isinstance(rows, Sequence) or isinstance(rows, str):
        raise invalid(field, f"must be a list or a tuple, not {type(rows).__name__}")
    if len(rows) > limit:
        raise past_limit(field, limit, field)
    return [_typed(f"{field}[{index}]", row, kind) for index, row in enumerate(rows)]


def _text(field: str, value: object) -> str:
    check_id(field, text := _typed(field, value, str), may_be_empty=True)
    return text


def _choice(field: str, value: object, choices: Iterable[str]) -> Any:
    for known in choices:
        if known == value:
            return str(known)
    raise invalid(field, f"{reprlib.repr(_typed(field, value, str))} is not one of {', '.join(choices)}")


def _date(field: str, value: object) -> str:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value.isoformat()
    with suppress(ValueError):
        return (text := _typed(field, value, str)) and date.fromisoformat(text.strip()).isoformat()
    raise invalid(field, f"{reprlib.repr(value)} is not a date like 2026-01-31")


def _instant(field: str, value: object) -> int:
    try:
        return instant(value.isoformat() if isinstance(value, datetime) else _typed(field, value, str))
    except ValueError as fault:
        raise invalid(field, f"{reprlib.repr(value)} {fault}") from None


def _refuse_inexact(field: str, value: object) -> None:
    if isinstance(value, float):
        raise invalid(field, f"{value} is a float, which is not exact; pass a Decimal or a str")
    if not isinstance(value, Decimal | int | str) or isinstance(value, bool):
        raise invalid(field, f"{reprlib.repr(value)} is not a number")
    # Python refuses even to print a very long integer.
    if isinstance(value, int) and abs(value) * ONE >= INPUT_BOUND:
        raise invalid(field, TOO_LARGE)


def _fixed(field: str, value: Decimal | int | str) -> Fixed:
    _refuse_inexact(field, value)
    try:
        if isinstance(value, int):
            return value * ONE
        return cached_number(value) if isinstance(value, str) else from_decimal(value)
    except ValueError as fault:
        raise invalid(field, f"{reprlib.repr(value)} {fault}") from None


def _stated_number(field: str, value: Decimal | int | str | None) -> Fixed | None:
    if value is None:
        return None
    check_price(field, number := _fixed(field, value))
    return number


def _stated_places(field: str, value: int | None) -> int | None:
    return None if value is None else _typed(field, value, int)


def _allocated(share: Share, cash: money.Cash | None) -> AllocatedAccount:
    amounts = {"residual": _optional(share.residual)} if cash is None else _amounts(cash)
    return AllocatedAccount(
        id=share.id,
        quantity=_decimal(share.quantity),
        average_price=_optional(share.average_price),
        lines=_lines(share.lines),
        **amounts,
    )


def _amounts(cash: money.Cash | None) -> dict[str, Any]:
    if cash is None:
        return {}
    charges = {name: _decimal(amount) for name, amount in cash.charges}
    return {
        "gross": _decimal(cash.gross),
        "residual": _optional(cash.residual),
        "charges": charges,
        "net": _decimal(cash.net),
        "accrued": _optional(cash.accrued),
    }


def _lines(lines: Lines) -> tuple[Line, ...]:
    return tuple(Line(price=_decimal(price), quantity=_decimal(quantity)) for price, quantity in lines)


def _optional(value: Fixed | None) -> Decimal | None:
    return None if value is None else _decimal(value)


def _decimal(value: Fixed) -> Decimal:
    """A number goes by way of text, which no decimal context rounds."""
    return Decimal(to_text(value))
