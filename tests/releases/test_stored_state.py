"""What a release stored opens whole, and an upgrade never moves a booking."""

import functools

import pytest

from fairfill.consumer.blocks.block import Block
from fairfill.engine.task import SECOND_ENGINE
from fairfill.schemas.avro.wire import Wire
from tests.releases.history import COMMITS, read, recording
from tests.releases.partition import Partition, stored
from tests.releases.subscriber import Subscriber

PATHS = {
    f"{version}/{path.name.partition('.')[0]}": path
    for version in COMMITS
    for path in sorted(recording(version, "stories").iterdir())
}
# Release 0.1.0 rounded a price that every fill had to the tick. Its booking stands, but is not made again.
CORRECTED = {"0.1.0/one-off-tick-price"}
# These book under the lottery, least-change or as-traded, where the changelog now notes the engine's rules.
NOTE_THEIR_RULES = {
    f"0.2.0/{name}"
    for name in (
        "as-traded",
        "conflation",
        "format-1-gains",
        "least-change",
        "lottery",
        "pieces-in-format-2",
        "recommended",
    )
}
# The lottery now keeps the lots that these blocks were booked, where release 0.2.0 drew again.
DRAWN_AGAIN = {"0.2.0/recommended": {"held", "lifted"}}

every_story = pytest.mark.parametrize("name", PATHS)
every_sound_story = pytest.mark.parametrize("name", [name for name in PATHS if name not in CORRECTED])
either_changelog = pytest.mark.parametrize("compacted", [False, True], ids=["as written", "compacted"])


@pytest.fixture
def released_rules(name, monkeypatch):
    """Keeps new blocks to the second engine's rules too, so that even the changelog's bytes are compared."""
    if name in NOTE_THEIR_RULES:
        monkeypatch.setattr(Block, "rules", SECOND_ENGINE)


@functools.cache
def story(name):
    return read(PATHS[name])


def restored(name, compacted=False, **defaults):
    entries = stored(story(name))
    if compacted:
        last = {key: place for place, (key, _) in enumerate(entries)}
        entries = [entries[place] for place in sorted(last.values()) if entries[place][1] is not None]
    return Partition(entries, story(name).get("policy"), **story(name)["defaults"] | defaults)


def resumed(name, compacted=False, **defaults):
    """Restored, and with the revisions published that were still owed when the state was stored."""
    partition = restored(name, compacted, **defaults)
    if step := story(name)["later"].get("resumed"):
        partition.play(step)
    return partition


def as_released(name, bookings):
    """As a subscriber reads them that has only the schemas published by then."""
    subscriber = Subscriber(name.partition("/")[0])
    return [subscriber.read(it.encode("latin-1")) for it in bookings]


def assert_same(made, recorded):
    """Record by record, and cut short, since pytest would take minutes over a difference in megabytes."""
    for part, expected in recorded.items():
        for number, (now, was) in enumerate(zip(made[part], expected, strict=False)):
            if now != was:
                pytest.fail(f"{part}[{number}] is\n{now!r:.2000}\nand was\n{was!r:.2000}")
        assert len(made[part]) == len(expected), part


def promised(name, made):
    """Of release 0.1.0 only what it published, since it need not be able to read today's changelog."""
    if name.startswith("0.1.0/"):
        return {part: values for part, values in made.items() if part != "entries"}
    return made


def without_corrected(name, made):
    """Release 0.1.0 rounded an average price to the tick even while there was only one price."""
    if not name.startswith("0.1.0/"):
        return made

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
    made = resumed(name, compacted).play({"now_s": steps[-1]["now_s"], "events": events})
    assert set(made.pop("outcomes")) <= {"repeat", "stale"}
    assert not any(made.values())


@every_story
@pytest.mark.parametrize("defaults", [{}, {"method": "low-to-high"}], ids=["same settings", "new method"])
def test_a_harmless_order_version_moves_no_booking(name, defaults):
    step = story(name)["later"]["versions"]
    made = resumed(name, **defaults).play(step)
    assert made["outcomes"] == ["accepted"] * len(step["events"])
    assert len(made["allocations"]) == len(step["events"])
    assert not as_released(name, made["bookings"])


