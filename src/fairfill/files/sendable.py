"""Reads orders and fills from JSON Lines or from sheets, and checks that they are fit to publish."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.files.json.events import read_inputs
from fairfill.files.messages import Failure, block_title, file_name, warn
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.program import read_blocks
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.checks import checked_key, checked_order
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent, Input, Order
from fairfill.schemas.parts import PART_BYTES

ORDER_ID = "sheet"
_REMEDIES = {
    "product": "--column product=HEADER",
    "client": "--column client=HEADER, or give --client ID",
    "side": "--column side=HEADER",
    "trade_date": "--column trade_date=HEADER, or give --trade-date YYYY-MM-DD",
}


def sendable_inputs(path: str, encoding: str | None) -> Iterator[Input]:
    """Returns the events to send. A file is checked whole first, but a pipe fails at its first bad line."""
    if path != "-" and Path(path).is_file():
        for _event in _inputs(path, encoding, "Checking"):
            pass
    return _inputs(path, encoding, "Sending")


def _inputs(path: str, encoding: str | None, label: str) -> Iterator[Input]:
    wire = Wire()  # It only measures, and so needs no registry.
    for number, _, event in read_inputs(path, encoding, label=label):
        if isinstance(event, Refusal):
            raise Failure(f"{file_name(path)}, line {number}: {event.detail}")
        # Only an order can be too large, since the limits on ids keep a fill small.
        if isinstance(event, Order):
            _refuse_oversize(event, wire, f"{file_name(path)}, line {number}")
        yield event


def _refuse_oversize(order: Order, wire: Wire, place: str) -> None:
    if (size := len(wire.encode(order))) > PART_BYTES:
        raise Failure(
            f"{place}: the order takes {size:,} bytes, and one record holds {PART_BYTES:,}; "
            "share its accounts among several orders, each with its own order_id, which add up"
        )


def sheet_events(
    orders_path: str | None,
    fills_path: str | None,
    layout: Layout,
    key_parts: Mapping[str, str | None],
    version: int,
) -> list[Input]:
    """Returns each block's fills and then its one order. `key_parts` supply what no sheet says of a key.

    With both sheets the orders are complete, so the service books what `allocate` shows.
    """
    blocks = read_blocks(orders_path, fills_path, layout, to_send=True)
    if not blocks:
        raise Failure(f"{file_name(fills_path or '-')} holds no fills")
    for name, remedy in _REMEDIES.items():
        if not (key_parts.get(name) or any(name in block.stated_key for block in blocks)):
            raise Failure(f"an event needs a {name}, and no column has one; name it with {remedy}")
    events: list[Input] = []
    wire = Wire()
    for block in blocks:
        try:
            key = _key(block.key, key_parts)
            events += _fills(block, key, is_alone=orders_path is None)
            if block.accounts:
                order = checked_order(_order(block, key, version, is_complete=fills_path is not None))
                _refuse_oversize(order, wire, block_title(key))
                events.append(order)
        except Refusal as refusal:
            raise Failure(f"{block_title(block.key)}: {refusal.detail}") from None
    return events


def _key(stated: BlockKey, key_parts: Mapping[str, str | None]) -> BlockKey:
    parts = stated._asdict()
    for name, part in key_parts.items():
        if part and parts[name] not in ("", part):
            raise Refusal("invalid", f"the sheets' {name} is not {part}, as --{name.replace('_', '-')} says")
        parts[name] = parts[name] or part or ""
    if not parts["trade_date"]:
        raise Refusal("invalid", "it has no trade_date; give --trade-date YYYY-MM-DD")
    return checked_key(**parts)


def _fills(block: SheetBlock, key: BlockKey, *, is_alone: bool) -> list[FillEvent]:
    """Gives a block's fills their key and their currency. `is_alone` says that no sheet of orders is sent."""
    if is_alone and block.shown_scale:
        # The multiplier is for the orders to state, and the service holds them to what the rows show.
        currency = block.stated_currency.value if block.stated_currency else None
        return [
            fill._replace(key=key, currency=currency, stated_gross=_gross(fill, block.shown_scale))
            for fill in block.fills
        ]
    if block.money_doubt:
        raise Refusal("invalid", f"its money cannot be booked: {block.money_doubt}")
    if (currency := block.terms.currency) is not None:
        return [fill._replace(key=key, currency=currency) for fill in block.fills]
    # With charges and no currency, the service would wait for one.
    if any(fill.charges or fill.accrued for fill in block.fills):
        warn(f"{block_title(key)} has no currency, so its charges are not sent; give --currency CODE")
    return [fill._replace(key=key, charges=(), accrued=None) for fill in block.fills]


def _gross(fill: FillEvent, scale: Fixed) -> Fixed:
    return fill.quantity * fill.price * scale // ONE**2


def _order(block: SheetBlock, key: BlockKey, version: int, *, is_complete: bool) -> Order:
    """Makes a block's one order. What the sheets do not state is left to the service's defaults."""
    order = Order(
        key, ORDER_ID, tuple(block.accounts.values()), version, **block.terms._asdict(), **block.stated
    )
    order = order._replace(quantity=block.quantity)
    if not is_complete:
        return order
    return order._replace(status="COMPLETE", block_executed_quantity=sum(block.levels.values()))
