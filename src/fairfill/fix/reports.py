"""What a message from a broker means: a fill, a correction, a bust, a rejected booking, or nothing."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import INPUT_BOUND, to_text
from fairfill.engine.key import Side
from fairfill.fix.acks import rejection_in
from fairfill.fix.amendments import Find, in_block_of, trade_of
from fairfill.fix.charges import charges_of, number
from fairfill.fix.codec import SOH, VERSION, Message, split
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
_WORDS = ("150", "20", "442", "54", "15")
_ORIGIN = ("49", "48", "65", "200", "201", "202")  # the sender, and what tells one instrument from another
_OTHER_REPORTS = "other reports of no trade"
_MOST_SORTS, _LONGEST_WORDS = 10_000, 1000

_Get: TypeAlias = Callable[[str], str | None]


class NoQuantity(Refusal):
    """It calls itself a trade, and nothing was traded."""


class Early(Exception):
    """A correction or a bust has come, and not the fill with the id that it refers to."""


def tag_template(text: str) -> Template:
    """Raises ValueError."""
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
class Reading:
    """How one firm's drop copy is read."""

    client: Template | None = None
    product: Template = field(default_factory=lambda: Template(DEFAULT_PRODUCT))
    block_ref: Template = field(default_factory=lambda: Template(""))
    exec_id_prefix: Template = field(default_factory=lambda: Template(""))
    time_zone: Template = field(default_factory=lambda: Template("UTC"))
    legs: bool = False
    charges: bool = True


class _Sort(NamedTuple):
    """What holds for every report that has the same words. A day's reports are of few sorts."""

    kind: FillKind
    product: str
    client: str
    side: Side
    block_ref: str
    exec_id_prefix: str
    time_zone: str
    currency: str | None


