"""Solves one block: puts it on the grid, runs its method, and reads the answer off in real units."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from math import gcd
from operator import attrgetter
from typing import NamedTuple

from fairfill.engine.best_fit.method import best_fit
from fairfill.engine.best_fit.targets import meets_targets, targets
from fairfill.engine.decimals import Fixed
from fairfill.engine.desk import at_average_price, in_price_order
from fairfill.engine.grid import Grid, Holding, MethodResult, grid_of, unit_of, value_of
from fairfill.engine.quantities import quantities
from fairfill.engine.rounding import divide
from fairfill.engine.task import (
    ENGINE_VERSION,
    FIRST_ENGINE,
    PRICE_TYPES,
    SECOND_ENGINE,
    Effort,
    Method,
    OrderedAccount,
    QuantityRule,
    Settings,
    Share,
    Split,
    Start,
    Step,
    StopReason,
    Task,
    Trace,
    rules_matter,
)
from fairfill.engine.ties import TieRule, tie_rule
from fairfill.engine.tracing import Tracer
from fairfill.engine.two_phase.method import two_phase
from fairfill.engine.two_phase.starts import feasible_start
from fairfill.engine.weights import has_weights

# These limit how far `best-fit` follows `price` to be sure of doing no worse.
_RIVAL_LINES = 20_000
_RIVAL_STEPS = 250_000
_NOBODY = OrderedAccount("", 0)
_ORDERED, _QUANTITY = attrgetter("ordered"), attrgetter("quantity")
# Every revision reads these two settings, and a call of an enum costs ten times as much as a lookup.
_METHODS, _EFFORTS = {str(each): each for each in Method}, {str(each): each for each in Effort}


class _PreparedTask(NamedTuple):
    """Accounts are indexes into `asked`, and the index past the last is the unallocated remainder."""

    asked: Sequence[OrderedAccount]  # by id
    grid: Grid
    sizes: Sequence[int]
    rank: TieRule
    settings: Settings
    buying: bool
    dictated: bool  # The quantities come from an override or an amendment, and not from the rule alone.
    is_latest: bool  # The second engine would not give this split.
    ordered: Fixed
    why_unplaced: str | None = None

    def tracer(self, trace: Trace | None, accounts: Sequence[int]) -> Tracer | None:
        if trace is None:
            return None
        ids = [self.asked[j].id if j < len(self.asked) else None for j in accounts]
        return Tracer(trace, self.grid, ids)


class _Solution(NamedTuple):
    accounts: Sequence[int]  # who has each of the result's holdings
    result: MethodResult
    spread: Fixed
    lower_bound: Fixed
    optimal: bool
    start: Start | None = None


def solve(task: Task, trace: Trace | None = None) -> Split:
    """Allocate a block. The split depends on the task's contents, and on nothing else."""
    grid, settings = grid_of(task), task.settings
    method = _method(settings, grid)
    if not grid.lots:
        return _empty_split(task, grid, method)

    block = _prepared(task, grid)
    if method is Method.BEST_FIT or method is Method.AVERAGE_PRICE:
        solution = _by_best_fit(block, _EFFORTS[settings.effort], trace)
    elif method is Method.HIGH_TO_LOW or method is Method.LOW_TO_HIGH:
        solution = _by_price_order(block, method, trace)
    else:
        solution = _by_two_phases(block, method, trace)
    return _split(block, method, solution)


def quantities_of(task: Task) -> dict[str, Fixed]:
    """Returns the quantity that `solve` gives each account, with no search for prices if it can."""
    grid = grid_of(task)
    if not grid.lots or task.settings.method in (Method.QUANTITY, Method.PRICE, Method.VALUE):
        return {share.id: share.quantity for share in solve(task).accounts}
    block = _prepared(task, grid)
    return {account.id: size * grid.lot for account, size in zip(block.asked, block.sizes, strict=False)}


def needs_latest_engine(task: Task) -> bool:
    """Says whether the second engine would give the accounts other quantities."""
    return bool(task.levels) and rules_matter(task.settings) and _prepared(task, grid_of(task)).is_latest


def described(task: Task, lines: Mapping[str, Mapping[Fixed, Fixed]], swaps: int, is_latest: bool) -> Split:
    """Returns the split in which the accounts have these lines, which an amendment made."""
    lot = gcd(task.settings.lot_size, *(quantity for own in lines.values() for quantity in own.values()))
    grid, asked = grid_of(task._replace(settings=task.settings._replace(lot_size=lot))), sorted(task.accounts)
    holdings = [
        {
            (price - grid.lowest_price) // grid.tick: quantity // grid.lot
            for price, quantity in lines[account.id].items()
        }
        for account in asked
    ]
    spread, bound, optimal = _spread_and_bound(grid, holdings)
    result = MethodResult(holdings, swaps, StopReason.AMENDED, spread, spread)
    block = _PreparedTask(
        asked=asked,
        grid=grid,
        sizes=(),
        rank=tie_rule(task.key, asked),
        settings=task.settings,
        buying=task.key.is_buy,
        dictated=True,
        is_latest=is_latest or _has_newest_fields(task),
        ordered=_ordered(task),
    )
    return _split(
        block, _method(task.settings, grid), _Solution(range(len(asked)), result, spread, bound, optimal)
    )


