"""Writes a booking as an AllocationInstruction, 35=J."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.engine.task import Method, PriceType
from fairfill.fix.charges import COMMISSION, FEE_TYPES, OTHER_FEE
from fairfill.fix.codec import Field, FixMessage, encode
from fairfill.fix.dialect import GROUPS, Dialect, TagTemplates
from fairfill.fix.entries import AllocEntry, entries_of
from fairfill.fix.ids import as_issued
from fairfill.fix.numbers import within_15_digits
from fairfill.fix.pricing import currency_pair
from fairfill.fix.times import written_time
from fairfill.schemas.currencies import places_of
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import Booking

# A tag maps to its field, or to the whole group that it counts. A tag that must stay out of this message maps
# to no fields.
_Body: TypeAlias = dict[int, list[Field]]

_ACTIONS = {"NEW": "0", "REPLACE": "1", "CANCEL": "2"}
_SIDES = {"BUY": "1", "SELL": "2", "SELL_SHORT": "5"}
_HEADER = (115, 128, 50, 142, 57, 143, 116, 144, 129, 145, 43, 97, 52, 122, 347, 369)
# Within a group, receivers hold fields to the order of their dictionary. This one fits 4.2 and 4.4.
_ENTRY_ORDER = (
    79, 661, 573, 366, 80, 467, 81, 92, 539, 208, 209, 161, 76, 109, 12, 13, 479, 497, 153, 154,
    119, 737, 120, 736, 155, 156, 742, 741, 159, 160, 136, 576, 635, 780, 172, 169, 170, 171, 85,
)  # fmt: skip
POSS_RESEND = 97
_REQUIRED = (11, 55, 75, 79, 626, 857)
_ORDER_TAGS = (11, 37, 198, 526, 66, 105, 38, 799, 800)
# The first of these words that a charge's name holds gives its MiscFeeType.
_FEE_WORDS = {FEE_TYPES[code]: code for code in "39581462"} | {"duty": "5"}


def instruction(booking: Booking, ended: Booking | None, dialect: Dialect, number: int, now_us: int) -> bytes:
    """Encodes a booking as the message with this sequence number.

    A CANCEL has no accounts, so it repeats those of the booking that it has `ended`, if that is known.
    """
    if (booking.action == "NEW") != (booking.replaces is None):
        raise invalid("replaces", "must be set on a REPLACE or a CANCEL, and only there")
    has_content = booking.action != "CANCEL" or ended is not None
    content = ended if booking.action == "CANCEL" and ended else booking
    entries = entries_of(content) if has_content else []
    names = _names(content)
    target = dialect.target.filled(names.get)
    body = _identity(booking, dialect, now_us) | _trade(content, entries, dialect.version)
    if executions := _executions(content, dialect.exec_id_prefix, target):
        body[124] = executions
    body[73], tags = _orders(content, entries, dialect, names)
    if dialect.version == "4.4":
        body[626] = [(626, "1" if _states_net_money(entries, dialect) else "2")]
        body[857] = [(857, "1" if body[73] else "0")]
    _apply(body, tags, names)
    if body.get(626) == [(626, "1")] and entries and not _states_net_money(entries, dialect):
        raise invalid("tag 626", "is set to 1, which says that net money is included, and it is not")
    header = [(35, "J"), (49, dialect.sender.filled(names.get)), (56, target)]
    header += [(34, str(number)), *(field for tag in _HEADER for field in body.pop(tag, ()))]
    body[78] = [(78, str(len(entries)))]
    for entry in entries:
        body[78] += _entry(content, entry, dialect, names)
    return encode(dialect.version, [*header, *(field for fields in body.values() for field in fields)])


def cancellation(cancel: Booking, sent: FixMessage, dialect: Dialect, now_us: int) -> bytes:
    """Encodes a CANCEL by repeating the instruction that it ends, where that is all that is left of it."""
    version = sent.values["8"].removeprefix("FIX.")
    own = _identity(cancel, dialect, now_us)
    if version != "4.4":
        own.pop(796, None)
    is_resend = any(tag == POSS_RESEND for tag, _ in dialect.tags)
    put_in = {52: [*own.pop(52), *([(POSS_RESEND, "Y")] if is_resend else [])]}
    put_in[70] = [field for fields in own.values() for field in fields]
    left_out = {8, 9, 43, POSS_RESEND, 122, 796, *own}
    fields: list[Field] = []
    for tag, value in ((int(tag), value) for tag, value in sent.fields()):
        if tag in put_in:
            fields += put_in[tag]
        elif tag not in left_out:
            fields.append((tag, value))
    return encode(version, fields)


def _states_net_money(entries: Sequence[AllocEntry], dialect: Dialect) -> bool:
    is_removed = any(tag in (118, 154) for tag, _ in (*dialect.tags, *dialect.account_tags))
    return bool(entries) and entries[0].net is not None and not is_removed


def unknown_ended(cancel: Booking) -> str:
    """Words the warning for a CANCEL whose booking is not known."""
    return (
        f"{quoted(cancel.replaces)} was not found, so the instruction that cancels it has no accounts, "
        "and a quantity and price of 0"
    )


def _names(booking: Booking) -> dict[str, str]:
    """Returns the values that a template may name."""
    own = booking.key._asdict() | {"broker": booking.broker or "", "currency": booking.currency or ""}
    return dict(booking.tags) | {name: value for name, value in own.items() if value}


def _stated(values: Mapping[int, str | Fixed | None]) -> _Body:
    return {
        tag: [(tag, value if isinstance(value, str) else to_text(value))]
        for tag, value in values.items()
        if value is not None
    }


def _identity(booking: Booking, dialect: Dialect, now_us: int) -> _Body:
    body = _stated(
        {
            52: written_time(now_us),
            70: dialect.alloc_id(booking.booking_id),
            71: _ACTIONS[booking.action],
            72: booking.replaces and dialect.alloc_id(booking.replaces),
            60: written_time(booking.booked_at_us or now_us),
        }
    )
    if dialect.version == "4.4":
        body[796] = [(796, "1")] if booking.replaces else []
    return body


def _trade(booking: Booking, entries: Sequence[AllocEntry], version: str) -> _Body:
    quantity = sum(entry.quantity for entry in entries)
    average = booking.average_price
    if average is None:
        # The first release's bookings state no totals.
        average = divide(sum(entry.price * entry.quantity for entry in entries), quantity or 1)
    body = _stated(
        {
            54: _SIDES[booking.key.side],
            55: booking.key.product,
            **_scale(booking, version),
            53: quantity,
            6: within_15_digits(average),
            15: _dealt_currency(booking) or booking.currency,
            75: booking.key.trade_date.replace("-", ""),
            64: booking.settlement_date and booking.settlement_date.replace("-", ""),
            381: booking.gross,
            118: booking.net,
            # In 4.2 only an account's entry has a place for it.
            159: booking.accrued if version == "4.4" else None,
        }
    )
    if booking.broker and version == "4.4":
        body[453] = [(453, "1"), (448, booking.broker), (447, "D"), (452, "1")]
    return body


def _scale(booking: Booking, version: str) -> dict[int, str | Fixed | None]:
    """A bond's multiplier is its pool factor. FIX 4.2 has no tag for that, nor for a price type."""
    multiplier = None if booking.settings.multiplier == ONE else booking.settings.multiplier
    if booking.settings.price_type != PriceType.PERCENT:
        return {231: multiplier}
    return {228: multiplier, 423: "1"} if version == "4.4" else {}


