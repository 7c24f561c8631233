"""Lays out the page."""

from collections.abc import Iterator
from importlib.resources import files

from fairfill.engine.task import ENGINE_VERSION, Method, StopReason
from fairfill.formats.failure import Failure
from fairfill.schemas.errors import quoted
from fairfill.web import charts, tables
from fairfill.web.answer import answer, in_bps, price_places
from fairfill.web.figures import count, exact, short, to_places
from fairfill.web.markup import Html, joined, name, note, section, tag
from fairfill.web.plot import HALF_WIDTH, WIDTH
from fairfill.web.subject import Case
from fairfill.web.workings import TWO_PHASE, Holder, Workings, work_out

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_DIFFERENCES = 10
_STOPS: dict[str, str] = {
    StopReason.OPTIMAL: "nothing fairer exists",
    StopReason.BUDGET: "it had used up its steps",
    StopReason.STUCK: "no allowed swap helped any more",
    StopReason.BALANCED: "no two accounts differed",
    StopReason.EPSILON: "the best swap gained too little",
    StopReason.MAX_SWAPS: "it had reached its limit of swaps",
}
_OBJECTIVES = {
    Method.QUANTITY: "Objective: distance from the ordered shares of quantity",
    Method.PRICE: "Objective: distance from the average price",
    Method.VALUE: "Objective: distance from the ordered shares of value",
}


def page_of(case: Case, account: str | None) -> str:
    """It answers for `account`, or else for the one with the worst price."""
    workings = work_out(case) if case.task.levels else None
    focus = _focus(case, workings, account)
    key, verb = case.key, {"BUY": "Buy", "SELL": "Sell", "SELL_SHORT": "Sell short"}[case.key.side]
    details = [part for part in (key.client, key.trade_date, key.block_ref) if part]
    ordered = exact(sum(claim.ordered for claim in case.ordered.values()))
    badge, tone, notices = _standing(case, workings)
    header = tag(
        "header",
        tag(
            "div", tag("p", "Allocation report", class_="eyebrow"), tag("span", badge, class_=f"badge {tone}")
        ),
        tag("h1", verb, f" {ordered} " if case.ordered else " ", name(key.product)),
        tag("p", *(tag("span", name(part)) for part in details), class_="details"),
    )
    body = [header, *(tag("aside", notice, class_=tone) for notice in notices)]
    body += _analysis(case, workings, focus) if workings and focus else ()
    body += _records(case, workings, focus)
    style = Html(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    title = " ".join(filter(None, ("Allocation:", verb, key.product, *details)))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    return (
        f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('main', *body, _footer(case))), lang='en')}\n"
    )


def _focus(case: Case, workings: Workings | None, account: str | None) -> Holder | None:
    focus = next((row for row in (workings.holders if workings else ()) if account in (None, row.id)), None)
    if account is not None and focus is None:
        why = "gets nothing in this block" if account in case.ordered else "is not in this block"
        raise Failure(f"account {quoted(account)} {why}; leave out --account to see who does get a share")
    return focus


def _standing(case: Case, workings: Workings | None) -> tuple[str, str, list[str]]:
    """A badge, its tone, and what the reader must know before trusting the figures."""
    if case.history is None:
        return "Calculated, not booked", "plain", []
    verdict = case.history.verdict
    detail = f"{verdict.detail[:1].upper()}{verdict.detail[1:]}."
    shown = "The figures below are the booking's." if verdict.booking else "The figures below are calculated."
    if verdict.differences:
        listed = [tag("li", difference.detail) for difference in verdict.differences[:_DIFFERENCES]]
        listed += [tag("li", "and more, which fairfill verify lists")] * (
            len(verdict.differences) > _DIFFERENCES
        )
        lead = tag("strong", "The bookings differ from what the orders and fills give. ")
        return "Differs from the records", "bad", [joined(lead, shown, tag("ul", *listed))]
    if verdict.status == "verified":
        return (
            ("Replayed, not booked", "plain", [])
            if case.history.replayed
            else ("Booked and verified", "good", [])
        )
    if verdict.status == "open":
        return "Provisional", "wary", [f"The block is not final, and nothing is booked. {detail}"]
    if verdict.status == "empty":
        return "Nothing filled", "plain", ["No execution stands, so there is nothing to allocate."]
    agrees = ""
    if verdict.booking and workings:
        agrees = f" Today's recomputation {'gives the same' if workings.matches else 'differs from them'}."
    return "Not fully verified", "wary", [f"{detail} {shown}{agrees}"]


