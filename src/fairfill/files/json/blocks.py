"""Reads whole blocks from JSON: one block, one on each line, or a list. Messages call each a problem."""

from collections.abc import Callable, Iterator
from typing import Any

from fairfill.engine.key import BlockKey
from fairfill.files.encodings import TextFile
from fairfill.files.json.stream import JsonStream
from fairfill.files.messages import Failure, warn
from fairfill.schemas import values
from fairfill.schemas.amending import refuse_amending_fields
from fairfill.schemas.catalog import SHAPES, SPLIT, slots
from fairfill.schemas.errors import Refusal, invalid, past_limit, quoted, warn_once
from fairfill.schemas.events import FILL_KINDS, FillEvent, Order
from fairfill.schemas.fields import NEWEST, Fields
from fairfill.schemas.foreign import is_plain, own_account, own_order
from fairfill.schemas.limits import check_id
from fairfill.schemas.stated import NO_AMENDMENTS, UNNAMED, StatedBlock, refusal_in_list

_ACCOUNT = SHAPES[Order].fields["accounts"].inner[0]
# A block in a file is always final, and has no error account.
_NEWEST = {name for record, name in NEWEST if record == "Order"}
_SETTINGS = [
    name for name in SPLIT.fields["settings"].fields if name not in ("effort", "error_account", *_NEWEST)
]
_MONEY = {"currency", "currency_places", "charges"}
_MOST_FIELDS = 1000
_USUAL_FIELDS = frozenset(("quantity", "price", "exec_id", "time"))


def read_problems(
    path: str, encoding: str | None = None, currency: str | None = None
) -> Iterator[StatedBlock]:
    """Yields each block as soon as it is read, in `currency` if it states none.

    Bad input raises Failure, which names the file, the line and the field.
    """
    text = TextFile(path, encoding)
    stream = JsonStream(text.name, text.pieces())
    empty = True
    for line in stream.records():
        if stream.peek() != "{":
            hint = "; for CSV, use --orders and --fills" if empty and stream.peek() not in "/`" else ""
            raise stream.failure(line, f"{stream.glimpse()} does not start a problem in JSON{hint}")
        problem = _BlockReader(stream).read(line)
        if repeats := problem.repeats:
            warn(f"{text.name}, line {line}: fills that repeat an exec_id count once ({repeats:,} repeated)")
        yield problem.state_terms(currency=problem.terms.currency or currency)
        empty = False
    if empty:
        raise Failure(f"{text.name} holds no problem")


