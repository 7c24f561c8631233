import os
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from fairfill.consumer.changelog.store import BlockStore
from tests.simulation.__main__ import main
from tests.simulation.auditor import audit
from tests.simulation.histories import history
from tests.simulation.world import simulate, undisturbed

SEEDS = range(50)


@cache
def result_of(seed):
    return simulate(seed)._replace(outputs=None)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_fault_loses_a_fill_or_books_twice(seed):
    assert result_of(seed).faults == [], f"to replay it: python -m tests.simulation --seed {seed}"


def test_the_seeds_meet_every_fault_and_every_output():
    results = [result_of(seed) for seed in SEEDS]
    counts = sum((result.counts for result in results), Counter())
    faults = {"crashes", "aborts", "handovers", "compactions", "refused restores", "packed"}
    assert counts.keys() >= faults | {"NEW", "REPLACE", "CANCEL", "conflict", "expired", "internal_error"}
    for choices in zip(*(result.scenario for result in results), strict=True):
        assert len(set(choices)) > 1


def test_a_history_passes_the_audit_in_every_way_of_reading_it():
    events = history(1, 40)
    outputs = undisturbed(events, part_bytes=300)
    assert max(output["parts"] for output in outputs) > 1
    assert audit(events, outputs, in_order=True) == []
    # On Kafka nobody knows how the two topics were interleaved.
    by_topic = sorted(events, key=lambda event: event["type"])
    assert audit(by_topic, outputs) == audit(by_topic, outputs, conflated=True) == []


def test_a_seed_replays_exactly_in_another_process():
    script = "from tests.simulation.world import simulate; print(ascii([simulate(3), simulate(4)]))"
    printed = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "12345"},
        text=True,
    )
    assert printed.strip() == ascii([simulate(3), simulate(4)])


def test_the_command_prints_its_figures(capsys):
    assert main(["--seeds", "2", "--seed", "7"]) == 0
    counts = result_of(7).counts + result_of(8).counts
    headline = f"seeds 2, events {counts['events']}, crashes {counts['crashes']}, lost 0, doubled 0, wrong 0"
    assert capsys.readouterr().out.startswith(headline)


def test_the_command_fails_and_names_the_seed_when_bookings_are_not_remembered(monkeypatch, capsys):
    mark_published = BlockStore.mark_published
    monkeypatch.setattr(
        BlockStore, "mark_published", lambda self, block, _: mark_published(self, block, None)
    )
    assert main(["--seed", "7"]) == 1
    printed = capsys.readouterr().out
    assert "python -m tests.simulation --seed 7" in printed
    assert "doubled 0" not in printed