def _dealt_currency(booking: Booking) -> str | None:
    """Gives the currency that an FX trade's quantity is in, or None for any other trade."""
    base, quote = currency_pair(booking.key.product) or ("", "")
    is_fx = quote == booking.currency and places_of(base) != PLACES and booking.settings.multiplier == ONE
    return base if is_fx else None


def _executions(booking: Booking, prefix: str, target: str) -> list[Field]:
    executed: Counter[tuple[Fixed, str]] = Counter()
    for account in booking.accounts:
        for exec_id, lots, price in account.executions:
            executed[price, exec_id] += lots
    fields = [(124, str(len(executed)))] if executed else []
    for (price, exec_id), lots in sorted(executed.items()):
        fields.append((32, to_text(lots)))
        if issued := as_issued(exec_id, prefix, target):
            fields.append((17, issued))
        fields.append((31, to_text(price)))
    return fields


def _orders(
    booking: Booking, entries: Sequence[AllocEntry], dialect: Dialect, names: Mapping[str, str]
) -> tuple[list[Field], TagTemplates]:
    """Returns group 73 and the dialect's tags outside it.

    The broker never saw fairfill's orders, so the block is one order, unless the dialect names each one.
    """
    own = tuple((tag, template) for tag, template in dialect.tags if tag in _ORDER_TAGS)
    others = tuple((tag, template) for tag, template in dialect.tags if tag not in (73, *_ORDER_TAGS))
    is_removed = any(tag == 73 for tag, _ in dialect.tags)
    is_needed = booking.order_ids or own or dialect.version == "4.2"
    if is_removed or not is_needed:
        return [], others
    each_order: list[dict[str, str]] = [{}]
    if booking.order_ids and any("order_id" in template.names for _, template in own):
        each_order = [{"order_id": order_id} for order_id in booking.order_ids]
    fields = [(73, str(len(each_order)))]
    for named in each_order:
        order = _stated({11: "MANUAL"})  # This is FIX's word for an order that has no ClOrdID.
        if dialect.version == "4.4" and entries and len(each_order) == 1:
            order |= _stated({800: sum(entry.quantity for entry in entries)})
        _apply(order, own, {**named, **names})
        fields += (field for tag in _ORDER_TAGS for field in order.get(tag, ()))
    return fields, others


