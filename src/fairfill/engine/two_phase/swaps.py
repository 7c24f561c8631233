"""Phase 2, greedy swaps: the one loop that the paper's three algorithms share.

Each turn takes the account that is furthest ahead and the one that is furthest behind, and makes the move
between them that lowers the objective most. A price that went one way between two accounts may never go
back. The loop stops as soon as that one pair has no useful move, even if another pair has one, so the result
need not be the best.
"""

from bisect import insort
from collections.abc import Iterable, Sequence
from fractions import Fraction

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import Holding, MethodResult, OnProgress, move, value_of
from fairfill.engine.rounding import sum_of_ratios
from fairfill.engine.task import Settings, StopReason
from fairfill.engine.two_phase.objectives import AccountTotals, Move, Objective

# A swap looks at every line of its two accounts, so `max_swaps` alone would not bound the work.
MAX_STEPS = 10_000_000
_STEPS_PER_SWAP = 20


def _measure(objective: Objective, accounts: Iterable[AccountTotals]) -> Fixed:
    """Works out the objective, f = Σ|Δ_j|."""
    return sum_of_ratios(filter(None, map(objective.lag, accounts)), objective.times * ONE, objective.over)


def greedy_swaps(
    objective: Objective,
    orders: Sequence[int],
    holdings: list[Holding],
    settings: Settings,
    swaps: int,
    watch: OnProgress | None,
) -> MethodResult:
    """Improve the holdings in place. `swaps` were made already, and count towards the limit."""
    accounts = [AccountTotals(q, sum(h.values()), value_of(h)) for q, h in zip(orders, holdings, strict=True)]
    before = _measure(objective, accounts)
    least_gain = Fraction(settings.epsilon) * objective.over / objective.times
    precision = 2 * max(orders).bit_length()  # enough bits to tell any two different Δ apart
    if watch:
        watch(holdings, range(len(holdings)), swaps)

    def place(j: int) -> tuple[int, int]:
        numerator, denominator = objective.lag(accounts[j]) or (0, 1)
        return (numerator << precision) // denominator, j

    # Steps 1 and 2: every account's Δ, kept in order.
    ranking = sorted(place(j) for j, account in enumerate(accounts) if objective.lag(account))
    record: dict[tuple[int, int], set[int]] = {}  # (giver, taker) -> the prices that went that way
    steps = 0

    while True:
        # Step 3: the min-max pair, and the move between them that lowers f most without undoing one.
        (least, low), (greatest, high) = ranking[0], ranking[-1]
        if least == greatest:
            reason = StopReason.BALANCED
            break
        if swaps >= settings.max_swaps or steps >= MAX_STEPS:
            reason = StopReason.MAX_SWAPS if swaps >= settings.max_swaps else StopReason.BUDGET
            break
        steps += _STEPS_PER_SWAP + len(holdings[high]) + len(holdings[low])
        gives = sorted(holdings[high].keys() - record.get((low, high), ()))
        takes = sorted(holdings[low].keys() - record.get((high, low), ()))
        pair = accounts[high], accounts[low]
        best, gain, per = _best_move(objective, pair, objective.moves(*pair, gives, takes))

        # Step 4: stop when f − f′ < ε, or else make the move and repeat.
        if best is None or gain * least_gain.denominator < least_gain.numerator * per:
            reason = StopReason.STUCK if best is None else StopReason.EPSILON
            break
        move(holdings[high], holdings[low], best.give, 1)
        record.setdefault((high, low), set()).add(best.give)
        if best.take is not None:
            move(holdings[low], holdings[high], best.take, 1)
            record.setdefault((low, high), set()).add(best.take)
        accounts[high], accounts[low] = best.after(*pair)
        del ranking[-1], ranking[0]
        insort(ranking, place(high))
        insort(ranking, place(low))
        swaps += 1
        if watch:
            watch(holdings, (high, low), swaps)

    assert all(account.lots <= account.ordered for account in accounts), "an account got more than it ordered"
    return MethodResult(holdings, swaps, reason, before, _measure(objective, accounts))


def _best_move(
    objective: Objective, pair: tuple[AccountTotals, AccountTotals], moves: Iterable[Move]
) -> tuple[Move | None, int, int]:
    """Returns the first move with the greatest gain, if any gains, and that gain as a ratio."""

    def part_of_f(high: AccountTotals, low: AccountTotals) -> tuple[int, int]:
        (a, b), (c, d) = objective.lag(high) or (0, 1), objective.lag(low) or (0, 1)
        return abs(a) * d + abs(c) * b, b * d

    now, per = part_of_f(*pair)  # No move changes the denominator.
    best, gain = None, 0
    for candidate in moves:
        then, _ = part_of_f(*candidate.after(*pair))
        if now - then > gain:
            best, gain = candidate, now - then
    return best, gain, per
