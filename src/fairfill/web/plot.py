"""Axes in SVG. Figures stay integers until they become a place on the page."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import ONE, Fixed
from fairfill.web.figures import places_of, to_places
from fairfill.web.markup import Html, tag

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


class Plot:
    def __init__(self, across: Axis, up: Axis, width: int, height: int, left: float | None = None) -> None:
        self._across, self._up, self._width, self._height = across, up, width, height
        self.left = left or 14 + LETTER_WIDTH * max(len(label) for _, label in up.ticks)
        self.right, self.top, self.bottom = width - 14, 14, height - 40
        self._marks: list[Html] = []
        self._key: list[Html] = []

    def x(self, value: int) -> float:
        return self.left + 14 + self._across.share(value) * (self.right - self.left - 28)

    def y(self, value: int) -> float:
        return self.bottom - self._up.share(value) * (self.bottom - self.top)

    def draw(self, element: str, *children: str, **attributes: str | float | None) -> None:
        self._marks.append(tag(element, *children, **attributes))

    def level(self, value: int, label: str) -> None:
        """A dashed line across."""
        self.draw("line", x1=self.left, x2=self.right, y1=self.y(value), y2=self.y(value), class_="level")
        self.explain("level", label)

    def explain(self, style: str, label: str) -> None:
        """In a key below the chart, where no mark can hide it."""
        self._key.append(tag("span", tag("i", class_=style), label))

    def path(self, points: Iterable[tuple[int, int]], style: str) -> None:
        self.draw(
            "polyline", points=" ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in points), class_=style
        )

    def figure(self, caption: str, across_title: str) -> Html:
        frame = []
        for value, label in self._up.ticks:
            y = self.y(value)
            frame.append(tag("line", x1=self.left, x2=self.right, y1=y, y2=y, class_="grid"))
            frame.append(tag("text", label, x=self.left - 8, y=y + 4, class_="end"))
        for value, label in self._across.ticks:
            x = self.x(value)
            frame.append(tag("line", x1=x, x2=x, y1=self.bottom, y2=self.bottom + 4, class_="tick"))
            frame.append(tag("text", label, x=x, y=self.bottom + 18, class_="middle"))
        frame.append(tag("line", x1=self.left, x2=self.right, y1=self.bottom, y2=self.bottom, class_="tick"))
        frame.append(
            tag("text", across_title, x=(self.left + self.right) / 2, y=self._height - 4, class_="middle")
        )
        box = f"0 0 {self._width} {self._height}"
        return tag(
            "figure",
            tag("figcaption", caption),
            tag("svg", *frame, *self._marks, viewBox=box, role="img", aria_label=caption),
            tag("p", *self._key, class_="key") if self._key else "",
        )
