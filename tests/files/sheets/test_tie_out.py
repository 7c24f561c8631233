"""A block's money equals what its rows state, or is withheld with advice that leads to the right sum."""

import random
import shlex
from decimal import Decimal

import pytest

from tests.files.desk import program, records, refusal


@pytest.fixture
def allocate(tmp_path):
    def run(header, row, *flags, side="Buy", size="200,10"):
        orders = f"Symbol,Side,Fund,Qty\nACME,{side},a,9000\nACME,{side},b,3000\n"
        fills = f"Symbol,Side,Qty,Price,{header}\nACME,{side},{size},{row}\n"
        return program(tmp_path, orders, fills, "--json", "--currency", "USD", *flags)

    return run


def money(result):
    (block,) = records(result)
    if "net" not in block:
        return None
    return block["gross"], {charge["type"]: charge["amount"] for charge in block["charges"]}, block["net"]


@pytest.mark.parametrize(
    ("side", "header", "row", "charges", "net"),
    [
        (
            "Sell",
            "Comm,SEC,Gross Proceeds,Net Proceeds",
            "1,0.25,2000,1998.75",
            {"commission": "1", "other": "0.25"},
            "1998.75",
        ),
        ("Buy", "Value", "-2007.50", {"other": "7.5"}, "2007.5"),
        ("Buy", "Fee,Amount", "1,2001.01", {"fee": "1", "other": "0.01"}, "2001.01"),
        ("Sell", "Commission,NetCash", "0.45,2000.45", {"commission": "-0.45"}, "2000.45"),
        ("Buy", "Commission,Net Amount", "-0.45,1999.55", {"commission": "-0.45"}, "1999.55"),
        ("Buy", "Commission,Tax,Total", "-3,1,2004", {"commission": "3", "fee": "1"}, "2004"),
        ("Buy", "Commission,Total Fees,Net", "1,1.5,2001.50", {"fee": "1.5"}, "2001.5"),
        ("Buy", "Fee,Net Amount", "n/a,2003", {"other": "3"}, "2003"),
        ("Buy", "Commission,Gross,Net", "1,2000,2000.60", {"commission": "1", "other": "-0.4"}, "2000.6"),
        ("Buy", "Commission,Amount", "1,2000.00", {"commission": "1"}, "2001"),
        ("Sell", "Commission,Proceeds,Cost", "1,2000,1400", {"commission": "1"}, "1999"),
        ("Buy", "Gross,FX Rate,Net Amount", "2000,1.005,2010", {}, "2000"),
        ("Buy", "FX Rate,Total", "1.08,2001.09", {"other": "1.09"}, "2001.09"),
        ("Sell", "Commission,Net Amount", "2001,-1.00", {"commission": "2001"}, "-1"),
    ],
)
def test_the_net_of_a_row_settles_its_charges(allocate, side, header, row, charges, net):
    assert money(allocate(header, row, side=side)) == ("2000", charges, net)


@pytest.mark.parametrize(
    ("header", "row", "why"),
    [
        ("Gross Amount", "2000.80", "'Gross Amount' is 2000.8, but the row's other figures make 2000"),
        ("Commission,Net Amount", "5,2000", "'Net Amount' is 2000, but the row's other figures make 2005"),
        ("Gross,Net Amount", "2000,2300", "'Net Amount' is 2300"),
        ("Multiplier,Value", "100,2000", "is 1 times quantity × price, but the block's is 100"),
        ("Accrued,Price Type", "-4,percent", "negative accrued interest"),
        ("Fee", "#UNCALCULATED!", "never calculated"),
    ],
)
def test_money_that_does_not_tie_is_withheld(allocate, header, row, why):
    result = allocate(header, row)
    assert (money(result), why in result.stderr) == (None, True)


@pytest.mark.parametrize(
    ("header", "row", "flags", "gross"),
    [
        ("Asset Class", "BOND", (), "20"),
        ("Asset Class,Multiplier", "BOND,1", (), "20"),
        ("Description", "ACME CORP 4.25% 11/15/2034", (), "20"),
        ("Accrued Interest", "3", (), "20"),
        ("Principal,Type", "20.00,Bond", (), "20"),
        ("Paid (p)", "450", ("--column", "price=Paid (p)"), "900"),
        ("Paid (p),Value", "450,-912.95", ("--column", "price=Paid (p)"), "900"),
        ("Value", "100000", (), "100000"),
        ("Strike", "40", (), "200000"),
        ("Description", "ACME 20MAR26 40 C", (), "200000"),
        ("Type", "FUT", (), "200000"),
    ],
)
def test_a_scale_that_nothing_confirms_is_withheld_until_the_advice_is_taken(
    allocate, header, row, flags, gross
):
    result = allocate(header, row, *flags)
    assert money(result) is None
    advice = shlex.split(result.stderr.rpartition("give ")[2].replace("NUMBER", "100"))
    assert money(allocate(header, row, *flags, *advice))[0] == gross


