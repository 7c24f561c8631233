"""Release 0.2.0 refuses a stored record that it would misread, and today's code takes what it took."""

import json
import os
import subprocess
import sys

import pytest

from fairfill.schemas import json_codec
from tests.consumer.blocks.desk import Desk, fill, order
from tests.releases.history import ROOT, unpack

OPENS = """
import json, sys
from tests.releases.partition import Partition

for entries in json.load(sys.stdin):
    try:
        Partition(entries)
        print("opened")
    except Exception as fault:
        print(fault)
"""
READS = """
import json, sys
from fairfill.schemas import json_codec

for event in json.load(sys.stdin):
    print(json_codec.encode(json_codec.read_input(event)))
"""
LEVY = {"type": "levy", "basis": "amount", "rate": "1"}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    environment = os.environ | unpack("0.2.0", tmp_path_factory.mktemp("release"))

    def run(script, given):
        command, text = [sys.executable, "-c", script], json.dumps(given)
        return subprocess.check_output(command, input=text, cwd=ROOT, env=environment, text=True).splitlines()

    return run


def stored(*events):
    return [[data and data.decode("latin-1") for data in record] for _, *record in Desk(*events).log.records]


def test_the_release_asks_for_an_upgrade_only_where_a_block_uses_a_newest_field(released):
    plain = order({"a": 2}, currency="USD", charges=[LEVY])
    days = [
        (plain, fill("x", 2)),
        (plain, fill("x", 2, stated_gross="20")),
        (plain | {"charges": [LEVY | {"above": "1"}]}, fill("x", 2)),
        (order({"a": {"weight": "1"}}), fill("x", 2)),
    ]
    opened, *refused = released(OPENS, [stored(*day) for day in days])
    assert (opened, [line.endswith("upgrade fairfill") for line in refused]) == ("opened", [True] * 3)


def test_a_producers_own_fields_are_read_as_the_release_read_them(released):
    account = {"ordered": "5", "weight": "0.3333333333333333", "position": "long"}
    theirs = {"quantity": 5, "price_type": "LIMIT", "minimum_piece": "", "price_rounding": "HALF_EVEN"}
    events = [
        order({"a": account}, charges=[LEVY | {"above": True}], **theirs),
        fill("x", 1, accrued="n/a", stated_gross=[1]),
    ]
    assert [json_codec.encode(json_codec.read_input(event)) for event in events] == released(READS, events)
