"""The lottery. As a program it measures how fair amendments are: python -m tests.engine.test_lottery"""

import json
import random
from collections import Counter
from datetime import UTC, datetime
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfill import Account, Fill, InvalidProblem, Problem, allocate
from fairfill.engine.apportion import lottery
from fairfill.engine.lottery import amended_lottery, fresh_lottery
from fairfill.engine.task import BookedQuantity
from tests.audit.runs import at, bookings_of, quantities, run
from tests.events import KEY, fill, order

ORDERS = dict(enumerate((30, 20, 15, 11, 8, 6, 4, 3, 2, 1)))


def test_over_every_draw_each_account_gets_exactly_its_share():
    orders, got = ORDERS, Counter()
    for draw in range(100):
        got.update(lottery(orders, 7, 1, int, draw))
    assert got == {j: 7 * order for j, order in orders.items()}


@given(
    st.lists(st.integers(1, 300), min_size=1, max_size=8),
    st.sampled_from([1, 1, 10]),
    st.integers(0, 2**128),
    st.data(),
)
def test_the_total_is_exact_and_nobody_passes_its_order_or_is_a_lot_short(sizes, round_lot, draw, data):
    orders, filled = dict(enumerate(sizes)), data.draw(st.integers(0, sum(sizes)))
    got = lottery(orders, filled, round_lot, int, draw)
    assert sum(got.values()) == filled
    for j, size in orders.items():
        lead = got[j] - Fraction(size * filled, sum(sizes))
        assert got[j] <= size
        assert -round_lot < lead < (1 if round_lot == 1 else filled + 1)


def winner(*exec_ids, **key):
    fills = [Fill(1, 10, exec_id=name) for name in exec_ids]
    accounts = [*(Account(str(j), 5) for j in range(20)), Account("house", 50, house=True)]
    result = allocate(Problem(accounts, fills, quantity_rule="lottery", **key))
    return {account.id for account in result.accounts if account.quantity}


def test_the_draw_rests_on_the_key_and_the_first_trade_and_the_house_still_comes_last():
    assert winner("a", "b") == winner("z", "a")
    assert len({frozenset(winner(str(number))) for number in range(30)}) > 10
    assert len({frozenset(winner("a", block_ref=str(number))) for number in range(30)}) > 10
    assert not any("house" in winner(str(number)) for number in range(30))


def test_the_call_a_file_and_replay_draw_one_lottery_from_the_earliest_trade():
    asked = {f"a{number:02}": 5 for number in range(20)}
    trades = [fill("z", 3, 10, time=at(1)), fill("a", 4, 10, time=at(2))]
    (booking,) = bookings_of([*trades, order(asked, status="COMPLETE", quantity_rule="lottery")])

    def called(*times):
        fills = [
            Fill(it["quantity"], 10, exec_id=it["exec_id"], time=time)
            for it, time in zip(trades, times, strict=True)
        ]
        result = allocate(
            Problem([Account(*it) for it in asked.items()], fills, quantity_rule="lottery", **KEY)
        )
        return {account.id: account.quantity for account in result.accounts if account.quantity}

    assert (
        called(datetime(2026, 12, 14, 10, 1, tzinfo=UTC), at(2)) == quantities(booking) != called(None, None)
    )
    fills = [{name: it[name] for name in ("exec_id", "quantity", "price", "time")} for it in trades]
    problem = KEY | {"accounts": order(asked)["accounts"], "fills": fills, "quantity_rule": "lottery"}
    from_file = quantities(json.loads(run("allocate", json.dumps(problem), "--json").stdout))
    assert +Counter(from_file) == quantities(booking)


@pytest.mark.parametrize("time", [datetime(2026, 1, 5), "noon", 5])
def test_a_time_must_be_an_instant(time):
    with pytest.raises(InvalidProblem, match=r"^fills\[0\]\.time: "):
        allocate(Problem([Account("a", 1)], [Fill(1, 1, time=time)]))


@pytest.mark.parametrize("sizes", [(1000, 1000, 1000), (30, 250, 900, 45)])
def test_odd_lots_are_drawn_fairly_whatever_the_priority(sizes):
    orders, got = dict(enumerate(sizes)), Counter()
    for draw in range(4000):
        got.update(fresh_lottery(orders, 130, 100, int, draw))
    for j, size in orders.items():
        assert got[j] / 4000 == pytest.approx(130 * size / sum(sizes), abs=2.5)


@given(
    st.lists(st.integers(1, 300), min_size=1, max_size=8),
    st.sampled_from([1, 10]),
    st.integers(0, 2**128),
    st.data(),
)
def test_an_amendment_keeps_to_the_shares_and_to_one_odd_lot_and_then_stays(sizes, round_lot, draw, data):
    def amended(before):
        booked = {j: BookedQuantity(lots, lots) for j, lots in before.items()}
        return amended_lottery(orders, filled, round_lot, booked, draw)

    orders, filled = dict(enumerate(sizes)), data.draw(st.integers(0, sum(sizes)))
    got = amended({j: data.draw(st.integers(0, 300)) for j in orders})
    assert sum(got.values()) == filled
    assert sum(1 for j, lots in got.items() if lots % round_lot and lots != orders[j]) <= 1
    for j, size in orders.items():
        assert got[j] <= size
        assert abs(got[j] - Fraction(size * filled, sum(sizes))) < round_lot
    assert amended(got) == got


def amendments(blocks, is_bust):
    """Gives how far each account ends from its due, as a part of it, and how many an amendment changes."""
    rng, got, lots, changed = random.Random(1), Counter(), 0, []
    for _ in range(blocks):
        draw, filled = rng.getrandbits(128), rng.randint(8, 20) if is_bust else rng.randint(1, 8)
        has = fresh_lottery(ORDERS, filled, 1, int, draw)
        for _ in range(1 if is_bust else rng.randint(1, 3)):
            bust = Counter(rng.choices(list(has), list(has.values())) if is_bust else ())
            filled += -1 if is_bust else rng.randint(1, 3)
            booked = {j: BookedQuantity(has[j], has[j] - bust[j]) for j in has}
            has = amended_lottery(ORDERS, filled, 1, booked, draw)
            changed.append(sum(has[j] != booked[j].quantity for j in has))
        got.update(has)
        lots += filled
    return [100 * got[j] / (lots * size) - 1 for j, size in ORDERS.items()], sum(changed) / len(changed)


@pytest.mark.parametrize("is_bust", [False, True])
def test_through_amendments_every_account_gets_about_its_due(is_bust):
    misses, changed = amendments(3000, is_bust)
    assert max(map(abs, misses)) < 0.1
    assert changed < (1.05 if is_bust else 2.1)


if __name__ == "__main__":
    for title, busts in (("late fills", False), ("a bust lot", True)):
        off, accounts = amendments(20_000, busts)
        print(f"{title}: at most {max(map(abs, off)):.1%} from its due; {accounts:.2f} accounts change")
