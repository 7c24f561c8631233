"""Decides what a broker's message is: a fill, a correction, a bust, a rejected booking, or nothing."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import INPUT_BOUND, to_text
from fairfill.engine.key import Side
from fairfill.fix.acks import rejection_in
from fairfill.fix.amendments import FindFill, in_block_of, is_same_execution, trade_of
from fairfill.fix.charges import charges_of, number
from fairfill.fix.codec import SOH, VERSION, FixMessage, split
from fairfill.fix.template import Template
from fairfill.fix.times import read_date, read_time, zone_named
from fairfill.schemas.checks import checked_fill, checked_key
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import FillEvent, FillKind
from fairfill.schemas.limits import MAX_ID_CHARACTERS
from fairfill.schemas.money import checked_currency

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
_SESSION = frozenset("012345A")
# Stated twice, any of these would leave the fill in doubt.
_ONCE = frozenset(map(str, (12, 13, 15, 17, 19, 20, 31, 32, 54, 60, 75, 136, 150, 442)))
_NAME = re.compile(r"[1-9][0-9]*|party [1-9][0-9]*")
_WRAPPED = re.compile(rf"({VERSION}\x01.*)\x0110=", re.DOTALL)
_PROFILE_TAGS = ("150", "20", "442", "54", "15")
# These are the sender, and the tags that tell one instrument from another.
_ORIGIN = ("49", "48", "65", "200", "201", "202")
_OTHER_REPORTS = "other reports of no trade"
_MOST_PROFILES, _LONGEST_WORDS = 10_000, 1000

_TagGetter: TypeAlias = Callable[[str], str | None]


class NoQuantity(Refusal):
    """A report calls itself a trade, but its quantity is zero or missing."""


class TradeNotSeen(Exception):
    """A correction or a bust has come before the fill that it refers to, whose id is `exec_id`."""

    def __init__(self, exec_id: str) -> None:
        super().__init__(exec_id)
        self.exec_id = exec_id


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


class _Profile(NamedTuple):
    """This much is the same for all reports that agree in a few tags, so it is worked out only once."""

    kind: FillKind
    product: str
    client: str
    side: Side
    block_ref: str
    exec_id_prefix: str
    time_zone: str
    currency: str | None


class _FillOrigin(NamedTuple):
    """This says where a product's fills come from. It keeps hashes, so long values take no memory."""

    sender: int
    instrument: int


