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
SUMMARY = ""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    environment = os.environ | unpack(LAST, tmp_path_factory.mktemp("release"))
    command = [sys.executable, "-m", "tests.simulation.transcript", str(SEEDS.start), str(SEEDS.stop)]
    return list(map(json.loads, subprocess.check_output(command, cwd=ROOT, env=environment).splitlines()))


def uncorrected(seed, released, *, stored):
    """Gives both transcripts, less each block's lines from its first corrected result on."""
    now = [line for line in transcript(seed) if stored or line[1] != "stored"]
    was = [line for line in released[seed] if stored or line[1] != "stored"]
    first = next((at for at, (_, kind, _) in enumerate(now) if kind == f"engine {ENGINE_VERSION}"), len(now))
    corrected = {block for block, kind, _ in now if kind == f"engine {ENGINE_VERSION}"}
    if corrected:
        corrected.add(SUMMARY)  # It counts the writes of every block.
    return [lines[:first] + [it for it in lines[first:] if it[0] not in corrected] for lines in (now, was)]


def assert_same_days(released, *, stored, share):
    compared = 0
    for seed in SEEDS:
        now, was = uncorrected(seed, released, stored=stored)
        assert now == was, f"seed {seed}"
        compared += len(now)
    assert compared > share * sum(stored or kind != "stored" for day in released for _, kind, _ in day)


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
    assert {(state, finality) for state, finality, _ in asked} == booking_rule.RULE.keys()


def test_the_seeds_catch_a_change_to_the_rule(released, monkeypatch):
    row = booking_rule.BookingState.HELD, booking_rule.Finality.OPEN_AMENDED
    monkeypatch.setitem(booking_rule.RULE, row, (booking_rule.Action.HOLD, booking_rule.Action.HOLD))
    with pytest.raises(AssertionError, match="seed"):
        assert_same_days(released, stored=False, share=0)
