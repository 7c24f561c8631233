"""What a release stored opens whole, and an upgrade never moves a booking."""

import functools
import json
import lzma
from io import BytesIO

import fastavro
import pytest

from fairfill.schemas.avro.wire import Wire
from tests.releases.history import COMMITS, ROOT, recording
from tests.releases.partition import Partition, stored

PATHS = {
    f"{version}/{path.name.partition('.')[0]}": path
    for version in COMMITS
    for path in sorted(recording(version, "stories").iterdir())
}
# Release 0.1.0 rounded a price that every fill had to the tick. Its booking stands, but is not made again.
CORRECTED = {"0.1.0/one-off-tick-price"}

every_story = pytest.mark.parametrize("name", PATHS)
every_sound_story = pytest.mark.parametrize("name", [name for name in PATHS if name not in CORRECTED])
either_changelog = pytest.mark.parametrize("compacted", [False, True], ids=["as written", "compacted"])


@functools.cache
def story(name):
    path = PATHS[name]
    return json.loads(lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes())


def restored(name, compacted=False, **defaults):
    entries = stored(story(name))
    if compacted:
        last = {key: place for place, (key, _) in enumerate(entries)}
        entries = [entries[place] for place in sorted(last.values()) if entries[place][1] is not None]
    return Partition(entries, **story(name)["defaults"] | defaults)


def as_released(name, bookings):
    """As a subscriber reads them that has only the release's schema."""
    path = ROOT / "tests/schemas/released" / name.partition("/")[0] / "booking.avsc"
    schema = fastavro.parse_schema(json.loads(path.read_text("utf-8")))
    return [fastavro.schemaless_reader(BytesIO(it[10:].encode("latin-1")), schema) for it in bookings]


def assert_same(made, recorded):
    """Record by record, and cut short, since pytest would take minutes over a difference in megabytes."""
    for part, expected in recorded.items():
        for number, (now, was) in enumerate(zip(made[part], expected, strict=False)):
            if now != was:
                pytest.fail(f"{part}[{number}] is\n{now!r:.2000}\nand was\n{was!r:.2000}")
        assert len(made[part]) == len(expected), part


def without_corrected(made):
    """Release 0.1.0 rounded an average price to the tick even while there was only one price."""

    def is_corrected(value):
        split = Wire().decode(value.encode("latin-1")).split
        return (
            split.method == "average-price" and len({p for row in split.accounts for p, _ in row.lines}) == 1
        )

    return made | {"allocations": [it for it in made["allocations"] if not is_corrected(it)]}


@every_story
@either_changelog
def test_a_restore_holds_every_event_so_sending_them_again_changes_nothing(name, compacted):
    steps = story(name)["steps"]
    events = [event for step in steps for event in step["events"] if event["block_ref"] != "forgotten"]
    made = restored(name, compacted).play({"now_s": steps[-1]["now_s"], "events": events})
    assert set(made.pop("outcomes")) <= {"repeat", "stale"}
    assert not any(made.values())


@every_story
@pytest.mark.parametrize("defaults", [{}, {"method": "low-to-high"}], ids=["same settings", "new method"])
def test_a_harmless_order_version_moves_no_booking(name, defaults):
    step = story(name)["later"]["versions"]
    made = restored(name, **defaults).play(step)
    assert made["outcomes"] == ["accepted"] * len(step["events"])
    assert len(made["allocations"]) == len(step["events"])
    assert not as_released(name, made["bookings"])


@every_story
def test_a_correction_replaces_the_booking_that_the_release_made(name):
    partition, later = restored(name), story(name)["later"]
    partition.play(later["versions"])
    now = as_released(name, partition.play(later["corrections"])["bookings"])
    was = as_released(name, later["corrections"]["made"]["bookings"])
    assert [it["action"] for it in now] == ["REPLACE"] * len(later["corrections"]["events"])
    for field in ("booking_id", "replaces", "accounts"):
        assert_same({field: [it[field] for it in now]}, {field: [it[field] for it in was]})


@every_sound_story
@either_changelog
def test_after_a_restore_later_events_give_the_bytes_that_the_release_gave(name, compacted):
    partition = restored(name, compacted)
    for step in story(name)["later"].values():
        # Packing and compaction change the order in which blocks are forgotten.
        both = partition.play(step), step["made"]
        assert_same(*(it | {"entries": sorted(it["entries"], key=str)} for it in both))


@every_sound_story
def test_events_that_use_nothing_new_are_stored_and_published_byte_for_byte_as_the_release_did(name):
    """So the release can still restore the state, and its subscribers can still read the outputs."""
    partition = Partition(**story(name)["defaults"])
    for step in story(name)["steps"]:
        assert_same(*(without_corrected(made) for made in (partition.play(step), step["made"])))


def test_the_first_release_s_recordings_hold_every_kind_of_state():
    name, later = "0.1.0/day", story("0.1.0/day")["later"]
    bookings = as_released(name, [it for step in story(name)["steps"] for it in step["made"]["bookings"]])
    last = {it["block_ref"]: it["action"] for it in bookings}
    assert (last["booked"], last["replaced"], last["cancelled"]) == ("NEW", "REPLACE", "CANCEL")
    assert later["awaited"]["made"]["refusals"] == ["expired"]
    booked_late = {it["block_ref"] for it in as_released(name, later["awaited"]["made"]["bookings"])}
    assert booked_late == {"open", "no order", "cancelled", "waiting"}
    second_pieces = {key.split("\t")[1] for key, _ in stored(story("0.1.0/pieces")) if "\t2 " in key}
    assert second_pieces == {"order", "booking"}