class ReportReader:
    def __init__(self, reading: DropCopySettings, find: FindFill, warn: Callable[[str], None]) -> None:
        self._reading, self._find, self._warn = reading, find, warn
        self._templates = (
            reading.product,
            reading.client or Template(""),
            reading.block_ref,
            reading.exec_id_prefix,
            reading.time_zone,
        )
        names = {name for template in self._templates for name in template.names}
        self._profile_tags = tuple(names.union(_PROFILE_TAGS, _ORIGIN))
        self._once = _ONCE | names
        self._has_roles = any(name.startswith("party") for name in names)
        self._profiles: dict[tuple[str | None, ...], _Profile | str] = {}
        self._origins: dict[tuple[str, ...], _FillOrigin | None] = {}

    def read(self, message: FixMessage, *, may_wait: bool = False) -> FillEvent | str:
        """Returns the message's fill, or else words for the kind of message that was passed over.

        A bad message raises Refusal. With `may_wait`, a correction or a bust whose trade has not come raises
        Early.
        """
        if message.values["35"] != "8" and (message := _unwrapped(message)).values["35"] != "8":
            return _other(message)
        values = message.values | _parties(message) if self._has_roles else message.values
        if message.repeated and (twice := message.repeated & self._once):
            _check_agreement(message, twice)
        if "150" not in values and (no_trade := _no_trade_in_4_0(values.get)):
            return no_trade
        words = tuple(map(values.get, self._profile_tags))
        profile = self._profiles.get(words) or self._learn_profile(words, values.get)
        if isinstance(profile, str):
            return profile
        fill = self._fill(message, profile)
        is_in_bounds = 0 < fill.quantity < INPUT_BOUND and abs(fill.price) < INPUT_BOUND
        if profile.kind != "TRADE":
            fill = checked_fill(self._with_its_trade(fill, message, profile.time_zone, may_wait))
        elif not is_in_bounds or len(fill.exec_id) > MAX_ID_CHARACTERS:
            checked_fill(fill)  # This words the refusal. A trade has passed its other checks by now.
        is_undated = "60" not in values and "122" not in values
        if is_undated and "Y" in (values.get("43"), values.get("97")):
            fill = self._as_first_sent(fill)
        return fill

    def _learn_profile(self, words: tuple[str | None, ...], get: _TagGetter) -> _Profile | str:
        profile = self._profile_of(get)
        if len(self._profiles) >= _MOST_PROFILES:
            self._profiles.clear()
        if sum(len(word or "") for word in words) < _LONGEST_WORDS:
            self._profiles[words] = profile
        return profile

    def _profile_of(self, get: _TagGetter) -> _Profile | str:
        exec_type, trans_type = get("150"), get("20")
        if trans_type == "3":
            return _NO_TRADE["I"]
        if not (kind := _BY_TRANS_TYPE.get(trans_type) or _BY_EXEC_TYPE.get(exec_type)):
            return _NO_TRADE.get(exec_type or "", _OTHER_REPORTS)
        if get("442") == ("3" if self._reading.legs else "2"):
            return "whole spreads, whose legs are taken" if self._reading.legs else "legs of spreads"
        if self._reading.client is None:
            raise invalid("client", "no tag holds it; give --client")
        # 55=[N/A] is how FIX says that a product has no symbol.
        names = [
            each.filled(lambda tag: get(tag) if get(tag) != "[N/A]" else None) for each in self._templates
        ]
        for name in names:
            _check_printable("the block's key", name)
        if not (side := _SIDES.get(get("54"))):
            raise invalid("Side (54)", f"{quoted(get('54') or '')} is not a buy, a sale or a short sale")
        product, client, block_ref, prefix, zone = names
        _check_printable("Currency (15)", get("15") or "")
        self._check_origin(get, product, block_ref, prefix)
        return _Profile(kind, product, client, side, block_ref, prefix, zone, checked_currency(get("15")))

    def _fill(self, message: FixMessage, profile: _Profile) -> FillEvent:
        kind, product, client, side, block_ref, prefix, zone, currency = profile
        get = message.values.get
        quantity = price = 0
        if kind != "BUST":
            if not (quantity := number("LastQty (32)", get("32") or "0")):
                fault = NoQuantity if kind == "TRADE" else Refusal
                raise fault("invalid", f"the {kind} {quoted(get('17', ''))} has no quantity", "LastQty (32)")
            price = number("LastPx (31)", get("31"))
        time_us, day = _time(get, zone)
        if stated := get("75"):
            day = read_date(stated)
        if not day:
            raise invalid("TradeDate (75)", "is missing, and so are the times in 60 and 52")
        exec_id = prefix + _id("ExecID (17)", get("17"))
        ref_exec_id = None if kind == "TRADE" else prefix + _id("ExecRefID (19)", get("19"))
        is_charged = quantity and self._reading.charges and (get("12") or get("136") or get("137"))
        charges = charges_of(message, quantity, price) if is_charged else ()
        key = checked_key(product, client, side, day, block_ref)
        terms = key, exec_id, quantity, price, kind, ref_exec_id, time_us, currency, charges
        return FillEvent(*terms)

    def _check_origin(self, get: _TagGetter, product: str, block_ref: str, prefix: str) -> None:
        """Warns, once a product, where the settings may put together fills that do not belong together."""
        sender, *instrument = map(get, _ORIGIN)
        origin = _FillOrigin(sender=hash(sender), instrument=hash(tuple(instrument)))
        name = product, block_ref, prefix
        if len(self._origins) >= _MOST_PROFILES:
            self._origins.clear()
        first = self._origins.setdefault(name, origin)
        if first == origin or first is None:
            return
        self._origins[name] = None  # The warning is given only once.
        if first.instrument != origin.instrument:
            self._warn(
                f"the fills of {quoted(product)} differ in tag 48, 65, 200, 201 or 202, and may be of "
                "different instruments; --product '{48}' or '{107}' would tell them apart"
            )
        else:
            self._warn(
                f"the fills of {quoted(product)} come from several senders, whose ids may clash; "
                "tell them apart with --block-ref '{49}' or --exec-id-prefix '{49}:'"
            )

    def _with_its_trade(self, fill: FillEvent, message: FixMessage, zone: str, may_wait: bool) -> FillEvent:
        assert fill.ref_exec_id is not None
        get = message.values.get
        quantity = price = 0
        if fill.kind == "BUST":
            quantity, price = _size_or_zero(get("32")), _size_or_zero(get("31"))
        if trade := trade_of(fill, (quantity, price), self._find):
            if trade.quantity and quantity not in (0, trade.quantity):
                self._warn(
                    f"the BUST {quoted(fill.exec_id)} states {to_text(quantity)} of the "
                    f"{to_text(trade.quantity)} that traded, and removes them all"
                )
            _, sent_on = _time(get, zone)
            return in_block_of(trade, fill, sent_on or fill.key.trade_date, self._find)
        if may_wait:
            raise TradeNotSeen(fill.ref_exec_id)
        lost = f"the trade {quoted(fill.ref_exec_id)} of {quoted(fill.key.product)} was not found"
        if not message.values.get("75"):
            raise invalid("ExecRefID (19)", f"{lost}, and this {fill.kind} does not state its date (75)")
        self._warn(
            f"{lost}, so its {fill.kind} is taken to be of the date that it states, {fill.key.trade_date}"
        )
        return fill

    def _as_first_sent(self, fill: FillEvent) -> FillEvent:
        """Gives an undated resend the date of its first copy, since on another date it would count twice."""
        first = self._find(fill, fill.exec_id)
        if first and is_same_execution(first, fill):
            return fill._replace(key=first.key, time_us=first.time_us)
        self._warn(
            f"{quoted(fill.exec_id)} is a resend with neither 60 nor 122, and no first copy was found, "
            f"so it is taken to be of {fill.key.trade_date}"
        )
        return fill


