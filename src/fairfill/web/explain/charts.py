"""The page's charts. Each has a bounded number of marks, however large the block."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from math import log10, sqrt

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
from fairfill.web.explain.workings import TWO_PHASE, Holder, Workings
from fairfill.web.figures import basis_points, exact, short, to_places

_NAMED_ACCOUNTS, _FILL_MARKS, _SWAP_POINTS = 24, 300, 300
_SECOND_US, _DAY_S = 10**6, 86_400
_CLOCK_STEPS_S = (1, 2, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200)
_AIMS = {
    Method.QUANTITY: "the ordered shares of quantity",
    Method.PRICE: "the average price",
    Method.VALUE: "the ordered shares of value",
}


def fills_chart(fills: Sequence[FillEvent], workings: Workings, *, sized: bool = True) -> Plot:
    """Unless it is `sized`, it tells nothing of the fills' quantities."""
    fills = fills if sized else [fill._replace(quantity=1) for fill in fills]
    times = [fill.time_us for fill in fills if fill.time_us is not None]
    if len(times) == len(fills) and times == sorted(times) and times[-1] - times[0] >= _SECOND_US:
        places, across, title = times, _clock_axis(times[0], times[-1]), "Time (UTC)"
    else:
        places, title = list(range(1, len(fills) + 1)), "Fills, one after another"
        across = stepped_axis(1, len(fills), round_step(len(fills), 8))
    prices = [fill.price for fill in fills]
    plot = Plot(across, decimal_axis((min(prices), max(prices), workings.average)), WIDTH, 240)

    pooled = len(fills) > _FILL_MARKS
    marks = []
    for _, group in groupby(
        range(len(fills)), lambda at: int(across.share(places[at]) * _FILL_MARKS) if pooled else at
    ):
        members = list(group)
        quantity = sum(fills[at].quantity for at in members)
        price = sum(fills[at].quantity * prices[at] for at in members) // quantity
        marks.append((places[members[len(members) // 2]], price, quantity, [prices[at] for at in members]))
    plot.path((mark[:2] for mark in marks), "trail")
    largest, radius = max(mark[2] for mark in marks), 4 if len(marks) > 120 or not sized else 8
    for place, price, quantity, own in marks:
        x = plot.x(place)
        if min(own) < max(own):
            plot.draw("line", "trail", x1=x, x2=x, y1=plot.y(min(own)), y2=plot.y(max(own)))
        tip = "" if pooled or not sized else f"{exact(quantity)} at {exact(price)}"
        plot.draw("circle", "fill", tip, cx=x, cy=plot.y(price), r=1.5 + radius * sqrt(quantity / largest))
    plot.level(workings.average, f"block average {to_places(workings.average, workings.places)}")
    each = "a short run of fills, with its range" if pooled else "a fill"
    return plot.titled(f"Price. Each circle is {each}{'; the larger, the more was traded' * sized}.", title)


def _clock_axis(first_us: int, last_us: int) -> Axis:
    span_s = (last_us - first_us) // _SECOND_US
    step_s = next((step for step in _CLOCK_STEPS_S if step * 8 >= span_s), None)
    step_s = step_s or round_step(span_s // _DAY_S, 7) * _DAY_S
    shown = (
        slice(0, 10) if step_s >= _DAY_S else slice(5 if span_s > _DAY_S else 11, 16 if step_s >= 60 else 19)
    )
    return stepped_axis(
        first_us, last_us, step_s * _SECOND_US, lambda at: us_to_text(at)[shown].replace("T", " ")
    )


def distances_charts(workings: Workings, focus: Holder) -> list[Plot]:
    def measured(distance: Fixed) -> Fixed:
        return basis_points(distance, workings.average) if workings.in_bps else distance

    after = {holder.id: measured(holder.distance) for holder in workings.holders}
    first = workings.trace[0] if workings.basis == "method" and workings.moved else {}
    before = {account: measured(first[account]) for account in after if account in first}
    unit = "basis points" if workings.in_bps else "price units"
    chart = _named_rows if len(after) <= _NAMED_ACCOUNTS else _clouds
    return chart(workings, focus, before, after, unit)


def _named_rows(
    workings: Workings, focus: Holder, before: Mapping[str, Fixed], after: Mapping[str, Fixed], unit: str
) -> list[Plot]:
    across = decimal_axis((0, *before.values(), *after.values()), 7, signed=True)
    labels = [clipped(plain(account), 24) for account in after]
    rows = range(2 * len(labels) - 1, 0, -2)
    up = Axis(0, 2 * len(labels), list(zip(rows, labels, strict=True)))
    left = 16 + 1.2 * LETTER_WIDTH * max(len(label) * (1 if label.isascii() else 2) for label in labels)
    plot = Plot(across, up, WIDTH, 54 + (26 if len(labels) < 9 else 19) * len(labels), min(left, 240))
    plot.draw("line", "level", x1=plot.x(0), x2=plot.x(0), y1=plot.top, y2=plot.bottom)
    for row, (account, distance) in zip(rows, after.items(), strict=True):
        x, y = plot.x(distance), plot.y(row)
        if account in before and plot.x(before[account]) != x:
            plot.draw("line", "move", x1=plot.x(before[account]), x2=x, y1=y, y2=y)
            plot.draw("circle", "before", short(before[account]), cx=plot.x(before[account]), cy=y, r=5)
        style = "focus" if account == focus.id else "after"
        plot.draw("circle", style, short(distance), cx=x, cy=y, r=4.5)
    if before:
        plot.key += [("before", "before the swaps"), ("after", "after")]
    plot.key.append(("level", "block average"))
    further = f"The further right, the more the account {'paid' if workings.sign > 0 else 'received'}"
    return [plot.titled(f"Each account's distance from the block average, in {unit}", further)]


def _clouds(
    workings: Workings, focus: Holder, before: Mapping[str, Fixed], after: Mapping[str, Fixed], unit: str
) -> list[Plot]:
    scale = 1000  # of the logarithm, which the axis takes as an integer
    sizes = {holder.id: round(log10(holder.quantity) * scale) for holder in workings.holders}
    low, high = min(sizes.values()), max(sizes.values())
    powers = range(low // scale, high // scale + 1, 1 + (high - low) // (5 * scale))
    factors = (1, 2, 5) if high - low < 2 * scale else (1,)
    ticks = [
        (round(log10(size) * scale), exact(size)) for size in (f * 10**p for p in powers for f in factors)
    ]
    ticks = [tick for tick in ticks if low <= tick[0] <= high] or [(sizes[focus.id], exact(focus.quantity))]
    up = decimal_axis((0, *before.values(), *after.values()), signed=True)

    def cloud(caption: str, distances: Mapping[str, Fixed], style: str) -> Plot:
        plot = Plot(Axis(low, high, ticks), up, HALF_WIDTH if before else WIDTH, 250)
        plot.level(0, "block average")
        # Accounts that fall on one spot share a mark.
        spots = {
            (round(plot.x(sizes[account]) / 2) * 2, round(plot.y(own))) for account, own in distances.items()
        }
        plot.draw("path", style, d="".join(f"M{x} {y}h0" for x, y in sorted(spots)))
        if focus.id in distances:
            x, y = plot.x(sizes[focus.id]), plot.y(distances[focus.id])
            plot.draw("circle", "focus", cx=x, cy=y, r=4.5)
            plot.key.append(("focus", clipped(plain(focus.id), 24)))
        return plot.titled(f"{caption}, in {unit}", "Account's quantity (log scale)")

    if not before:
        return [cloud("Each account's distance from the block average", after, "cloud")]
    return [
        cloud("Distance before the swaps", before, "cloud early"),
        cloud("Distance after the swaps", after, "cloud"),
    ]


def swaps_charts(workings: Workings) -> list[Plot]:
    """One for each objective of a two-phase method, and one for the spread."""
    _, phases = workings.trace
    objectives = [
        _descent(f"Objective: distance from {_AIMS[phase.method]}", phase.swaps, phase.objectives, HALF_WIDTH)
        for phase in phases
        if phase.method in TWO_PHASE and len(phase.swaps) > 1
    ]
    swaps = [number for phase in phases for number in phase.swaps]
    spreads = [spread for phase in phases for spread in phase.spreads]
    width, bound = HALF_WIDTH if len(objectives) == 1 else WIDTH, workings.split.lower_bound
    return [*objectives, _descent("The spread, swap by swap", swaps, spreads, width, bound)]


def _descent(
    caption: str, swaps: Sequence[int], values: Sequence[Fixed], width: int, bound: Fixed | None = None
) -> Plot:
    across = stepped_axis(swaps[0], swaps[-1], round_step(max(1, swaps[-1] - swaps[0]), width // 80))
    # Room above the first value, for its label.
    plot = Plot(across, decimal_axis((0, max(values) * 21 // 20, bound or 0), 4), width, 210)
    if bound is not None:
        plot.level(bound, f"lower bound {short(bound)}")
    kept = [*range(0, len(swaps) - 1, 1 + len(swaps) // _SWAP_POINTS), len(swaps) - 1]
    plot.path(((swaps[at], values[at]) for at in kept), "descent")
    for at in kept if len(kept) <= 40 else (0, -1):
        plot.draw("circle", "after", cx=plot.x(swaps[at]), cy=plot.y(values[at]), r=3)
    for at, style in ((0, "label"), (-1, "label end")):
        plot.draw("text", style, short(values[at]), x=plot.x(swaps[at]) + 6, y=plot.y(values[at]) - 10)
    return plot.titled(caption, "Swaps made")
