"""Times full-effort `best-fit`, then OR-Tools CP-SAT until it has as small a spread. A JSON line a block."""

import json
import math
import sys
import time
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from ortools.sat.python import cp_model

from benchmarks.blocks import FAMILIES, block
from fairfill import Allocation, allocate
from fairfill.api import task_of
from fairfill.engine.solver import solve

# The fewest that run its whole portfolio of searches, as its documentation advises.
_WORKERS = 8


class Lattice:
    """A block in whole lots and ticks, with the quantities that fairfill gave: only the prices are sought."""

    def __init__(self, allocation: Allocation) -> None:
        rows = [
            [(Fraction(line.price), Fraction(line.quantity)) for line in account.lines]
            for account in allocation.accounts
            if account.lines
        ]
        levels: Counter[Fraction] = Counter()
        for price, quantity in (line for row in rows for line in row):
            levels[price] += quantity
        middle = sorted(levels)[len(levels) // 2]
        lot = _gcd([quantity for row in rows for _, quantity in row])
        tick = _gcd([price - middle for price in levels]) or 1
        self.levels = {int((price - middle) / tick): int(size / lot) for price, size in levels.items()}
        self.lots = [int(sum(size for _, size in row) / lot) for row in rows]
        self.average = Fraction(sum(price * size for price, size in self.levels.items()), sum(self.lots))
        self.goal = self.spread([sum((p - middle) / tick * size / lot for p, size in row) for row in rows])

    def spread(self, values: Sequence[int | Fraction]) -> Fraction:
        pairs = zip(values, self.lots, strict=True)
        return sum((abs(Fraction(value, lots) - self.average) for value, lots in pairs), Fraction())


class Watch(cp_model.CpSolverSolutionCallback):
    def __init__(self, lattice: Lattice, values: list[cp_model.LinearExpr]) -> None:
        super().__init__()
        self._lattice, self._values = lattice, values
        self.reached_s: float | None = None

    def on_solution_callback(self) -> None:
        found_s = self.wall_time
        spread = self._lattice.spread([self.value(value) for value in self._values])
        # Its objective is rounded, so a millionth short counts as there.
        if self.reached_s is None and spread <= self._lattice.goal * (1 + Fraction(1, 10**6)):
            self.reached_s = found_s
            self.stop_search()


def seconds_to_reach(lattice: Lattice, limit_s: float) -> float | None:
    """Building the model is not counted."""
    model, prices = cp_model.CpModel(), list(lattice.levels)
    lines = [
        [model.new_int_var(0, min(lots, at), "") for at in lattice.levels.values()] for lots in lattice.lots
    ]
    for column, filled in zip(zip(*lines, strict=True), lattice.levels.values(), strict=True):
        model.add(cp_model.LinearExpr.sum(list(column)) == filled)
    values, costs = [], []
    for row, lots in zip(lines, lattice.lots, strict=True):
        model.add(cp_model.LinearExpr.sum(row) == lots)
        # The distance from a fair value, as its convex hull over whole ticks: the tightest linear form.
        floor, fraction = divmod(lots * lattice.average, 1)
        rounded_up = model.new_bool_var("")
        above = model.new_int_var(0, max(0, lots * max(prices) - floor), "")
        below = model.new_int_var(0, floor - lots * min(prices), "")
        values.append(floor + rounded_up + above - below)
        model.add(cp_model.LinearExpr.weighted_sum(row, prices) == values[-1])
        costs.append((float(1 - 2 * fraction) * rounded_up + above + below) * (max(lattice.lots) / lots))
    model.minimize(cp_model.LinearExpr.sum(costs))

    solver, watch = cp_model.CpSolver(), Watch(lattice, values)
    solver.parameters.num_workers = _WORKERS
    solver.parameters.max_time_in_seconds = limit_s
    status = solver.solve(model, watch)
    if status in (cp_model.MODEL_INVALID, cp_model.INFEASIBLE):
        sys.exit(f"the model is wrong: {solver.status_name(status)} {model.validate()}")
    # An optimum that rounding keeps short of the goal counts as there too.
    return watch.reached_s or (solver.wall_time if status == cp_model.OPTIMAL else None)


def _gcd(values: list[Fraction]) -> Fraction:
    return Fraction(math.gcd(*(int(value * 10**12) for value in values)), 10**12)


def main(seeds: int, limit_s: float) -> None:
    seconds_to_reach(Lattice(allocate(block("tiny", -1))), limit_s)  # a warm-up for both
    for family in FAMILIES:
        for seed in range(seeds):
            problem = block(family, seed)
            # Neither side is charged for reading the problem.
            task, started = task_of(problem), time.perf_counter()
            solve(task)
            ours_s = time.perf_counter() - started
            theirs_s = seconds_to_reach(Lattice(allocate(problem)), limit_s)
            print(
                json.dumps({"accounts": len(task.accounts), "ours_s": ours_s, "theirs_s": theirs_s}),
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
