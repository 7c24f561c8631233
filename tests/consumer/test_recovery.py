"""What a new deployment makes of an old one's inputs and bookings."""

import copy
from datetime import UTC, datetime

import pytest

from fairfill.books.standing import booking_of
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import outstanding
from fairfill.consumer.recovery import Fate
from fairfill.engine.task import SECOND_ENGINE, Settings
from fairfill.files.messages import Failure
from tests.consumer.blocks.desk import NOON_S, Desk, bust, correct, fill, order, told
from tests.simulation.recovery import Recovered
from tests.simulation.together import day_of

FULL = [order({"a": 2, "b": 2}), fill("w", 1, 10), fill("x", 1, 11), fill("y", 1, 12), fill("z", 1, 13)]
AFTERNOON_S = datetime(2026, 1, 5, 14, 30, tzinfo=UTC).timestamp()


def waits_for(new):
    return outstanding(new.block(), Settings())


def test_a_booking_that_agrees_is_adopted_in_silence_and_keeps_the_settings_that_it_was_made_under():
    old = Desk(*FULL, method="high-to-low")
    new = Recovered(FULL, old.bookings, method="best-fit")
    assert (new.fates, new.sink.outputs, waits_for(new)) == ({Fate.ADOPT: 1}, [], None)

    new.send(correct("c", "w", 1, 14))

    [booking] = new.bookings
    assert (booking["method"], booking["replaces"]) == ("high-to-low", old.bookings[0]["booking_id"])


def test_a_split_that_this_engine_would_not_choose_is_not_moved_by_an_event_that_changes_nothing():
    [booking] = copy.deepcopy(Desk(*FULL, method="high-to-low").bookings)
    booking["method"] = booking["settings"]["method"] = "best-fit"
    new = Recovered(FULL, [booking])

    new.send(FULL[0] | {"version": 2, "status": "COMPLETE"})
    new.restart()
    new.send(FULL[0] | {"version": 3, "status": "COMPLETE"})

    assert new.bookings == []
    prices = [row["average_price"] for row in new.desks[0].last["accounts"]]
    assert prices == [row["average_price"] for row in booking["accounts"]]


def test_an_adopted_amendment_stays_as_it_was_published_when_its_held_block_is_closed():
    events = [*FULL, bust("b", "w")]
    old = Desk(*events, rebook="least-change", latest=True)
    new = Recovered(events, old.bookings, latest=True)

    new.send(told("close", 31))

    kept, published = booking_of(new.block()), old.bookings[-1]
    assert (new.bookings, waits_for(new)) == ([], None)
    assert (kept.action, kept.replaces) == ("REPLACE", published["replaces"])


def test_bookings_under_the_rules_of_the_last_release_are_not_moved(monkeypatch):
    kept_rules = 0
    for seed in range(30):
        settings, events = day_of(seed)
        with monkeypatch.context() as patch:
            patch.setattr(Block, "rules", SECOND_ENGINE)
            old = Desk(latest=True, **settings)
            for event in events:
                old.send(event)
        booked = {key for key, block in old.store.blocks.items() if block.is_booked}
        new = Recovered(events, old.bookings, latest=True, partitions=1, **settings)
        store = new.desks[0].store
        assert all(store.standing(key).booking_id == old.store.standing(key).booking_id for key in booked)
        kept_rules += sum(store.block(key).rules == SECOND_ENGINE for key in booked)
    assert kept_rules


@pytest.mark.parametrize("rebook", ["fresh", "least-change"])
@pytest.mark.parametrize(("lacking", "awaited"), [(0, "order"), (2, "fills")])
def test_a_booking_stands_until_the_inputs_that_it_was_made_from_are_sent_again(lacking, awaited, rebook):
    old = Desk(*FULL, rebook=rebook)
    new = Recovered(FULL[:lacking] + FULL[lacking + 1 :], old.bookings, latest=True)
    new.send(correct("c", "z", 1, 14))
    new.restart()
    assert (new.bookings, waits_for(new), new.desks[0].last["waiting_for"]) == ([], awaited, awaited)

    new.send(*FULL)

    assert (new.actions, waits_for(new)) == (["REPLACE"], None)


def test_a_booking_with_no_inputs_at_all_is_never_forgotten():
    new = Recovered(Desk(*FULL).bookings, partitions=1)
    new.desks[0].pipeline.forget_old_blocks(NOON_S + 100 * 86_400)
    assert waits_for(new) == "order"


def test_a_trade_whose_bust_no_source_has_is_not_booked_again():
    complete = order({"a": 2, "b": 2}, status="COMPLETE")
    old = Desk(*FULL[1:], complete, bust("b", "w"))
    new = Recovered([*FULL[1:], complete], old.bookings)
    assert (new.bookings, waits_for(new)) == ([], "fills")

    new.send(bust("b", "w"))

    assert (new.bookings, waits_for(new)) == ([], None)


