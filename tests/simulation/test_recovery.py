"""A cluster is lost at a seeded moment, and what a subscriber ends with is audited."""

from collections import Counter

import pytest

from fairfill.consumer.recovery import Fate, Recovery
from tests.simulation.recovery import check_loss
from tests.simulation.together import FIRST_NEWEST_SEED

SEEDS = [*range(30), *range(FIRST_NEWEST_SEED, FIRST_NEWEST_SEED + 30)]


def test_nothing_is_lost_or_booked_twice_wherever_the_copies_end():
    fates = sum(map(check_loss, SEEDS), Counter())
    assert min(fates[fate] for fate in Fate) >= 2


def test_the_seeds_catch_revisions_that_start_again(monkeypatch):
    def from_nothing(sources, defaults, now_s):
        return Recovery(sources.partitions, 0, defaults, now_s)

    monkeypatch.setattr("tests.simulation.recovery.recovery_after", from_nothing)
    with pytest.raises(AssertionError, match="an id may be used again"):
        list(map(check_loss, SEEDS))
