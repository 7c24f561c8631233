import random
from itertools import product
from math import exp, log, prod

import pytest

from fairfill.audit.betting import BettingTest
from fairfill.engine.decimals import ONE
from tests.audit import worlds
from tests.audit.runs import audited, bookings_of, run
from tests.events import fill, order


@pytest.mark.parametrize(
    ("side", "prices", "cash", "bps"),
    [
        ("BUY", (99, 101), "-50", "-100"),
        ("SELL", (99, 101), "50", "100"),
        ("SELL_SHORT", (-41, -39), "50", "250"),
        ("BUY", (-41, -39), "-50", "-250"),
        ("BUY", (-1, 1), "-50", None),
    ],
)
def test_gain_follows_the_side_and_the_multiplier_at_any_price(side, prices, cash, bps):
    events = [order({"a": 1, "b": 1}, method="high-to-low", multiplier="50", side=side)]
    events += [fill(f"x{price}", 1, price, side=side) for price in prices]
    accounts = {account["id"]: account for account in audited(events + bookings_of(events))[1]["accounts"]}
    assert (accounts["a"]["gain_cash"], accounts["a"]["gain_bps"]) == (cash, bps)
    assert accounts["a"]["gain_cash_by_product"] == {"ESZ6": cash}
    assert int(accounts["b"]["gain_cash"]) == -int(cash)


def test_a_planted_favourite_is_flagged_and_fails_only_a_strict_audit():
    rng, events = random.Random(1), []
    for number in map(str, range(25)):
        events.append(order({"a": 4, "b": 6, "c": 5}, block_ref=number))
        events += [fill(f"x{n}", 3, 100 + rng.randint(0, 9), block_ref=number) for n in range(5)]
    records = events + bookings_of(events, "--method", "high-to-low")
    code, report = audited(records)
    assert (code, [account["id"] for account in report["accounts"] if account["flagged"]]) == (0, ["c"])
    strict = run("verify", records, "--strict")
    assert strict.exit_code == 1
    assert "FAVOURED" in strict.stdout
    assert audited(events + bookings_of(events), "--strict")[0] == 0


@pytest.mark.parametrize("name", [name for name in worlds.UNFAIR if "know it" not in name])
def test_an_unfair_rule_is_caught_soon(name):
    favourite, world = worlds.UNFAIR[name]
    blocks = 120 if "1%" in name else 80 if "close" in name else 40
    assert all(favourite in worlds.watch(world(seed), blocks, favourite)[1] for seed in range(4))


@pytest.mark.parametrize("name", worlds.FAIR)
def test_a_fair_rule_is_not_flagged_however_often_one_looks(name):
    assert not any(worlds.watch(worlds.FAIR[name](seed), 80, every=10)[1] for seed in range(4))


def test_a_small_account_that_gains_in_the_fairest_split_is_not_flagged():
    favour, flagged = worlds.watch(worlds.bookings(0, worlds.SMALL, worlds.leaning_ticks), 150)
    small = favour.records["client", "b"]
    assert small.gain > 0
    assert small.over_average.log_evidence > log(10**9)  # which alone would flag it
    assert not flagged


@pytest.mark.parametrize("chances", [{1: 0.5, -1: 0.5}, {0.25: 0.8, -1: 0.2}, {1: 0.1, -1 / 9: 0.9}])
def test_with_no_favour_the_evidence_is_expected_to_stay_at_one(chances):
    """Over every run of ten scores, however skewed. The stated rate of false alarms follows from this."""
    expected = 0
    for scores in product(chances, repeat=10):
        bets = BettingTest()
        for number, score in enumerate(scores):
            bets.settle(score, 7**number * ONE)
        expected += prod(map(chances.get, scores)) * exp(bets.log_evidence)
    assert expected == pytest.approx(1)


def test_the_evidence_needed_grows_with_the_number_of_accounts():
    favour, _ = worlds.watch(worlds.UNFAIR["high-to-low, the last id"][1](0), 20)
    record = favour.records["client", "h"]
    among_eight = record.p_value
    favour.records |= {("other", str(number)): record for number in range(72)}
    favour.weigh()
    assert record.p_value == pytest.approx(10 * among_eight)
