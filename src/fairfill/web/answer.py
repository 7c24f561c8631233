"""The plain-words answer to "why did my fund pay more than the next?". It claims only what is proven."""

from collections.abc import Iterator
from math import gcd

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.task import Method
from fairfill.web.figures import (
    basis_points,
    cash,
    count,
    exact,
    places_for,
    places_of,
    short,
    to_places,
)
from fairfill.web.markup import Html, joined, name, tag
from fairfill.web.subject import Case
from fairfill.web.workings import TWO_PHASE, Holder, Workings, gap_of


def price_places(case: Case, workings: Workings) -> int:
    """Enough to tell the accounts apart, and no fewer than the fills have."""
    gap = gap_of([workings.average, *(holder.price for holder in workings.holders)])
    needed = places_for(gap, 3) if gap else min(6, places_of(workings.average))
    return max(needed, *map(places_of, case.task.levels))


def in_bps(case: Case) -> bool:
    """Near zero, a share of the price means nothing."""
    return min(case.task.levels) > 0 or max(case.task.levels) < 0


def gain_of(holder: Holder, case: Case, workings: Workings) -> Fixed:
    """Cash, against the block's average."""
    paid = workings.sign * (holder.price - workings.average) * holder.quantity * case.settings.multiplier
    return (holder.residual or 0) - paid // ONE**2


def answer(case: Case, workings: Workings, focus: Holder) -> Html:
    best, worst = workings.holders[-1], workings.holders[0]
    buying, places = workings.sign > 0, price_places(case, workings)
    paid = "paid" if buying else "received"
    if best.price == worst.price:
        question = joined(f"Did any account {'pay more' if buying else 'receive less'} than another?")
        everyone = (
            "Every account"
            if len(workings.holders) > 1
            else joined("Only ", name(best.id), " has a share. It")
        )
        lead = joined("No. ", everyone, f" {paid} {to_places(best.price, places)}.")
        reasons = list(_why_equal(case, workings))
    else:
        other = best if focus.price != best.price else worst
        more = focus.price > other.price
        verb = f" {'pay' if buying else 'receive'} {'more' if more else 'less'} than "
        question = joined("Why did ", name(focus.id), verb, name(other.id), "?")
        lead = joined(
            name(focus.id),
            f" {paid} {to_places(focus.price, places)} and ",
            name(other.id),
            f" {paid} {to_places(other.price, places)}, ",
            f"the {'best' if other is best else 'worst'} of any account. ",
            *_against_average(case, workings, focus),
        )
        reasons = list(_why_apart(case, workings, focus, other))
    paragraphs = (tag("p", reason) for reason in reasons)
    return tag("section", tag("h2", question), tag("p", lead, class_="lead"), *paragraphs, class_="answer")


def _against_average(case: Case, workings: Workings, focus: Holder) -> Iterator[str]:
    distance, gain = focus.price - workings.average, gain_of(focus, case, workings)
    yield name(focus.id)
    if not distance:
        yield " is exactly on the block's average."
        return
    bps = f" ({short(abs(basis_points(distance, workings.average)))} basis points)" if in_bps(case) else ""
    yield f" is {short(abs(distance))}{bps} {'above' if distance > 0 else 'below'} the block's average"
    yield ", which comes to "
    yield tag("strong", f"a {'gain' if gain > 0 else 'cost'} of {cash(abs(gain))}")
    yield f" on its quantity of {exact(focus.quantity)}."


def _why_equal(case: Case, workings: Workings) -> Iterator[str]:
    tick = case.settings.tick_size
    if not workings.matches or len(workings.holders) == 1:
        return
    if workings.split.method != Method.AVERAGE_PRICE:
        alone = len(case.task.levels) == 1
        yield "The whole block traded at one price." if alone else "The fills could be shared out exactly."
    elif tick:
        yield (
            f"Every account is booked at the block's average of {exact(workings.average)}, rounded "
            f"{'up' if workings.sign > 0 else 'down'} to a tick of {exact(tick)}. What the rounding costs "
            "an account is owed back to it in cash, as its residual."
        )
    else:
        yield "Every account is booked at the block's average, whichever fills it holds."


def _why_apart(case: Case, workings: Workings, focus: Holder, other: Holder) -> Iterator[str]:
    split, levels = workings.split, case.task.levels
    span = f"from {exact(min(levels))} to {exact(max(levels))}"
    traded = f"The block traded at {count(len(levels), 'price')}, {span}"
    fairest = next(rival.spread for rival in workings.rivals if rival.method == Method.BEST_FIT) or 0
    if not workings.matches:
        yield (
            f"{traded}. The booking is not what {split.method} makes of these orders and fills today, so "
            f"this page cannot vouch for the gap. The booked prices are {short(workings.spread)} "
            f"from the average in all; the recomputed ones would be {short(split.spread)} from it."
        )
        return
    if split.method in (Method.HIGH_TO_LOW, Method.LOW_TO_HIGH):
        first = "highest" if split.method == Method.HIGH_TO_LOW else "lowest"
        earlier, later = sorted((focus.id, other.id))
        yield joined(
            f"{traded}. Under {split.method} the accounts take the {first} prices first, "
            "in order of id, and ",
            name(earlier),
            " comes before ",
            name(later),
            ". That is a fixed rule, and it leans the same way in every block.",
        )
    else:
        yield joined(*_lots_are_whole(case, traded, min(focus, other, key=lambda holder: holder.quantity)))
    yield _how_fair(workings, fairest)
    if split.method == Method.BEST_FIT and focus.quantity == other.quantity:
        ranks = {claim.priority for claim in case.task.accounts if claim.id in (focus.id, other.id)}
        rule = "the priority in the order" if len(ranks) > 1 else "a draw that is made afresh for every block"
        yield f"The two accounts are of one size, so {rule} decided which has the better price."


def _lots_are_whole(case: Case, traded: str, smaller: Holder) -> Iterator[str]:
    levels, lowest = case.task.levels, min(case.task.levels)
    lot = gcd(case.settings.lot_size, *levels.values(), *(claim.ordered for claim in case.task.accounts))
    lots, tick = smaller.quantity // lot, gcd(*(price - lowest for price in levels))
    yield f"{traded}. Fills are shared out in whole lots of {exact(lot)}, each at its own price. "
    yield name(smaller.id)
    if lots == 1:
        yield " has a single lot, so its price has to be one of those."
    else:
        step = short(tick // lots) if tick >= lots else f"{exact(tick)} / {lots:,}"
        yield f" has {lots:,} lots, so its average can only move in steps of {step}."


def _how_fair(workings: Workings, fairest: Fixed) -> Html:
    split = workings.split
    spread = f"The accounts' distances from the average add up to {short(split.spread)}"
    if split.optimal:
        proof = tag("strong", "No other split of these quantities is fairer overall.")
        return joined(proof, f" {spread}, which is proven to be the least possible.")
    bound = f"{spread}. No split of these quantities can get below {short(split.lower_bound)}"
    if split.method == Method.BEST_FIT:
        return joined(f"{bound}; the search ended before it could reach that, or prove that nothing does.")
    stops = " only swaps between the two accounts that are furthest apart, and" * (split.method in TWO_PHASE)
    if fairest < split.spread:
        return joined(
            f"{bound}. The {split.method} method{stops} is not the fairest here: "
            f"best-fit reaches {short(fairest)}."
        )
    return joined(f"{bound}, and best-fit does no better here.")
