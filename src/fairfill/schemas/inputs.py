"""Orders and fills from mappings of unknown quality: JSON, or Avro of another writer's schema."""

from fairfill.schemas.checks import checked_fill, checked_key, checked_order
from fairfill.schemas.decimals import ONE
from fairfill.schemas.errors import MAX_ACCOUNTS
from fairfill.schemas.events import (
    FILL_KINDS,
    METHODS,
    ORDER_STATUSES,
    QUANTITY_RULES,
    SIDES,
    STARTS,
    BlockKey,
    FillEvent,
    Order,
    OrderedAccount,
)
from fairfill.schemas.fields import Fields


def read_order(fields: Fields) -> Order:
    key = _read_key(fields)
    status = fields.choice("status", ORDER_STATUSES) or "OPEN"
    rows = fields.rows("accounts", MAX_ACCOUNTS)
    if status != "WITHDRAWN":
        fields.need("accounts", rows)
    version, lot_size = fields.integer("version"), fields.decimal("lot_size")
    order = Order(
        key=key,
        order_id=fields.need("order_id", fields.text("order_id")),
        accounts=tuple(map(read_account, rows or ())),
        version=1 if version is None else version,
        status=status,
        lot_size=ONE if lot_size is None else lot_size,
        block_executed_quantity=fields.decimal("block_executed_quantity"),
        method=fields.choice("method", METHODS),
        start=fields.choice("start", STARTS),
        quantity_rule=fields.choice("quantity_rule", QUANTITY_RULES),
        tick_size=fields.decimal("tick_size"),
        multiplier=fields.decimal("multiplier"),
    )
    fields.refuse_misspellings()
    return checked_order(order)


def read_account(fields: Fields) -> OrderedAccount:
    account = OrderedAccount(
        id=fields.need("id", fields.text("id")),
        ordered=fields.need("ordered", fields.decimal("ordered")),
        priority=fields.integer("priority"),
        house=fields.flag("house") or False,
        minimum=fields.decimal("minimum"),
    )
    fields.refuse_misspellings()
    return account


def read_fill(fields: Fields) -> FillEvent:
    key = _read_key(fields)
    kind = fields.choice("kind", FILL_KINDS) or "TRADE"
    fill = FillEvent(
        key=key,
        exec_id=fields.need("exec_id", fields.text("exec_id")),
        # A FIX bust repeats the terms of its trade; they mean nothing here.
        quantity=0 if kind == "BUST" else fields.need("quantity", fields.decimal("quantity")),
        price=0 if kind == "BUST" else fields.need("price", fields.decimal("price")),
        kind=kind,
        ref_exec_id=fields.text("ref_exec_id"),
        time_us=fields.time_us("time"),
    )
    fields.refuse_misspellings()
    return checked_fill(fill)


def _read_key(fields: Fields) -> BlockKey:
    return checked_key(
        BlockKey(
            product=fields.need("product", fields.text("product")),
            client=fields.need("client", fields.text("client")),
            side=fields.need("side", fields.choice("side", SIDES)),
            trade_date=fields.need("trade_date", fields.date("trade_date")),
            block_ref=fields.text("block_ref") or "",
        )
    )
