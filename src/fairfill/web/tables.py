"""The page's tables. A long one keeps its two ends."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from fairfill.audit.trail import Link, chain_order
from fairfill.engine.task import METHODS, Method, OrderedAccount
from fairfill.formats.terminal import clipped, plain
from fairfill.schemas.events import FillEvent, Order
from fairfill.schemas.times import us_to_text
from fairfill.web.answer import gain_of, in_bps, price_places
from fairfill.web.charts import bar
from fairfill.web.figures import (
    basis_points,
    count,
    exact,
    places_for,
    places_of,
    short,
    to_places,
)
from fairfill.web.markup import Html, joined, name, note, table, tag
from fairfill.web.subject import Case, History
from fairfill.web.workings import Holder, Workings, gap_of

Row = TypeVar("Row")

_ACCOUNTS, _ORDERS, _FILLS, _BOOKINGS, _LINES = 500, 20, 20, 20, 4
_RULES = {
    Method.BEST_FIT: "searches for the least spread",
    Method.QUANTITY: "swaps to even out quantities",
    Method.PRICE: "swaps to even out prices",
    Method.VALUE: "swaps to even out values",
    Method.AVERAGE_PRICE: "books all at one price",
    Method.HIGH_TO_LOW: "highest prices first, by id",
    Method.LOW_TO_HIGH: "lowest prices first, by id",
}


def _ends(
    items: Sequence[Row], most: int, noun: str, cells: Callable[[Row], Sequence[str]]
) -> list[Sequence[str]]:
    if len(items) <= most:
        return list(map(cells, items))
    gap = [f"{len(items) - most:,} more not listed, of {count(len(items), noun)}"]
    return [*map(cells, items[: most // 2]), gap, *map(cells, items[-most // 2 :])]


def methods_table(case: Case, workings: Workings, focus: Holder) -> Html:
    places, largest = price_places(case, workings), max(rival.spread or 0 for rival in workings.rivals)
    rows: list[Sequence[str]] = []
    for method, remark, spread, lines, prices in workings.rivals:
        title = joined(tag("b", method), tag("small", remark or _RULES[method]))
        if spread is None:
            rows.append((title, "", "", "", "", ""))
            continue
        own = to_places(prices[focus.id], places) if focus.id in prices else "none"
        rows.append(
            (title, bar(spread, largest), short(spread), short(gap_of(prices.values())), own, f"{lines:,}")
        )
    header = (
        "Method",
        "",
        "Spread",
        "Best to worst",
        joined("Price of ", name(clipped(plain(focus.id), 16))),
        "Lines",
    )
    return table(header, "llrrrr", rows, marked=METHODS.index(workings.split.method))


def accounts_table(case: Case, workings: Workings, focus: Holder) -> Html:
    holders, places, average = workings.holders, price_places(case, workings), workings.average
    widest = max(abs(holder.price - average) for holder in holders)
    bps_places = min(6, max(2, places_for(basis_points(widest, average), 3))) if in_bps(case) else 0
    fill_places = max(map(places_of, case.task.levels))
    residuals = any(holder.residual is not None for holder in holders)

    def cells(holder: Holder) -> Sequence[str]:
        claim, distance = case.ordered.get(holder.id), holder.price - average
        bps = to_places(basis_points(distance, average), bps_places, signed=True) if in_bps(case) else ""
        return (
            joined(name(holder.id), _terms(claim, holder.id == case.settings.error_account)),
            exact(claim.ordered if claim else 0),
            exact(holder.quantity),
            to_places(holder.price, places),
            bps or to_places(distance, places, signed=True),
            to_places(
                (holder.residual or 0) if residuals else gain_of(holder, case, workings), 2, signed=True
            ),
            _lines(holder, fill_places),
        )

    rows, place = _ends(holders, _ACCOUNTS, "account", cells), holders.index(focus)
    if place >= _ACCOUNTS // 2 and len(holders) > _ACCOUNTS:
        hidden = place < len(holders) - _ACCOUNTS // 2
        place = _ACCOUNTS // 2 if hidden else place + len(rows) - len(holders)
        if hidden:
            rows[place : place + 1] = cells(focus), [f"{len(holders) - _ACCOUNTS - 1:,} more not listed"]
    held = {holder.id for holder in holders}
    rows += _ends(
        [claim for claim in case.ordered.values() if claim.id not in held],
        _ORDERS,
        "unfilled account",
        lambda claim: (
            joined(name(claim.id), _terms(claim, False)),
            exact(claim.ordered),
            "0",
            "",
            "",
            "",
            "",
        ),
    )
    if workings.matches and (left := workings.split.unallocated_quantity):
        rows.append((tag("em", "unallocated"), "", exact(left), "", "", "", ""))
    distance = "From average" + " (bp)" * in_bps(case)
    header = (
        "Account",
        "Ordered",
        "Quantity",
        "Price",
        distance,
        "Residual" if residuals else "Gain",
        "Lines",
    )
    return table(header, "lrrrrrl", rows, marked=place)


def _terms(claim: OrderedAccount | None, is_error_account: bool) -> str:
    terms = ["error account"] * is_error_account
    if claim:
        terms += ["house"] * claim.house + [f"priority {claim.priority}"] * (claim.priority is not None)
        terms += [f"minimum {exact(claim.minimum)}"] if claim.minimum else []
    return tag("small", ", ".join(terms)) if terms else ""


def _lines(holder: Holder, places: int) -> Html:
    lines = sorted(holder.lines.items())
    listed = [f"{exact(quantity)} at {to_places(price, places)}" for price, quantity in lines[:_LINES]]
    if len(lines) > _LINES:
        listed = [
            f"{len(lines):,} prices, {to_places(lines[0][0], places)} to {to_places(lines[-1][0], places)}"
        ]
    return tag("span", *(tag("span", line) for line in listed), class_="lines")


def orders_table(orders: Sequence[Order]) -> Html:
    def cells(order: Order) -> Sequence[str]:
        total = exact(sum(account.ordered for account in order.accounts))
        return (
            name(order.order_id),
            order.status.title(),
            str(order.version),
            f"{len(order.accounts):,}",
            total,
        )

    return table(
        ("Order", "Status", "Version", "Accounts", "Quantity"),
        "llrrr",
        _ends(orders, _ORDERS, "order", cells),
    )


def fills_table(case: Case) -> Html:
    places = max(map(places_of, case.task.levels))

    def cells(fill: FillEvent) -> Sequence[str]:
        time = "" if fill.time_us is None else us_to_text(fill.time_us)[:-1][:23].replace("T", " ")
        return name(fill.exec_id or ""), time, exact(fill.quantity), to_places(fill.price, places)

    rows = _ends(case.fills, _FILLS, "fill", cells)
    stated = [any(row[at] not in ("", name("")) for row in rows if len(row) > 1) for at in range(4)]
    kept = [at for at in range(4) if stated[at]]
    header = ("FillEvent", "Time (UTC)", "Quantity", "Price")
    rows = [row if len(row) == 1 else [row[at] for at in kept] for row in rows]
    return table([header[at] for at in kept], "".join("llrr"[at] for at in kept), rows)


def history_tables(history: History, places: int) -> Iterator[Html]:
    trail = history.trail
    if history.replayed:
        merged = " Some steps are merged, so the service may have booked more often." * history.merged
        yield note(f"Replayed from the orders and fills, in the order of the file.{merged}")

    def booking(link: Link) -> Sequence[str]:
        stands = link is trail.last_link and link.action != "CANCEL"
        action = joined(link.action.title(), tag("small", "stands") if stands else "")
        return f"{link.revision:,}", action, tag("code", link.booking_id), tag("code", link.replaces or "")

    if links := sorted(trail.links.values(), key=chain_order):
        yield table(
            ("Revision", "Action", "Booking", "Ends"), "rlll", _ends(links, _BOOKINGS, "booking", booking)
        )
    else:
        yield note("The block has never been booked in these records.")

    rows: list[Sequence[str]] = []
    last = 0
    for number, revision in sorted(trail.revisions.items()):
        if number > last + 1:
            rows.append([f"{count(number - last - 1, 'revision')} not listed"])
        last, (kind, trigger_id, version) = number, revision.trigger
        fill = trail.inputs.get(trigger_id) if kind == "fill" else None
        kind = {"CORRECT": "correction", "BUST": "bust"}.get(getattr(fill, "kind", ""), kind)
        after = joined(f"{kind} ", name(trigger_id), f", version {version}" if version else "")
        average = "" if revision.average_price is None else to_places(revision.average_price, places)
        rows.append(
            (
                f"{number:,}",
                revision.status.title(),
                after,
                exact(revision.executed),
                average,
                short(revision.spread),
            )
        )
    if rows:
        yield table(("Revision", "Status", "After", "Filled", "Average", "Spread"), "rllrrr", rows)