@every_story
def test_a_correction_replaces_the_booking_that_the_release_made(name):
    partition, later = resumed(name), story(name)["later"]
    partition.play(later["versions"])
    now = as_released(name, partition.play(later["corrections"])["bookings"])
    was = as_released(name, later["corrections"]["made"]["bookings"])
    assert [it["action"] for it in now] == ["REPLACE"] * len(later["corrections"]["events"])
    for field in ("booking_id", "replaces", "accounts"):
        assert_same({field: [it[field] for it in now]}, {field: [it[field] for it in was]})


@every_sound_story
@either_changelog
@pytest.mark.usefixtures("released_rules")
def test_after_a_restore_later_events_give_the_bytes_that_the_release_gave(name, compacted):
    partition = restored(name, compacted)
    for title, step in story(name)["later"].items():
        # Packing and compaction change the order in which blocks are forgotten.
        unordered = ["entries"]
        if compacted and title == "resumed":
            # Each block is owed one revision, and the blocks take the order in which they were restored.
            unordered += ["allocations", "bookings"]
        both = partition.play(step), step["made"]
        both = [made | {part: sorted(made[part], key=str) for part in unordered} for made in both]
        assert_same(*(promised(name, made) for made in both))


@every_sound_story
@pytest.mark.usefixtures("released_rules")
def test_events_that_use_nothing_new_give_the_bytes_that_the_release_gave(name):
    """So its subscribers can still read the outputs, and a rollback can still restore the state."""
    partition = Partition((), story(name).get("policy"), **story(name)["defaults"])
    for step in story(name)["steps"]:
        both = partition.play(step), step["made"]
        assert_same(*(promised(name, without_corrected(name, made)) for made in both))


@pytest.mark.parametrize("name", sorted(NOTE_THEIR_RULES))
def test_todays_rules_publish_what_the_release_did_but_for_the_corrected_blocks(name):
    def published(made, corrected):
        return {
            topic: [
                it for it in made[topic] if Wire().decode(it.encode("latin-1")).key.block_ref not in corrected
            ]
            for topic in ("allocations", "bookings")
        }

    anew = Partition((), story(name).get("policy"), **story(name)["defaults"])
    for partition, steps, corrected in (
        (anew, story(name)["steps"], DRAWN_AGAIN.get(name, ())),
        (restored(name), story(name)["later"].values(), ()),
    ):
        for step in steps:
            assert_same(published(partition.play(step), corrected), published(step["made"], corrected))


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


def actions(name, steps):
    found = {}
    for booking in as_released(name, [it for step in steps for it in step["made"]["bookings"]]):
        found.setdefault(booking["block_ref"], []).append(booking["action"])
    return found


def formats(name, record):
    """Of each value stored under the keys that hold this text."""
    return [value[0] for key, value in stored(story(name)) if value and record in key]


def test_the_second_release_s_recordings_hold_every_kind_of_state():
    for kind in ("order", "version", "fill", "instruction", "booking"):
        assert "2" in formats("0.2.0/recommended", f"\t{kind}\t")
    for kind in ("order", "version", "instruction", "booking"):
        assert "2" in formats("0.2.0/pieces-in-format-2", f"\t{kind}\t2 ")
    assert formats("0.2.0/format-1-gains", '"gained money"]\tbooking') == ["1", "2"]
    assert formats("0.2.0/format-1-gains", '"gains money"]\tbooking') == ["1"]

    booked = actions("0.2.0/least-change", story("0.2.0/least-change")["steps"])
    assert (booked["held"], booked["amended while held"]) == (["NEW"], ["NEW", "REPLACE"])
    booked = actions("0.2.0/instructions", story("0.2.0/instructions")["steps"])
    assert (booked["closed again"], booked["overridden"]) == (["NEW", "CANCEL", "NEW"], ["NEW", "REPLACE"])
    conflation = story("0.2.0/conflation")
    assert conflation["steps"][-1]["made"]["allocations"] == []
    assert actions("0.2.0/conflation", [conflation["later"]["resumed"]])["open"] == ["NEW"]
