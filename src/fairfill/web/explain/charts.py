"""Draws the page's charts. Each has a bounded number of marks, however large the block."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from math import log10, sqrt
from typing import NamedTuple

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Method
from fairfill.files.messages import clipped, plain
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import us_to_text
from fairfill.web.explain.plot import (
    HALF_WIDTH,
    LETTER_WIDTH,
    WIDTH,
    Axis,
    Plot,
    decimal_axis,
    round_step,
    stepped_axis,
)
from fairfill.web.explain.prices import TWO_PHASE, FilledAccount, PriceAnalysis
from fairfill.web.figures import basis_points, exact, short, to_places

_MOST_NAMED_ACCOUNTS = 24
_MOST_FILL_MARKS = 300
_MOST_SWAP_POINTS = 300
_LABEL_COLUMNS = 24
_LOG_SCALE = 1000  # An axis takes integers, so a logarithm is multiplied by this.
_SECOND_US = 10**6
_DAY_S = 86_400
_CLOCK_STEPS_S = (1, 2, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200)
_AIMS = {
    Method.QUANTITY: "the ordered shares of quantity",
    Method.PRICE: "the average price",
    Method.VALUE: "the ordered shares of value",
}


class _FillMark(NamedTuple):
    """One circle stands for a fill, or for a run of fills if there are many."""

    position: int
    price: Fixed
    quantity: Fixed
    lowest: Fixed
    highest: Fixed


class _Distances(NamedTuple):
    """These are the accounts' distances from the block's average price, before the swaps and after."""

    before: Mapping[str, Fixed]  # It is empty if the swaps do not account for the prices.
    after: Mapping[str, Fixed]
    unit: str


def fills_chart(fills: Sequence[FillEvent], average: Fixed, places: int, *, sized: bool = True) -> Plot:
    """Plots the fills' prices. Unless it is `sized`, the chart tells nothing of their quantities."""
    if not sized:
        fills = [fill._replace(quantity=1) for fill in fills]
    positions, across, across_title = _fills_axis(fills)
    prices = [fill.price for fill in fills]
    plot = Plot(across, decimal_axis((min(prices), max(prices), average)), WIDTH, 240 if sized else 190)

    is_pooled = len(fills) > _MOST_FILL_MARKS
    marks = _fill_marks(fills, positions, across, is_pooled)
    plot.path(((mark.position, mark.price) for mark in marks), "trail")
    largest = max(mark.quantity for mark in marks)
    scale = 8 if sized and len(marks) <= 120 else 4
    for mark in marks:
        x = plot.x(mark.position)
        if mark.lowest < mark.highest:
            plot.draw("line", "trail", x1=x, x2=x, y1=plot.y(mark.lowest), y2=plot.y(mark.highest))
        tooltip = f"{exact(mark.quantity)} at {exact(mark.price)}" if sized and not is_pooled else ""
        radius = 1.5 + scale * sqrt(mark.quantity / largest)
        plot.draw("circle", "fill", tooltip, cx=x, cy=plot.y(mark.price), r=radius)
    plot.level(average, f"block average {to_places(average, places)}")

    meaning = "a short run of fills, with its range" if is_pooled else "a fill"
    if sized:
        meaning += "; the larger, the more was traded"
    return plot.titled(f"Price. Each circle is {meaning}.", across_title)


def _fills_axis(fills: Sequence[FillEvent]) -> tuple[list[int], Axis, str]:
    """Returns the fills' positions, their axis and its title. It is a clock if their times allow."""
    times = [fill.time_us for fill in fills if fill.time_us is not None]
    all_in_order = len(times) == len(fills) and times == sorted(times)
    if all_in_order and times[-1] - times[0] >= _SECOND_US:
        return times, _clock_axis(times[0], times[-1]), "Time (UTC)"
    axis = stepped_axis(1, len(fills), round_step(len(fills), 8))
    return list(range(1, len(fills) + 1)), axis, "Fills, one after another"


