"""Digests of the engine's results. `python -m tests.engine.golden` prints them for golden.json."""

import json
from dataclasses import replace
from hashlib import sha256

from benchmarks.blocks import FAMILIES, block
from fairfill.api import task_of
from fairfill.engine.amendment import amend
from fairfill.engine.solver import quantities_of, solve
from fairfill.engine.task import ENGINE_VERSION, FIRST_ENGINE, SECOND_ENGINE, BookedQuantity, Effort
from tests.engine.problems import METHODS, QUANTITY_RULES, STARTS

# Blocks on which the full effort uses up its steps, so that a change to any budget shows.
UNPROVEN = (("gaps", 1057), ("sub-penny", 1018))
DIGESTED = (
    *(
        "method",
        "executed_quantity",
        "unallocated_quantity",
        "average_price",
        "accounts",
        "unallocated_lines",
    ),
    *(
        "spread",
        "lower_bound",
        "optimal",
        "swaps",
        "stop_reason",
        "objective_before",
        "objective_after",
        "start",
    ),
)


def digest(problems, effort=Effort.FULL, **more):
    results = []
    for split in (solve(task_of(problem, effort)._replace(**more)) for problem in problems):
        shares = [
            (row.id, row.quantity, row.average_price, row.residual, row.lines) for row in split.accounts
        ]
        results.append([shares if name == "accounts" else getattr(split, name) for name in DIGESTED])
    return sha256(json.dumps(results).encode()).hexdigest()[:16]


def with_options(problem, seed):
    """Odd lots, an overfill, minimums, a house account and the rest, in turn."""
    accounts = [
        replace(account, house=j == seed, minimum=account.ordered // 2 if j % 3 == seed % 4 else None)
        for j, account in enumerate(problem.accounts[seed % 2 :])
    ]
    return replace(
        problem,
        accounts=accounts,
        fills=problem.fills[seed % 3 :],
        lot_size=1 + seed % 5 // 3,
        quantity_rule=QUANTITY_RULES[seed // 2 % 2],
        side=("BUY", "SELL")[seed // 4 % 2],
        tick_size="0.05",
    )


def digests():
    found = {"unproven": digest(block(*each) for each in UNPROVEN)}
    for family in FAMILIES:
        problems = [block(family, seed) for seed in range(1 if family == "large" else 6)]
        found |= {f"{family}, {effort}": digest(problems, effort) for effort in Effort}
    plain = [block(family, seed) for family in ("futures", "around-zero") for seed in range(5)]
    optioned = [with_options(block("around-zero", seed), seed) for seed in range(12)]
    for method in METHODS:
        found[method] = digest(replace(p, method=method, start=s) for p in plain + optioned for s in STARTS)
    return found


def later_digests(rules):
    """Of the rules that the first engine lacks. Where none applies, a split still names that engine."""
    problems = [with_options(block("around-zero", seed), seed) for seed in range(12)]
    amended = []
    for task in (task_of(block("futures", seed), Effort.FULL)._replace(rules=rules) for seed in range(6)):
        executions = {f"x{price}": (quantity, price) for price, quantity in sorted(task.levels.items())}
        _, before = amend(task, executions, {})
        del executions[min(executions)]
        task = task._replace(levels={price: quantity for quantity, price in executions.values()})
        before = {
            name: {x: lots for x, lots in own.items() if x in executions} for name, own in before.items()
        }
        amended.append(amend(task, executions, before)[1])
    return {
        "lottery": digest((replace(problem, quantity_rule="lottery") for problem in problems), rules=rules),
        "least-change": sha256(json.dumps(amended, sort_keys=True).encode()).hexdigest()[:16],
    }


def third_digests():
    """Of lots that the lottery keeps, and of what accounts carry from one period to the next."""
    kept, carried = [], []
    for seed in range(12):
        task = task_of(replace(with_options(block("around-zero", seed), seed), quantity_rule="lottery"))
        booked = {name: BookedQuantity(lots, lots) for name, lots in quantities_of(task).items()}
        fewer = task._replace(levels=dict(sorted(task.levels.items())[1:]))
        kept.append(quantities_of(fewer._replace(booked=booked)))
        carried.append(
            quantities_of(fewer._replace(carried={task.accounts[0].id: task.settings.lot_size // 2}))
        )
    found = {"kept": kept, "carried": carried}
    return later_digests(ENGINE_VERSION) | {
        name: sha256(json.dumps(it).encode()).hexdigest()[:16] for name, it in found.items()
    }


if __name__ == "__main__":
    versions = {
        FIRST_ENGINE: digests(),
        SECOND_ENGINE: later_digests(SECOND_ENGINE),
        ENGINE_VERSION: third_digests(),
    }
    print(json.dumps(versions, indent=2))
