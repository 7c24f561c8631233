"""The Python call. It turns a caller's values into exact ones, and holds them to the rules of any block."""

import reprlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any, TypeVar

from fairfill.engine.allocation import AllocatedAccount, Allocation, Line
from fairfill.engine.decimals import INPUT_BOUND, ONE, TOO_LARGE, Fixed, from_decimal, to_text
from fairfill.engine.problem import Account, Fill, InvalidProblem, Problem
from fairfill.engine.solver import solve
from fairfill.engine.task import METHODS, QUANTITY_RULES, STARTS, Effort, Lines, OrderedAccount, Share, Task
from fairfill.schemas.checks import check_id
from fairfill.schemas.errors import Refusal, invalid, past_limit
from fairfill.schemas.events import SIDES, BlockKey, FillEvent
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_FILLS
from fairfill.schemas.stated import UNNAMED, StatedBlock, refusal_in_list
from fairfill.schemas.values import cached_number

Row = TypeVar("Row")


def allocate(problem: Problem, *, effort: str = "full") -> Allocation:
    """Split a block's fills over its accounts. The same problem always gets the same allocation.

    `effort` is "full", as for a final block, or "quick", as for a provisional revision.
    Raises InvalidProblem, which names the field at fault.
    """
    split = solve(task_of(problem, effort))
    return Allocation(
        method=split.method,
        start=split.start,
        executed_quantity=_decimal(split.executed_quantity),
        average_price=_optional(split.average_price),
        accounts=tuple(map(_allocated, split.accounts)),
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
    )


def task_of(problem: Problem, effort: str = "full") -> Task:
    try:
        return _stated(problem, _choice("effort", effort, Effort)).task()
    except Refusal as refusal:
        raise InvalidProblem(*refusal.detail.split(": ", 1)) from None


def _stated(problem: Problem, effort: str) -> StatedBlock:
    _typed("problem", problem, Problem)
    accounts = _rows("accounts", problem.accounts, Account, MAX_ACCOUNTS)
    fills = _rows("fills", problem.fills, Fill, MAX_FILLS)
    block = StatedBlock()
    block.key = BlockKey(
        _text("product", problem.product),
        _text("client", problem.client),
        _choice("side", problem.side, SIDES),
        _date("trade_date", problem.trade_date),
        _text("block_ref", problem.block_ref),
    )
    _refuse_inexact("epsilon", problem.epsilon)
    block.state(
        method=_choice("method", problem.method, METHODS),
        start=_choice("start", problem.start, STARTS),
        quantity_rule=_choice("quantity_rule", problem.quantity_rule, QUANTITY_RULES),
        epsilon=str(problem.epsilon),
        max_swaps=_typed("max_swaps", problem.max_swaps, int),
        lot_size=_fixed("lot_size", problem.lot_size),
        tick_size=None if problem.tick_size is None else _fixed("tick_size", problem.tick_size),
        multiplier=_fixed("multiplier", problem.multiplier),
        effort=effort,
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
    return block


def _ordered(account: Account) -> OrderedAccount:
    return OrderedAccount(
        _text("id", account.id),
        _fixed("ordered", account.ordered),
        None if account.priority is None else _typed("priority", account.priority, int),
        _typed("house", account.house, bool),
        None if account.minimum is None else _fixed("minimum", account.minimum),
    )


def _executed(fill: Fill) -> FillEvent:
    if fill.exec_id is not None:
        check_id("exec_id", _text("exec_id", fill.exec_id))
    return FillEvent(
        UNNAMED, fill.exec_id or "", _fixed("quantity", fill.quantity), _fixed("price", fill.price)
    )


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


def _allocated(share: Share) -> AllocatedAccount:
    return AllocatedAccount(
        id=share.id,
        quantity=_decimal(share.quantity),
        average_price=_optional(share.average_price),
        lines=_lines(share.lines),
        residual=_optional(share.residual),
    )


def _lines(lines: Lines) -> tuple[Line, ...]:
    return tuple(Line(price=_decimal(price), quantity=_decimal(quantity)) for price, quantity in lines)


def _optional(value: Fixed | None) -> Decimal | None:
    return None if value is None else _decimal(value)


def _decimal(value: Fixed) -> Decimal:
    """It goes by way of text, which no decimal context rounds."""
    return Decimal(to_text(value))
