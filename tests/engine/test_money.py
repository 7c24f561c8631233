from decimal import Decimal, localcontext
from fractions import Fraction

import iso4217
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfill import Account, ChargeRule, Fill, InvalidProblem, Problem, allocate
from fairfill.schemas.currencies import places_of
from tests.engine.problems import METHODS

FIXED_RATE = ChargeRule("commission", "quantity", "0.005", minimum=1, maximum_rate="0.01")
STAMP_DUTY = ChargeRule("stamp", "gross", "0.005", rounding="up", step=5)


def booked(orders, fills, *rules, currency="USD", **more):
    accounts = [Account(f"a{number}", ordered) for number, ordered in enumerate(orders)]
    fills = [fill if isinstance(fill, Fill) else Fill(*fill) for fill in fills]
    return allocate(Problem(accounts, fills, currency=currency, charges=rules, **more))


def test_gross_never_comes_from_a_rounded_average():
    """Example 1-1 of FIX 4.4, volume 5."""
    fills = [(3000, "100.00"), (1000, "100.25"), (3000, "100.00"), (2000, "100.50")]
    result = booked([3000] * 3, fills, ChargeRule("commission", "quantity", "0.05"), method="average-price")
    assert (result.gross, result.net) == (901_250, 901_700)
    assert [account.charges["commission"] for account in result.accounts] == [150] * 3
    assert sorted(str(account.gross) for account in result.accounts) == [
        "300416.66",
        "300416.67",
        "300416.67",
    ]


@pytest.mark.parametrize(
    ("rule", "quantity", "price", "charge"),
    [
        # Interactive Brokers' fixed rate.
        (FIXED_RATE, 100, 25, "1"),
        (FIXED_RATE, 1000, 25, "5"),
        (FIXED_RATE, 1000, "0.25", "2.5"),
        (FIXED_RATE, 10, "0.25", "0.03"),  # The maximum beats the minimum.
        # HMRC, STSM013040.
        (STAMP_DUTY, 1, 2000, "10"),
        (STAMP_DUTY, 1, 2001, "15"),
        (STAMP_DUTY, 1, -2001, "15"),
        (ChargeRule("rebate", "quantity", "-0.0025"), 2, 10, "-0.01"),
        (ChargeRule("ticket", "amount", 25, maximum=20), 7, 10, "20"),
    ],
)
def test_a_rule_gives_the_published_figure(rule, quantity, price, charge):
    assert booked([quantity], [(quantity, price)], rule).charges == {rule.type: Decimal(charge)}


@pytest.mark.parametrize(("commission", "tax"), [(25_061, 1253), (12_656, 632)])
def test_a_tax_may_rest_on_a_charge_of_the_fills(commission, tax):
    """Example 2-2 of FIX 4.4, volume 5."""
    rule = ChargeRule("tax", "commission", "0.05", rounding="down")
    result = booked([1], [Fill(1, 1300, charges={"commission": commission})], rule, currency="JPY")
    assert result.charges == {"commission": commission, "tax": tax}


def test_a_minimum_is_charged_once_for_the_block_or_once_for_each_account():
    per_account = ChargeRule("commission", "quantity", "0.005", minimum=1, scope="account")
    assert booked([10] * 3, [(30, 25)], FIXED_RATE).charges == {"commission": 1}
    assert booked([10] * 3, [(30, 25)], per_account).charges == {"commission": 3}


def test_a_rule_of_nothing_lets_a_charge_of_any_name_be_a_basis():
    rules = ChargeRule("ptm", "amount", 0), ChargeRule("vat", "ptm", "0.2")
    assert booked([1], [Fill(1, 5, charges={"ptm": "1.5"})], *rules).charges == {
        "ptm": Decimal("1.5"),
        "vat": Decimal("0.3"),
    }


@pytest.mark.parametrize(
    ("terms", "gross"),
    [
        ({"currency": "usd"}, "1.23"),
        ({"currency": "JPY"}, "1"),
        ({"currency": "KWD"}, "1.235"),
        ({"currency": "GBp"}, "1"),
        ({"currency": "GBX"}, "1"),
        ({"currency": "ZAc"}, "1"),
        ({"currency": "ILA"}, "1"),
        ({"currency": "CNH"}, "1.23"),
        ({"currency": "BGN"}, "1.23"),
        ({"currency": "XBT"}, "1.234567"),
        ({"currency": "XAU"}, "1.234567"),
        ({"currency": "BTC", "currency_places": 5}, "1.23457"),
    ],
)
def test_the_minor_unit_is_the_standards_or_the_one_stated_or_twelve_places(terms, gross):
    assert booked([1], [(1, "1.234567")], **terms).gross == Decimal(gross)


