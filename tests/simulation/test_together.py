"""Every setting and feature at once, through restores, with `verify` agreeing."""

from collections import Counter

import pytest

from fairfill.consumer.blocks.booked import BookedLots
from tests.simulation.together import FIRST_NEWEST_SEED, check_day

SEEDS = range(100)


def test_an_account_changes_only_if_a_rule_says_that_it_must():
    checked = sum(map(check_day, SEEDS), Counter())
    assert min(checked[kind] for kind in ("prices", "tickets", "lots")) > 30


def test_so_it_is_with_weights_pieces_bonds_and_a_custodians_rounding():
    checked = sum(map(check_day, range(FIRST_NEWEST_SEED, FIRST_NEWEST_SEED + 40)), Counter())
    causes = (f"waits for {cause}" for cause in ("agreement", "multiplier", "minimum_piece"))
    assert min(checked[kind] for kind in ("prices", "tickets", *causes)) > 20


def test_the_seeds_catch_a_lottery_that_is_drawn_again(monkeypatch):
    monkeypatch.setattr(BookedLots, "bind", lambda self, task: False)
    monkeypatch.setattr("fairfill.audit.periods.keeps_quantities", lambda settings: False)
    with pytest.raises(AssertionError, match=r"has moved a lot|more lots have moved"):
        list(map(check_day, SEEDS))
