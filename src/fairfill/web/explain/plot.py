"""Axes in SVG. Figures stay integers until they become a place on the page."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self, TypeAlias

from fairfill.engine.decimals import ONE, Fixed
from fairfill.web.figures import places_of, to_places

Ticks: TypeAlias = Sequence[tuple[int, str]]

WIDTH, HALF_WIDTH = 820, 400
LETTER_WIDTH = 6.6


class Axis(NamedTuple):
    low: int
    high: int
    ticks: Ticks

    def share(self, value: int) -> float:
        return (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5


def round_step(span: int, most_ticks: int) -> int:
    """The least of 1, 2, 5, 10, 20 ... that cuts the span into no more than so many."""
    power: int = 10 ** (len(str(span // most_ticks)) - 1)
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * most_ticks >= span)


def decimal_axis(values: Iterable[Fixed], most_ticks: int = 5, *, signed: bool = False) -> Axis:
    """From one round figure to another, around the values."""
    ranked = sorted(values)
    low, high = (
        (ranked[0], ranked[-1]) if ranked[0] < ranked[-1] else (ranked[0] - ONE * signed, ranked[0] + ONE)
    )
    step = round_step(high - low, most_ticks)
    low, high = low // step * step, -(-high // step) * step
    ticks = [(at, to_places(at, places_of(step), signed=signed)) for at in range(low, high + 1, step)]
    return Axis(low, high, ticks)


def stepped_axis(low: int, high: int, step: int, label: Callable[[int], str] = "{:,}".format) -> Axis:
    return Axis(low, high, [(at, label(at)) for at in range(-(-low // step) * step, high + 1, step)])


class Mark(NamedTuple):
    element: str  # of SVG
    style: str
    text: str  # what a `text` says, and the tip of any other element
    place: dict[str, str | float]


class Plot:
    """What the `chart` macro draws."""

    def __init__(self, across: Axis, up: Axis, width: int, height: int, left: float | None = None) -> None:
        self.across, self.up, self.width, self.height = across, up, width, height
        self.left = left or 14 + LETTER_WIDTH * max(len(label) for _, label in up.ticks)
        self.right, self.top, self.bottom = width - 14, 14, height - 40
        self.marks: list[Mark] = []
        self.key: list[tuple[str, str]] = []  # styles and their meanings, below the chart

    def x(self, value: int) -> float:
        return self.left + 14 + self.across.share(value) * (self.right - self.left - 28)

    def y(self, value: int) -> float:
        return self.bottom - self.up.share(value) * (self.bottom - self.top)

    def draw(self, element: str, style: str, text: str = "", **place: str | float) -> None:
        self.marks.append(Mark(element, style, text, place))

    def level(self, value: int, label: str) -> None:
        """A dashed line across."""
        self.draw("line", "level", x1=self.left, x2=self.right, y1=self.y(value), y2=self.y(value))
        self.key.append(("level", label))

    def path(self, points: Iterable[tuple[int, int]], style: str) -> None:
        self.draw("polyline", style, points=" ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in points))

    def titled(self, caption: str, across_title: str) -> Self:
        self.caption, self.across_title = caption, across_title
        return self