def _no_trade_in_4_0(get: _TagGetter) -> str | None:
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


def _id(name: str, text: str | None) -> str:
    if not text or text.isspace():
        raise invalid(name, "is missing")
    _check_printable(name, text)
    return text


def _check_printable(name: str, text: str) -> None:
    if not text.isprintable():
        raise invalid(name, f"{quoted(text)} has a character that cannot be printed, or needs --encoding")


def _time(get: _TagGetter, zone: str) -> tuple[int, str] | tuple[None, None]:
    # A resend has a new 52, and keeps the first one in 122.
    for tag in ("60", "122", "52"):
        if stamp := get(tag):
            return read_time(tag, stamp, zone)
    return None, None


def _size_or_zero(text: str | None) -> int:
    """Reads the quantity or the price that a bust repeats. A bust stands even if those cannot be read."""
    try:
        return abs(number("", text))
    except Refusal:
        return 0


def _other(message: FixMessage) -> str:
    if rejection := rejection_in(message):
        raise rejection
    kind = message.values["35"]
    if kind in _SESSION:
        return "session messages"
    return f"messages of type {kind}" if len(kind) <= 2 and kind.isalnum() else "messages of other types"


def _unwrapped(message: FixMessage) -> FixMessage:
    """Returns the report inside a message's XmlData, where CME's drop copy puts it, or else the message."""
    inner = message.values["35"] == "n" and _WRAPPED.search(message.values.get("213", ""))
    return split(inner[1], SOH) if inner else message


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
