"""`quantity`, `price` and `value`, from the rough allocation to the last swap.

Phase 1 deals out every lot by a simple rule. Phase 2 then moves one lot at a time between two accounts, to
lower an objective. `price` only exchanges lots and so cannot mend a quantity, which is why it runs the
swaps of `quantity` before its own.
"""

from collections.abc import Sequence

from fairfill.engine.decimals import ONE
from fairfill.engine.grid import Grid, MethodResult
from fairfill.engine.task import Method, Settings, Start
from fairfill.engine.tracing import Measure, Tracer
from fairfill.engine.two_phase.objectives import (
    AccountTotals,
    Objective,
    PriceObjective,
    QuantityObjective,
    ValueObjective,
)
from fairfill.engine.two_phase.starts import pro_rata, small_accounts
from fairfill.engine.two_phase.swaps import greedy_swaps


def two_phase(
    grid: Grid, orders: Sequence[int], method: Method, start: Start, settings: Settings, tracer: Tracer | None
) -> MethodResult:
    """Runs both phases. The orders must be sorted by the tie rule, and add up to at least what was filled."""
    holdings = (pro_rata if start is Start.PRO_RATA else small_accounts)(grid, orders)

    def swap_for(name: Method, objective: Objective, swaps: int = 0) -> MethodResult:
        def lag(j: int, lots: int, value: int) -> tuple[int, int] | None:
            return objective.lag(AccountTotals(orders[j], lots, value))

        watch = tracer and tracer.watch(name, Measure(lag, objective.times * ONE, objective.over))
        return greedy_swaps(objective, orders, holdings, settings, swaps, watch)

    if method is Method.VALUE:
        return swap_for(Method.VALUE, ValueObjective(grid, sum(orders)))
    result = swap_for(Method.QUANTITY, QuantityObjective(grid, sum(orders)))
    if method is Method.PRICE:
        return swap_for(Method.PRICE, PriceObjective(grid), result.swaps)
    return result
