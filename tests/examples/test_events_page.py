"""docs/reference/events.md keeps up with the code."""

import json
import re

from fairfill.engine import task
from fairfill.schemas import errors, limits
from fairfill.schemas.catalog import SCHEMAS
from fairfill.schemas.parts import PART_BYTES
from tests.deploy.manual import page, rows_titled, section
from tests.schemas.nodes import nodes_of
from tests.service import replayed

PAGE = page("reference/events.md")


def test_it_names_every_field_and_symbol():
    names = set()
    for node in (node for text in SCHEMAS.values() for node in nodes_of(text)):
        names.update(node.get("symbols", ()), (field["name"] for field in node.get("fields", ())))
    assert names - set(re.findall(r"`([\w-]+)`", PAGE)) == set()


def test_an_orders_fields_name_every_choice():
    meanings = dict(re.findall(r"^\| `(\w+)` \|.*\| (.*) \|$", section("reference/events.md", "Order"), re.M))
    choices = {
        "method": task.METHODS,
        "start": task.STARTS,
        "quantity_rule": task.QUANTITY_RULES,
        "rebook": task.REBOOKS,
        "sharing": task.SHARINGS,
    }
    for field, values in choices.items():
        assert set(values) <= set(re.findall(r"[\w-]+", meanings[field])), field


def test_it_gives_the_cause_of_every_kind_of_dead_letter():
    causes = rows_titled("reference/events.md", "Reason")
    assert {reason for [reason], _ in causes} == {*errors.REASONS, "acknowledged"}


def test_it_states_the_limits():
    stated = dict(re.findall(r"^\| (\w+) .* \| ([\d,]+) \| `limit_exceeded` \|$", PAGE, re.MULTILINE))
    assert stated == {
        "characters": f"{limits.MAX_ID_CHARACTERS:,}",
        "accounts": f"{limits.MAX_ACCOUNTS:,}",
        "orders": f"{limits.MAX_ORDERS:,}",
        "fills": f"{limits.MAX_FILLS:,}",
        "distinct": f"{limits.MAX_PRICES:,}",
        "versions": f"{limits.MAX_VERSIONS:,}",
        "instructions": f"{limits.MAX_INSTRUCTIONS:,}",
        "tags": f"{limits.MAX_TAGS:,}",
        "charges": f"{limits.MAX_CHARGES:,}",
    }
    assert f"exceed {PART_BYTES:,} bytes" in PAGE


def test_its_sample_gives_what_it_says():
    [sample] = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
    outputs = replayed(map(json.loads, sample.splitlines()))
    assert [output["action"] for output in outputs if "action" in output] == ["NEW", "REPLACE", "CANCEL"]