def test_one_price_that_every_fill_has_is_not_rounded_to_the_tick():
    result = booked([1, 2], [(3, "6012.10")], method="average-price", tick_size="0.25")
    assert {(account.average_price, account.residual) for account in result.accounts} == {
        (Decimal("6012.10"), 0)
    }
    assert result.engine_version == "2"


@pytest.mark.parametrize(
    ("fills", "terms", "fault"),
    [
        (
            [Fill(1, 2500, currency="GBX"), Fill(1, 25, currency="GBP")],
            {"currency": None},
            "currency: the block has both",
        ),
        ([Fill(1, 1, charges={"fee": 1})], {"currency": None}, "currency: is required"),
        ([Fill(1, 1, charges={"fee": 0.1})], {}, r"fills\[0\].charges: 0.1 is a float"),
        ([Fill(1, 1)], {"currency_places": 13}, "currency_places"),
    ],
)
def test_money_that_cannot_be_worked_out_is_refused(fills, terms, fault):
    with pytest.raises(InvalidProblem, match=fault):
        booked([2], fills, **terms)


@pytest.mark.parametrize(
    ("rules", "field"),
    [
        ([ChargeRule("fee", "notional", 1)], "charges[0].basis"),
        ([ChargeRule("fee", "tax", 1), ChargeRule("tax", "fee", 1)], "charges[0].basis"),
        ([ChargeRule("fee", "fee", 1)], "charges[0].basis"),
        ([FIXED_RATE, ChargeRule("fee", "gross", 1, step=-1)], "charges[1].step"),
        ([ChargeRule("fee", "gross", 1, minimum=2, maximum=1)], "charges[0].minimum"),
        ([ChargeRule("fee", "gross", 1, rounding="even")], "charges[0].rounding"),
        ([ChargeRule("gross", "quantity", 1)], "charges[0].type"),
        ([FIXED_RATE] * 21, "charges"),
    ],
)
def test_a_bad_rule_is_refused_by_its_field(rules, field):
    with pytest.raises(InvalidProblem) as caught:
        booked([1], [(1, 1)], *rules)
    assert caught.value.field == field


def numbers(low, high):
    return st.builds(
        lambda digits, places: Decimal(f"{digits}E-{places}"), st.integers(low, high), st.integers(0, 12)
    )


@given(
    st.lists(st.integers(1, 10**6), min_size=1, max_size=5),
    st.lists(
        st.tuples(st.integers(1, 10**6), numbers(-(10**9), 10**9), numbers(-999, 10**6)),
        min_size=1,
        max_size=4,
    ),
    st.integers(0, 12),
    numbers(1, 10**6),
    st.sampled_from([*METHODS, "average-price", "average-price"]),
    st.none() | numbers(1, 500),
    st.sampled_from(["BUY", "SELL"]),
)
def test_the_sums_hold_for_any_minor_unit_sign_and_size(
    orders, fills, places, multiplier, method, tick_size, side
):
    orders[0] += sum(quantity for quantity, _, _ in fills)
    stated = [Fill(quantity, price, charges={"fee": fee}) for quantity, price, fee in fills]
    terms = {"currency_places": places, "multiplier": multiplier, "method": method, "tick_size": tick_size}
    result = booked(orders, stated, FIXED_RATE, side=side, max_swaps=20, **terms)
    unit, sign = Fraction(1, 10**places), 1 if side == "BUY" else -1
    accounts = [account for account in result.accounts if account.quantity]
    street = sum(quantity * Fraction(price) for quantity, price, _ in fills) * Fraction(multiplier)

    with localcontext(prec=80):
        paid = Fraction(result.gross - sign * (result.residual or 0))
        assert abs(paid - street) < unit / 2 or abs(paid) - abs(street) == unit / 2
        assert abs(Fraction(result.charges["fee"] - sum(fee for _, _, fee in fills))) <= unit / 2
        for figure in ("gross", "residual", "net"):
            assert sum(getattr(each, figure) or 0 for each in accounts) == (getattr(result, figure) or 0)
        for each in accounts:
            share = Fraction(each.quantity) / Fraction(result.executed_quantity)
            exact = Fraction(multiplier * sum(line.price * line.quantity for line in each.lines))
            if method == "average-price":
                exact = (
                    Fraction(multiplier * each.quantity * each.average_price) if tick_size else street * share
                )
            assert abs(Fraction(each.gross) - exact) < unit
            for name, amount in each.charges.items():
                assert abs(Fraction(amount) - Fraction(result.charges[name]) * share) < unit
            assert not any(
                Fraction(it or 0) % unit for it in (each.gross, each.residual, *each.charges.values())
            )
            assert each.net == each.gross + sign * (sum(each.charges.values()) - (each.residual or 0))


def test_the_table_of_places_agrees_with_the_standard():
    """If the standard has gained a code, list it among those that an earlier release left unrounded."""
    standard = {each.code: each.exponent for each in iso4217.Currency if each.exponent is not None}
    assert {code: places_of(code) for code in standard} == standard
