"""Blocks that release 0.2.0 would share otherwise, through an upgrade, an audit and a rollback."""

import json
import os
import random
import subprocess
import sys
from datetime import UTC

import pytest

from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.consumer.blocks.status import outstanding
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.decimals import ONE
from fairfill.engine.task import Settings
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.audit.days import RECOMMENDED
from tests.audit.runs import audited, bookings_of, kinds
from tests.consumer.blocks.desk import NOON_S, at, bust, fill, order
from tests.releases.history import ROOT, unpack
from tests.releases.partition import Partition
from tests.service import json_lines
from tests.simulation.together import day_of

DEFAULTS = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}
DONE = {"status": "COMPLETE"}
FIRST = [
    order({"a": 100}, time=at(0)),
    fill("x", 10, time=at(5)),
    order({"a": 100}, version=2, time=at(9), **DONE),
]
LATER = [fill("y", 100, 12, time=at(25)), order({"b": 100}, "p", time=at(20), **DONE)]
MANY = order({f"a{number}": 3 + number % 7 for number in range(30)}, time=at(0), **DONE)
PICKY = {"a": {"ordered": "10", "minimum": "6"}}
BLOCKS = {
    "cancelled": [FIRST[0], FIRST[1], LATER[0], FIRST[2], LATER[1]],
    "bust": [*(fill(f"x{number}", 1, time=at(5)) for number in range(12)), MANY, bust("b", "x7")],
    "minimum": [
        order(PICKY, time=at(0)),
        fill("x", 2, time=at(5)),
        fill("y", 8, time=at(15)),
        order(PICKY | {"b": 20}, version=2, time=at(10), **DONE),
    ],
}
EVENTS = [event | {"block_ref": name} for name, events in BLOCKS.items() for event in events]
LAST_VERSIONS = {(it["block_ref"], it["order_id"]): it for it in EVENTS if it["type"] == "order"}
HARMLESS = [it | {"version": 9, "time": at(50)} for it in LAST_VERSIONS.values()]
PLAY = """
import json, sys
from tests.releases.partition import Partition
entries, defaults, step = json.load(sys.stdin)
print(json.dumps(Partition(entries, **defaults).play(step)))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    environment = os.environ | unpack("0.2.0", tmp_path_factory.mktemp("release"))

    def python(*words, given):
        return subprocess.check_output(
            [sys.executable, *words], input=given, cwd=ROOT, env=environment, text=True
        )

    return python


@pytest.fixture(scope="module")
def released_bookings(release):
    printed = release("-m", "fairfill", "replay", "-", "--json", *RECOMMENDED, given=json_lines(EVENTS))
    return [it for it in map(json.loads, printed.splitlines()) if it["type"] == "booking"]


def step(events):
    return {"now_s": NOON_S, "events": events}


def decoded(values):
    return [Wire().decode(value.encode("latin-1")) for value in values]


def test_no_booking_of_the_release_moves_on_an_upgrade_a_restore_or_a_harmless_version(release):
    made = json.loads(release("-c", PLAY, given=json.dumps([[], DEFAULTS, step(EVENTS)])))
    was, now = (
        {it.key: it.accounts for it in decoded(each["bookings"])}
        for each in (made, Partition(**DEFAULTS).play(step(EVENTS)))
    )
    assert all(was[key] != now[key] for key in now)

    entries = made["entries"]
    for version in (9, 10):
        later = Partition(entries, **DEFAULTS).play(step([it | {"version": version} for it in HARMLESS]))
        assert ({it.status for it in decoded(later["allocations"])}, later["bookings"]) == ({"FINAL"}, [])
        entries += later["entries"]


def test_a_block_that_the_release_left_unbooked_gets_todays_rules(release):
    first, early, late, second = BLOCKS["minimum"]
    made = json.loads(release("-c", PLAY, given=json.dumps([[], DEFAULTS, step([first, early])])))
    whole = Partition(**DEFAULTS)
    whole.play(step([first, early]))
    assert made["bookings"] == []
    later = Partition(made["entries"], **DEFAULTS).play(step([late, second]))
    assert later == whole.play(step([late, second]))
    assert decoded(later["bookings"])[-1].engine_version == "3"


def test_the_cut_off_books_a_block_that_the_release_left_open_and_todays_rules_call_final(release):
    cut = order({"a": 10}, version=3, time=at(30), **DONE)
    events = [order({"b": 100}, "p", time=at(20)), *FIRST, LATER[0], cut]
    made = json.loads(release("-c", PLAY, given=json.dumps([[], DEFAULTS, step(events)])))
    assert decoded(made["allocations"])[-1].waiting_for == "completion"
    store = BlockStore()
    for entry in made["entries"]:
        store.load(*(text and text.encode("latin-1") for text in entry))
    store.check_whole()
    [block] = store.blocks.values()
    assert outstanding(block, Settings(**DEFAULTS)) == "service"

    close = CutOff(17 * 60, UTC).close_for(block, Settings(**DEFAULTS))
    later = Partition(made["entries"], **DEFAULTS).play(step([json.loads(json_codec.encode(close))]))
    [booking] = decoded(later["bookings"])
    assert {it.id: it.quantity for it in booking.accounts} == {"a": 10 * ONE, "b": 100 * ONE}


def test_a_rollback_opens_what_todays_rules_have_booked(release):
    entries = Partition(**DEFAULTS).play(step(EVENTS))["entries"]
    again = json.loads(release("-c", PLAY, given=json.dumps([entries, DEFAULTS, step(EVENTS)])))
    assert (set(again["outcomes"]), again["bookings"]) == ({"repeat"}, [])


def test_the_releases_bookings_are_verified_by_its_rules_and_remarked_on(released_bookings):
    code, report = audited(EVENTS + HARMLESS + released_bookings)
    assert (code, report["counts"]["verified"]) == (0, len(BLOCKS))
    assert {it["block_ref"] for it in report["remarks"] if it["kind"] == "earlier_rules"} == BLOCKS.keys()
    one_block = [it for it in EVENTS + released_bookings if it["block_ref"] == "bust"]
    assert (audited(one_block)[0], audited(one_block, "--strict")[0]) == (0, 1)


def test_no_booking_passes_under_the_name_of_another_engine(released_bookings):
    for bookings, engine in ((released_bookings, "3"), (bookings_of(EVENTS, *RECOMMENDED), "2")):
        _, report = audited(EVENTS + [it | {"engine_version": engine} for it in bookings])
        assert report["counts"]["differs"] == len(BLOCKS)
    assert kinds(report) == {"engine"}


@pytest.mark.parametrize("seed", range(2))
def test_a_day_that_is_upgraded_half_way_is_verified(release, seed):
    events = [
        event for number in range(6) for event in _renamed(day_of(2 * (6 * seed + number) + 1)[1], number)
    ]
    rng = random.Random(seed)
    early, late = [], []
    for event in events:
        (early if rng.random() < 0.75 else late).append(event)
    made = json.loads(release("-c", PLAY, given=json.dumps([[], DEFAULTS, step(early)])))
    later = Partition(made["entries"], **DEFAULTS).play(step(late))
    published = [it for each in (made, later) for it in each["allocations"] + each["bookings"]]
    _, report = audited(early + late + [json.loads(json_codec.encode(it)) for it in decoded(published)])
    assert (kinds(report), report["counts"]["verified"] > 5) == (set(), True)


def _renamed(events, number):
    return [event | {"client": f"{event['client']} {number}"} for event in events]
