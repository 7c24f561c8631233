"""A booked block is kept packed, and behaves as if it were not."""

import pytest

from fairfill.consumer.changelog import packing, payloads, records
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.pipeline import DAY_S
from tests.consumer.blocks.desk import Desk, at, bust, correct, fill, order, told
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


either_way = pytest.mark.parametrize("packed", [left_alone, restarted])


@either_way
@either_format
def test_a_packed_block_knows_its_repeats_and_takes_corrections(packed, terms):
    events = [event | terms for event in BOOKED]
    desk, unpacked = packed(Desk(*events)), Desk(*events)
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
def test_a_block_that_waits_for_anything_stays_unpacked(packed, terms, event):
    desk = packed(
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


def busy_block(fills, **terms):
    """It has an earlier version of its order and an instruction, besides its fills."""
    versions = [order({"a": fills + 3 - n}, version=n, time=at(n), **terms) for n in (1, 2)]
    return [*versions, *(fill(f"x{n}", 1, 10 + n % 3, **terms) for n in range(fills)), told("close", 9)]


@either_way
@either_format
def test_no_repeat_or_conflict_unpacks_a_block(packed, terms, monkeypatch):
    monkeypatch.setattr(records, "PART_BYTES", 100)
    events = busy_block(600, **terms)
    desk = packed(Desk(*events, conflate=True))
    before = contents(desk.store)
    monkeypatch.setattr(packing, "read_into", None)
    assert set(desk.send(*events)) == {"repeat"}
    changed = events[0] | {"broker": "b"}, events[1] | {"broker": "b"}, fill("x7", 2), told("reopen", 9)
    assert desk.send(*changed) == ["refused"] * 4
    assert (desk.reasons, desk.store.blocks) == (["conflict"] * 4, {})
    assert contents(desk.store) == before

    monkeypatch.undo()
    assert (desk.send(correct("c", "x7", 1, 20)), desk.actions) == (["accepted"], ["NEW", "REPLACE"])


def test_a_repeat_opens_no_more_of_a_large_block_than_of_a_small_one(monkeypatch):
    def bytes_opened(fills):
        events = busy_block(fills)
        desk = left_alone(Desk(*events, conflate=True))
        desk.send(events[2])
        sizes, opened = [], packing._opened
        with monkeypatch.context() as patch:
            patch.setattr(packing, "_opened", lambda bundle: sizes.append(len(bundle)) or opened(bundle))
            desk.send(*events[2:102])
        return sum(sizes)

    assert bytes_opened(16_000) < 2 * bytes_opened(1000)


def test_a_block_that_a_stale_version_has_unpacked_is_not_packed_again_at_once():
    desk = left_alone(Desk(order({"a": 1}, version=5), fill("x", 1)))
    assert desk.send(order({"a": 2})) == ["stale"]
    desk.pipeline.pack()
    assert not desk.store.packed
    assert left_alone(desk).store.packed


def test_a_block_from_a_clock_that_was_ahead_holds_up_no_packing():
    desk = Desk()
    desk.now_s += 9 * DAY_S
    desk.send(*BOOKED)
    desk.now_s -= 9 * DAY_S
    desk.send(*(event | {"client": "south"} for event in BOOKED))
    assert len(left_alone(desk).store.packed) == 2
