from collections import Counter
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from fairfill import Account, Fill, Problem, allocate
from fairfill.engine.apportion import lottery


def test_over_every_draw_each_account_gets_exactly_its_share():
    orders, got = dict(enumerate((30, 20, 15, 11, 8, 6, 4, 3, 2, 1))), Counter()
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
    for j, order in orders.items():
        lead = got[j] - Fraction(order * filled, sum(sizes))
        assert got[j] <= order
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
