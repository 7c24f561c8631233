import pytest

from fairfill.consumer.changelog import records
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import DAY_S
from tests.consumer.blocks.desk import Desk, bust, fill, order
from tests.simulation.log import Log, Reader, contents

BOOKED = [order({"a": 1}), fill("x", 1)]


def restored(log, reader=None):
    store = log.read(reader or Reader()).store
    store.check_whole()
    return store


def test_a_fact_costs_its_own_record_and_the_heads_of_its_block_and_partition():
    desk = Desk(order({"a": 500}), *(fill(f"x{n}", 1) for n in range(100)))
    end = desk.log.end
    desk.send(fill("y", 1))
    written = desk.log.records[end:]
    assert [key.split(b"\t")[1] for _, key, _ in written] == [b"fill", b"head", b"partition"]
    assert all(len(value) < 100 for _, _, value in written)


def test_pieces_survive_compaction_at_every_offset_as_they_grow_and_shrink(monkeypatch):
    monkeypatch.setattr(records, "PART_BYTES", 200)
    desk = Desk(fill("x", 1))
    for version, accounts in enumerate((20, 20, 10, 30, 1), 1):
        desk.send(order({f"a{n}": version for n in range(accounts)}, version=version, status="COMPLETE"))
    for up_to in range(desk.log.end + 1):
        for tombstones_before in (0, up_to):
            log = Log()
            log.append([(key, value) for _, key, value in desk.log.records])
            log.compact(up_to, tombstones_before=tombstones_before)
            assert contents(restored(log)) == contents(desk.store)


def test_a_restored_ledger_deletes_every_piece_when_it_forgets(monkeypatch):
    monkeypatch.setattr(records, "PART_BYTES", 100)
    desk = Desk(*BOOKED)
    desk.restart()
    desk.now_s += 9 * DAY_S
    desk.sweep()
    desk.restart()
    assert len(desk.log.records) == 1


def test_a_restore_that_lacks_any_one_record_is_refused():
    records = Desk(*BOOKED).log.records
    assert len(records) == 5
    for lost in records:
        log = Log()
        log.append([record[1:] for record in records if record is not lost])
        with pytest.raises(ChangelogError, match="not whole"):
            restored(log)


def read(key, value):
    store = BlockStore()
    store.load(key, value)
    store.read_loaded()


def forget(desk):
    desk.now_s += 9 * DAY_S
    desk.sweep()


@pytest.mark.parametrize("delete", [forget, lambda desk: desk.send(bust("b", "x"))], ids=["block", "booking"])
def test_a_catch_up_needs_its_tombstones_and_is_refused_without_them(delete):
    desk = Desk(*BOOKED)
    prompt, late = desk.log.read(Reader()), desk.log.read(Reader())
    delete(desk)
    desk.log.compact(desk.log.end)
    assert contents(restored(desk.log, prompt)) == contents(desk.store)
    desk.log.compact(desk.log.end, tombstones_before=desk.log.end)
    with pytest.raises(ChangelogError, match=r"delete\.retention\.ms"):
        desk.start(desk.log.read(late).store)
    assert contents(restored(desk.log)) == contents(desk.store)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        (b"\tpartition\t", b"4 1 {}", "upgrade fairfill"),
        (b"\tpartition\t", b"1 6 {}", "stored over 6 partitions"),
        (b"\tpartition\t", b"0 1 {}", "did not write"),
        (b"key", b"hello there", "did not write"),
        (b"key", b"", "did not write"),
        (None, b"1 1 {}", "damaged"),
        (b'["p","c","BUY","2026-01-05",""]\tnovel\t', b"1 1 {}", "no known kind"),
    ],
)
def test_a_record_that_cannot_be_used_names_the_cause(key, value, words):
    with pytest.raises(ChangelogError, match=words):
        read(key, value)


@pytest.mark.parametrize("kind", [b"order", b"booking"])
def test_a_piece_with_a_changed_byte_is_refused(kind):
    _, key, value = next(record for record in Desk(*BOOKED).log.records if record[1].split(b"\t")[1] == kind)
    with pytest.raises(ChangelogError, match="checksum"):
        read(key, value.replace(b'"a"', b'"b"'))
