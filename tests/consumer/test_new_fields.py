"""A field that an event gains cannot be dropped in silence, and costs nothing to a block that lacks it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fairfill
from fairfill.engine.task import OrderedAccount, Settings
from fairfill.schemas.avro import codec
from fairfill.schemas.events import TYPE_NAMES, FillEvent, Instruction, Order
from fairfill.schemas.money import Terms
from tests.releases.history import ROOT, schemas_of

DECIMAL = ["null", {"type": "bytes", "logicalType": "decimal", "precision": 38, "scale": 12}]

# The rules read each of these by name. A setting, a term or an account's field is carried by its type.
READ_BY_NAME = {
    Order: {
        "key",
        "order_id",
        "accounts",
        "version",
        "status",
        "block_executed_quantity",
        "time_us",
        "quantity",
    },
    FillEvent: {
        "key",
        "exec_id",
        "quantity",
        "price",
        "kind",
        "ref_exec_id",
        "time_us",
        "currency",
        "charges",
        "accrued",
        "stated_gross",
    },
    Instruction: {"key", "instruction_id", "action", "time_us", "accounts"},
}
FOR_PEOPLE = {"entered_by", "reason"}


@pytest.mark.parametrize("kind", READ_BY_NAME)
def test_every_field_of_an_input_has_a_way_to_its_block(kind):
    """If this fails, make the new field a setting or a term, or read it in the rules and list it above."""
    carried = {*Settings._fields, *Terms._fields} if kind is Order else set()
    assert set(kind._fields) - carried - FOR_PEOPLE == READ_BY_NAME[kind]


def test_an_account_s_other_fields_have_defaults_by_which_the_totals_find_them():
    assert OrderedAccount._fields == ("id", "ordered", *OrderedAccount._field_defaults)


@pytest.mark.parametrize(("kind", "name"), TYPE_NAMES.items())
def test_latest_means_the_schemas_of_0_2_0(kind, name):
    text = (schemas_of("0.2.0") / f"{name}.avsc").read_text(encoding="utf-8")
    assert codec.versions_for(kind, latest=True)[0].frame[2:] == codec.schema_fingerprint(text)


def add_field(package, file, record, name):
    """Keeps the released schema beside the new one, as CONTRIBUTING.md says."""
    path = package / "schemas" / f"{file}.avsc"
    if not (kept := path.with_stem(f"{file}-99.0.0")).exists():
        shutil.copy(path, kept)

    def with_field(node):
        if node.get("name") == record and "fields" in node:
            node["fields"].append({"name": name, "type": DECIMAL, "default": None})
        return node

    path.write_text(json.dumps(json.loads(path.read_text(encoding="utf-8"), object_hook=with_field)))


def add_attribute(path, record, name):
    """Makes it the last field of the named tuple, which two empty lines end."""
    source = path.read_text(encoding="utf-8")
    end = source.index("\n\n\n", source.index(f"class {record}(NamedTuple)"))
    path.write_text(f"{source[:end]}\n    {name}: Fixed | None = None{source[end:]}", encoding="utf-8")


@pytest.fixture(scope="module")
def later_release(tmp_path_factory):
    """Runs a script under a copy of fairfill in which only the schemas and the types have gained fields."""
    folder = tmp_path_factory.mktemp("later")
    package = Path(shutil.copytree(Path(fairfill.__file__).parent, folder / "fairfill"))
    add_field(package, "order", "OrderedAccount", "maximum")
    add_attribute(package / "engine/task.py", "OrderedAccount", "maximum")
    for file, record in ("order", "Order"), ("allocation", "Settings"), ("booking", "Settings"):
        add_field(package, file, record, "least_piece")
    add_attribute(package / "schemas/events.py", "Order", "least_piece")
    add_attribute(package / "engine/task.py", "Settings", "least_piece")

    def run(script):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        return subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment, text=True)

    return run


SOLVES = """
from fairfill.consumer.blocks import splitting
from tests.consumer.blocks.desk import Desk, fill, order

def solve(task, solve=splitting.solve):
    print(task.accounts[0].maximum, task.settings.least_piece)
    return solve(task)

desk = Desk(order({"a": 2}), fill("x", 2))
splitting.solve = solve
for version, (account, block) in enumerate(%r, 2):
    desk.restart()
    desk.send(order({"a": {"ordered": "2"} | account}, version=version, **block))
"""


def test_a_new_field_reaches_the_engine_and_each_change_to_it_is_solved_again(later_release):
    five, piece = {"maximum": "0.000000000005"}, {"least_piece": "0.000000000007"}
    versions = [({}, {}), (five, {}), (five, {}), ({"maximum": "0.000000000006"}, {}), ({}, piece), ({}, {})]
    solved = later_release(SOLVES % versions).splitlines()
    assert solved == ["5 None", "6 None", "None 7", "None None"]


FRAMES = """
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.json_codec import read_input
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.revision import revise
from fairfill.engine.task import Settings
from tests.consumer.blocks.desk import fill, order

for stated in {}, {"least_piece": "1"}:
    events = read_input(order({"a": 2}, **stated)), read_input(fill("x", 2))
    block = Block(events[0].key)
    for event in events:
        block.apply(event)
    booking = revise(block, Settings(), latest=True).booking
    value = Wire().encode(booking, latest=True)
    assert Wire().decode(value).settings == booking.settings
    print(value[2:10].hex())
"""


def test_under_latest_only_a_block_that_uses_a_new_field_gets_a_new_schema(later_release):
    released = codec.schema_fingerprint((schemas_of("0.2.0") / "booking.avsc").read_text("utf-8")).hex()
    plain, using = later_release(FRAMES).split()
    assert plain == released
    assert using != released
