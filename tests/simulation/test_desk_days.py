"""Money, least-change, as-traded, the lottery and instructions, together, through crashes and restores."""

import random

import pytest

from fairfill.consumer.changelog import records
from tests.consumer.blocks.desk import Desk
from tests.simulation.desk_days import by_block, check_chain, check_money, desk_day, endings
from tests.simulation.log import contents


@pytest.mark.parametrize("seed", range(24))
def test_a_desks_day_keeps_its_rules_and_no_restore_or_reordering_changes_it(seed, monkeypatch):
    rng, events = random.Random(seed), desk_day(seed, 8)
    settings = {
        "rebook": ("fresh", "least-change")[seed % 2],
        "sharing": ("as-traded", "as-traded", "whole-block")[seed % 3],
        "quantity_rule": rng.choice(("lottery", "largest-remainder")),
        "error_account": rng.choice((None, "errors", "fund-a")),
        "rebook_tolerance_bps": rng.choice((0, 10**12)),
    }
    calm = Desk(*events, latest=True, **settings)
    assert (calm.sink.bugs, calm.dead_letters) == ([], [])
    assert calm.bookings
    for bookings in by_block(calm.bookings, "booking").values():
        check_chain(bookings)
    for booking in calm.bookings:
        check_money(booking)

    shuffled = Desk(*rng.sample(events, len(events)), latest=True, **settings)
    assert endings(shuffled.sink.outputs, not seed % 2) == endings(calm.sink.outputs, not seed % 2)

    monkeypatch.setattr(records, "PART_BYTES", 700)
    crashing = Desk(latest=True, **settings)
    for event in events:
        crashing.send(event)
        if rng.random() < 0.25:
            committed = contents(crashing.store)
            crashing.restart(**settings)
            assert contents(crashing.store) == committed
    assert crashing.sink.outputs == calm.sink.outputs
