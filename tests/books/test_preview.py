"""What the commands show before they ask."""

import pytest

from fairfill.books.preview import addressed, snapshot_after, snapshot_of
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal
from tests.books.watched import WatchedDesk, instruction
from tests.consumer.blocks.desk import fill, order

HALF = [
    order({"a": 6, "b": 4}, time="2026-01-05T09:00:00Z"),
    fill("x1", 3, time="2026-01-05T10:00:00Z"),
    order({"a": 6, "b": 4, "c": 5}, version=2, time="2026-01-05T10:30:00Z"),
    fill("x2", 2, 11, time="2026-01-05T11:00:00Z"),
]
CLOSED = [*HALF, instruction("close", "i0")]
RECOMMENDED = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}


def override(name, quantity):
    return instruction("override", accounts=[{"id": name, "quantity": str(quantity)}])


@pytest.mark.parametrize("defaults", [{}, RECOMMENDED])
@pytest.mark.parametrize(
    ("events", "given"),
    [
        (HALF, instruction("close")),
        (CLOSED, instruction("reopen")),
        (CLOSED, override("b", 4)),
        (CLOSED, override("b", 9)),
    ],
)
def test_the_preview_is_what_the_service_then_does_and_changes_nothing(events, given, defaults):
    desk = WatchedDesk(*events, **defaults)
    [block], settings = desk.overview.blocks.values(), desk.overview.defaults
    before = snapshot_of(block, settings)

    expected = snapshot_after(json_codec.read_input(given), block, settings)
    assert snapshot_of(block, settings) == before != expected

    desk.send(given)
    assert snapshot_of(desk.overview.blocks[block.key], settings) == expected


def test_an_instruction_outranks_a_rival_from_a_clock_that_was_ahead():
    desk = WatchedDesk(*HALF, instruction("close", "z", time="2026-01-05T13:00:00Z"))
    [block], settings = desk.overview.blocks.values(), desk.overview.defaults

    reopen = addressed(json_codec.read_input(instruction("reopen")), block, settings)

    assert not snapshot_after(reopen, block, settings).row.closed


def test_an_override_may_name_only_an_account_of_the_orders_or_the_error_account():
    desk = WatchedDesk(*HALF, error_account="errors")
    [block], settings = desk.overview.blocks.values(), desk.overview.defaults

    assert addressed(json_codec.read_input(override("errors", 1)), block, settings).accounts
    with pytest.raises(Refusal, match="no order of the block has 'A'"):
        addressed(json_codec.read_input(override("A", 1)), block, settings)
