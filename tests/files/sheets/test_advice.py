"""What a sheet leaves unread or unsaid gives no wrong number in silence, and advice gives the right one."""

import re
import shlex

import pytest

from tests.files.desk import program, records, refusal

SCHEME = "Account,Weight\na,60\nb,40\n"
PERCENT = ("--default", "price_type=percent")


@pytest.fixture
def allocate(tmp_path):
    return lambda orders, fills, *flags: program(tmp_path, orders, fills, "--json", *flags)


@pytest.fixture
def trade(allocate):
    def run(side, size, header, row, *flags):
        orders = f"Fund,Symbol,Side,Qty\na,X,{side},{size.partition(',')[0]}\n"
        fills = f"Symbol,Side,Qty,Price,{header}\nX,{side},{size},{row}\n"
        return allocate(orders, fills, "--currency", "USD", *flags)

    return run


def advice(result):
    flags = re.findall(r"--(?:column|default) (?:'[^']*'|[^\s,;]+)", result.stderr.splitlines()[-1])
    return shlex.split(" ".join(flag for flag in flags if "HEADER" not in flag))


def money(result):
    (block,) = records(result) if result.exit_code == 0 else [{}]
    return (block["gross"], block.get("accrued"), block["net"]) if "net" in block else None


BOND, STOCK = "100000,98.5", "100,270.5"


@pytest.mark.parametrize(
    ("side", "size", "header", "row", "flags", "right"),
    [
        ("Buy", BOND, "Factor,Principal", "0.9123,89861.55", (), ("89861.55", None, "89861.55")),
        ("Buy", BOND, "Factor,Gross", "0.9123,89861.55", PERCENT, ("89861.55", None, "89861.55")),
        ("Buy", BOND, "Index Ratio,Net", "1.015,99977.50", PERCENT, ("99977.5", None, "99977.5")),
        ("Buy", BOND, "Principal,Interest,Net", "98500,1400,99900", (), ("98500", "1400", "99900")),
        ("Sell", BOND, "Principal,AI,Net", "98500,1400,99900", PERCENT, ("98500", "1400", "99900")),
        ("Sell", BOND, "Kurswert", "98500.00", (), ("98500", None, "98500")),
        ("Sell", BOND, "Zinsen,Spesen,Betrag", "766.67,50,99216.67", (), ("98500", "766.67", "99216.67")),
        ("Sell", STOCK, "Fee,Steuer,Net", "50,2000,25000", (), ("27050", None, "25000")),
        ("Sell", STOCK, "Kurswert,Steuer,Betrag", "27050,2050,25000", (), ("27050", None, "25000")),
        ("Buy", STOCK, "Courtage,Belopp", "39,-27089", (), ("27050", None, "27089")),
        ("Sell", STOCK, "Belopp", "27011", (), ("27050", None, "27011")),
        ("Buy", "3,2.5", "Belopp", "750", (), ("750", None, "750")),
    ],
)
def test_no_money_is_shown_until_the_gap_is_closed(trade, side, size, header, row, flags, right):
    result = trade(side, size, header, row, *flags)
    assert (money(result), "ignore" in result.stderr) == (None, False)
    assert money(trade(side, size, header, row, *flags, *advice(result))) == right


@pytest.mark.parametrize(
    ("size", "header", "row"),
    [
        (STOCK, "Kurswert", "27050"),
        (STOCK, "Gräns", "271.00"),
        ("500,99.5", "Beordrat", "500"),
        (STOCK, "Cost Basis,Gain", "27000,50"),
        (STOCK, "Order No", "27060"),
        (STOCK, "FX Rate,Belopp", "1.01,27320.50"),
        (STOCK, "Net,Saldo", "27050,27060"),
    ],
)
def test_a_figure_that_only_looks_like_a_value_withholds_nothing(trade, size, header, row):
    assert money(trade("Buy", size, header, row))


def test_a_value_that_is_ignored_still_counts_against_the_money(trade):
    ignoring = "--column", "ignore=Net"
    assert money(trade("Buy", BOND, "Factor,Net", "0.9,88650", *PERCENT, *ignoring)) is None
    assert (
        "'Net' is 20000, but the money that is shown" in trade("Buy", STOCK, "Net", 20000, *ignoring).stderr
    )


def test_a_refusal_counts_in_the_price_type_and_offers_no_ignoring(trade):
    message = refusal(trade("Buy", BOND, "Net", "70001", *PERCENT))
    assert ("× 0.01 is 98500" in message, "ignore" in message) == (True, False)


