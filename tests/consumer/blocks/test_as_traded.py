"""Under as-traded a fill is shared among the orders as they stood at its time."""

import random
from itertools import permutations

import pytest

from fairfill.consumer.blocks import block, tape
from tests.consumer.blocks.desk import Desk, at, bust, correct, fill, order, told

FIRST = order({"a": 100, "b": 100}, time=at(0))
EARLY, LATE = fill("e", 100, 10, time=at(5)), fill("l", 100, 20, time=at(15))


def then(ordered, **more):
    return order(ordered, version=2, time=at(10), status="COMPLETE") | more


def traded(*events, **settings):
    return Desk(*events, sharing="as-traded", **settings)


def test_an_account_that_joins_late_gets_only_later_fills_in_any_order_of_arrival():
    expected = {"a": {"e": "50", "l": "25"}, "b": {"e": "50", "l": "25"}, "c": {"l": "50"}}
    events = [FIRST, EARLY, then({"a": 100, "b": 100, "c": 100}), LATE]
    for arrival in permutations(events):
        assert traded(*arrival).tickets == expected
        # It is enough that one version asks for it, whenever that one comes.
        assert (
            Desk(*(it | {"sharing": "as-traded"} if it is FIRST else it for it in arrival)).tickets
            == expected
        )


@pytest.mark.parametrize(
    "later",
    [then({"a": 100}), then({"a": 100, "b": 1}), then({}, status="WITHDRAWN"), then({"a": 100}, time=None)],
    ids=["removed", "reduced", "withdrawn", "no time"],
)
def test_no_later_version_takes_back_what_an_account_has(later):
    filler = order({"a": 100, "b": 100}, time=at(6), version=2)
    desk = traded(FIRST | {"currency": "USD"}, filler | {"currency": "USD"}, EARLY, later | {"version": 3})
    assert desk.tickets == {"a": {"e": "50"}, "b": {"e": "50"}}


def test_an_order_after_the_booking_takes_nothing_of_it():
    desk = traded(
        order({"a": 100}, time=at(0)), EARLY, order({"late": 900}, "o2", time=at(9), status="COMPLETE")
    )
    desk.send(told("close", 20))
    assert desk.tickets == {"a": {"e": "100"}}


def test_a_correction_belongs_to_the_time_of_its_trade_and_a_fill_with_none_to_the_last_period():
    desk = traded(FIRST, then({"c": 500}), EARLY, correct("c", "e", 100, 11, time=at(30)), fill("n", 7))
    assert desk.tickets == {"a": {"c": "50"}, "b": {"c": "50"}, "c": {"n": "7"}}


def test_what_no_order_had_room_for_goes_to_the_next_period_and_last_to_the_error_account_at_its_own_price():
    events = [order({"a": 60}, time=at(0)), then({"a": 60, "b": 90}), EARLY, LATE]
    assert traded(*events).last["waiting_for"] == "overfill"
    desk = traded(*events, error_account="errors")
    assert desk.tickets == {"a": {"e": "60"}, "b": {"e": "40", "l": "50"}, "errors": {"l": "50"}}
    assert [row["ordered"] for row in desk.last["accounts"]] == ["60", "90", "0"]


def test_each_period_has_its_own_average_price_and_the_money_is_exact():
    terms = {"method": "average-price", "currency": "BTC", "multiplier": "1000000"}
    early = [fill("e1", 1, 10, time=at(1)), fill("e2", 2, 11, time=at(2))]
    desk = traded(order({"a": 1, "b": 2}, time=at(0), **terms), *early, then({"a": 2, "b": 2}, **terms))
    desk.send(fill("l", 1, 20, time=at(11)))
    desk.restart(sharing="as-traded")
    desk.send(then({"a": 2, "b": 2}, **terms, version=3, broker="floor"))
    assert [row["gross"] for row in desk.bookings[-1]["accounts"]] == [
        "30666666.666666666667",
        "21333333.333333333333",
    ]


def test_an_override_takes_back_and_the_others_keep_their_proportions():
    desk = traded(FIRST, EARLY, then({"a": 100, "b": 100, "c": 100}), LATE, told("override", 20, {"a": 100}))
    assert desk.quantities == {"a": "100", "b": "60", "c": "40"}


def test_a_fill_costs_a_solve_of_its_own_period_alone(monkeypatch):
    versions = [order({"a": 1000 + n, "b": 1000}, version=n + 1, time=at(2 * n)) for n in range(20)]
    desk = traded(*versions, *(fill(f"x{n}", 5, 10 + n, time=at(2 * n + 1)) for n in range(20)))
    solved, solve = [], tape.solve
    monkeypatch.setattr(tape, "solve", lambda task: solved.append(sum(task.levels.values())) or solve(task))
    desk.send(fill("last", 1, time=at(50)))
    assert solved == [6 * 10**12]


@pytest.mark.parametrize("seed", range(15))
def test_the_tape_that_is_kept_up_gives_what_a_new_one_gives(seed):
    rng = random.Random(seed)
    events = [
        order(
            {name: rng.randint(1, 12) for name in rng.sample("abc", 2)},
            version=n + 1,
            time=at(rng.randint(0, 9)),
        )
        for n in range(4)
    ]
    events += [
        fill(f"x{n}", rng.randint(1, 6), rng.randint(10, 13), time=at(rng.randint(0, 10))) for n in range(9)
    ]
    events += [
        bust("b0", "x0"),
        bust("b1", "x1"),
        *(correct(f"c{n}", f"x{n}", rng.randint(1, 6)) for n in (2, 3)),
    ]
    kept, anew = traded(), traded()
    for event in rng.sample(events, len(events)):
        for desk in (kept, anew):
            desk.send(event)
        next(iter(anew.store.blocks.values())).drop_caches()
    assert (kept.sink.bugs, kept.sink.outputs) == ([], anew.sink.outputs)


def test_versions_are_limited_under_as_traded_and_only_there(monkeypatch):
    monkeypatch.setattr(block, "MAX_VERSIONS", 3)
    versions = [FIRST | {"version": n + 1} for n in range(4)]
    assert (traded(*versions).reasons, Desk(*versions).reasons) == (["limit_exceeded"], [])


def test_accounts_times_periods_are_limited_under_as_traded_and_only_there(monkeypatch):
    monkeypatch.setattr(block, "MAX_ACCOUNT_PERIODS", 9)
    # Each version has one account, but the block has had them all.
    versions = [order({f"a{n}": 1}, version=n + 1, time=at(n)) for n in range(4)]
    assert (traded(*versions[:3]).reasons, Desk(*versions).reasons) == ([], [])
    (letter,) = traded(*versions).dead_letters
    assert letter["detail"] == "block: more than the limit of 9 accounts times periods under as-traded"
    at_one_time = [order({f"a{n}": 1}, f"o{n}") for n in range(9)]
    assert traded(*at_one_time).reasons == []