def _fill_marks(
    fills: Sequence[FillEvent], positions: Sequence[int], across: Axis, is_pooled: bool
) -> list[_FillMark]:
    def mark_number(at: int) -> int:
        return int(across.fraction(positions[at]) * _MOST_FILL_MARKS) if is_pooled else at

    marks = []
    for _, group in groupby(range(len(fills)), mark_number):
        members = list(group)
        run = [fills[at] for at in members]
        quantity = sum(fill.quantity for fill in run)
        mark = _FillMark(
            position=positions[members[len(members) // 2]],
            price=sum(fill.quantity * fill.price for fill in run) // quantity,
            quantity=quantity,
            lowest=min(fill.price for fill in run),
            highest=max(fill.price for fill in run),
        )
        marks.append(mark)
    return marks


def _clock_axis(first_us: int, last_us: int) -> Axis:
    span_s = (last_us - first_us) // _SECOND_US
    step_s = next((step for step in _CLOCK_STEPS_S if step * 8 >= span_s), None)
    if step_s is None:
        step_s = round_step(span_s // _DAY_S, 7) * _DAY_S

    def label(time_us: int) -> str:
        day, _, clock = us_to_text(time_us).partition("T")
        if step_s >= _DAY_S:
            return day
        clock = clock[: len("09:30" if step_s >= 60 else "09:30:00")]
        _, _, month_and_day = day.partition("-")
        return f"{month_and_day} {clock}" if span_s > _DAY_S else clock

    return stepped_axis(first_us, last_us, step_s * _SECOND_US, label)


def distances_charts(analysis: PriceAnalysis, focus: FilledAccount) -> list[Plot]:
    """Plots each account's distance from the average: by name if they are few, and else by size."""

    def measured(distance: Fixed) -> Fixed:
        return basis_points(distance, analysis.average) if analysis.in_bps else distance

    after = {account.id: measured(account.distance) for account in analysis.accounts}
    before = {}
    if analysis.basis == "method" and analysis.swaps_helped:
        traced = analysis.trace.distances_before
        before = {name: measured(traced[name]) for name in after if name in traced}
    distances = _Distances(before, after, "basis points" if analysis.in_bps else "price units")
    if len(after) <= _MOST_NAMED_ACCOUNTS:
        return [_chart_by_name(analysis, focus, distances)]
    return _charts_by_size(analysis, focus, distances)


def _label(account: str) -> str:
    return clipped(plain(account), _LABEL_COLUMNS)


def _chart_by_name(analysis: PriceAnalysis, focus: FilledAccount, distances: _Distances) -> Plot:
    before, after, unit = distances
    across = decimal_axis((0, *before.values(), *after.values()), 7, signed=True)
    labels = [_label(account) for account in after]
    rows = range(2 * len(labels) - 1, 0, -2)
    up = Axis(0, 2 * len(labels), list(zip(rows, labels, strict=True)))
    # A label that is not ASCII may have letters of double width.
    widest = max(len(label) if label.isascii() else 2 * len(label) for label in labels)
    left = min(16 + 1.2 * LETTER_WIDTH * widest, 240)
    row_height = 26 if len(labels) < 9 else 19
    plot = Plot(across, up, WIDTH, 54 + row_height * len(labels), left)
    plot.draw("line", "level", x1=plot.x(0), x2=plot.x(0), y1=plot.top, y2=plot.bottom)
    for row, (account, distance) in zip(rows, after.items(), strict=True):
        x, y = plot.x(distance), plot.y(row)
        if account in before and plot.x(before[account]) != x:
            plot.draw("line", "move", x1=plot.x(before[account]), x2=x, y1=y, y2=y)
            plot.draw("circle", "before", short(before[account]), cx=plot.x(before[account]), cy=y, r=5)
        style = "focus" if account == focus.id else "after"
        plot.draw("circle", style, short(distance), cx=x, cy=y, r=4.5)
    if before:
        plot.legend += [("before", "before the swaps"), ("after", "after")]
    plot.legend.append(("level", "block average"))
    further = f"The further right, the more the account {'paid' if analysis.sign > 0 else 'received'}"
    return plot.titled(f"Each account's distance from the block average, in {unit}", further)


def _charts_by_size(analysis: PriceAnalysis, focus: FilledAccount, distances: _Distances) -> list[Plot]:
    before, after, unit = distances
    sizes = {account.id: _log_position(account.quantity) for account in analysis.accounts}
    across = _log_axis(min(sizes.values()), max(sizes.values()), focus.quantity)
    up = decimal_axis((0, *before.values(), *after.values()), signed=True)

    def scatter(caption: str, own: Mapping[str, Fixed], style: str) -> Plot:
        plot = Plot(across, up, HALF_WIDTH if before else WIDTH, 250)
        plot.level(0, "block average")
        # Accounts that fall on one spot share a mark.
        spots = {(round(plot.x(sizes[name]) / 2) * 2, round(plot.y(own[name]))) for name in own}
        plot.draw("path", style, d="".join(f"M{x} {y}h0" for x, y in sorted(spots)))
        if focus.id in own:
            plot.draw("circle", "focus", cx=plot.x(sizes[focus.id]), cy=plot.y(own[focus.id]), r=4.5)
            plot.legend.append(("focus", _label(focus.id)))
        return plot.titled(f"{caption}, in {unit}", "Account's quantity (log scale)")

    if not before:
        return [scatter("Each account's distance from the block average", after, "cloud")]
    return [
        scatter("Distance before the swaps", before, "cloud early"),
        scatter("Distance after the swaps", after, "cloud"),
    ]


def _log_position(quantity: Fixed) -> int:
    return round(log10(quantity) * _LOG_SCALE)


def _log_axis(low: int, high: int, fallback: Fixed) -> Axis:
    """Returns an axis with ticks at round quantities, or at `fallback` if no round one lies on it."""
    powers = range(low // _LOG_SCALE, high // _LOG_SCALE + 1, 1 + (high - low) // (5 * _LOG_SCALE))
    factors = (1, 2, 5) if high - low < 2 * _LOG_SCALE else (1,)
    quantities = [factor * 10**power for power in powers for factor in factors]
    within = [quantity for quantity in quantities if low <= _log_position(quantity) <= high]
    return Axis(low, high, [(_log_position(quantity), exact(quantity)) for quantity in within or [fallback]])


def swaps_charts(analysis: PriceAnalysis) -> list[Plot]:
    """Returns a chart for each objective of a two-phase method, and one for the spread."""
    phases = analysis.trace.phases
    objectives = [
        _descent(f"Objective: distance from {_AIMS[phase.method]}", phase.swaps, phase.objectives, HALF_WIDTH)
        for phase in phases
        if phase.method in TWO_PHASE and len(phase.swaps) > 1
    ]
    swaps = [number for phase in phases for number in phase.swaps]
    spreads = [spread for phase in phases for spread in phase.spreads]
    width = HALF_WIDTH if len(objectives) == 1 else WIDTH
    bound = analysis.split.lower_bound
    return [*objectives, _descent("The spread, swap by swap", swaps, spreads, width, bound)]


def _descent(
    caption: str, swaps: Sequence[int], values: Sequence[Fixed], width: int, bound: Fixed | None = None
) -> Plot:
    """Plots how a value fell from swap to swap."""
    across = stepped_axis(swaps[0], swaps[-1], round_step(max(1, swaps[-1] - swaps[0]), width // 80))
    top = max(values) * 21 // 20  # This leaves room above the first value for its label.
    plot = Plot(across, decimal_axis((0, top, bound or 0), 4), width, 210)
    if bound is not None:
        plot.level(bound, f"lower bound {short(bound)}")
    kept = [*range(0, len(swaps) - 1, 1 + len(swaps) // _MOST_SWAP_POINTS), len(swaps) - 1]
    plot.path(((swaps[at], values[at]) for at in kept), "descent")
    dotted = kept if len(kept) <= 40 else [0, -1]
    for at in dotted:
        plot.draw("circle", "after", cx=plot.x(swaps[at]), cy=plot.y(values[at]), r=3)
    for at, style in ((0, "label"), (-1, "label end")):
        plot.draw("text", style, short(values[at]), x=plot.x(swaps[at]) + 6, y=plot.y(values[at]) - 10)
    return plot.titled(caption, "Swaps made")