def _empty_split(task: Task, grid: Grid, method: Method) -> Split:
    return Split(
        method=method.value,
        ordered_quantity=_ordered(task),
        executed_quantity=0,
        unallocated_quantity=0,
        average_price=None,
        accounts=[_share(grid, account, None) for account in sorted(task.accounts)],
        unallocated_lines=(),
        spread=0,
        lower_bound=0,
        optimal=True,
        swaps=0,
        stop_reason=StopReason.OPTIMAL.value,
        objective_before=0,
        objective_after=0,
        settings=task.settings,
        engine_version=FIRST_ENGINE,
    )


def _method(settings: Settings, grid: Grid) -> Method:
    method = _METHODS[settings.method]
    return Method.PRICE if method is Method.VALUE and grid.lots and grid.lowest_price <= 0 else method


def _prepared(task: Task, grid: Grid) -> _PreparedTask:
    asked = sorted(task.accounts)
    rank = tie_rule(task.key, asked)
    sizes = quantities(asked, grid, task, rank)
    reason = None
    if isinstance(sizes, str):
        reason, sizes = sizes, [0] * len(asked) + [grid.lots]
    is_latest = _has_newest_fields(task) or _differs_from_second_engine(task, asked, grid, sizes, rank)
    dictated = bool(task.overrides)
    return _PreparedTask(
        asked, grid, sizes, rank, task.settings, task.key.is_buy, dictated, is_latest, _ordered(task), reason
    )


def _ordered(task: Task) -> Fixed:
    return sum(map(_ORDERED, task.accounts), task.quantity or 0)


def _has_newest_fields(task: Task) -> bool:
    settings = task.settings
    if settings.price_places is not None or settings.price_type != PRICE_TYPES[0]:
        return True
    return bool(settings.minimum_piece) or has_weights(task.accounts)


def _differs_from_second_engine(
    task: Task, asked: Sequence[OrderedAccount], grid: Grid, sizes: Sequence[int], rank: TieRule
) -> bool:
    draws_odd_lots = (
        task.settings.quantity_rule == QuantityRule.LOTTERY and grid.lot != task.settings.lot_size
    )
    if task.rules == SECOND_ENGINE or not (task.carried or task.booked or draws_odd_lots):
        return False
    earlier = task._replace(rules=SECOND_ENGINE, carried={}, booked={})
    return unit_of(earlier) != grid.lot or quantities(asked, grid, earlier, rank) != sizes


def _by_best_fit(block: _PreparedTask, effort: Effort, trace: Trace | None) -> _Solution:
    accounts = sorted([j for j, size in enumerate(block.sizes) if size], key=block.sizes.__getitem__)
    sizes = [block.sizes[j] for j in accounts]
    # Who has which holding is settled last, so the steps are kept back until they can be named.
    steps: list[Step] = []
    tracer = block.tracer(trace and steps.append, accounts)
    result, bound = best_fit(
        block.grid, sizes, effort, lambda: _rivals(block, sizes), tracer and tracer.watch(Method.BEST_FIT)
    )
    owners = _owners(block, accounts, result.holdings) if len(set(sizes)) < len(sizes) else accounts
    if tracer and (named := block.tracer(trace, owners)):
        names = dict(zip(tracer.ids, named.ids, strict=True))
        for step in steps:
            named.trace(step._replace(positions=[p._replace(id=names[p.id]) for p in step.positions]))
    return _Solution(owners, result, result.objective_after, bound, result.stop_reason is StopReason.OPTIMAL)


def _rivals(block: _PreparedTask, sizes: Sequence[int]) -> Iterator[list[Holding]]:
    """Yields the holdings of `price` from either start, if they are quick to find and of the same sizes."""
    prices = len(block.grid.levels)
    if len(sizes) * prices > _RIVAL_LINES:
        return
    max_swaps = _RIVAL_STEPS // (100 + prices)
    for start in Start:
        settings = block.settings._replace(start=start, epsilon=Settings().epsilon, max_swaps=max_swaps)
        rival = _by_two_phases(block._replace(settings=settings), Method.PRICE, None).result
        holdings = sorted(filter(None, rival.holdings), key=lambda holding: sum(holding.values()))
        if [sum(holding.values()) for holding in holdings] == sizes:
            yield holdings


