"""Problems from JSON: one, one a line, or a list of them."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from fairfill.engine.task import Claim
from fairfill.formats.blocks import (
    NO_AMENDMENTS,
    UNNAMED,
    Draft,
    Execution,
    Problem,
    read_settings,
)
from fairfill.formats.failure import Failure
from fairfill.formats.json.stream import JsonStream
from fairfill.formats.text import Text, warn
from fairfill.schemas.checks import check_id
from fairfill.schemas.errors import Refusal, invalid, past_limit, quoted
from fairfill.schemas.events import FILL_KINDS, SIDES, BlockKey
from fairfill.schemas.fields import Fields, cached_number, instant, plain_name
from fairfill.schemas.inputs import read_account

__all__ = ["Execution", "Problem", "read_problems"]

_MOST_FIELDS = 1000
_USUAL_FIELDS = frozenset(("quantity", "price", "exec_id", "time"))


def read_problems(path: str, encoding: str | None = None) -> Iterator[Problem]:
    """Each as soon as it is read. Bad input raises Failure, which names the file, the line and the field."""
    text = Text(path, encoding)
    stream = JsonStream(text.name, text.pieces())
    empty = True
    for line in stream.records():
        if stream.peek() != "{":
            hint = "; for CSV, use --orders and --fills" if empty and stream.peek() not in "/`" else ""
            raise stream.failure(line, f"{stream.glimpse()} does not start a problem in JSON{hint}")
        reader = _Reader(stream)
        problem = reader.problem(line)
        if repeats := reader.draft.repeats:
            warn(f"{text.name}, line {line}: fills that repeat an exec_id count once ({repeats:,} repeated)")
        yield problem
        empty = False
    if empty:
        raise Failure(f"{text.name} holds no problem")


class _Reader:
    """Of one problem. Its two lists are read an item at a time, so a limit is met before the rest is read."""

    def __init__(self, stream: JsonStream) -> None:
        self.draft = Draft()
        self._stream = stream
        self._key_on_fills: dict[tuple[str, str], int] = {}  # (field, value) -> the first line with it

    def problem(self, first_line: int) -> Problem:
        stream = self._stream
        lists = {"accounts": self._add_account, "fills": self._add_fill}
        record: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for name, line in stream.members():
            field = plain_name(name)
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
            line = lines.get(plain_name(refusal.detail.partition(":")[0]), first_line)
            raise stream.failure(line, refusal.detail) from None

    def _finished(self, fields: Fields) -> Problem:
        if fields.number_text("type") in ("order", "fill"):
            raise invalid("type", "this is an event, not a problem; `fairfill replay` reads those")
        for name in ("accounts", "fills"):
            fields.need(name, fields.rows(name, 0))
        key, stated = UNNAMED._replace(**_stated_key(fields)), read_settings(fields)
        fields.refuse_misspellings()
        for (name, value), line in self._key_on_fills.items():
            if value != getattr(key, name):
                raise self._stream.failure(
                    line, f"{name}: {quoted(value)} is not the block's, {quoted(getattr(key, name))}"
                )
        return self.draft.problem(key, stated)

    def _read_list(self, name: str, add: Callable[[Any], None]) -> None:
        stream = self._stream
        for index, record in enumerate(stream.objects()):
            if not isinstance(record, dict):
                raise stream.failure(stream.item_line(), f"{name}[{index}]: must be an object")
            try:
                add(record)
            except Refusal as refusal:
                whole_list = re.match(r"\w+(: .* in a block)", refusal.detail)
                detail = name + whole_list[1] if whole_list else f"{name}[{index}].{refusal.detail}"
                raise stream.failure(stream.item_line(), detail) from None

    def _add_account(self, record: dict[str, Any]) -> None:
        self.draft.add_account(Claim(*read_account(Fields(record))))

    def _add_fill(self, record: dict[str, Any]) -> None:
        self.draft.add_fill(_usual_fill(record) or self._any_fill(Fields(record)))

    def _any_fill(self, fields: Fields) -> Execution:
        if fields.choice("kind", FILL_KINDS) not in (None, "TRADE") or fields.text("ref_exec_id"):
            raise invalid("kind", NO_AMENDMENTS)
        fill = Execution(
            fields.need("quantity", fields.decimal("quantity")),
            fields.need("price", fields.decimal("price")),
            fields.text("exec_id"),
            fields.time_us("time"),
        )
        if fields.has_more():
            for stated in _stated_key(fields).items():
                # Two values for one field are enough to refuse the problem.
                if stated not in self._key_on_fills and len(self._key_on_fills) <= len(BlockKey._fields):
                    self._key_on_fills[stated] = self._stream.item_line()
            fields.refuse_misspellings()
        return fill


def _usual_fill(record: dict[str, Any]) -> Execution | None:
    """A shortcut for a million plain fills. It leaves whatever is wrong or unusual to the full reader."""
    exec_id = record.get("exec_id")
    plain_id = exec_id is None or (isinstance(exec_id, str) and exec_id.isascii() and exec_id != "")
    if not (plain_id and record.keys() <= _USUAL_FIELDS):
        return None
    try:
        time_us = instant(record["time"]) if "time" in record else None
        quantity, price = cached_number(str(record["quantity"])), cached_number(str(record["price"]))
        return Execution(quantity, price, exec_id, time_us)
    except (KeyError, ValueError):
        return None


def _stated_key(fields: Fields) -> dict[str, Any]:
    values = (
        fields.text("product"),
        fields.text("client"),
        fields.choice("side", SIDES),
        fields.date("trade_date"),
        fields.text("block_ref"),
    )
    stated = {name: value for name, value in zip(BlockKey._fields, values, strict=True) if value is not None}
    for name, value in stated.items():
        check_id(name, value, may_be_empty=True)
    return stated
