"""Reads the figures of one execution report, with no regard to any other."""

from collections.abc import Sequence

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.money import Charge
from fairfill.fix import sweeps
from fairfill.fix.charges import charges_of
from fairfill.fix.codec import FixMessage
from fairfill.fix.numbers import number
from fairfill.fix.pricing import TagGetter, gross_in, price_in
from fairfill.fix.profiles import DropCopySettings, Profile, check_printable
from fairfill.fix.times import read_date, read_time
from fairfill.schemas.checks import checked_key
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import FillEvent


class NoQuantity(Refusal):
    """A report calls itself a trade, but its quantity is zero or missing."""


def fill_in(
    message: FixMessage, profile: Profile, parts: Sequence[sweeps.SweepPart], reading: DropCopySettings
) -> FillEvent:
    """Reads a report as one fill. A sweep has its parts' whole quantity, and the first one's price."""
    kind, prefix, values = profile.kind, profile.exec_id_prefix, message.values
    get = values.get
    quantity, price, value = (0, 0, 0) if kind == "BUST" else _size(values, profile, parts)
    time_us, day = time_in(get, profile.time_zone)
    if stated := get("75"):
        day = read_date(stated)
    if not day:
        raise invalid("TradeDate (75)", "is missing, and so are the times in 60 and 52")
    exec_id = prefix + _id("ExecID (17)", get("17"))
    ref_exec_id = None if kind == "TRADE" else prefix + _id("ExecRefID (19)", get("19"))
    key = checked_key(profile.product, profile.client, profile.side, day, profile.block_ref)
    if kind == "BUST":
        return FillEvent(key, exec_id, 0, 0, kind, ref_exec_id, time_us)
    charges, accrued, gross = _money(message, profile, quantity, value, reading)
    currency = profile.pricing.currency
    return FillEvent(
        key, exec_id, quantity, price, kind, ref_exec_id, time_us, currency, charges, accrued, gross
    )


def _size(
    values: dict[str, str], profile: Profile, parts: Sequence[sweeps.SweepPart]
) -> tuple[int, int, int]:
    """Gives a report's quantity, its price, and the sum of quantity × price."""
    if parts:
        value = sum(part.quantity * part.price for part in parts)
        return sum(part.quantity for part in parts), parts[0].price, value
    if not (quantity := number("LastQty (32)", values.get("32") or "0", 1)):
        fault = NoQuantity if profile.kind == "TRADE" else Refusal
        about = f"the {profile.kind} {quoted(values.get('17', ''))}"
        raise fault("invalid", f"{about} has no quantity", "LastQty (32)")
    price = price_in(values, profile.pricing, quantity)
    return quantity, price, quantity * price


def _money(
    message: FixMessage, profile: Profile, quantity: Fixed, value: int, reading: DropCopySettings
) -> tuple[tuple[Charge, ...], Fixed | None, Fixed | None]:
    """Gives a report's charges, its accrued interest, and the gross that it states."""
    values, pricing = message.values, profile.pricing
    accrued = stated_gross = None
    if pricing.scale is not None or "381" in values:
        stated_gross = gross_in(values, pricing, quantity, value)
    gross = value // ONE if stated_gross is None else stated_gross
    charges = charges_of(message, quantity, gross, pricing.currency) if reading.charges else ()
    if "159" in values:
        accrued = number("AccruedInterestAmt (159)", values["159"] or "0") or None
    return charges, accrued, stated_gross if reading.gross else None


def _id(name: str, text: str | None) -> str:
    if not text or text.isspace():
        raise invalid(name, "is missing")
    if not text.isprintable():
        check_printable(name, text)
    return text


def time_in(get: TagGetter, zone: str) -> tuple[int, str] | tuple[None, None]:
    # A resend has a new 52, and keeps the first one in 122.
    for tag in ("60", "122", "52"):
        if stamp := get(tag):
            return read_time(tag, stamp, zone)
    return None, None
