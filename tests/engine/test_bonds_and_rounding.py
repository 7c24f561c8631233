"""A bond's money, a custodian's rounding, a charge's threshold, and a gross that a fill states."""

from decimal import Decimal

import pytest

from fairfill import Account, ChargeRule, Fill, InvalidProblem, Problem, allocate

THIRDS = [Account("a", 100_000), Account("b", 200_000)]


@pytest.mark.parametrize("side", ["BUY", "SELL"])
def test_accrued_interest_adds_to_the_net_on_either_side(side):
    fills = [Fill(100_000, "98.5", accrued="333.334"), Fill(200_000, "98.5", accrued="666.674")]
    more = {"side": side, "price_type": "percent", "multiplier": "0.5", "currency": "USD"}
    allocation = allocate(Problem(THIRDS, fills, **more))
    figures = [(str(it.gross), str(it.accrued), str(it.net)) for it in (*allocation.accounts, allocation)]
    assert figures == [
        ("49250", "333.34", "49583.34"),
        ("98500", "666.67", "99166.67"),
        ("147750", "1000.01", "148750.01"),
    ]


def test_a_pool_factor_keeps_all_its_places_under_percent():
    problem = Problem(
        [Account("a", 10**12)],
        [Fill(10**12, 100)],
        price_type="percent",
        multiplier="0.123456789012",
        currency="USD",
    )
    assert allocate(problem).gross == 123_456_789_012


def test_a_residual_under_percent_is_a_hundredth_too():
    fills = [Fill(150_000, 99), Fill(150_000, "99.25")]
    more = {"method": "average-price", "tick_size": "0.25", "price_type": "percent"}
    for currency in None, "USD":
        accounts = allocate(Problem(THIRDS, fills, currency=currency, **more)).accounts
        assert [account.residual for account in accounts] == [125, 250]


@pytest.mark.parametrize(
    ("price_rounding", "amount_rounding", "price", "grosses", "difference"),
    [
        ("half-up", "half-up", "2850.67", [199_547, 655_654], -1),
        ("half-up", "down", "2850.67", [199_546, 655_654], 0),
        ("down", "up", "2850.66", [199_547, 655_652], 1),
    ],
)
def test_each_gross_is_the_quantity_times_the_rounded_price(
    price_rounding, amount_rounding, price, grosses, difference
):
    modes = {"price_rounding": price_rounding, "amount_rounding": amount_rounding}
    accounts, fills = [Account("a", 70), Account("b", 230)], [Fill(100, 2850), Fill(200, 2851)]
    problem = Problem(accounts, fills, method="average-price", price_places=2, currency="JPY", **modes)
    allocation = allocate(problem)
    assert {account.average_price for account in allocation.accounts} == {Decimal(price)}
    assert [account.gross for account in allocation.accounts] == grosses
    assert allocation.rounding_difference == difference


@pytest.mark.parametrize(("scope", "levies"), [("account", ["0", "1.5"]), ("block", ["0.5", "1"])])
def test_a_rule_applies_only_above_its_threshold_whatever_its_minimum(scope, levies):
    rule = ChargeRule("levy", "amount", 1, scope=scope, minimum="1.5", above=10_000)
    allocation = allocate(Problem(THIRDS, [Fill(300_000, "0.1")], currency="GBP", charges=[rule]))
    assert [str(account.charges["levy"]) for account in allocation.accounts] == levies


def with_gross(quantity, price, gross, **more):
    fills = [Fill(quantity, price, exec_id="x", stated_gross=gross)]
    return allocate(Problem([Account("a", quantity)], fills, currency="USD", **more))


@pytest.mark.parametrize(
    ("quantity", "price", "gross", "more"),
    [
        (3, "33.333", "100", {}),
        (7, "1.239", "8.67", {}),
        (7, "2850.7", "19954", {}),
        (10_000, "12.35", "123456.78", {}),
        (2, "6012.25", "-601225", {"multiplier": 50}),
        (1, "-37.63", "37630", {"multiplier": 1000}),
        (200_000, "98.625", "197250", {"price_type": "percent"}),
        (3, "0.1", "0.300000000001", {}),
        (5, "0", "0", {}),
    ],
)
def test_honest_rounding_of_a_stated_gross_passes(quantity, price, gross, more):
    assert with_gross(quantity, price, gross, **more).executed_quantity == quantity


@pytest.mark.parametrize(
    ("quantity", "price", "gross", "more", "ending"),
    [
        (2, "6012.25", "601225", {}, "multiplier 50 would give it"),
        (2, "6012.25", "12024.5", {"multiplier": 50}, "multiplier 1 would give it"),
        (200_000, "98.625", "197250", {}, "multiplier 0.01 would give it"),
        (200_000, "100", "199900", {"price_type": "percent"}, "multiplier 0.9995 would give it"),
        (10_000, "0.01", "105", {}, "multiplier 1.05 would give it"),
        ("0.5", "0.0004", "0.002", {}, "multiplier 10 would give it"),
        (2, "10", "0", {}, "price_type unit"),
    ],
)
def test_a_stated_gross_at_another_scale_is_refused_with_the_multiplier_that_gives_it(
    quantity, price, gross, more, ending
):
    with pytest.raises(InvalidProblem, match=f"^multiplier: fill 'x' states a gross of {gross}, .*{ending}$"):
        with_gross(quantity, price, gross, **more)


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"price_places": 4}, "price_places"),
        ({"price_places": 13, "method": "average-price"}, "price_places"),
        ({"price_places": 4, "method": "average-price", "tick_size": 1}, "price_places"),
        ({"amount_rounding": "down", "method": "average-price"}, "amount_rounding"),
        ({"price_rounding": "nearest"}, "price_rounding"),
        ({"price_type": "yield"}, "price_type"),
        ({"fills": [Fill(1, 1, accrued=1)]}, "currency"),
        ({"fills": [Fill(1, 1, accrued="1e18")], "currency": "USD"}, "fills[0].accrued"),
    ],
)
def test_what_has_no_sound_meaning_is_refused_by_its_field(more, field):
    with pytest.raises(InvalidProblem) as raised:
        allocate(Problem(**{"accounts": THIRDS, "fills": [Fill(1, 1)]} | more))
    assert raised.value.field == field