class Reader:
    def __init__(self, reading: Reading, find: Find, warn: Callable[[str], None]) -> None:
        self._reading, self._find, self._warn = reading, find, warn
        self._templates = (
            reading.product,
            reading.client or Template(""),
            reading.block_ref,
            reading.exec_id_prefix,
            reading.time_zone,
        )
        names = {name for template in self._templates for name in template.names}
        self._words = tuple(names.union(_WORDS, _ORIGIN))
        self._once = _ONCE | names
        self._has_roles = any(name.startswith("party") for name in names)
        self._sorts: dict[tuple[str | None, ...], _Sort | str] = {}
        self._origins: dict[tuple[str, ...], tuple[int, int] | None] = {}

    def read(self, message: Message, *, may_wait: bool = False) -> FillEvent | str:
        """A fill, or what kind of message was passed over. Raises Refusal.

        With `may_wait`, a correction or a bust whose trade has not come raises Early.
        """
        if message.values["35"] != "8" and (message := _unwrapped(message)).values["35"] != "8":
            return _other(message)
        values = message.values | _parties(message) if self._has_roles else message.values
        if message.repeated and (twice := message.repeated & self._once):
            _check_agreement(message, twice)
        if "150" not in values and (no_trade := _no_trade_in_4_0(values.get)):
            return no_trade
        words = tuple(map(values.get, self._words))
        if (sort := self._sorts.get(words)) is None:
            sort = self._sort_of(values.get)
            if len(self._sorts) >= _MOST_SORTS:
                self._sorts.clear()
            if sum(len(word or "") for word in words) < _LONGEST_WORDS:
                self._sorts[words] = sort
        if isinstance(sort, str):
            return sort
        fill = self._fill(message, sort)
        if sort.kind != "TRADE":
            fill = checked_fill(self._with_its_trade(fill, message, sort.time_zone, may_wait))
        elif not (0 < fill.quantity < INPUT_BOUND > abs(fill.price)) or len(fill.exec_id) > MAX_ID_CHARACTERS:
            checked_fill(fill)  # A trade has passed its other checks by now.
        if "60" not in values and "122" not in values and "Y" in (values.get("43"), values.get("97")):
            fill = self._as_first_sent(fill)
        return fill

    def _sort_of(self, get: _Get) -> _Sort | str:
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
        return _Sort(kind, product, client, side, block_ref, prefix, zone, checked_currency(get("15")))

    def _fill(self, message: Message, sort: _Sort) -> FillEvent:
        kind, product, client, side, block_ref, prefix, zone, currency = sort
        get = message.values.get
        quantity = price = 0
        if kind != "BUST":
            if not (quantity := number("LastQty (32)", get("32") or "0")):
                fault = NoQuantity if kind == "TRADE" else Refusal
                raise fault("invalid", f"LastQty (32): the {kind} {quoted(get('17', ''))} has no quantity")
            price = number("LastPx (31)", get("31"))
        time_us, day = _time(get, zone)
        if not (day := read_date(stated) if (stated := get("75")) else day):
            raise invalid("TradeDate (75)", "is missing, and so are the times in 60 and 52")
        exec_id = prefix + _id("ExecID (17)", get("17"))
        ref_exec_id = None if kind == "TRADE" else prefix + _id("ExecRefID (19)", get("19"))
        is_charged = quantity and self._reading.charges and (get("12") or get("136") or get("137"))
        charges = charges_of(message, quantity, price) if is_charged else ()
        key = checked_key(product, client, side, day, block_ref)
        terms = key, exec_id, quantity, price, kind, ref_exec_id, time_us, currency, charges
        return tuple.__new__(FillEvent, terms)  # The named tuple's own constructor costs twice as much.

    def _check_origin(self, get: _Get, *name: str) -> None:
        """Warns, once a product, where the settings may put together fills that do not belong together."""
        sender, *instrument = map(get, _ORIGIN)
        origin = hash(sender), hash(tuple(instrument))
        if len(self._origins) >= _MOST_SORTS:
            self._origins.clear()
        first = self._origins.setdefault(name, origin)
        if first == origin or first is None:
            return
        self._origins[name] = None
        if first[1] != origin[1]:
            self._warn(
                f"the fills of {quoted(name[0])} differ in tag 48, 65, 200, 201 or 202, and may be of "
                "different instruments; --product '{48}' or '{107}' would tell them apart"
            )
        else:
            self._warn(
                f"the fills of {quoted(name[0])} come from several senders, whose ids may clash; "
                "tell them apart with --block-ref '{49}' or --exec-id-prefix '{49}:'"
            )

    def _with_its_trade(self, fill: FillEvent, message: Message, zone: str, may_wait: bool) -> FillEvent:
        assert fill.ref_exec_id is not None
        get = message.values.get
        repeated = (_term(get("32")), _term(get("31"))) if fill.kind == "BUST" else (0, 0)
        if trade := trade_of(fill, repeated, self._find):
            if trade.quantity and repeated[0] not in (0, trade.quantity):
                self._warn(
                    f"the BUST {quoted(fill.exec_id)} states {to_text(repeated[0])} of the "
                    f"{to_text(trade.quantity)} that traded, and removes them all"
                )
            _, sent_on = _time(get, zone)
            return in_block_of(trade, fill, sent_on or fill.key.trade_date, self._find)
        if may_wait:
            raise Early(fill.ref_exec_id)
        lost = f"the trade {quoted(fill.ref_exec_id)} of {quoted(fill.key.product)} was not found"
        if not message.values.get("75"):
            raise invalid("ExecRefID (19)", f"{lost}, and this {fill.kind} does not state its date (75)")
        self._warn(
            f"{lost}, so its {fill.kind} is taken to be of the date that it states, {fill.key.trade_date}"
        )
        return fill

    def _as_first_sent(self, fill: FillEvent) -> FillEvent:
        """Nothing in this resend says when it was first sent, and on another date it would count twice."""
        first = self._find(fill, fill.exec_id)
        if first and first[1:6] == fill[1:6]:
            return fill._replace(key=first.key, time_us=first.time_us)
        self._warn(
            f"{quoted(fill.exec_id)} is a resend with neither 60 nor 122, and no first copy was found, "
            f"so it is taken to be of {fill.key.trade_date}"
        )
        return fill


def _no_trade_in_4_0(get: _Get) -> str | None:
    """FIX 4.0 has no ExecType, and calls an order filled on more reports than its fills."""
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


def _time(get: _Get, zone: str) -> tuple[int, str] | tuple[None, None]:
    # A resend has a new 52, and keeps the first one in 122.
    for tag in ("60", "122", "52"):
        if stamp := get(tag):
            return read_time(tag, stamp, zone)
    return None, None


def _term(text: str | None) -> int:
    """Of a bust, which stands whatever it holds there."""
    try:
        return abs(number("", text))
    except Refusal:
        return 0


def _other(message: Message) -> str:
    if rejection := rejection_in(message):
        raise rejection
    kind = message.values["35"]
    if kind in _SESSION:
        return "session messages"
    return f"messages of type {kind}" if len(kind) <= 2 and kind.isalnum() else "messages of other types"


def _unwrapped(message: Message) -> Message:
    """CME's drop copy sends each report inside the XmlData of another message."""
    inner = message.values["35"] == "n" and _WRAPPED.search(message.values.get("213", ""))
    return split(inner[1], SOH) if inner else message


def _check_agreement(message: Message, tags: frozenset[str]) -> None:
    for tag, value in message.fields():
        if tag in tags and value != message.values[tag]:
            raise invalid(
                f"tag {tag}", f"is given twice, as {quoted(value)} and {quoted(message.values[tag])}"
            )


def _parties(message: Message) -> dict[str, str]:
    """The first PartyID (448) in each PartyRole (452)."""
    parties: dict[str, str] = {}
    party = ""
    for tag, value in message.fields():
        if tag == "448":
            party = value
        elif tag == "452":
            parties.setdefault(f"party {value}", party)
    return parties
