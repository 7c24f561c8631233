"""Events to and from the nested dicts that both Avro and JSON are written from."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from fairfill.schemas.decimals import Fixed
from fairfill.schemas.events import (
    AllocatedAccount,
    AllocationEvent,
    BlockKey,
    BookedAccount,
    Booking,
    DeadLetter,
    Event,
    FillEvent,
    Lines,
    Order,
    Output,
    Settings,
    Source,
    Split,
    Trigger,
)

Record: TypeAlias = dict[str, Any]


class Writing(NamedTuple):
    """How one form spells the values that Avro and JSON spell differently."""

    decimal: Callable[[Fixed], Any]
    date: Callable[[str], Any]
    time: Callable[[int], Any]
    binary: Callable[[bytes], Any]


class Reading(NamedTuple):
    decimal: Callable[[Any], Fixed]
    date: Callable[[Any], str]
    binary: Callable[[Any], bytes]


def to_record(event: Event, form: Writing) -> Record:
    if isinstance(event, DeadLetter):
        return _dead_letter_record(event, form)
    product, client, side, trade_date, block_ref = event.key
    record = {
        "product": product,
        "client": client,
        "side": side,
        "trade_date": form.date(trade_date),
        "block_ref": block_ref,
    }
    if isinstance(event, AllocationEvent):
        return record | _allocation_record(event, form)
    if isinstance(event, Booking):
        return record | _booking_record(event, form)
    if isinstance(event, FillEvent):
        return record | _fill_record(event, form)
    return record | _order_record(event, form)


def split_record(split: Split, form: Writing) -> Record:
    decimal = form.decimal
    return {
        "method": split.method,
        "ordered_quantity": decimal(split.ordered_quantity),
        "executed_quantity": decimal(split.executed_quantity),
        "unallocated_quantity": decimal(split.unallocated_quantity),
        "average_price": _unless_none(decimal, split.average_price),
        "accounts": [
            {
                "id": account_id,
                "ordered": decimal(ordered),
                "quantity": decimal(quantity),
                "average_price": None if average_price is None else decimal(average_price),
                "residual": None if residual is None else decimal(residual),
                "lines": [{"price": decimal(price), "quantity": decimal(size)} for price, size in lines],
            }
            for account_id, ordered, quantity, average_price, residual, lines in split.accounts
        ],
        "unallocated_lines": [
            {"price": decimal(price), "quantity": decimal(size)} for price, size in split.unallocated_lines
        ],
        "spread": decimal(split.spread),
        "lower_bound": decimal(split.lower_bound),
        "optimal": split.optimal,
        "swaps": split.swaps,
        "stop_reason": split.stop_reason,
        "objective_before": decimal(split.objective_before),
        "objective_after": decimal(split.objective_after),
        "settings": _settings_record(split.settings, form),
        "engine_version": split.engine_version,
    }


def _unless_none(convert: Callable[[Any], Any], value: Any) -> Any:
    return None if value is None else convert(value)


def _order_record(order: Order, form: Writing) -> Record:
    return {
        "order_id": order.order_id,
        "version": order.version,
        "status": order.status,
        "lot_size": form.decimal(order.lot_size),
        "accounts": [
            {
                "id": account.id,
                "ordered": form.decimal(account.ordered),
                "priority": account.priority,
                "house": account.house,
                "minimum": _unless_none(form.decimal, account.minimum),
            }
            for account in order.accounts
        ],
        "block_executed_quantity": _unless_none(form.decimal, order.block_executed_quantity),
        "method": order.method,
        "start": order.start,
        "quantity_rule": order.quantity_rule,
        "tick_size": _unless_none(form.decimal, order.tick_size),
        "multiplier": _unless_none(form.decimal, order.multiplier),
    }


def _fill_record(fill: FillEvent, form: Writing) -> Record:
    bust = fill.kind == "BUST"
    return {
        "exec_id": fill.exec_id,
        "kind": fill.kind,
        "ref_exec_id": fill.ref_exec_id,
        "quantity": None if bust else form.decimal(fill.quantity),
        "price": None if bust else form.decimal(fill.price),
        "time": _unless_none(form.time, fill.time_us),
    }


def _settings_record(settings: Settings, form: Writing) -> Record:
    return settings._asdict() | {
        "lot_size": form.decimal(settings.lot_size),
        "tick_size": _unless_none(form.decimal, settings.tick_size),
        "multiplier": form.decimal(settings.multiplier),
    }


def _allocation_record(allocation: AllocationEvent, form: Writing) -> Record:
    return {
        "event_id": allocation.event_id,
        "revision": allocation.revision,
        "status": allocation.status,
        "trigger": allocation.trigger._asdict(),
        **split_record(allocation.split, form),
        "part": allocation.part,
        "parts": allocation.parts,
    }


def _booking_record(booking: Booking, form: Writing) -> Record:
    decimal = form.decimal
    return {
        "booking_id": booking.booking_id,
        "action": booking.action,
        "replaces": booking.replaces,
        "revision": booking.revision,
        "method": booking.method,
        "settings": _settings_record(booking.settings, form),
        "engine_version": booking.engine_version,
        "accounts": [
            {
                "id": account.id,
                "quantity": decimal(account.quantity),
                "average_price": decimal(account.average_price),
                "residual": _unless_none(decimal, account.residual),
                "executions": [
                    {"exec_id": exec_id, "quantity": decimal(quantity), "price": decimal(price)}
                    for exec_id, quantity, price in account.executions
                ],
            }
            for account in booking.accounts
        ],
        "part": booking.part,
        "parts": booking.parts,
    }


def _dead_letter_record(letter: DeadLetter, form: Writing) -> Record:
    return {
        "dead_letter_id": letter.dead_letter_id,
        "reason": letter.reason,
        "detail": letter.detail,
        "source_topic": letter.source.topic,
        "source_partition": letter.source.partition,
        "source_offset": letter.source.offset,
        "original_key": _unless_none(form.binary, letter.source.key),
        "original_value": _unless_none(form.binary, letter.source.value),
        "part": letter.part,
        "parts": letter.parts,
    }


def output_from(kind: type[Event], record: Record, form: Reading) -> Output:
    """For what fairfill wrote itself. A record of another shape raises KeyError, TypeError or ValueError."""
    part, parts = record["part"], record["parts"]
    if kind is DeadLetter:
        source = Source(
            record["source_topic"],
            record["source_partition"],
            record["source_offset"],
            _unless_none(form.binary, record["original_key"]),
            _unless_none(form.binary, record["original_value"]),
        )
        return DeadLetter(record["reason"], record["detail"], source, part, parts)
    trade_date = form.date(record["trade_date"])
    key = BlockKey(record["product"], record["client"], record["side"], trade_date, record["block_ref"])
    if kind is AllocationEvent:
        trigger = Trigger(*(record["trigger"][name] for name in Trigger._fields))
        split = split_from(record, form)
        return AllocationEvent(
            key, record["event_id"], record["revision"], record["status"], trigger, split, part, parts
        )
    return Booking(
        key=key,
        booking_id=record["booking_id"],
        action=record["action"],
        replaces=record["replaces"],
        revision=record["revision"],
        method=record["method"],
        settings=_settings_from(record["settings"], form),
        engine_version=record["engine_version"],
        accounts=[_booked_account_from(account, form) for account in record["accounts"]],
        part=part,
        parts=parts,
    )


def split_from(record: Record, form: Reading) -> Split:
    decimal = form.decimal

    def lines(rows: list[Record]) -> Lines:
        return [(decimal(row["price"]), decimal(row["quantity"])) for row in rows]

    return Split(
        method=record["method"],
        settings=_settings_from(record["settings"], form),
        engine_version=record["engine_version"],
        ordered_quantity=decimal(record["ordered_quantity"]),
        executed_quantity=decimal(record["executed_quantity"]),
        unallocated_quantity=decimal(record["unallocated_quantity"]),
        average_price=_unless_none(decimal, record["average_price"]),
        accounts=[
            AllocatedAccount(
                account["id"],
                decimal(account["ordered"]),
                decimal(account["quantity"]),
                _unless_none(decimal, account["average_price"]),
                _unless_none(decimal, account["residual"]),
                lines(account["lines"]),
            )
            for account in record["accounts"]
        ],
        unallocated_lines=lines(record["unallocated_lines"]),
        spread=decimal(record["spread"]),
        lower_bound=decimal(record["lower_bound"]),
        optimal=record["optimal"],
        swaps=record["swaps"],
        stop_reason=record["stop_reason"],
        objective_before=decimal(record["objective_before"]),
        objective_after=decimal(record["objective_after"]),
    )


def _settings_from(record: Record, form: Reading) -> Settings:
    return Settings(*(record[name] for name in Settings._fields))._replace(
        lot_size=form.decimal(record["lot_size"]),
        tick_size=_unless_none(form.decimal, record["tick_size"]),
        multiplier=form.decimal(record["multiplier"]),
    )


def _booked_account_from(record: Record, form: Reading) -> BookedAccount:
    decimal = form.decimal
    return BookedAccount(
        record["id"],
        decimal(record["quantity"]),
        decimal(record["average_price"]),
        _unless_none(decimal, record["residual"]),
        [(row["exec_id"], decimal(row["quantity"]), decimal(row["price"])) for row in record["executions"]],
    )
