"""What every row of the table is given, and what it gives back."""

from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

from benchmarks.day import BLOCKS, FILLS, days_later, trading_day
from fairfill.schemas.events import Input

REPEATS = 3
DESK = ("--config", str(resources.files("fairfill") / "recommended.toml"))


@dataclass(frozen=True)
class Bench:
    bootstrap_servers: str
    scale: float

    def scaled(self, count: float, least: int = 1) -> int:
        return max(least, round(count * self.scale))

    def day(self, share: float = 1) -> list[Input]:
        blocks = self.scaled(BLOCKS * share)
        return trading_day(blocks, blocks * FILLS // BLOCKS)

    def days(self, count: int, share: float = 1) -> list[Input]:
        """The same day again and again, under other dates."""
        day = self.day(share)
        return [event for number in range(count) for event in days_later(day, number)]


class Figure(NamedTuple):
    measure: str
    ours: str
    beside: str
    result: str
    reach: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {' | '.join([*self[:-1], verdict])} |"


HEADING = "| measure | fairfill | beside | result | goal | verdict |\n| --- | --- | --- | --- | --- | --- |"


def at_least(measure: str, ours: str, beside: str, ratio: float, least: float) -> Figure:
    return Figure(measure, ours, beside, f"{ratio:.3g}×", f"{least:g}× or more", ratio >= least)


def at_most(measure: str, ours: str, beside: str, ratio: float, most: float) -> Figure:
    return Figure(measure, ours, beside, f"{ratio:.3g}×", f"{most:g}× or less", ratio <= most)
