"""What the state says stands is what a subscriber has folded from the topic."""

import pytest

from fairfill.books.overview import Overview
from fairfill.books.standing import books_in_state
from fairfill.books.statement import statements
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.engine.task import Settings
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.ledger import Ledger
from tests.books.watched import WatchedDesk
from tests.consumer.blocks.desk import bust, correct, fill, order
from tests.releases.test_stored_state import PATHS, story

BOOKED = [order({"a": 60, "b": 40}), fill("x1", 70, 10), fill("x2", 30, 11)]


def books(overview, tickets=True):
    return books_in_state(overview, lambda _: True, tickets=tickets)


def check_same(overview, ledger):
    in_state = books(overview)
    published = [booking for booking in ledger.standing() if booking.key in overview.blocks]
    assert [(each.booking_id, each.revision) for each in in_state.latest] == [
        (each.booking_id, each.revision) for each in published
    ]
    for ours, theirs in zip(in_state.latest, published, strict=True):
        assert Ledger([theirs]).add(ours) is None  # It raises if they differ in what they book.
        assert (ours.net, ours.currency) == (theirs.net, theirs.currency)
        assert [list(row.executions) for row in ours.accounts] == [
            list(row.executions) for row in theirs.accounts
        ]
    assert statements(*books(overview, tickets=False)) == statements(published, in_state.waits)


def ledger_of(desk):
    return Ledger(map(json_codec.read_event, desk.bookings))


@pytest.mark.parametrize("name", PATHS)
def test_what_a_release_stored_gives_the_bookings_that_it_published(name):
    overview, ledger, wire = Overview(1, Settings(**story(name)["defaults"])), Ledger(), Wire()
    for step in story(name)["steps"]:
        for entry in step["made"]["entries"]:
            overview.load(0, *(text and text.encode("latin-1") for text in entry))
        for value in step["made"]["bookings"]:
            ledger.add(wire.decode(value.encode("latin-1")))
        check_same(overview, ledger)


@pytest.mark.parametrize("stated", [{}, {"currency": "USD"}], ids=["format 1", "format 2"])
def test_a_held_booking_stands_while_its_block_waits(stated):
    desk = WatchedDesk(BOOKED[0] | stated, *BOOKED[1:])
    for event in (
        order({"a": 90, "b": 40}, version=2, rebook="least-change", **stated),
        fill("x3", 5, 12),
        fill("x4", 5, 13),
        correct("c1", "x1", 70, 9),
    ):
        desk.send(event)
        check_same(desk.overview, ledger_of(desk))
        [day] = statements(*books(desk.overview))
        assert (day.booked, day.waiting, day.complete) == (1, 1, False)
    assert desk.actions == ["NEW", "REPLACE"]


def test_a_booking_keeps_its_id_when_a_later_revision_changes_nothing():
    desk = WatchedDesk(BOOKED[0] | {"currency": "USD"}, *BOOKED[1:])
    desk.send(order({"a": 60, "b": 40, "c": 9}, version=2, status="COMPLETE", currency="USD"))
    desk.send(order({"a": 60, "b": 40}, version=3, currency="USD"))
    desk.send(order({"a": {"ordered": "60", "minimum": "1"}, "b": 40}, version=4, currency="USD"))
    [block] = desk.overview.blocks.values()
    assert block.standing.booking.booking_id != block.standing.booking_id
    check_same(desk.overview, ledger_of(desk))


def test_the_tickets_of_format_1_are_found_behind_many_fills_that_are_not_published(monkeypatch):
    desk = WatchedDesk(*BOOKED)
    desk.pipeline = Pipeline(desk.store, Policy(Settings(), conflate=True), desk.sink, lambda: desk.now_s)
    monkeypatch.setattr(desk.pipeline, "flush", lambda: None)
    desk.send(correct("c1", "x1", 70, 9), bust("b1", "x2"), fill("x3", 30, 11), fill("x4", 1, 12))
    [block] = desk.overview.blocks.values()
    assert block.standing.dealt_again(block.key, block.executions) is None
    check_same(desk.overview, ledger_of(desk))
    assert list(books(desk.overview).waits.values()) == [True]
