"""docs/events.md keeps up with the code."""

import json
import re
from pathlib import Path

from fairfill.schemas import errors, events
from fairfill.schemas.avro.codec import SCHEMAS, rewritten
from fairfill.schemas.parts import PART_BYTES
from tests.service import replayed

PAGE = (Path(__file__).parents[2] / "docs" / "events.md").read_text(encoding="utf-8")


def test_it_names_every_field_symbol_choice_and_reason():
    names = {*errors.REASONS, *events.METHODS, *events.STARTS, *events.QUANTITY_RULES}

    def note(node):
        names.update(node.get("symbols", ()), (field["name"] for field in node.get("fields", ())))
        return node

    for text in SCHEMAS.values():
        rewritten(json.loads(text), note)
    assert names - set(re.findall(r"`([\w-]+)`", PAGE)) == set()


def test_it_states_the_limits():
    stated = dict(re.findall(r"^\| (\w+) .* \| ([\d,]+) \| `limit_exceeded` \|$", PAGE, re.MULTILINE))
    assert stated == {
        "characters": f"{errors.MAX_ID_CHARACTERS:,}",
        "accounts": f"{errors.MAX_ACCOUNTS:,}",
        "orders": f"{errors.MAX_ORDERS:,}",
        "fills": f"{errors.MAX_FILLS:,}",
        "distinct": f"{errors.MAX_PRICES:,}",
    }
    assert f"exceed {PART_BYTES:,} bytes" in PAGE


def test_its_sample_gives_what_it_says():
    [sample] = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
    outputs = replayed(map(json.loads, sample.splitlines()))
    assert [output["action"] for output in outputs if "action" in output] == ["NEW", "REPLACE", "CANCEL"]
