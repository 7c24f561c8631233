from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfill import allocate
from tests.engine.problems import holdings, levels, mean, problem, problems, rounded

FILLS = {890: 2, "890.5": 2, 891: 3}
MIDDLE = Decimal("890.5")


def test_high_to_low_serves_the_first_id_from_the_top():
    allocation = allocate(problem([3, 4], FILLS, method="high-to-low"))
    assert holdings(allocation) == [{891: 3}, {890: 2, MIDDLE: 2}]


def test_low_to_high_serves_the_first_id_from_the_bottom():
    allocation = allocate(problem([3, 4], FILLS, method="low-to-high"))
    assert holdings(allocation) == [{890: 2, MIDDLE: 1}, {MIDDLE: 1, 891: 3}]


@given(problems(["average-price"]))
def test_average_price_has_the_lines_of_best_fit(block):
    assert holdings(allocate(block)) == holdings(allocate(replace(block, method="best-fit")))


@pytest.mark.parametrize(("side", "booked", "owed"), [("BUY", "10.25", "9.375"), ("SELL", "10", "3.125")])
def test_a_tick_size_rounds_against_the_account_and_the_difference_is_owed(side, booked, owed):
    # The average is 10.0625.
    settings = {"method": "average-price", "tick_size": "0.25", "multiplier": 50, "side": side}
    accounts = allocate(problem([1, 3], {10: 3, "10.25": 1}, **settings)).accounts
    assert [account.average_price for account in accounts] == [Decimal(booked)] * 2
    assert [account.residual for account in accounts] == [Decimal(owed), 3 * Decimal(owed)]


@given(problems(["average-price"], options=False), st.sampled_from(["0.25", "5", "0.000000000001"]))
def test_the_booked_price_is_the_next_tick_and_the_residual_restores_the_average(block, tick):
    sign = 1 if block.side == "BUY" else -1
    for account in allocate(replace(block, tick_size=tick, multiplier=50)).accounts:
        if account.quantity:
            overpaid = sign * (Fraction(account.average_price) - mean(levels(block)))
            assert 0 <= overpaid < Fraction(tick)
            if len(levels(block)) == 1:
                assert not overpaid
            else:
                assert Fraction(account.average_price) % Fraction(tick) == 0
            assert account.residual == rounded(overpaid * Fraction(account.quantity) * 50)
        else:
            assert account.residual is None
