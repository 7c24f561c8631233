"""An account that has more than it now orders is shown, with commands that really settle it."""

import json
import subprocess

import pytest

from fairfill.books import surplus as surpluses
from fairfill.books.instruction_plan import OperatorRequest
from fairfill.books.preview import addressed
from fairfill.cli.instruct import override
from fairfill.engine.key import BlockKey
from fairfill.schemas import json_codec
from fairfill.schemas.events import Instruction
from fairfill.text.blocks import blocks_table, counts_text, row_as_json
from fairfill.text.surplus import NO_OFFER, settling_commands, surplus_text
from tests.books.watched import WatchedDesk
from tests.consumer.blocks.desk import at, fill, order, told

RECOMMENDED = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}
DONE = {"status": "COMPLETE"}
FULL = [order({"a": 600, "b": 400}, time=at(0)), fill("x", 1000, time=at(5))]


def version(ordered, **fields):
    return order(ordered, version=2, time=at(9), **fields)


HELD = [*FULL, version({"a": 300, "b": 700})]
BOOKED = [*FULL, version({"a": 300, "b": 700}, **DONE)]


def row_of(desk):
    [row] = desk.overview.rows()
    return row


def paste(command, desk):
    """A real shell reads the command, and the command's own options make the instruction."""
    script = f"USER=desk-1; fairfill() {{ printf '%s\\0' \"$@\"; }}; {command}"
    name, *arguments = subprocess.check_output(["bash", "-c", script]).decode().split("\0")[:-1]
    given = override.make_context(name, arguments).params
    block = desk.overview.blocks[BlockKey(**{field: given[field] for field in BlockKey._fields})]
    request = OperatorRequest(name, given["entered_by"], given["reason"], given["accounts"])
    draft = Instruction(key=block.key, instruction_id="pasted", time_us=0, **request._asdict())
    desk.send(json.loads(json_codec.encode(addressed(draft, block, desk.overview.defaults))))


@pytest.mark.parametrize("defaults", [RECOMMENDED, {"sharing": "as-traded"}])
@pytest.mark.parametrize(
    ("events", "outcomes"),
    [
        (BOOKED, {"keep": {"a": "600", "b": "400"}, "move": {"a": "300", "b": "700"}}),
        (HELD, {"keep": {"a": "600", "b": "400"}, "move": {"a": "300", "b": "700"}}),
        ([*FULL, version({"b": 1000}, **DONE)], {"keep": {"a": "600", "b": "400"}, "move": {"b": "1000"}}),
        ([*FULL, version({"a": 300, "b": 400})], {"keep": {"a": "600", "b": "400"}}),
        ([*FULL, version({}, status="WITHDRAWN")], {"keep": {"a": "600", "b": "400"}}),
        ([*BOOKED, told("override", 20, {"b": 450})], {"keep": {"a": "550", "b": "450"}}),
    ],
    ids=["booked", "held", "dropped", "no room", "withdrawn", "overridden"],
)
def test_each_command_that_is_offered_settles_the_surplus(events, outcomes, defaults):
    commands = settling_commands(row_of(WatchedDesk(*events, **defaults)))
    assert commands.keys() == outcomes.keys()
    for offer, command in commands.items():
        desk = WatchedDesk(*events, **defaults)
        before = row_of(desk)
        paste(command, desk)
        assert (row_of(desk).surplus, row_of(desk).waiting_for) == (None, before.waiting_for)
        assert {name: lots for name, lots in desk.quantities.items() if lots != "0"} == outcomes[offer]


@pytest.mark.parametrize("name", ["it's $(echo no) `x` !y", " a=b ", "--yes", "two\nlines\x1b[2J\u202e7é"])
def test_a_command_names_any_id_exactly(name):
    events = [order({name: 6, "b": 4}, time=at(0)), fill("x", 10, time=at(5)), version({"b": 10}, **DONE)]
    desk = WatchedDesk(*(event | {"block_ref": name} for event in events), **RECOMMENDED)
    command = settling_commands(row_of(desk))["move"]
    assert command.isprintable()
    paste(command, desk)
    assert (row_of(desk).surplus, desk.tickets) == (None, {"b": {"x": "10"}})


def test_no_override_is_offered_that_cannot_be_met():
    row = row_of(WatchedDesk(*HELD, fill("y", 900, time=at(15)), **RECOMMENDED))
    assert (row.waiting_for, settling_commands(row)) == ("overfill", {})
    assert NO_OFFER in surplus_text([row])


def test_blocks_says_that_the_block_is_full_and_who_has_too_much():
    row = row_of(WatchedDesk(*HELD, **RECOMMENDED))
    assert "surplus needs an override, full but an order is still open" in blocks_table([row], 0)
    assert counts_text([row]).endswith("With a surplus: 1.")
    assert "More is allocated than is now ordered: a by 300." in surplus_text([row])
    printed = json.loads(row_as_json(row, 0, None))
    assert (printed["surplus"], list(printed["settle_with"])) == ({"a": "300"}, ["keep", "move"])


@pytest.mark.parametrize(
    "ordered", [{"a": 600, "b": 400}, {"a": 900, "b": 400}, {"a": 300, "b": 200}], ids=["same", "more", "cut"]
)
def test_a_booked_block_with_no_surplus_is_not_solved(ordered, monkeypatch):
    desk = WatchedDesk(FULL[0], fill("x", 500, time=at(5)), version(ordered, **DONE), **RECOMMENDED)
    monkeypatch.delattr(surpluses, "status_of")
    assert (row_of(desk).state, row_of(desk).surplus) == ("booked", None)