class _BlockReader:
    """Reads one block. Its lists are taken an item at a time, so a limit is met before the rest is read."""

    def __init__(self, stream: JsonStream) -> None:
        self._block = StatedBlock()
        self._stream = stream
        # Fills may repeat fields of the key. This has the first line of each (field, value).
        self._key_on_fills: dict[tuple[str, str], int] = {}

    def read(self, first_line: int) -> StatedBlock:
        stream = self._stream
        lists = {"accounts": self._add_account, "fills": self._add_fill}
        record: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for name, line in stream.members():
            field = values.plain_name(name)
            if field in lines:
                raise stream.failure(line, f"{quoted(name)}: is given twice")
            if len(lines) >= _MOST_FIELDS:
                raise stream.failure(line, past_limit("problem", _MOST_FIELDS, "fields").detail)
            lines[field] = line
            if field in lists and stream.peek() == "[":
                self._read_list(field, lists[field])
                record[name] = []
            else:
                record[name] = stream.value()
        try:
            return self._finished(Fields(record))
        except Refusal as refusal:
            line = lines.get(values.plain_name(refusal.field or ""), first_line)
            raise stream.failure(line, refusal.detail) from None

    def _finished(self, fields: Fields) -> StatedBlock:
        if fields.get("type", str) in ("order", "fill"):
            raise invalid("type", "this is an event, not a problem; `fairfill replay` reads those")
        for name in ("accounts", "fills"):
            fields.need(name, values.items)
        key = self._block.key = UNNAMED._replace(**_stated_key(fields))
        epsilon = fields.get("epsilon", str)
        stated = fields.stated(SPLIT.fields["settings"], [name for name in _SETTINGS if name != "epsilon"])
        # These are read as an order's are, so a file that meant something else by them still reads.
        unread: dict[str, Any] = dict.fromkeys(slots(SHAPES[Order]).keys() - _MONEY - _NEWEST, "-")
        unread |= {name: stated.get(name) for name in ("method", "multiplier")}
        order = fields.read(SHAPES[Order], **unread | {"accounts": tuple(self._block.accounts.values())})
        if not is_plain(order):
            order = own_order(order)
            self._block.quantity = order.quantity
            stated |= {name: getattr(order, name) for name in _NEWEST - {"quantity"}}
        self._block.state_terms(**{name: getattr(order, name) for name in _MONEY})
        self._block.state_terms(currency=self._block.currency())
        self._state_booking_terms(fields)
        for (name, value), line in self._key_on_fills.items():
            if value != getattr(key, name):
                raise self._stream.failure(
                    line, f"{name}: {quoted(value)} is not the block's, {quoted(getattr(key, name))}"
                )
        return self._block.state(epsilon=epsilon, **stated)

    def _state_booking_terms(self, fields: Fields) -> None:
        """Only a custodian's file needs these, so a block that meant something else by them still reads."""
        for name in ("broker", "settlement_date", "tags"):
            try:
                self._block.state_terms(**fields.stated(SHAPES[Order], [name]))
            except Refusal:
                warn_once(f"{name} is not as an order would state it, and is ignored")

    def _read_list(self, name: str, add: Callable[[Any], None]) -> None:
        stream = self._stream
        for index, record in enumerate(stream.objects()):
            if not isinstance(record, dict):
                raise stream.failure(stream.item_line(), f"{name}[{index}]: must be an object")
            try:
                add(record)
            except Refusal as refusal:
                detail = refusal_in_list(name, index, refusal).detail
                raise stream.failure(stream.item_line(), detail) from None

    def _add_account(self, record: dict[str, Any]) -> None:
        self._block.add_account(own_account(Fields(record).read(_ACCOUNT)))

    def _add_fill(self, record: dict[str, Any]) -> None:
        usual = _usual_fill(record)
        if not (usual and self._block.add_usual_fill(usual)):
            self._block.add_fill(usual or self._any_fill(record))

    def _any_fill(self, record: dict[str, Any]) -> FillEvent:
        refuse_amending_fields(record, NO_AMENDMENTS)
        fields = Fields(record)
        kind = fields.get("kind", values.choice(FILL_KINDS))
        if kind not in (None, "TRADE") or fields.get("ref_exec_id", str):
            raise invalid("kind", NO_AMENDMENTS)
        for stated in _stated_key(fields).items():
            # Two values for one field are enough to refuse the problem.
            if stated not in self._key_on_fills and len(self._key_on_fills) <= len(BlockKey._fields):
                self._key_on_fills[stated] = self._stream.item_line()
        exec_id = fields.get("exec_id", values.text)
        if exec_id:
            check_id("exec_id", exec_id)
        given = dict.fromkeys(BlockKey._fields, "-") | {
            "exec_id": exec_id or "",
            "kind": "TRADE",
            "ref_exec_id": None,
        }
        fill: FillEvent = fields.read(SHAPES[FillEvent], **given)
        return fill._replace(key=UNNAMED)


def _usual_fill(record: dict[str, Any]) -> FillEvent | None:
    """Reads a plain fill quickly, and returns None for one that is wrong or unusual in any way."""
    exec_id = record.get("exec_id", "")
    if not (isinstance(exec_id, str) and exec_id.isascii() and record.keys() <= _USUAL_FIELDS):
        return None
    try:
        time_us = values.instant(record["time"]) if "time" in record else None
        quantity = values.cached_number(str(record["quantity"]))
        price = values.cached_number(str(record["price"]))
        return FillEvent(UNNAMED, exec_id, quantity, price, "TRADE", None, time_us)
    except (KeyError, ValueError):
        return None


def _stated_key(fields: Fields) -> dict[str, Any]:
    stated = fields.stated(SHAPES[FillEvent], BlockKey._fields)
    for name, value in stated.items():
        check_id(name, value, may_be_empty=True)
    return stated
