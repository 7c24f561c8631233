"""A booked block is held packed, and behaves as if it were not."""

import pytest

from fairfill.consumer.changelog import payloads, records
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.pipeline import DAY_S
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order
from tests.simulation.log import Reader, contents

BOOKED = order({"a": 2, "b": 1}), fill("x", 2, 10), fill("y", 1, 11)
either_format = pytest.mark.parametrize("terms", [{}, {"currency": "USD"}], ids=["format 1", "format 2"])


def left_alone(desk):
    desk.now_s += 5
    desk.pipeline.pack()
    return desk


def restarted(desk):
    desk.restart(rebook="least-change")
    return desk


either_way = pytest.mark.parametrize("packing", [left_alone, restarted])


@either_way
@either_format
def test_a_packed_block_knows_its_repeats_and_takes_corrections(packing, terms):
    events = [event | terms for event in BOOKED]
    desk, unpacked = packing(Desk(*events)), Desk(*events)
    assert (len(desk.store.packed), desk.store.blocks) == (1, {})
    assert desk.pipeline.block_counts() == unpacked.pipeline.block_counts()

    unpacked.now_s = desk.now_s
    for each in desk, unpacked:
        assert each.send(events[1], correct("c", "x", 2, 12)) == ["repeat", "accepted"]
    assert desk.sink.outputs == unpacked.sink.outputs
    assert desk.log.records[-5:] == unpacked.log.records[-5:]


@either_way
@either_format
@pytest.mark.parametrize("event", [correct("c", "unknown", 1), fill("z", 1), bust("b", "x")])
def test_a_block_that_waits_for_anything_stays_unpacked(packing, terms, event):
    desk = packing(
        Desk(*BOOKED, event | (terms if event.get("kind") != "BUST" else {}), rebook="least-change")
    )
    assert (desk.store.packed, len(desk.store.blocks)) == ({}, 1)


def test_a_block_is_not_packed_while_events_keep_coming():
    desk = Desk(*BOOKED)
    desk.now_s += 1
    desk.pipeline.pack()
    assert not desk.store.packed


def test_a_restore_reads_no_fact_of_a_booked_block(monkeypatch):
    desk = Desk(*BOOKED)
    for reader in "read_fill", "read_order_or_instruction", "read_standing":
        monkeypatch.setattr(payloads, reader, None)
    assert restarted(desk).pipeline.block_counts().fills == 2


@pytest.mark.parametrize("lost", [b"fill", b"order", b"booking", b"head"])
def test_a_restore_still_finds_any_record_missing(lost):
    desk = Desk(*BOOKED)
    desk.log.records.remove(next(record for record in desk.log.records if record[1].split(b"\t")[1] == lost))
    with pytest.raises(ChangelogError, match="not whole"):
        desk.restart()


def test_a_packed_block_catches_up_and_is_forgotten_whole():
    desk = Desk(*BOOKED)
    standby = desk.log.read(Reader())
    desk.send(order({"a": 1, "b": 2}, version=2))
    desk.log.read(standby).store.check_whole()
    assert standby.store.packed
    assert contents(standby.store) == contents(desk.store)

    left_alone(desk).now_s += 9 * DAY_S
    assert desk.sweep() == 0
    desk.log.compact(desk.log.end, tombstones_before=desk.log.end)
    assert [key for _, key, _ in desk.log.records] == [records.PARTITION_KEY]
