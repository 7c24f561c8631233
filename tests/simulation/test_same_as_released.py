"""On seeded days, this code publishes and stores the very bytes that the last release does.

A result that has been corrected names the latest engine. Its block is compared only up to there.
"""

import json
import os
import subprocess
import sys

import pytest

from fairfill.consumer.blocks import booking_rule, revision
from fairfill.consumer.blocks.block import Block
from fairfill.engine.task import ENGINE_VERSION, SECOND_ENGINE
from tests.releases.history import LAST, ROOT, unpack
from tests.simulation.transcript import transcript

SEEDS = range(60)
NO_BLOCK = ""
CORRECTED = f"engine {ENGINE_VERSION}"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    environment = os.environ | unpack(LAST, tmp_path_factory.mktemp("release"))
    command = [sys.executable, "-m", "tests.simulation.transcript", str(SEEDS.start), str(SEEDS.stop)]
    return list(map(json.loads, subprocess.check_output(command, cwd=ROOT, env=environment).splitlines()))


def by_block(lines, *, stored):
    found = {}
    for block, kind, digest in lines:
        if stored or kind != "stored":
            found.setdefault(block, []).append((kind, digest))
    return found


def assert_same_days(released, *, stored, share):
    """At least that share of the release's lines must come before any corrected result of their block."""
    compared = total = 0
    for seed in SEEDS:
        now, was = by_block(transcript(seed), stored=stored), by_block(released[seed], stored=stored)
        total += sum(map(len, was.values()))
        ends = {}
        for block, lines in now.items():
            kinds = [kind for kind, _ in lines]
            if CORRECTED in kinds:
                ends[block] = kinds.index(CORRECTED)
        if ends and stored:
            ends[NO_BLOCK] = 0  # The partition's summary counts the writes of every block.
        now, was = ({block: lines[: ends.get(block)] for block, lines in it.items()} for it in (now, was))
        assert now == was, f"seed {seed}"
        compared += sum(map(len, now.values()))
    assert compared > share * total


def test_a_result_that_names_an_earlier_engine_is_the_one_that_the_release_gave(released):
    """The changelog is left out, since it now notes the rules of a booking."""
    assert_same_days(released, stored=False, share=0.8)


def test_every_row_of_the_booking_rule_gives_what_the_release_gave(released, monkeypatch):
    asked = set()

    def action_for(*question):
        asked.add(question)
        return booking_rule.action_for(*question)

    monkeypatch.setattr(revision, "action_for", action_for)
    # A block that the release booked keeps its rules, so they must still give every byte.
    monkeypatch.setattr(Block, "rules", SECOND_ENGINE)
    assert_same_days(released, stored=True, share=0.95)
    # That release had no recovery.
    rows = {row for row in booking_rule.RULE if not {"adopted", "incomplete"}.intersection(row)}
    assert {(state, finality) for state, finality, _ in asked} == rows


def test_the_seeds_catch_a_change_to_the_rule(released, monkeypatch):
    row = booking_rule.BookingState.HELD, booking_rule.Finality.OPEN_AMENDED
    monkeypatch.setitem(booking_rule.RULE, row, (booking_rule.Action.HOLD, booking_rule.Action.HOLD))
    with pytest.raises(AssertionError, match="seed"):
        assert_same_days(released, stored=False, share=0)
