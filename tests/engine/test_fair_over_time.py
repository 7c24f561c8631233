"""Over 10,000 blocks of equal accounts, luck is shared as evenly as chance allows."""

from collections import Counter

import pytest

from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, OrderedAccount, Settings, Task

BLOCKS = 10_000
IDS = ("a", "aa", "b", "fund-1", "fund-10")
# With 4 degrees of freedom, chance exceeds this χ² once in a thousand.
CRITICAL = 18.47


def chi_squared(wins):
    expected = wins.total() / len(IDS)
    return sum((wins[account] - expected) ** 2 / expected for account in IDS)


def simulate(method, claims):
    """Who got the one spare lot, and who of the others the best price, in each block."""
    spare, cheapest = Counter(), Counter()
    levels = {price * ONE: ONE for price in (100, 101, 103, 106, 110, 115)}
    for number in range(BLOCKS):
        key = BlockKey("XYZ", "fund", "BUY", f"2026-01-{1 + number % 28:02}", str(number // 28))
        shares = solve(Task(key, claims, levels, Settings(method, effort="quick"))).accounts
        spare[max(shares, key=lambda share: share.quantity).id] += 1
        cheapest[min((share.average_price, share.id) for share in shares if share.quantity == ONE)[1]] += 1
    return spare, cheapest


@pytest.mark.parametrize("method", [Method.BEST_FIT, Method.PRICE])
def test_no_account_gets_the_spare_lot_or_the_better_price_more_often_than_chance_allows(method):
    spare, cheapest = simulate(method, [OrderedAccount(account, 2 * ONE) for account in IDS])
    assert chi_squared(spare) < CRITICAL
    assert chi_squared(cheapest) < CRITICAL


def test_the_simulation_notices_a_rule_that_favours_an_id():
    spare, cheapest = simulate(Method.LOW_TO_HIGH, [OrderedAccount(account, 2 * ONE) for account in IDS])
    assert chi_squared(spare) < CRITICAL < chi_squared(cheapest)
