"""Compares the methods on generated blocks, and prints the tables of docs/reference/benchmarks.md.

python -m benchmarks.methods              every method, over all families
python -m benchmarks.methods families     best-fit, family by family
python -m benchmarks.methods sizes        the time to solve a block, from a usual one to the limits
"""

import argparse
import platform
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import mean, median
from typing import NamedTuple

from benchmarks.blocks import FAMILIES, Dice, block
from fairfill import Account, Fill, Problem
from fairfill.api import task_of
from fairfill.engine.solver import solve
from fairfill.engine.task import Effort, Split
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_PRICES

Row = Sequence[str]


class Run(NamedTuple):
    split: Split
    lines: float  # as a multiple of accounts + prices − 1
    milliseconds: float


def run(problem: Problem, effort: Effort = Effort.FULL, repeats: int = 1) -> Run:
    """Times the solver alone, as the service calls it, in CPU time: the least of the repeats."""
    task, times = task_of(problem, effort), []
    for _ in range(repeats):
        started = time.process_time()
        split = solve(task)
        times.append(time.process_time() - started)
    held = [len(share.lines) for share in split.accounts if share.lines]
    return Run(split, sum(held) / (len(held) + len(task.levels) - 1), 1000 * min(times))


def blocks_of(family: str, count: int) -> list[Problem]:
    return [block(family, seed) for seed in range(max(1, count // 10) if family == "large" else count)]


def methods(count: int) -> Iterator[Row]:
    problems = [problem for family in FAMILIES for problem in blocks_of(family, count)]
    best = [run(problem) for problem in problems]

    def row(name: str, runs: Sequence[Run]) -> Row:
        pairs = [(own.split.spread, fit.split.spread) for own, fit in zip(runs, best, strict=True)]
        return (
            name,
            f"{mean(own <= fit for own, fit in pairs):.0%}",
            f"{median(own / fit for own, fit in pairs if fit):,.2f}×",
            f"{mean(each.lines for each in runs):.1f}×",
            f"{median(each.split.swaps for each in runs):,.0f}",
            f"{median(each.milliseconds for each in runs):.2f}",
            f"{mean(each.milliseconds for each in runs):.1f}",
        )

    yield (
        f"{len(problems)} blocks",
        "as fair as `best-fit`",
        "spread",
        "lines",
        "swaps",
        "median ms",
        "mean ms",
    )
    yield row("`best-fit`", best)
    yield row("`best-fit`, quick", [run(problem, Effort.QUICK) for problem in problems])
    for method in ("quantity", "price", "value"):
        for start in ("pro-rata", "small-accounts"):
            runs = [run(replace(problem, method=method, start=start)) for problem in problems]
            yield row(f"`{method}` from `{start}`", runs)
    for method in ("average-price", "high-to-low", "low-to-high"):
        yield row(f"`{method}`", [run(replace(problem, method=method)) for problem in problems])


def families(count: int) -> Iterator[Row]:
    yield "family", "accounts", "fills", "proven, quick", "proven, full", "lines", "mean ms", "worst ms"
    for name, family in FAMILIES.items():
        problems = blocks_of(name, count)
        full = [run(problem) for problem in problems]
        yield (
            name,
            "{}–{}".format(*family.accounts),
            "{}–{}".format(*family.fills),
            f"{mean(run(problem, Effort.QUICK).split.optimal for problem in problems):.0%}",
            f"{mean(each.split.optimal for each in full):.0%}",
            f"{mean(each.lines for each in full):.1f}×",
            f"{mean(each.milliseconds for each in full):.1f}",
            f"{max(each.milliseconds for each in full):.0f}",
        )


def at_the_limits() -> Problem:
    """Part filled, at prices so far apart that every search uses up its steps."""
    dice = Dice("limits")
    accounts = [Account(str(j), dice.weight(6) // 2) for j in range(MAX_ACCOUNTS)]
    fills = [Fill(dice.between(1, 500), 1000 * i + dice.between(1, 999)) for i in range(MAX_PRICES)]
    return Problem(accounts, fills)


def sizes(count: int) -> Iterator[Row]:
    def row(name: str, problems: Sequence[Problem], repeats: int) -> Row:
        priced = [replace(problem, method="price") for problem in problems]
        columns = (problems, Effort.QUICK), (problems, Effort.FULL), (priced, Effort.FULL)
        times = [mean(run(each, effort, repeats).milliseconds for each in some) for some, effort in columns]
        return name, *(f"{ms:.2f}" if ms < 10 else f"{ms:,.0f}" for ms in times)

    yield "block", "`best-fit`, quick, ms", "`best-fit`, full, ms", "`price`, ms"
    for family in ("futures", "equity", "sub-penny"):
        usual = [block(family, seed, accounts=10, fills=30) for seed in range(count)]
        yield row(f"10 accounts, 30 fills, {family}", usual, 5)
    yield row("1,000 accounts, 3,000 fills", [block("large", 0, accounts=1000, fills=3000)], 3)
    yield row(f"{MAX_ACCOUNTS:,} accounts, {MAX_PRICES:,} prices", [at_the_limits()], 1)


def print_table(rows: Iterable[Row]) -> None:
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if not number:
            print("| --- |" + " ---: |" * (len(row) - 1))


def main() -> None:
    tables = {"methods": methods, "families": families, "sizes": sizes}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", nargs="?", choices=tables, default="methods")
    parser.add_argument("--blocks", type=int, default=30, help="of each family; a tenth as many large ones")
    options = parser.parse_args()
    if options.blocks < 1:
        parser.error("--blocks must be at least 1")
    print(f"Python {platform.python_version()} on {platform.machine()}, CPU time\n")
    print_table(tables[options.table](options.blocks))


if __name__ == "__main__":
    main()
