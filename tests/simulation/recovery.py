"""Seeded losses of a cluster: each topic is cut at a point of its own, recovered, and sent everything again.

python -m tests.simulation.recovery FIRST_SEED END_SEED
"""

import random
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from fairfill.books.recovery.plan import Plan, recovery_after
from fairfill.books.recovery.sources import Sources
from fairfill.consumer.changelog.records import stamps_for
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.task import Settings
from fairfill.kafka.topics import home_partition
from fairfill.schemas import json_codec
from tests.consumer.blocks.desk import NOON_S, Desk
from tests.simulation.desk_days import by_block, check_money, endings
from tests.simulation.facts import block_of
from tests.simulation.together import day_of


class Recovered:
    """A deployment that is made from lists of events in JSON, with a `Desk` for each partition."""

    def __init__(self, *sources, partitions=3, latest=False, now_s=NOON_S + 60, **settings):
        with TemporaryDirectory() as folder:
            gathered = Sources(Path(folder, "sources"), partitions, lambda key: True)
            for number, events in enumerate(sources):
                gathered.add(f"source {number}", map(json_codec.read_event, events))
            plan = Plan(Path(folder, "plan"), recovery_after(gathered, Settings(**settings), now_s))
            plan.add_sources(gathered, lambda trade_date: False)
            entries = [list(plan.entries.take(number)) for number in range(partitions)]
        self.fates, self._settings = +plan.blocks_by_fate, settings
        self.desks = [Desk(latest=latest) for _ in range(partitions)]
        self.sink = self.desks[0].sink
        for number, desk in enumerate(self.desks):
            summary = plan.summary(number, "", "done").entry(stamps_for(partitions))
            desk.sink, desk.now_s, desk.changelog = self.sink, now_s, dict([*entries[number], summary])
        self.restart()

    def restart(self):
        for desk in self.desks:
            store = BlockStore(len(self.desks))
            for key, value in desk.changelog.items():
                store.load(key, value)
            store.pack_loaded()
            desk.start(store, **self._settings)
            self._commit(desk)

    def send(self, *events):
        for event in map(json_codec.read_input, events):
            desk = self.desks[home_partition(event.key, len(self.desks))]
            desk.pipeline.handle(event, 0)
            self._commit(desk)

    def _commit(self, desk):
        desk.pipeline.flush()
        for key, value in desk.store.take_entries():
            desk.changelog.pop(key, None)
            if value is not None:
                desk.changelog[key] = value

    @property
    def bookings(self):
        return self.desks[0].bookings

    @property
    def actions(self):
        return self.desks[0].actions

    def block(self):
        [(desk, key)] = [(desk, key) for desk in self.desks for key in desk.store.block_keys()]
        return desk.store.block(key)

    def standing_ids(self):
        return {name for desk in self.desks for _, name in desk.store.heads() if name}


def books_of(bookings):
    """This is a subscriber's rule: a booking with a higher revision ends whatever stands for its block."""
    last = {block_of(each): each for each in sorted(bookings, key=lambda each: each["revision"])}
    return {key: booking for key, booking in last.items() if booking["action"] != "CANCEL"}


def check_loss(seed):
    """Returns what became of the blocks, so that a test can tell that every kind of case was met."""
    (settings, events), rng = day_of(seed), random.Random(f"loss {seed}")
    latest = rng.random() < 0.7
    old = Desk(latest=latest, **settings)
    death = rng.randint(len(events) // 3, len(events))
    for event in events[:death]:
        old.send(event)
    published = old.bookings
    held = {key for key, block in old.store.blocks.items() if block.standing and block.standing.is_held}
    for event in events[death:]:
        old.send(event)

    def mirrored(records):
        return records[: rng.randint(len(records) // 2, len(records))]

    is_planned = seed % 4 == 0
    if is_planned:
        seen, sources = published, [events[:death], published]
    else:
        seen = mirrored(published)
        orders = [event for event in events[:death] if event["type"] != "fill"]
        fills = [event for event in events[:death] if event["type"] == "fill"]
        sources = [mirrored(orders), mirrored(fills), mirrored(published), list(books_of(seen).values())]
    # Every booking shows the settings that it keeps, so only blocks with none need the old ones.
    new = Recovered(*sources, partitions=rng.randint(1, 5), latest=latest, **settings)
    if is_planned:
        assert new.bookings == [], "a planned move has published a booking"
    for event in events:
        new.send(event)
        if rng.random() < 0.05:
            new.restart()
    assert (new.sink.bugs, new.desks[0].dead_letters) == ([], []), new.sink.bugs

    known = [booking for source in sources for booking in source if booking["type"] == "booking"]
    _check_ids(published, known, new.bookings)
    books = books_of(known + new.bookings)
    assert {booking["booking_id"] for booking in books.values()} == new.standing_ids()
    _check_same_end(old, books, settings)
    if is_planned:
        _check_same_course(old.bookings[len(published) :], new.bookings, held)
    return new.fates


def _check_ids(published, known, after):
    highest = max((booking["revision"] for booking in published), default=0)
    assert all(booking["revision"] > highest for booking in after), "an id may be used again"
    stood = books_of(known)
    for key, chain in by_block(after, "booking").items():
        before = stood.get(key)
        for booking in chain:
            assert booking["replaces"] == (before and before["booking_id"])
            before = None if booking["action"] == "CANCEL" else booking


def _check_same_end(old, books, settings):
    """Only under `fresh` is the end the same in any order. A held booking shows what came when."""
    right = books_of(old.bookings)
    for key, (waiting_for, *_) in endings(old.sink.outputs, whole=False).items():
        due, found = right.get(key), books.get(key)
        if due and waiting_for is None:
            assert found, f"{key} is not booked"
            figures = ("quantity", "gross", "currency") if due.get("currency") else ()
            assert [found[name] for name in figures] == [due[name] for name in figures]
            assert _executions(found) == _executions(due)
            if due["settings"].get("rebook", "fresh") == "fresh":
                assert _lots(found) == _lots(due), f"{key} ends with other tickets"
        elif settings["rebook"] == "fresh" and not due and found:
            assert found["settings"]["rebook"] == "least-change", f"{key} should have no booking"
        if found and found.get("quantity"):
            check_money(found)


def _check_same_course(due, found, held):
    """A held booking does not show whether its orders have changed, which its next amendment depends on."""
    for key in by_block(due + found, "booking").keys() - held:
        one, other = ([each for each in side if block_of(each) == key] for side in (due, found))
        assert list(map(_lots, one)) == list(map(_lots, other)), f"{key} takes another course"
        assert [each.get("net") for each in one] == [each.get("net") for each in other]


def _lots(booking):
    return [(row["id"], row["executions"]) for row in booking["accounts"]]


def _executions(booking):
    return {ticket["exec_id"] for row in booking["accounts"] for ticket in row["executions"]}


if __name__ == "__main__":
    totals = Counter()
    for number in range(*map(int, sys.argv[1:])):
        try:
            totals += check_loss(number)
        except AssertionError as fault:
            print(f"seed {number}: {fault!r:.300}", flush=True)
    print(dict(totals))