def _entry(
    booking: Booking, entry: AllocEntry, dialect: Dialect, names: Mapping[str, str]
) -> Iterator[Field]:
    is_4_2 = dialect.version == "4.2"
    price = (
        {153: within_15_digits(entry.price)} if booking.method == Method.AVERAGE_PRICE else {366: entry.price}
    )
    body = _stated({79: entry.account.id, **price, 80: entry.quantity, 154: entry.net})
    body |= _stated({76: booking.broker or None, 159: entry.accrued} if is_4_2 else {742: entry.accrued})
    is_fx = _dealt_currency(booking) is not None
    if is_fx:
        amount_tag, currency_tag = (119, 120) if is_4_2 else (737, 736)
        body |= _stated({amount_tag: entry.net, currency_tag: booking.currency})
    fees: Counter[str] = Counter()
    for name, amount in entry.charges:
        fees[_fee_type(name)] += amount
    if COMMISSION in fees:
        body |= _stated(
            {12: fees.pop(COMMISSION), 13: "3", 479: booking.currency if is_fx and not is_4_2 else None}
        )
    if fees:
        body[136] = [(136, str(len(fees)))]
        for code, amount in sorted(fees.items()):
            body[136] += (137, to_text(amount)), (138, booking.currency or ""), (139, code)
    if dialect.account_tags:
        own = {**names, **dict(entry.account.tags), "account": entry.account.id}
        _apply(body, dialect.account_tags, own)
    for tag in _ENTRY_ORDER:
        yield from body.pop(tag, ())
    yield from (field for fields in body.values() for field in fields)


def _fee_type(name: str) -> str:
    name = name.lower().replace("_", "-").replace(" ", "-")
    if name in (COMMISSION, "brokerage"):
        return COMMISSION
    return next((code for word, code in _FEE_WORDS.items() if word in name), OTHER_FEE)


def _apply(body: _Body, tags: TagTemplates, names: Mapping[str, str]) -> None:
    """Puts each of the dialect's tags in the place of ours, or adds it. An empty one is left out."""
    given: _Body = {}
    head = 0
    for tag, template in tags:
        head = head if tag in GROUPS.get(head, ()) else tag
        value = template.filled(names.get)
        fields = given.setdefault(head, [])
        if value:
            fields.append((tag, value))
    for tag in _REQUIRED:
        if given.get(tag) and tag not in body:
            raise invalid(
                f"tag {tag}", "is in the wrong one of --tags and --account-tags, or of another version"
            )
        if given.get(tag) == []:
            raise invalid(f"tag {tag}", "is required, and cannot be left out")
    # A tag that has nothing to say here, such as the reason for a cancel on a NEW, stays out.
    body |= {tag: fields for tag, fields in given.items() if body.get(tag) != []}
