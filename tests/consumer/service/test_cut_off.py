"""The cut-off, with a clock that the test sets."""

import json
import time
from datetime import datetime
from threading import Semaphore

import pytest

from fairfill.consumer.service.cut_off import CutOffScheduler, read_cut_off
from fairfill.engine.task import Settings
from fairfill.schemas import json_codec
from fairfill.schemas.times import us_to_text
from tests.books.watched import instruction
from tests.consumer.blocks.desk import Desk, fill, order
from tests.service import wait_for

NEW_YORK = read_cut_off("17:30 America/New_York")
CUT_OFF_S = datetime.fromisoformat("2026-01-05T22:30Z").timestamp()
HALF = [order({"a": 4}), fill("x1", 2)]


def close_for(cut_off, *events):
    [block] = Desk(*events).store.blocks.values()
    return cut_off.close_for(block, Settings())


@pytest.mark.parametrize(
    ("written", "trade_date", "expected"),
    [
        ("17:30 America/New_York", "2026-03-07", "2026-03-07T22:30:00Z"),
        ("17:30 America/New_York", "2026-03-08", "2026-03-08T21:30:00Z"),
        ("17:30 America/New_York", "2026-11-01", "2026-11-01T22:30:00Z"),
        ("2:30 America/New_York", "2026-03-08", "2026-03-08T07:30:00Z"),  # The clocks skip it.
        ("25:30 America/New_York", "2026-10-31", "2026-11-01T06:30:00Z"),  # The clocks show it twice.
        (" 08:00  Pacific/Auckland", "2026-01-05", "2026-01-04T19:00:00Z"),
        ("23:00 America/New_York", "9999-12-31", "9999-12-31T23:59:59.999999Z"),
    ],
)
def test_the_cut_off_follows_the_clocks_of_its_zone(written, trade_date, expected):
    close = close_for(read_cut_off(written), order({"a": 4}, trade_date=trade_date))

    assert us_to_text(close.time_us) == expected


@pytest.mark.parametrize(
    "written", ["17:30", "5:30pm UTC", "48:00 UTC", "17:60 UTC", "17:30 New_York", "17:30 America", "17:30 /"]
)
def test_a_cut_off_that_cannot_be_read_is_refused_with_an_example(written):
    with pytest.raises(ValueError, match="America/New_York"):
        read_cut_off(written)


@pytest.mark.parametrize(
    ("events", "is_closed"),
    [
        (HALF, True),
        ([order({"a": 4})], True),
        ([order({"a": 2}), fill("x1", 2)], False),
        ([fill("x1", 2), instruction("close")], False),
        ([*HALF, instruction("reopen") | {"time": "2026-01-05T22:29:59Z"}], True),
        ([*HALF, instruction("reopen") | {"time": "2026-01-05T22:30:01Z"}], False),
    ],
)
def test_only_a_waiting_block_is_closed_and_a_later_reopen_stands(events, is_closed):
    assert (close_for(NEW_YORK, *events) is not None) == is_closed


@pytest.mark.parametrize("earlier", [[], [instruction("close")]])
def test_a_block_that_has_become_final_with_no_event_is_closed_once_and_booked(earlier):
    desk = Desk(order({"a": 2}, status="COMPLETE"), fill("x1", 3), *earlier)
    desk.restart(error_account="errors")
    [block] = desk.store.blocks.values()
    assert desk.actions == []

    desk.send(json.loads(json_codec.encode(desk.pipeline.ask(block, NEW_YORK.close_for))))
    assert (desk.actions, desk.pipeline.ask(block, NEW_YORK.close_for)) == (["NEW"], None)


class ClosingDesk(Desk):
    """Each `finish_reading` ends one wait for the input."""

    def __init__(self, *events):
        super().__init__(*events)
        self.waits, self._read = 0, Semaphore(0)
        self.scheduler = CutOffScheduler(NEW_YORK, lambda: self.now_s, self._wait)

    def _wait(self, give_up):
        self.waits += 1
        while not self._read.acquire(timeout=0.01):
            if give_up.is_set():
                return False
        return True

    def look(self):
        time.sleep(0.02)
        return self.scheduler.sweep([self.pipeline])

    def finish_reading(self):
        self._read.release()
        return wait_for(lambda: self.look()[0], "the closes", 10)


@pytest.fixture
def desk():
    desk = ClosingDesk(*HALF)
    yield desk
    desk.scheduler.clear()


def test_a_block_is_closed_once_and_only_when_the_input_has_been_read(desk):
    desk.now_s = CUT_OFF_S - 1
    assert (desk.look(), desk.look(), desk.waits) == (([], 0), ([], 0), 0)

    desk.now_s = CUT_OFF_S
    assert (desk.look(), desk.look()) == (([], 1), ([], 1))

    [close] = desk.finish_reading()
    assert (desk.look(), desk.look(), desk.waits) == (([], 1), ([], 1), 1)

    desk.pipeline.handle(close, 0)
    assert (desk.look(), desk.bookings[0]["instruction_ids"]) == (([], 0), ["cut-off-2026-01-05T22:30:00Z"])
    assert (close.entered_by, close.reason) == ("fairfill", "the cut-off at 17:30 America/New_York")


def test_a_block_that_appears_during_the_wait_has_a_wait_of_its_own(desk):
    desk.now_s = CUT_OFF_S
    desk.look()
    desk.send(order({"a": 4}, block_ref="late"))

    assert [close.key.block_ref for close in desk.finish_reading()] == [""]
    assert [close.key.block_ref for close in desk.finish_reading()] == ["late"]


def test_a_close_that_was_not_committed_is_sent_again(desk):
    desk.now_s = CUT_OFF_S
    first = desk.finish_reading()
    desk.scheduler.clear()

    assert desk.finish_reading() == first
