"""Converts between a caller's records and the typed events. Both ways follow the schemas."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from operator import attrgetter
from typing import Any

from fairfill.client.records import BookedAccount, BookedExecution, Booking, Fill, Order, OrderedAccount
from fairfill.engine.decimals import to_text
from fairfill.engine.problem import ChargeRule
from fairfill.schemas import events, json_codec
from fairfill.schemas.catalog import SHAPES, slots
from fairfill.schemas.errors import invalid
from fairfill.schemas.foreign import strictly
from fairfill.schemas.shapes import Shape
from fairfill.schemas.times import us_to_text
from fairfill.schemas.values import converted, decimal

# A caller may give these types for each kind of value, and a record's kind is its name.
_ACCEPTED: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "enum": (str,),
    "boolean": (bool,),
    "int": (int,),
    "decimal": (Decimal, int, str),
    "date": (date, str),
    "timestamp-micros": (datetime, str),
    "map": (Mapping,),
    "array": (Sequence,),
    "OrderedAccount": (OrderedAccount,),
    "ChargeRule": (ChargeRule,),
}
_PUBLIC_VALUES: dict[str, Callable[[Any], Any]] = {
    # A number goes by way of text, which no decimal context rounds.
    "decimal": lambda value: Decimal(to_text(value)),
    "date": date.fromisoformat,
    "timestamp-micros": lambda time_us: datetime.fromisoformat(us_to_text(time_us)),
    "map": dict,
}
_PUBLIC_RECORDS: dict[str, Callable[..., Any]] = {
    "Booking": lambda part, parts, **fields: Booking(**fields),
    "BookedAccount": BookedAccount,
    "BookedExecution": BookedExecution,
    "Settings": dict,
    "Charge": lambda **fields: tuple(fields.values()),
    "OrderVersion": lambda **fields: tuple(fields.values()),
}


def checked_input(event: Order | Fill) -> events.Input:
    """Holds the event to the service's own rules, and raises Refusal if it breaks one."""
    kind = events.Order if isinstance(event, Order) else events.FillEvent
    stated = _stated_record(event, SHAPES[kind], "")
    with strictly():
        checked = json_codec.read_input({"type": events.TYPE_NAMES[kind], **stated})
    # A bust may repeat the terms of its trade, as it does in FIX.
    if not (isinstance(checked, events.FillEvent) and checked.kind == "BUST"):
        _refuse_dropped(stated, json_codec.writer(SHAPES[kind])(checked), "")
    return checked


def _stated_record(record: object, shape: Shape, at: str) -> dict[str, Any]:
    values = {name: getattr(record, name) for name in shape.fields}
    return {
        name: _stated(value, shape.fields[name].stated, at + name)
        for name, value in values.items()
        if value is not None
    }


def _stated(value: Any, shape: Shape, at: str) -> Any:
    """The reader of JSON passes over some values of the wrong type, so each type is checked here."""
    if shape.item.name == "Charge":
        _check_type(value, "map", at)
        charge = shape.item.fields
        return [
            {
                "type": _stated(name, charge["type"], at),
                "amount": _stated(amount, charge["amount"], f"{at}[{index}].amount"),
            }
            for index, (name, amount) in enumerate(value.items())
        ]
    _check_type(value, shape.name if shape.type == "record" else shape.kind, at)
    if shape.type == "record":
        return _stated_record(value, shape, f"{at}.")
    if shape.type == "array":
        return [_stated(item, shape.item, f"{at}[{index}]") for index, item in enumerate(value)]
    if shape.type == "map":
        return dict(value)
    if value == "" and shape.kind != "string":
        raise invalid(at, "is empty; leave it out, or pass None")
    if shape.kind == "decimal":
        return to_text(converted(at, Decimal(value) if isinstance(value, int) else value, decimal))
    return value.isoformat() if isinstance(value, date) else value


def _check_type(value: object, kind: str, at: str) -> None:
    if isinstance(value, float) and kind == "decimal":
        raise invalid(at, f"{value} is a float, which is not exact; pass a Decimal or a str")
    accepted = _ACCEPTED[kind]
    # To Python a bool is an int, and a str is a sequence.
    is_mistaken = type(value) in (bool, str) and type(value) not in accepted
    if is_mistaken or not isinstance(value, accepted):
        wanted = " or ".join(each.__name__ for each in accepted)
        raise invalid(at, f"must be of type {wanted}, not {type(value).__name__}")


def _refuse_dropped(stated: dict[str, Any], kept: dict[str, Any], at: str) -> None:
    """The service passes over some values that may be an older producer's own. A caller here means them."""
    for name, value in stated.items():
        if value != "" and kept.get(name) is None:
            raise invalid(at + name, "would be ignored: it has a bad value, or does not go with the others")
    accounts = {account["id"]: account for account in kept.get("accounts", ())}
    for index, account in enumerate(stated.get("accounts", ())):
        _refuse_dropped(account, accounts[account["id"]], f"accounts[{index}].")
    for index, charge in enumerate(stated.get("charges", ())):
        _refuse_dropped(charge, kept["charges"][index], f"charges[{index}].")


def public_booking(whole: events.Booking) -> Booking:
    booking: Booking = _to_public(SHAPES[events.Booking])(whole)
    return booking


@cache
def _to_public(shape: Shape) -> Callable[[Any], Any]:
    """Derives the function that gives a typed value as a caller sees it."""
    if shape.type == "union":
        stated = _to_public(shape.stated)
        return lambda value: None if value is None else stated(value)
    if shape.type == "array":
        gather, item = dict if shape.item.name == "Charge" else tuple, _to_public(shape.item)
        return lambda values: gather(map(item, values))
    if shape.type != "record":
        return _PUBLIC_VALUES.get(shape.kind, lambda value: value)
    fields = [
        (name, attrgetter(slot.path[1:]), _to_public(slot.shape)) for name, slot in slots(shape).items()
    ]
    make = _PUBLIC_RECORDS[shape.name]
    return lambda record: make(**{name: public(get(record)) for name, get, public in fields})