def test_a_bond_is_advised_its_price_type(trade):
    assert advice(trade("Buy", BOND, "Principal", "98500")) == ["--default", "X:price_type=percent"]


def test_the_column_that_a_hidden_charge_equals_is_named(trade):
    result = trade("Buy", STOCK, "SEC,Net", "0.25,27050.25")
    assert (money(result)[2], advice(result)) == ("27050.25", ["--column", "fills:fee=SEC"])


def test_a_quantity_in_thousands_is_no_multiplier(allocate):
    fills, flags = "Qty (M),Price,Principal\n1000,98.5,985000\n", ("--column", "fills:quantity=Qty (M)")
    for orders in ("Fund,Qty\na,1000000\n", "Fund,Qty\na,3000000\n"):
        assert "in thousands" in refusal(allocate(orders, fills, *flags))
    assert records(allocate("Fund,Qty\na,1000\n", fills, *flags, "--default", "multiplier=10"))


@pytest.mark.parametrize(
    ("orders", "fills", "message"),
    [
        (SCHEME, "Qty,Price\n100,50\n", "neither file says whether"),
        (SCHEME, "Side,Qty,Price\nBuy,0.5,50\nBuy,0.5,50\n", "--default lot_size=0.1"),
        (SCHEME, "Run Date,Side,Qty,Price\n12/14/2026,B,1,5\n12/17/2026,B,1,6\n", "trade_date=Run Date"),
        ("Account,Weight\na,60%\nb,0.4\n", "Side,Qty,Price\nBuy,100,50\n", "with % or all without"),
        ("Account,Symbol,Split\na,X,60\n", "Side,Qty,Price\nBuy,100,50\n", "--column weight=HEADER"),
        (SCHEME, "Side,Antal,Kurs\nBuy,100,50\n", "--column quantity=HEADER --column price=HEADER"),
    ],
)
def test_weights_assume_nothing(allocate, orders, fills, message):
    assert message in refusal(allocate(orders, fills))


def test_a_quantity_that_is_headed_sold_is_never_bought(allocate):
    fills, flags = "Shares Sold,Price\n100,50\n", ("--column", "fills:quantity=Shares Sold")
    for orders in (SCHEME, "Fund,Qty\na,100\n"):
        assert records(allocate(orders, fills, *flags))[0]["side"] == "SELL"
    assert records(allocate("Fund,Side,Qty\na,SS,100\n", fills, *flags))[0]["side"] == "SELL_SHORT"
    assert "is headed as sales" in refusal(allocate("Fund,Side,Qty\na,Buy,100\n", fills, *flags))


def test_a_net_that_fits_only_a_sale_is_no_buy(allocate):
    orders = "Fund,Qty\na,100\n"
    assert "fits a sale" in refusal(allocate(orders, "Qty,Price,Net\n100,50,4995\n"))
    assert money(allocate(orders, "Qty,Price,Belopp\n100,50,4995\n", "--currency", "SEK")) is None


def test_weights_on_both_sides_earn_a_warning_that_positions_end(allocate):
    fills = "Symbol,Side,Qty,Price\nCL,Buy,5,70\nCL,Sell,5,71\n"
    assert "a position column" in allocate("Account,Weight\na,5\nb,3\nc,2\n", fills).stderr
    orders = "Account,Side,Weight,Position\na,Buy,1,\nb,Buy,4,\na,Sell,1,1\nb,Sell,4,4\n"
    assert allocate(orders, fills).stderr == ""


def test_a_bond_desk_and_a_clearer_are_understood(allocate):
    fills = "Date,Side,Face,Price,Acc Int,Fee\n14Dec26,Buy,2000,98.5,14.00,10.00DR\n"
    (block,) = records(allocate("Fund,Par,Increment\na,2000,1000\n", fills, "--currency", "USD", *PERCENT))
    assert (block["trade_date"], block["net"]) == ("2026-12-14", "1994")
    fills = "Side,Contract,Month,Qty,Price\nBuy,ES,MAR 27,10,6010\n"
    assert "'Month' shows a contract" in allocate(SCHEME, fills, "--currency", "USD").stderr


@pytest.mark.parametrize("grid", ["Fund,PAR,ACME\na,5,7\n", "Symbol,PAR,b\nPAR,2,3\nACME,3,4\n"])
def test_par_in_a_grid_is_a_stock_or_a_fund(allocate, grid):
    result = allocate(grid, "Symbol,Side,Qty,Price\nPAR,Buy,5,10\nACME,Buy,7,10\n")
    assert (len(records(result)), result.stderr) == (2, "")