def _analysis(case: Case, workings: Workings, focus: Holder) -> Iterator[Html]:
    split, average = workings.split, to_places(workings.average, price_places(case, workings))
    proof = "proven least" if split.optimal else f"lower bound {short(split.lower_bound)}"
    pooled = workings.matches and split.method == Method.AVERAGE_PRICE
    ordered = sum(claim.ordered for claim in case.ordered.values())
    of_order = f"of {exact(ordered)}, " * (ordered != split.executed_quantity)
    tiles = (
        ("Filled", exact(split.executed_quantity), f"{of_order}in {count(len(case.fills), 'fill')}"),
        ("Block average", average, f"over {count(len(workings.holders), 'account')}"),
        ("Spread", "0", "one price for all")
        if pooled
        else ("Spread", short(workings.spread), proof if workings.matches else "as booked"),
        (
            "Method",
            split.method,
            count(split.swaps, "swap") if workings.matches else "recomputed below",
        ),
    )
    yield answer(case, workings, focus)
    yield tag(
        "dl", *(tag("div", tag("dt", a), tag("dd", b), tag("dd", c, class_="note")) for a, b, c in tiles)
    )
    yield section(
        "How close each account came",
        note("Of the fills that each account holds. All are booked at one price.") if pooled else "",
        charts.distances_chart(workings, focus, in_bps(case)),
    )
    yield section("The swaps" if workings.matches else "The swaps, as recomputed", *_swaps(workings))
    yield section("The fills", charts.fills_chart(case.fills, workings.average, average))
    yield section(
        "The same block by other methods",
        note("A smaller spread is fairer. A line is one account at one price, and each is a ticket to book."),
        tables.methods_table(case, workings, focus),
    )


def _swaps(workings: Workings) -> Iterator[Html]:
    split, phases = workings.split, workings.phases
    meaning = (
        "The spread is the sum of the accounts' distances from the average price. No split of these "
        f"quantities can go below the lower bound, {short(split.lower_bound)}."
    )
    if split.stop_reason == StopReason.RULE:
        yield note(f"The {split.method} method follows a fixed rule, and makes no swaps. {meaning}")
        return
    stop = _STOPS.get(split.stop_reason, split.stop_reason)
    if not workings.moved:
        kept = f"The method did not improve on its first split, because {stop}."
        tidied = f" It made {count(split.swaps, 'swap')} that left the spread as it was." * bool(split.swaps)
        yield note(f"{kept}{tidied} {meaning}")
        return
    made = f"{count(split.swaps, 'swap')} of lots between accounts"
    yield note(f"After a first split the method made {made}, and stopped because {stop}. {meaning}")
    if not phases:
        moved = f"from {short(split.objective_before)} to {short(split.objective_after)}"
        yield note(f"The spread fell {moved}. The block is too large to chart swap by swap.")
        return
    swaps = [number for phase in phases for number in phase.swaps]
    if swaps[-1] < split.swaps:
        yield note(
            f"The charts cover the first {swaps[-1]:,} swaps. The spread ended at {short(split.spread)}."
        )
    spreads = [spread for phase in phases for spread in phase.spreads]
    if split.method not in TWO_PHASE and (idle := spreads.count(spreads[-1]) - 1):
        yield note(f"The last {count(idle, 'swap')} left the spread as it was, and only saved tickets.")
    objectives = [
        charts.swaps_chart(_OBJECTIVES[phase.method], phase.swaps, phase.objectives, width=HALF_WIDTH)
        for phase in phases
        if phase.method in TWO_PHASE and len(phase.swaps) > 1
    ]
    width = HALF_WIDTH if len(objectives) == 1 else WIDTH
    spread = charts.swaps_chart("The spread, swap by swap", swaps, spreads, split.lower_bound, width=width)
    yield charts.side_by_side(*objectives, spread) if objectives else spread


def _records(case: Case, workings: Workings | None, focus: Holder | None) -> Iterator[Html]:
    if workings and focus:
        yield section(
            "Accounts",
            note("Worst price first. Gain is cash against the block average, in the product's currency."),
            tables.accounts_table(case, workings, focus),
        )
    if case.history and (orders := case.history.verdict.facts.orders):
        yield section("Orders", tables.orders_table(orders))
    if case.fills:
        yield section("Executions", tables.fills_table(case))
    if case.history:
        places = price_places(case, workings) if workings else 6
        yield section("Bookings and revisions", *tables.history_tables(case.history, places))


def _footer(case: Case) -> Html:
    settings = case.settings
    terms = [
        f"method {settings.method}",
        f"quantities by {settings.quantity_rule}",
        f"lot {exact(settings.lot_size)}",
    ]
    if settings.method in TWO_PHASE:
        terms += [
            f"start {settings.start}",
            f"epsilon {settings.epsilon}",
            f"at most {settings.max_swaps:,} swaps",
        ]
    terms += [f"tick {exact(settings.tick_size)}"] if settings.tick_size else []
    terms += [f"multiplier {exact(settings.multiplier)}", f"{settings.effort} effort"]
    return tag(
        "footer",
        f"Worked out by fairfill, engine version {ENGINE_VERSION}: {', '.join(terms)}. The same orders, "
        "fills and settings always give the same split. Figures are rounded for reading; "
        "a basis point (bp) is 0.01%.",
    )
