"""Reads a sweep: one report whose parts, at several prices, are in FillsGrp (1362)."""

from collections.abc import Sequence
from typing import NamedTuple

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.money import Charge, rounded
from fairfill.fix.codec import FixMessage
from fairfill.fix.ids import MOST_PARTS, of_part
from fairfill.fix.numbers import number, shared
from fairfill.fix.pricing import Pricing, displayed
from fairfill.fix.profiles import check_printable
from fairfill.schemas.errors import invalid, past_limit
from fairfill.schemas.events import FillEvent

_GROUP = "NoFills (1362)"


class SweepPart(NamedTuple):
    id: str
    quantity: Fixed
    price: Fixed


def part_ids(message: FixMessage, prefix: str) -> list[str]:
    return [prefix + entry["1363"] for entry in _entries(message)]


def parts_in(message: FixMessage, prefix: str, pricing: Pricing) -> list[SweepPart]:
    parts = []
    for entry in _entries(message):
        quantity = number("FillQty (1365)", entry.get("1365"), times=1)
        if quantity <= 0:
            raise invalid("FillQty (1365)", "must be positive")
        price = displayed(number("FillPx (1364)", entry.get("1364"), quantity), pricing)
        parts.append(SweepPart(prefix + entry["1363"], quantity, price))
    if parts and pricing.is_at_par:
        raise invalid(_GROUP, "has no prices, since PriceType (423) says that they are yields or the like")
    quantities = [part.quantity for part in parts]
    last = number("LastQty (32)", message.values.get("32") or "0")
    if parts and last not in (0, sum(quantities), *quantities):
        fault = (
            f"is {to_text(last)}, which is neither a part in group 1362 nor their {to_text(sum(quantities))}"
        )
        raise invalid("LastQty (32)", fault)
    return parts


def _entries(message: FixMessage) -> list[dict[str, str]]:
    entries = message.group(_GROUP, "1362", ("1363", "1364", "1365"))
    if len(entries) > MOST_PARTS:
        raise past_limit(_GROUP, MOST_PARTS, "parts")
    ids = {entry["1363"] for entry in entries if entry["1363"].strip()}
    if len(ids) < len(entries):
        raise invalid("FillExecID (1363)", "must be given, and differ, for each part")
    check_printable("FillExecID (1363)", "".join(ids))
    return entries


def is_one_fill(message: FixMessage, parts: Sequence[SweepPart]) -> bool:
    """Tells whether tags 32 and 31 say all that the parts do."""
    whole = number("LastQty (32)", message.values.get("32") or "0")
    return whole == sum(part.quantity for part in parts) and len({part.price for part in parts}) == 1


def in_parts(whole: FillEvent, parts: Sequence[SweepPart]) -> list[FillEvent]:
    """Makes a fill of each part. The report's gross is shared by value, and its other amounts by quantity."""
    quantities = [part.quantity for part in parts]
    charges = {name: shared(amount, quantities) for name, amount in whole.charges}
    accrued = shared(whole.accrued or 0, quantities)
    grosses = shared(whole.stated_gross or 0, [part.quantity * part.price for part in parts])
    # A share of a rounded gross must not claim more places than that had, or it would seem to be wrong.
    step = ONE
    while (whole.stated_gross or 0) % step:
        step //= 10
    return [
        whole._replace(
            exec_id=of_part(whole.exec_id, part.id),
            quantity=part.quantity,
            price=part.price,
            charges=tuple(Charge(name, amounts[at]) for name, amounts in charges.items()),
            accrued=None if whole.accrued is None else accrued[at],
            stated_gross=rounded(grosses[at], 1, step) if whole.stated_gross else None,
        )
        for at, part in enumerate(parts)
    ]
