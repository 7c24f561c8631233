"""Writes a booking as an AllocationInstruction, 35=J."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.engine.task import Method
from fairfill.fix.amendments import as_issued
from fairfill.fix.charges import COMMISSION, FEE_TYPES, OTHER_FEE
from fairfill.fix.codec import Field, encode
from fairfill.fix.dialect import GROUPS, Dialect, TagTemplates
from fairfill.fix.entries import AllocEntry, entries_of
from fairfill.fix.times import written_time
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
    content = ended if booking.action == "CANCEL" else booking
    entries = entries_of(content) if content else []
    names = _names(content or booking)
    body = _identity(booking, dialect, now_us) | _trade(content or booking, entries, dialect.version)
    body[73], tags = _orders(content or booking, entries, dialect, names)
    if dialect.version == "4.4":
        body[626] = [(626, "1" if entries and entries[0].net is not None else "2")]
        body[857] = [(857, "1" if body[73] else "0")]
    _apply(body, tags, names)
    header = [(35, "J"), (49, dialect.sender.filled(names.get)), (56, dialect.target.filled(names.get))]
    header += [(34, str(number)), *(field for tag in _HEADER for field in body.pop(tag, ()))]
    body[78] = [(78, str(len(entries)))]
    for entry in entries:
        body[78] += _entry(content or booking, entry, dialect, names)
    return encode(dialect.version, [*header, *(field for fields in body.values() for field in fields)])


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
    multiplier = booking.settings.multiplier
    body = _stated(
        {
            54: _SIDES[booking.key.side],
            55: booking.key.product,
            231: None if multiplier == ONE else multiplier,
            53: quantity,
            6: average,
            15: booking.currency,
            75: booking.key.trade_date.replace("-", ""),
            64: booking.settlement_date and booking.settlement_date.replace("-", ""),
            381: booking.gross,
            118: booking.net,
        }
    )
    if booking.broker and version == "4.4":
        body[453] = [(453, "1"), (448, booking.broker), (447, "D"), (452, "1")]
    executed: Counter[tuple[Fixed, str]] = Counter()
    for account in booking.accounts:
        for exec_id, lots, price in account.executions:
            executed[price, exec_id] += lots
    if executed:
        body[124] = [(124, str(len(executed)))]
        for (price, exec_id), lots in sorted(executed.items()):
            body[124] += (32, to_text(lots)), (17, as_issued(exec_id)[0]), (31, to_text(price))
    return body


def _orders(
    booking: Booking, entries: Sequence[AllocEntry], dialect: Dialect, names: Mapping[str, str]
) -> tuple[list[Field], TagTemplates]:
    """Returns group 73 and the dialect's tags outside it. Tags inside it describe the block as one order."""
    own = tuple((tag, template) for tag, template in dialect.tags if tag in _ORDER_TAGS)
    others = tuple((tag, template) for tag, template in dialect.tags if tag not in (73, *_ORDER_TAGS))
    order_ids = booking.order_ids
    is_removed = any(tag == 73 for tag, _ in dialect.tags)
    is_needed = order_ids or own or dialect.version == "4.2"
    if is_removed or not is_needed:
        return [], others
    if len(order_ids) > 1 and not own:
        return [(73, str(len(order_ids))), *((11, order_id) for order_id in order_ids)], others
    # MANUAL is FIX's word for an order that has no ClOrdID.
    order = _stated({11: order_ids[0] if len(order_ids) == 1 else "MANUAL"})
    if dialect.version == "4.4" and entries:
        order |= _stated({800: sum(entry.quantity for entry in entries)})
    _apply(order, own, names)
    return [(73, "1"), *(field for tag in _ORDER_TAGS for field in order.get(tag, ()))], others


def _entry(
    booking: Booking, entry: AllocEntry, dialect: Dialect, names: Mapping[str, str]
) -> Iterator[Field]:
    price_tag = 153 if booking.method == Method.AVERAGE_PRICE else 366
    broker = (booking.broker or None) if dialect.version == "4.2" else None
    body = _stated(
        {79: entry.account.id, price_tag: entry.price, 80: entry.quantity, 76: broker, 154: entry.net}
    )
    fees: Counter[str] = Counter()
    for name, amount in entry.charges:
        fees[_fee_type(name)] += amount
    if COMMISSION in fees:
        body |= _stated({12: fees.pop(COMMISSION), 13: "3"})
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
