"""On seeded days, this code publishes and stores the very bytes that the last release does."""

import os
import subprocess
import sys

import pytest

from fairfill.consumer.blocks import booking_rule, revision
from tests.releases.history import LAST, ROOT, unpack
from tests.simulation.transcript import summary

SEEDS = range(60)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    environment = os.environ | unpack(LAST, tmp_path_factory.mktemp("release"))
    command = [sys.executable, "-m", "tests.simulation.transcript", str(SEEDS.start), str(SEEDS.stop)]
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).splitlines()


def test_every_row_of_the_booking_rule_gives_what_the_release_gave(released, monkeypatch):
    asked = set()

    def action_for(*question):
        asked.add(question)
        return booking_rule.action_for(*question)

    monkeypatch.setattr(revision, "action_for", action_for)
    assert [summary(seed) for seed in SEEDS] == released
    assert {(state, finality) for state, finality, _ in asked} == booking_rule.RULE.keys()


def test_the_seeds_catch_a_change_to_the_rule(released, monkeypatch):
    row = booking_rule.BookingState.HELD, booking_rule.Finality.OPEN_AMENDED
    monkeypatch.setitem(booking_rule.RULE, row, (booking_rule.Action.HOLD, booking_rule.Action.HOLD))
    assert any(summary(seed) != expected for seed, expected in zip(SEEDS, released, strict=True))