def test_only_a_close_since_the_recovery_gives_up_on_events_that_no_booking_names():
    gone = [fill("v", 1), bust("b", "v"), fill("u", 1), bust("a", "u")]
    old = Desk(*gone, *FULL)
    new = Recovered([*FULL, correct("c", "w", 1, 14)], old.bookings, now_s=AFTERNOON_S)
    new.send(told("close", 29))
    assert (new.bookings, waits_for(new)) == ([], "fills")

    new.send(told("close", 31))

    assert (new.actions, waits_for(new)) == (["REPLACE"], None)


def test_events_that_made_no_difference_are_not_waited_for():
    last = FULL[0] | {"version": 2}
    old = Desk(order({"a": 9}), fill("v", 1), bust("b", "v"), last, *FULL[1:])
    new = Recovered([last, *FULL[1:]], old.bookings)

    new.send(correct("c", "w", 1, 14))

    assert (new.fates, new.actions) == ({Fate.ADOPT: 1}, ["REPLACE"])


def test_a_booking_whose_close_is_lost_is_not_cancelled_and_another_close_confirms_it():
    old = Desk(*FULL[:-1], told("close", 1))
    new = Recovered([*FULL[:-1], FULL[0] | {"version": 2}], old.bookings, now_s=AFTERNOON_S)
    assert (new.bookings, waits_for(new)) == ([], "fills")

    new.send(told("close", 31))

    assert (new.bookings, waits_for(new)) == ([], None)


def test_a_held_booking_is_amended_by_its_orders_as_it_would_have_been():
    events = [order({"a": 4, "b": 7}), fill("w", 2), fill("x", 2), fill("y", 4), fill("z", 3)]
    events += [bust("b", "x"), correct("c", "z", 1)]
    old = Desk(*events, rebook="least-change")
    new = Recovered(events, old.bookings)

    for deployment in old, new:
        deployment.send(bust("d", "z"))

    assert new.desks[0].tickets == old.tickets


def test_a_held_booking_whose_order_is_withdrawn_does_not_lose_its_commission():
    rules = [{"type": "commission", "basis": "quantity", "rate": "1"}]
    events = [FULL[0] | {"currency": "USD", "charges": rules}, *FULL[1:]]
    events.append(order({}, version=2, status="WITHDRAWN"))
    new = Recovered(events, Desk(*events, rebook="least-change").bookings)
    new.send(correct("c", "w", 1, 14))
    assert new.bookings == []

    new.send(events[0] | {"version": 3})

    assert [booking["charges"] for booking in new.bookings] == [[{"type": "commission", "amount": "4"}]]


def test_each_recovery_numbers_above_the_one_before_even_from_the_same_sources():
    first, second = (Recovered(FULL[:-1], now_s=NOON_S + seconds) for seconds in (1, 2))
    first.send(FULL[-1], *(correct(f"c{number}", "w", 1, number) for number in range(1, 50)))
    second.send(FULL[-1])

    assert first.bookings[-1]["revision"] < second.bookings[0]["revision"] < 2**53
    assert Recovered(FULL, second.bookings, now_s=NOON_S + 3).fates == {Fate.ADOPT: 1}
    with pytest.raises(Failure, match="set the clock right"):
        Recovered(FULL, second.bookings, now_s=NOON_S + 1)


def test_an_id_that_was_reused_in_one_topic_loses_to_the_first_as_it_did():
    reused = fill("w", 1, 99)
    assert Recovered([*FULL, reused], FULL, Desk(*FULL).bookings).fates == {Fate.ADOPT: 1}


def changed(booking, **fields):
    return booking | {"accounts": [booking["accounts"][0] | fields, *booking["accounts"][1:]]}


@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        (
            lambda it: [[fill("w", 1, 99)], [*FULL, fill("w", 1, 99)]],
            "source 0 and source 1 disagree: exec_id",
        ),
        (lambda it: [[fill("w", 1, 99)], [it]], "differ in the price of 'w'"),
        (lambda it: [[it], [changed(it, average_price="1")]], "source 1: booking .* differs in its accounts"),
        (lambda it: [[it | {"parts": 2}]], "lacks part 2 of 2"),
        (lambda it: [[changed(it, quantity="3")]], "the executions of 'a' do not add up"),
        (lambda it: [[it | {"accounts": []}]], "has no accounts"),
        (lambda it: [[it | {"booking_id": "mine"}]], "does not have the id"),
        (lambda it: [[]], "no block to recover"),
    ],
)
def test_sources_that_cannot_be_right_are_refused(sources, cause):
    [booking] = Desk(*FULL).bookings
    with pytest.raises(Failure, match=cause):
        Recovered(*sources(booking))
