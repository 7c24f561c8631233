"""Works out what is the same for all the reports that agree in a few tags: their kind, block and pricing."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import Side
from fairfill.fix.codec import FixMessage
from fairfill.fix.instruments import INSTRUMENT_TAGS, Instrument, instrument_in, needs_a_scale
from fairfill.fix.numbers import number
from fairfill.fix.pricing import PRICING_TAGS, Pricing, TagGetter, pricing_of
from fairfill.fix.template import Template
from fairfill.fix.times import zone_named
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import FillKind

DEFAULT_PRODUCT = "{55 or 48 or 107}"
_SIDES: dict[str | None, Side] = {
    **dict.fromkeys("13", "BUY"),
    **dict.fromkeys("24", "SELL"),
    **dict.fromkeys("56", "SELL_SHORT"),
}
_BY_EXEC_TYPE: dict[str | None, FillKind] = {
    None: "TRADE",
    "1": "TRADE",
    "2": "TRADE",
    "F": "TRADE",
    "G": "CORRECT",
    "H": "BUST",
}
_BY_TRANS_TYPE: dict[str | None, FillKind] = {"1": "BUST", "2": "CORRECT"}
_NO_TRADE = {
    **dict.fromkeys("0A", "acknowledgements of orders"),
    **dict.fromkeys("34C", "ends of orders"),
    "8": "rejected orders",
    "B": "reports of calculated money (150=B), which is cumulative",
    "I": "status replies",
}
_NO_SYMBOL = "[N/A]"
_OTHER_REPORTS = "other reports of no trade"
# Stated twice, any of these would leave the fill in doubt.
_ONCE = frozenset(map(str, (12, 13, 15, 17, 19, 20, 31, 32, 54, 60, 75, 136, 150, 423, 442, 669, 1362)))
_NAME = re.compile(r"[1-9][0-9]*|party [1-9][0-9]*")
_MOST_PROFILES, _LONGEST_WORDS = 10_000, 1000


def tag_template(text: str) -> Template:
    """Parses a template that names only tags and parties' roles, or raises ValueError."""
    template = Template(text.strip())
    for name in template.names:
        if not _NAME.fullmatch(name):
            raise ValueError(f"{quoted(name)} is neither a tag, as in {{48}}, nor a role, as in {{party 3}}")
    return template


def zone_template(text: str) -> Template:
    if not (template := tag_template(text)).names:
        zone_named(template.text)
    return template


@dataclass(frozen=True)
class DropCopySettings:
    """These settings say how one firm's drop copy is read."""

    client: Template | None = None
    product: Template = field(default_factory=lambda: Template(DEFAULT_PRODUCT))
    block_ref: Template = field(default_factory=lambda: Template(""))
    exec_id_prefix: Template = field(default_factory=lambda: Template(""))
    time_zone: Template = field(default_factory=lambda: Template("UTC"))
    legs: bool = False
    charges: bool = True
    gross: bool = True
    price_factor: Mapping[str, Fixed] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Profile:
    kind: FillKind
    product: str
    client: str
    side: Side
    block_ref: str
    exec_id_prefix: str
    time_zone: str
    sender: str
    pricing: Pricing
    instrument: Instrument
    needs_a_scale: bool


class Profiles:
    def __init__(self, reading: DropCopySettings) -> None:
        self._reading = reading
        self._templates = (
            reading.product,
            reading.client or Template(""),
            reading.block_ref,
            reading.exec_id_prefix,
            reading.time_zone,
        )
        names = {name for template in self._templates for name in template.names}
        self._tags = tuple(names.union(("150", "20", "54"), PRICING_TAGS, INSTRUMENT_TAGS))
        self._once = _ONCE | names
        self._has_roles = any(name.startswith("party") for name in names)
        self._known: dict[tuple[str | None, ...], Profile | str] = {}

    def of(self, message: FixMessage) -> Profile | str:
        """Returns an execution report's profile, or else words for the kind of report that is no fill."""
        values = message.values | _parties(message) if self._has_roles else message.values
        if message.repeated and (twice := message.repeated & self._once):
            _check_agreement(message, twice)
        if "150" not in values and (no_trade := _no_trade_in_4_0(values.get)):
            return no_trade
        words = tuple(map(values.get, self._tags))
        return self._known.get(words) or self._learn(words, values)

    def _learn(self, words: tuple[str | None, ...], values: Mapping[str, str]) -> Profile | str:
        if _NO_SYMBOL in words:
            values = {tag: value for tag, value in values.items() if value != _NO_SYMBOL}
        profile = self._profile(values.get)
        if len(self._known) >= _MOST_PROFILES:
            self._known.clear()
        if sum(map(len, filter(None, words))) < _LONGEST_WORDS:
            self._known[words] = profile
        return profile

    def _profile(self, get: TagGetter) -> Profile | str:
        exec_type, trans_type = get("150"), get("20")
        if trans_type == "3":
            return _NO_TRADE["I"]
        if not (kind := _BY_TRANS_TYPE.get(trans_type) or _BY_EXEC_TYPE.get(exec_type)):
            return _NO_TRADE.get(exec_type or "", _OTHER_REPORTS)
        if get("442") == ("3" if self._reading.legs else "2"):
            return "whole spreads, whose legs are taken" if self._reading.legs else "legs of spreads"
        if self._reading.client is None:
            raise invalid("client", "no tag holds it; give --client")
        names = [each.filled(get) if each.names else each.text for each in self._templates]
        if not "".join(names).isprintable():
            check_printable("the block's key", next(name for name in names if not name.isprintable()))
        if not (side := _SIDES.get(get("54"))):
            raise invalid("Side (54)", f"{quoted(get('54') or '')} is not a buy, a sale or a short sale")
        product, client, block_ref, prefix, zone = names
        pricing = pricing_of(get, product, self._reading.price_factor)
        check_printable("Currency (15)", pricing.currency or "")
        return Profile(
            kind=kind,
            product=product,
            client=client,
            side=side,
            block_ref=block_ref,
            exec_id_prefix=prefix,
            time_zone=zone,
            sender=get("49") or "",
            pricing=pricing,
            instrument=instrument_in(get),
            needs_a_scale=needs_a_scale(get),
        )


def _no_trade_in_4_0(get: TagGetter) -> str | None:
    """Says why a report with no ExecType is passed over, or returns None if it is to be read.

    FIX 4.0 has no ExecType, and calls an order filled on more reports than its fills.
    """
    if get("20") in ("1", "2", "3"):
        return None
    if not number("LastQty (32)", get("32") or "0"):
        return _OTHER_REPORTS
    if get("39") not in ("1", "2"):
        raise invalid(
            "ExecType (150)", "is missing, and OrdStatus (39) does not say that the quantity traded"
        )
    return None


def check_printable(name: str, text: str) -> None:
    if not text.isprintable():
        raise invalid(name, f"{quoted(text)} has a character that cannot be printed, or needs --encoding")


def _check_agreement(message: FixMessage, tags: frozenset[str]) -> None:
    for tag, value in message.fields():
        if tag in tags and value != message.values[tag]:
            raise invalid(
                f"tag {tag}", f"is given twice, as {quoted(value)} and {quoted(message.values[tag])}"
            )


def _parties(message: FixMessage) -> dict[str, str]:
    """Returns the first PartyID (448) in each PartyRole (452)."""
    parties: dict[str, str] = {}
    party = ""
    for tag, value in message.fields():
        if tag == "448":
            party = value
        elif tag == "452":
            parties.setdefault(f"party {value}", party)
    return parties
