"""Lays out axes and marks for SVG. Figures stay integers until they become coordinates on the page."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self, TypeAlias

from fairfill.engine.decimals import ONE, Fixed
from fairfill.text.amounts import exact_places
from fairfill.web.figures import to_places

Ticks: TypeAlias = Sequence[tuple[int, str]]

WIDTH, HALF_WIDTH = 820, 400
LETTER_WIDTH = 6.6


class Axis(NamedTuple):
    low: int
    high: int
    ticks: Ticks

    def fraction(self, value: int) -> float:
        """Returns how far along the axis the value lies, from 0 to 1."""
        return (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5


def round_step(span: int, most_ticks: int) -> int:
    """Returns the least of 1, 2, 5, 10, 20 and so on that cuts the span into at most so many steps."""
    power: int = 10 ** (len(str(span // most_ticks)) - 1)
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * most_ticks >= span)


def decimal_axis(values: Iterable[Fixed], most_ticks: int = 5, *, signed: bool = False) -> Axis:
    """Returns an axis that runs from one round figure to another, around the values."""
    ranked = sorted(values)
    low, high = ranked[0], ranked[-1]
    if low == high:
        high += ONE
        if signed:
            low -= ONE
    step = round_step(high - low, most_ticks)
    low, high = low // step * step, _rounded_up(high, step)
    ticks = [(at, to_places(at, exact_places(step), signed=signed)) for at in range(low, high + 1, step)]
    return Axis(low, high, ticks)


def stepped_axis(low: int, high: int, step: int, label: Callable[[int], str] = "{:,}".format) -> Axis:
    return Axis(low, high, [(at, label(at)) for at in range(_rounded_up(low, step), high + 1, step)])


def _rounded_up(value: int, step: int) -> int:
    return -(-value // step) * step


class Mark(NamedTuple):
    element: str  # It is the name of an SVG element.
    style: str
    text: str  # It is what a `text` element says, and the tooltip of any other.
    attributes: dict[str, str | float]


class Plot:
    """The `chart` macro draws one of these."""

    def __init__(self, across: Axis, up: Axis, width: int, height: int, left: float | None = None) -> None:
        self.across, self.up = across, up
        self.width, self.height = width, height
        self.left = left or 14 + LETTER_WIDTH * max(len(label) for _, label in up.ticks)
        self.right = width - 14
        self.top, self.bottom = 14, height - 40
        self.caption = ""
        self.across_title = ""
        self.marks: list[Mark] = []
        self.legend: list[tuple[str, str]] = []  # Each entry is a style and its meaning.

    def x(self, value: int) -> float:
        return self.left + 14 + self.across.fraction(value) * (self.right - self.left - 28)

    def y(self, value: int) -> float:
        return self.bottom - self.up.fraction(value) * (self.bottom - self.top)

    def draw(self, element: str, style: str, text: str = "", **attributes: str | float) -> None:
        self.marks.append(Mark(element, style, text, attributes))

    def level(self, value: int, label: str) -> None:
        """Draws a dashed line across the plot, and names it in the legend."""
        self.draw("line", "level", x1=self.left, x2=self.right, y1=self.y(value), y2=self.y(value))
        self.legend.append(("level", label))

    def path(self, points: Iterable[tuple[int, int]], style: str) -> None:
        self.draw("polyline", style, points=" ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in points))

    def titled(self, caption: str, across_title: str) -> Self:
        self.caption, self.across_title = caption, across_title
        return self
