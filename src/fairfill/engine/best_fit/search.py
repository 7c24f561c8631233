"""Branch and bound: the best split of a pool over some accounts.

Accounts are served one at a time, the smallest first, since a tick moves a small account's price the most.
The search branches on the value that the account gets, and then on the lots that make up that value. Each
value comes with a lower bound on the cost of all the accounts that are left, and a branch is dropped when
its bound is no better than the best split so far.

If the steps run out, the least bound among the branches not yet tried still holds for every split. An
unfinished search therefore still proves something, and that is what it returns.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from fairfill.engine.best_fit.bound import first_values
from fairfill.engine.best_fit.fit import Budget, Seat
from fairfill.engine.best_fit.off_grid import Coarse, Handfuls
from fairfill.engine.best_fit.reach import Reach
from fairfill.engine.grid import Holding, merged, value_of, without

_Branch: TypeAlias = tuple[int, Iterable[list[Holding]] | None]
"""A branch has a bound on the cost of the seats left, and the ways to fill the next, or None if too many."""

_MAX_DEPTH = 200


class Search:
    """Looks for a split that costs less than the limit. Seats come by falling weight."""

    def __init__(self, seats: Sequence[Seat], coarse: Coarse, limit: int, budget: Budget) -> None:
        self.best: list[Holding] | None = None
        self._seats, self._coarse, self._limit, self._budget = seats, coarse, limit, budget
        self._seen: dict[tuple[int, ...], int] = {}  # a pool -> the least that was spent on the way to it

    def run(self, pool: Holding) -> int:
        """Returns a cost that no split is under. If the search finished, it is `best`'s, or the limit."""
        return min(self._explore(dict(sorted(pool.items())), [], 0, 0), self._limit)

    def _explore(self, pool: Holding, chosen: list[Holding], spent: int, depth: int) -> int:
        """Try every way to go on from the holdings chosen. Returns a bound on those left untried."""
        seats, budget = self._seats[len(chosen) :], self._budget
        if (known := self._settled(seats, pool, chosen, spent, depth)) is not None:
            return known

        room = self._limit - spent
        branches = (self._singles if seats[0].single else self._values)(seats, pool, room)
        if budget.steps <= 0:
            return spent
        untried = self._limit
        for bound, ways in branches:
            bound += spent
            if bound >= self._limit:
                break
            if ways is None:
                return min(untried, bound)
            for way in ways:
                cost = sum([seat.cost(value_of(holding)) for seat, holding in zip(seats, way, strict=False)])
                below = self._explore(without(pool, merged(way)), chosen + way, spent + cost, depth + 1)
                untried = min(untried, max(bound, below))
                if bound >= self._limit or budget.steps <= 0:
                    break
            if budget.steps <= 0:
                return min(untried, bound)
        return untried

    def _settled(
        self, seats: Sequence[Seat], pool: Holding, chosen: list[Holding], spent: int, depth: int
    ) -> int | None:
        """Returns a bound if the search ends at this pool. Otherwise it notes the visit, and returns None."""
        if len(seats) == 1:
            cost = spent + seats[0].cost(value_of(pool))
            if cost < self._limit:
                self._limit, self.best = cost, [*chosen, pool]
            return self._limit
        if not self._budget.spend(30 + 3 * len(pool)) or depth > _MAX_DEPTH:
            return spent
        # Accounts of one size lead to the same pool in many orders.
        key = (*pool, *pool.values())
        if self._seen.get(key, self._limit) <= spent:
            return self._limit
        self._seen[key] = spent
        return None

    def _values(self, seats: Sequence[Seat], pool: Holding, room: int) -> list[_Branch]:
        """Branch on the value of the next account, and then on the lots that make it up."""
        lots, budget = seats[0].lots, self._budget
        reach = Reach(pool, max([seat.lots for seat in seats[:-1]]), budget)
        handfuls = Handfuls(self._coarse, pool)
        values = first_values(seats, reach, handfuls, value_of(pool), room, budget)
        if lots > reach.most:
            return [(bound, None) for bound, _ in values[:1]]
        return [
            (bound, ([holding] for holding in reach.holdings(lots, value, budget))) for bound, value in values
        ]

    def _singles(self, seats: Sequence[Seat], pool: Holding, room: int) -> list[_Branch]:
        """Branch on how many of the one-lot accounts go below the average.

        On either side they take the nearest lots: no other account would gain as much from those.
        """
        single = seats[0]
        count = sum(seat.single for seat in seats[:-1])
        below = list(islice(_lots(pool, [p for p in reversed(pool) if p <= single.floor]), count))
        above = list(islice(_lots(pool, [p for p in pool if p > single.floor]), count))
        branches: list[_Branch] = []
        for down in range(count - len(above), len(below) + 1):
            if not self._budget.spend(10 + 6 * count):
                break
            prices = below[:down] + above[: count - down]
            way, bound = [{price: 1} for price in prices], sum(map(single.cost, prices))
            if bound < room and len(seats) > count + 1:
                rest = self._values(seats[count:], without(pool, merged(way)), room - bound)
                bound = bound + rest[0][0] if rest else room
            branches.append((bound, [way]))
        return sorted(branches, key=lambda branch: branch[0])


def _lots(pool: Holding, prices: Iterable[int]) -> Iterator[int]:
    return (price for price in prices for _ in range(pool[price]))