def _owners(block: _PreparedTask, accounts: Sequence[int], holdings: Sequence[Holding]) -> list[int]:
    """Among accounts of one size, the better price goes to the winner of the tie."""
    owners, sizes = list(accounts), block.sizes
    end = 0
    for _, group in groupby(accounts, key=sizes.__getitem__):
        equals = list(group)
        start, end = end, end + len(equals)
        if holdings[start:end].count(holdings[start]) < len(equals):
            best_first = sorted(
                range(start, end), key=lambda at: value_of(holdings[at]), reverse=not block.buying
            )
            for at, winner in zip(best_first, sorted(equals, key=block.rank), strict=True):
                owners[at] = winner
    return owners


def _by_price_order(block: _PreparedTask, method: Method, trace: Trace | None) -> _Solution:
    accounts = range(len(block.sizes))
    holdings = in_price_order(block.grid, block.sizes, method)
    if tracer := block.tracer(trace, accounts):
        tracer.watch(method)(holdings, accounts, 0)
    spread, bound, optimal = _spread_and_bound(block.grid, holdings)
    return _Solution(
        accounts, MethodResult(holdings, 0, StopReason.RULE, spread, spread), spread, bound, optimal
    )


def _by_two_phases(block: _PreparedTask, method: Method, trace: Trace | None) -> _Solution:
    asked, grid, settings = block.asked, block.grid, block.settings
    # The paper knows only plain orders. With anything more, the quantities stand in for the orders.
    plain = (
        len(block.sizes) == len(asked)
        and not block.dictated
        and grid.lot == settings.lot_size
        and settings.quantity_rule == QuantityRule.LARGEST_REMAINDER
        and not settings.minimum_piece
        and not any(account.house or account.minimum or account.weight for account in asked)
    )
    lots = [account.ordered // grid.lot for account in asked] if plain else block.sizes
    accounts = sorted((j for j, order in enumerate(lots) if order), key=block.rank)
    orders = [lots[j] for j in accounts]
    start = feasible_start(grid, orders, Start(settings.start))
    result = two_phase(grid, orders, method, start, settings, block.tracer(trace, accounts))
    return _Solution(accounts, result, *_spread_and_bound(grid, result.holdings), start)


def _spread_and_bound(grid: Grid, holdings: Sequence[Holding]) -> tuple[Fixed, Fixed, bool]:
    """Returns the spread, the targets' bound for the same quantities, and whether the two meet."""
    sizes = [sum(holding.values()) for holding in holdings if holding]
    values = [value_of(holding) for holding in holdings if holding]
    spread = grid.spread(sizes, values)
    if meets_targets(grid, sizes, values):
        return spread, spread, True
    return spread, min(spread, grid.spread(sizes, targets(grid, sizes))), False


def _split(block: _PreparedTask, method: Method, solution: _Solution) -> Split:
    grid, result = block.grid, solution.result
    by_account = dict(zip(solution.accounts, result.holdings, strict=True))
    shares = [_share(grid, account, by_account.get(j)) for j, account in enumerate(block.asked)]
    if method is Method.AVERAGE_PRICE:
        shares = at_average_price(shares, grid, block.settings, block.buying)
    unallocated = _share(grid, _NOBODY, by_account.get(len(block.asked)))
    executed = grid.lots * grid.lot
    assert sum(map(_QUANTITY, shares), unallocated.quantity) == executed, "lots were lost"
    assert solution.lower_bound <= solution.spread, "the split beats its own lower bound"
    return Split(
        str(method),
        block.ordered,
        executed,
        unallocated.quantity,
        divide(grid.cash(grid.lots, grid.value), grid.lots),
        shares,
        unallocated.lines,
        solution.spread,
        solution.lower_bound,
        solution.optimal,
        result.swaps,
        str(result.stop_reason),
        result.objective_before,
        result.objective_after,
        block.settings,
        _first_engine_to_give(block, method),
        solution.start and solution.start.value,
        block.why_unplaced,
    )


def _first_engine_to_give(block: _PreparedTask, method: Method) -> str:
    if block.is_latest:
        return ENGINE_VERSION
    if block.dictated or block.settings.quantity_rule == QuantityRule.LOTTERY:
        return SECOND_ENGINE
    has_one_price = method is Method.AVERAGE_PRICE and len(block.grid.levels) == 1
    if has_one_price and block.grid.lowest_price % (block.settings.tick_size or 1):
        return SECOND_ENGINE  # The first engine rounded even a price that every fill had.
    return FIRST_ENGINE


def _share(grid: Grid, account: OrderedAccount, holding: Holding | None) -> Share:
    if not holding:
        return Share(account.id, account.ordered, 0, None, None, ())
    lot, tick, lowest, _, _, _ = grid
    lines: list[tuple[Fixed, Fixed]] = []
    size = cash = 0
    for ticks in sorted(holding):
        price, lots = lowest + ticks * tick, holding[ticks]
        lines.append((price, lots * lot))
        size += lots
        cash += price * lots
    average, rest = divmod(cash, size)
    if 2 * rest >= size:
        average = divide(cash, size)
    # Every revision makes one for each account, and the named tuple's own constructor costs twice as much.
    return tuple.__new__(Share, (account.id, account.ordered, size * lot, average, None, lines, None))
