"""A lower bound that is tighter than the targets, because it knows which values an account can reach.

The targets suppose that an account can have any value in whole ticks. A small account cannot: two lots
from three prices make only six values. So each account is offered the reachable values nearest its ideal,
and a knapsack finds the cheapest choice of one value for each such that all add up to the pool's value.

The knapsack is an easier problem than the real one in two ways. It lets several accounts use the same lot,
unless that lot is off the grid, and it lets the last and largest account take whatever value is left.
Every real split is also a solution of the easier problem, so none costs less than the knapsack's answer.
"""

from collections.abc import Sequence

from fairfill.engine.best_fit.fit import Budget, Seat
from fairfill.engine.best_fit.off_grid import Handfuls
from fairfill.engine.best_fit.reach import Reach


def first_values(
    seats: Sequence[Seat], reach: Reach, handfuls: Handfuls, total: int, limit: int, budget: Budget
) -> list[tuple[int, int]]:
    """Lists pairs of a bound on all the seats and a value for the first, with the least bound first.

    Only bounds under the limit are listed. The answer means nothing if the budget has run out.
    """
    first, *middle, last = seats
    choices = {seat: _nearest(seat, reach, handfuls, budget) for seat in dict.fromkeys(seats)}
    if not all(choices.values()):
        return []
    least = {seat: options[0][0] for seat, options in choices.items()}
    floor = sum([least[seat] for seat in middle])
    slack = limit - floor - least[first] - least[last]
    states = _knapsack([choices[seat] for seat in middle], handfuls, slack, budget)

    ranked = sorted(zip(states.values(), states, strict=True))
    found = []
    for side in reach.values(first.lots, first.floor):
        for value in side:
            own = first.cost(value)
            best = room = limit - floor - own
            if room <= least[last] or not budget.spend(10):
                break
            for code in handfuls.within(first.lots, value):
                budget.spend(3 * len(ranked))
                best = _cheapest_rest(ranked, handfuls, code, last, least[last], total - value, best)
            if best < room:
                found.append((floor + own + best, value))
    return sorted(found)


def _cheapest_rest(
    ranked: Sequence[tuple[int, int]],
    handfuls: Handfuls,
    code: int,
    last: Seat,
    least: int,
    left: int,
    best: int,
) -> int:
    """Returns the least cost of the other seats, or `best` if that is less.

    The first seat has taken the handful `code`, and left the value `left`. The last costs `least` at best.
    """
    bits, overdrawn, empty, lots_in = handfuls.bits, handfuls.overdrawn, handfuls.empty, handfuls.lots
    # The last account takes the off-grid lots that are left, so the others must not leave it too many.
    must_take, codes = handfuls.all_lots - last.lots, (1 << bits) - 1
    for extra, state in ranked:
        if extra + least >= best:
            break
        state += code
        if not state & overdrawn and lots_in[(state & codes) - empty] >= must_take:
            best = min(best, extra + max(least, last.cost(left - (state >> bits))))
    return best


def _nearest(seat: Seat, reach: Reach, handfuls: Handfuls, budget: Budget) -> list[tuple[int, int]]:
    """Lists the values nearest the ideal, cheapest first, each as a cost and a coded value and handful.

    One on either side is enough for each residue: from any further out, whole coarse steps could
    go to the last account, where they cost no more.
    """
    options = []
    residues = handfuls.residues(seat.lots)
    for side in reach.values(seat.lots, seat.floor):
        wanted = set(residues)
        for value in side:
            if (residue := handfuls.residue(seat.lots, value)) in wanted:
                wanted.remove(residue)
                cost = seat.cost(value)
                options += [(cost, (value << handfuls.bits) + c) for c in handfuls.within(seat.lots, value)]
            if not budget.spend(8) or not wanted:
                break
    budget.spend(40 + 3 * len(options))
    return sorted(options)


def _knapsack(
    choices: Sequence[list[tuple[int, int]]], handfuls: Handfuls, slack: int, budget: Budget
) -> dict[int, int]:
    """Finds, for each sum of one option from every list, the least cost beyond the cheapest of each."""
    states, overdrawn = {handfuls.empty: 0}, handfuls.overdrawn
    for options in choices:
        cheapest = options[0][0]
        extras = [(cost - cheapest, option) for cost, option in options if cost - cheapest < slack]
        if not budget.spend(10 + len(states) * (2 + len(extras))):
            return {}
        grown: dict[int, int] = {}
        for state, so_far in states.items():
            for extra, option in extras:
                extra += so_far
                if extra >= slack:
                    break
                option += state
                if not option & overdrawn and extra < grown.get(option, slack):
                    grown[option] = extra
        states = grown
    return states