def test_a_value_confirms_the_scale_of_a_bond_that_is_priced_in_units(allocate):
    assert money(allocate("Type,Amount", "Bond,2000"))[0] == "2000"


@pytest.mark.parametrize(
    ("side", "accrued", "net"),
    [("Buy", "61.33", "7786.33"), ("Sell", "61.33", "7776.33"), ("Buy", "-61.33", "7786.33")],
)
def test_accrued_interest_adds_to_the_net_of_either_side(allocate, side, accrued, net):
    header, row = "Price Type,Accrued Interest,Commission,Net Amount", f"percent,{accrued},5,{net}"
    (block,) = records(allocate(header, row, side=side, size="8000,96.5"))
    assert (block["gross"], block["accrued"], block["net"]) == ("7720", "61.33", net)


def test_sums_that_are_not_read_are_named_unless_a_net_confirms_the_money(allocate):
    assert "'SEC' may be charges" in allocate("SEC", "0.17").stderr
    assert money(allocate("SEC", "0.17", "--column", "fee=SEC"))[2] == "2000.17"
    assert "may be charges" not in allocate("Basis,Net", "1.25,2000").stderr


def test_a_net_that_is_far_below_shows_a_wrong_price(allocate):
    assert "but 'Qty' × 'Price' is 2000" in refusal(allocate("Net Amount", "1990"))


def test_whatever_a_sheet_hides_or_signs_its_net_is_ours(tmp_path):
    rng = random.Random(25)
    for _ in range(60):
        side, sign = rng.choice([("Buy", 1), ("Sell", -1)])
        costs, cash, multiplier = rng.choice([1, -1]), rng.choice([1, -sign]), rng.choice([1, 50])
        rows, total = [], 0
        for _ in range(rng.randint(1, 6)):
            quantity, price = rng.randint(10, 900), Decimal(rng.randint(500, 90000)) / 100
            named, hidden = (
                Decimal(rng.randint(-50, 900)) / 100,
                Decimal(rng.choice([0, rng.randint(1, 900)])) / 100,
            )
            gross = quantity * price * multiplier
            total += (net := gross + sign * (named + hidden))
            rows.append(f"{side},{quantity},{price},{costs * named},{gross},{cash * net}")
        fills = "\n".join(["Side,Qty,Price,Commission,Gross,Net", *rows])
        flags = "--json", "--currency", "EUR", "--default", f"multiplier={multiplier}"
        (block,) = records(program(tmp_path, "Fund,Weight\na,2\nb,1\n", fills, *flags))
        assert Decimal(block["net"]) == total, fills


def test_money_that_no_value_confirms_to_the_cent_earns_a_warning(allocate):
    assert "'Total' seems to be in another currency" in allocate("FX Rate,Total", "0.9,1800").stderr
    thrice = "\nACME,Buy,33,20.145,".join(["664.79"] * 3)
    result = allocate("Net", thrice, size="33,20.145")
    assert (money(result)[2], "not quite its rows' sum" in result.stderr) == ("1994.36", True)


@pytest.mark.parametrize("odd", ["n/a", "", "1\n2", pytest.param("9" * 5000, id="long")])
def test_a_value_that_is_no_number_leaves_the_others_with_their_rows(allocate, odd):
    rows = [f'2000,"{odd}"', "2000.0,2001.50", '"$2,000.00","(2,000.25)"', "2000.000,2001.50"]
    result = allocate("Gross,Net", "\nACME,Buy,200,10,".join(rows))
    assert money(result) == ("8000", {"other": "3.25"}, "8003.25")


def test_the_values_of_a_block_may_change_their_decimal_mark(allocate):
    rows = ['"2.000,00","2.001,50"', '"2.000","2.000,25"', "2000.00,2003.00", '"2,000",2000.10']
    result = allocate("Gross,Net", "\nACME,Buy,200,10,".join(rows))
    assert money(result) == ("8000", {"other": "4.85"}, "8004.85")
