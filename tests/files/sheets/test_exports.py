"""Fills as brokers and platforms lay them out. Each is read rightly or refused, and every remedy works."""

import re
import shlex
import tomllib
from decimal import Decimal

import pytest

from tests.files.desk import program, records, refusal

ORDERS = "Symbol,Side,Fund,Qty\nACME,Buy,north,50\nACME,Buy,south,30\n"
DATED = "Date,Symbol,Side,Fund,Qty\n2026-03-16,ACME,Buy,north,80\n"
BOTH, FIRST, SECOND = (80, Decimal("3303.00")), (50, Decimal("2062.50")), (30, Decimal("1240.50"))
_FLAG = r"--[a-z-]+ (?:'[^']*'|[^\s,;)]+)"


def sheet(header, first, second, *more):
    """`{q}`, `{p}` and `{v}` are 50 at 41.25 in the first row, and 30 at 41.35 in the second."""
    rows = first.format(q=50, p="41.25", v="2062.50"), second.format(q=30, p="41.35", v="1240.50")
    return "\n".join((header, *rows, *more)) + "\n"


def alike(header, row, *more):
    return sheet(header, row, row, *more)


def beside(header, first, second, *more):
    """A plain sheet with further columns."""
    return sheet(
        f"Symbol,Side,Qty,Price,{header}",
        f"ACME,Buy,{{q}},{{p}},{first}",
        f"ACME,Buy,{{q}},{{p}},{second}",
        *more,
    )


PLAIN = alike("Symbol,Side,Qty,Price", "ACME,Buy,{q},{p}")


@pytest.fixture
def allocate(tmp_path):
    return lambda fills, *flags, orders=ORDERS: program(tmp_path, orders, fills, "--json", *flags)


def bought(result):
    """The quantity and the value that the accounts got, with whatever went beyond their orders."""
    blocks = [block for block in records(result) if block["accounts"]]
    lines = [line for block in blocks for account in block["accounts"] for line in account["lines"]]
    lines += [line for block in blocks for line in block["unallocated_lines"]]
    quantities = [Decimal(line["quantity"]) for line in lines]
    return sum(quantities), sum(q * Decimal(line["price"]) for q, line in zip(quantities, lines, strict=True))


QUIET = {
    "columns that cannot matter": beside("Liquidity,Route,Ref,Open/Close", "A,ARCA,1,Open", "R,IEX,2,Close"),
    "statuses of fills that stand": beside("Status,Settlement Status", "Active,Pending", "New,Done"),
    "statuses in sentences": beside("Status", "Filled at $41.25", "ORDER_COMPLETED"),
    "statuses in the digits of FIX": beside("OrdStatus", "1", "2"),
    "types of order": beside("Type", "Limit", "Market"),
    "two reports of one option": beside(
        "Description",
        "BOT +50 ACME 100 20 MAR 26 40 CALL @41.25",
        "BOT +30 ACME 100 20 MAR 26 40 CALL @41.35",
    ),
    "what remains after each fill": sheet("Order ID,Qty,Price,Leaves", "o,{q},{p},30", "o,{q},{p},0"),
    "a size that looks like an expiry": beside(
        "Description", "Bought 50 ACM 03/20/26 Call 40.00", "Bought 30 ACM 03/20/26 Call 40.00"
    ),
    "venues beside cash that is paid out": sheet(
        "Qty,Price,Börse,Betrag", "{q},{p},XETRA,-{v}", "{q},{p},LS,-{v}"
    ),
    "a fill that is its own original": beside("Original Trade ID,Trade ID", "t1,t1", "0,t2"),
    "fills of one order that rise": "Order ID,Order Qty,Filled,Price\no,80,30,41.35\no,80,50,41.25\n",
    "an average of the fills": beside("AvgPx", "41.25", "41.2875"),
    "a gross value": beside("Gross Amount", "{v}", '"$1,240.50"'),
    "a value net of its charges": beside("Commission,Fees,Net Amount", "1,0.2,-2063.70", "1,,(1241.50)"),
    "a minus after its number": beside("Fee,Amount", '1.50-,"2,064.00-"', "0.50-,1241.00-"),
    "a value with a multiplier": beside("Notional", "103125", "62025"),
    "a value of a price in percent": beside("Principal", "20.63", "12.41"),
    "a value in another currency": beside("FX Rate,Total", "0.91,1876.88", "0.92,1141.26"),
    "ids that count an order's fills": beside("ExecID", "o7.1", "o7.2"),
    "ids of two legs": beside("ExecID", "a1.b2.02.01", "a1.b2.03.01"),
    "a product under Symb": alike("Symb,Qty,Price", "ACME,{q},{p}"),
    "what was filled beside what was asked": alike("Symbol,Qty Filled,Avg Fill Price", "ACME,{q},{p}"),
    "a part of a cancelled order": sheet(
        "Symbol,Filled,Price,Status", "ACME,{q},{p},Filled", "ACME,{q},{p},Cancelled"
    ),
    "units": alike("Symbol,Qty,Price", "ACME,{q}.00ACME,@{p}"),
    "a word for shares": alike("Symbol,Qty,Price", "ACME,{q} shares,${p}"),
    "the noise of floats": alike("Symbol,Qty,Price", "ACME,{q}.000000000000007,{p}00000000000014"),
    "parts in two orders of columns": "Symbol,Qty,Price\nACME,50,41.25\nPrice,Symbol,Qty\n41.35,ACME,30\n",
    **{
        f"the side {side}": PLAIN.replace("Buy", side)
        for side in ("BC", "BTO", "BUY_TO_OPEN", "Market buy", "YOU BOUGHT ACME INC (Cash)", "Kauf")
    },
}


@pytest.mark.parametrize("name", QUIET)
def test_what_cannot_change_the_result_is_read_in_silence(allocate, name):
    result = allocate(QUIET[name])
    # These sheets have charges and no currency, which is a matter apart from how they are read.
    has_charges = name in ("a value net of its charges", "a minus after its number")
    warning = "Warning: BUY ACME has no currency, so its charges are left out; give --currency CODE\n"
    assert (bought(result), result.stderr) == (BOTH, warning if has_charges else "")


STATEMENT = (
    "Statement of account\n\nCash\nDate,Type,Description,Amount,Balance\n3/16/26,TRD,Bought,-3303,100\n\n"
    "Order History\nSymbol,Side,Qty,Price,Status\nACME,Buy,80,42,Filled\n\n"
    f"Trade History\n{PLAIN}\nPositions\nSymbol,Description,Qty,Trade Price,Mark\nACME,Acme,80,41.2875,42\n"
)
LABELLED = (
    "Notes,Header,Code,Meaning\nNotes,Data,O,Opening\nTrades,Header,Symbol,Quantity,Price,Fee\n"
    "Trades,Data,ACME,50,41.25,1\nTrades,SubTotal,ACME,50,,1\nTrades,Header,Symbol,Quantity,Price,Basis\n"
    "Trades,Data,ACME,30,41.35,9\nDividends,Header,Date,Description,Amount\nDividends,Data,2026-03-16,ACME,5\n"
)
TOLD = {
    "a side under type": (
        alike("Symbol,Type,Qty,Price", "ACME,buy,{q},{p}", "ACME,sell,5,42"),
        "the side is read",
    ),
    "a side in letters": (alike("Symbol,X,Qty,Price", "ACME,B,{q},{p}", "ACME,S,5,42"), "the side is read"),
    "a side beside a false one": (alike("Symbol,Direction,Type,Qty,Price", "ACME,in,buy,{q},{p}"), "'Type'"),
    "a product by its values": (alike("Paper,Qty,Price", "ACME,{q},{p}", "BOLT,5,41"), "the product is read"),
    "a product beside its name": (alike("Product,ISIN,Qty,Price", "Acme Inc,ACME,{q},{p}"), "'ISIN'"),
    "a dividend": (beside("Type", "Trade", "Trade", "ACME,,80,0.4,Dividend"), "'Dividend' in column 'Type'"),
    "a transfer": (PLAIN + "ACME,TRANSFER OF ASSETS (Cash),9,41\n", "is no trade"),
    "cash rows": (
        beside("Amount", "{v}", "{v}", ",ACH,,,500", "ACME,CDIV,,,3", ",,,,12.5"),
        "row 4 and 2 more",
    ),
    "a notice": (
        PLAIN + "\nThis is a listing, not advice, and may change, or not, at all\n",
        "a line of text",
    ),
    "a subtotal with sums": (beside("Value", "{v}", "{v}", ",,80,,3303"), "a totals row"),
    "an order that never filled": (
        beside("Status", "Filled", "Filled", "ACME,Buy,9,,Cancelled"),
        "is no fill",
    ),
    "a conversion with no product": (PLAIN + ",Sell,3303,1.08\n,Buy,500,1.08\n", "fits no order"),
    "a limit beside the average": (alike("Symbol,Filled,Price,Avg Price", "ACME,{q},42,{p}"), "'Avg Price'"),
    "charges with no column": (beside("Amount", "-2067.45", "-1245.45"), "taken for charges"),
    "fills of two days": (beside("Run Date", "3/16/2026", "3/17/2026"), "row 3: 'Run Date' is another day"),
    "n/a in a cash row": (
        alike("Symbol,Text,Qty,Price,Value", "ACME,x,{q},{p},-{v}", ",Fee,n/a,n/a,-3", "ACME,CDIV,N/A,N/A,9"),
        "row 4 and 1 more",
    ),
    "a footer with a cell too many": (beside("Value", "{v}", "{v}", "Grand Total,,,,3303,"), "a totals row"),
    "a footer that counts": (PLAIN + "Number of trades,,2,\n", "row 4: a row with no price"),
    "a second table in other words": (
        PLAIN + "\nKasse\nTag,Vorgang,Betrag\n16.03.2026,Einzahlung,500\n",
        "'Kasse'",
    ),
    "one status that is not known": (beside("Status", "Wykonane", "Wykonane"), "every row has it"),
    "titled sections": (STATEMENT, "'Cash' at row 4, 'Order History' at row 8, 'Positions' at row 17"),
    "holdings above the trades": (
        "Symbol,Shares,Share Price,Total Value\nACME,80,42,3360\n\n" + PLAIN,
        "row 4",
    ),
    "labelled sections": (LABELLED, "'Notes' at row 1, 'Dividends' at row 8"),
}


@pytest.mark.parametrize("name", TOLD)
def test_the_trades_are_found_and_what_was_left_out_is_told(allocate, name):
    fills, warning = TOLD[name]
    result = allocate(fills)
    assert bought(result) == BOTH
    assert warning in result.stderr


WITH_SUM = 160, 2 * BOTH[1]
# Each has what every remedy in its message gives, in the order offered.
ASKED = {
    "a cancelled row": (beside("Status", "OK", "CANCELED"), [FIRST]),
    "a status that tells of a cancellation": (beside("Status", "Filled at 41", "Verified Canceled"), [FIRST]),
    "a code of a cancellation": (beside("Codes", "O;P", "Ca;O"), [FIRST]),
    **{
        f"the status {other} beside {usual}": (beside(header, usual, other), [FIRST, BOTH])
        for header, usual, other in (
            ("Status", "Executed", "Lapsed"),
            ("Status", "Ausgeführt", "Gestrichen"),
            ("State", "", "X"),
            ("OrdStatus", "2", "4"),
            ("Type", "Trade", "Assignment"),
        )
    },
    "an unknown status on the first row": (
        beside("Status", "Lapsed", "Filled"),
        [SECOND, BOTH],
    ),
    **{
        f"the option {other}": (beside("Description", usual, other), [FIRST, SECOND])
        for usual, other in (
            ("Acme Inc", "ACME 3/20/2026 Call $40.00"),
            ("ACME 3/20/2026 Put $40.00", "ACME 4/17/2026 Put $40.00"),
            ("ACME 20MAR26 40 C", "ACME 20MAR26 45 C"),
            ("ACME 260320C00040000", "ACME 260320P00040000"),
        )
    },
    "a side as the sign of a value": (sheet("Qty,Price,Amount", "{q},{p},-{v}", "{q},{p},{v}"), []),
    "one symbol with two ISINs": (beside("ISIN", "US1", "CA2"), [FIRST, SECOND]),
    "a correction that names its trade": (
        beside("Trade ID,Orig Trade ID", "t0,", "t1,", "ACME,Buy,30,41.45,t2,t1"),
        [(80, BOTH[1] + 3), FIRST, (110, BOTH[1] + Decimal("1243.50"))],
    ),
    "a correction by its version": (beside("Version", "2", "1"), [BOTH]),
    "a running total beside the fills": (
        "Quantity,Price,Filled Quantity\n50,41.25,50\n30,41.35,80\n",
        [BOTH, (130, Decimal("5370.50"))],
    ),
    "a running total of an order": (
        "Order ID,Filled,Avg Price\no,80,41.30\no,50,41.25\n",
        [(130, Decimal("5366.50"))],
    ),
    "a column of yes and no": (beside("Busted", "0", "1"), [FIRST]),
    "a row of an order log": (beside("Event", "Fill", "New"), [FIRST, BOTH]),
    "an option's strike": (beside("Strike", "", "40"), [FIRST, SECOND]),
    "another kind of instrument": (beside("Cls", "STK", "OPT"), [FIRST, SECOND]),
    "a security that is not ordered": (
        sheet("Security / ISIN,Qty,Price", "Ac 01,{q},{p}", "Bo 02,{q},{p}"),
        [FIRST, SECOND],
    ),
    "a product in a description": (sheet("Text,Qty,Price", "50 ACME,{q},{p}", "30 BOLT,{q},{p}"), [BOTH]),
    "a second currency": (beside("Unit", "USD", "CAD"), [FIRST, SECOND]),
    "two currencies": (beside("Currency", "USD", "CAD"), [FIRST]),
    "a currency with no header": (beside(",Venue", "USD,x", "EUR,x"), [FIRST]),
    "a word for a far price": (
        beside("Art", "Handel", "Handel", "ACME,Buy,10,0.5,Ertrag"),
        [BOTH, (90, BOTH[1] + 5)],
    ),
    "an order above its trades": (
        beside("Level", "Trade", "Trade", "ACME,Buy,70,41.2875,Order"),
        [BOTH, (150, BOTH[1] + Decimal("2890.125"))],
    ),
    "a sum under any word": (beside("Level", "Leaf", "Leaf", "ACME,Buy,80,41.2875,Root"), [BOTH, WITH_SUM]),
    "a limit or an average": (beside("Avg Price", "41", "41"), [BOTH, (80, 3280)]),
    "an order's quantity": (beside("Cum Qty", "50", "10"), [(60, Decimal("2476.00")), BOTH]),
    "a correction by its id": (beside("ExecID", "a1.b2.01.02", "a1.b2.01.01"), [FIRST, BOTH]),
    "a correction by a suffix": (beside("ExecID", "x7-CORR", "x7"), [FIRST, BOTH]),
    "a correction under any id": (beside("Deal ID", "a1.b2.01.02", "a1.b2.01.01"), [FIRST, BOTH]),
    "one id on two fills": (beside("Trade ID", "t", "t"), [BOTH]),
    "a report that is no trade": (beside("ExecType", "F", "0"), [FIRST]),
    "a bust by a suffix": (
        beside("ExecID", "x6", "x7", "ACME,Buy,30,41.35,x7-CXL"),
        [FIRST, (110, BOTH[1] + SECOND[1])],
    ),
    "a cancellation with the other sign": (
        beside("Type", "Trade", "Trade", "ACME,Buy,-30,41.35,Cancel"),
        [FIRST],
    ),
    "a cancellation in the side": (PLAIN + "ACME,BUY (Ca.),-30,41.35\n", [FIRST]),
    "a cancellation in a note": ("Qty,Price,Notes\n50,41.25,\n30,41.35,\n-30,41.35,Ca\n", [FIRST]),
    "a cancellation or an order placed again": (
        beside("Status", "Filled", "Filled", "ACME,Buy,30,41.35,Cancelled"),
        [FIRST, BOTH],
    ),
    "a cancelled order with an average price": (
        sheet("Qty,Avg Price,Status", "{q},{p},Filled", "99,{p},Cancelled"),
        [],
    ),
    "a bust of what was filled": (sheet("Filled,Price,Status", "{q},{p},Filled", "{q},{p},Busted"), [FIRST]),
    "a kind that is not known": (beside("Transaction Type", "Trade", "Airdrop"), [FIRST, BOTH]),
    "a kind that is not known among sides": (
        sheet("Symbol,Type,Qty,Price", "ACME,Buy,{q},{p}", "ACME,Gift,10,{p}", "ACME,Gift,20,41.35"),
        [BOTH, FIRST, FIRST],
    ),
    "what remains of an order": (
        sheet("Qty,Price,Remaining", "{q},{p},0", "70,{p},40"),
        [BOTH, (120, Decimal("4957"))],
    ),
    "an order's size on each of its fills": (
        alike("Order No,Symbol,Side,Qty,Got,Price", "7,ACME,Buy,80,{q},{p}"),
        [BOTH, (160, 6608)],
    ),
    "a master account and its allocations": (
        beside("Account", "M1", "M1", "ACME,Buy,50,41.2875,north", "ACME,Buy,30,41.2875,south"),
        [BOTH, WITH_SUM],
    ),
    "an unknown side": (PLAIN.replace("Buy,30", "Lent,30"), [BOTH, FIRST, FIRST]),
    "a fill with no price": (PLAIN.replace("41.35", ""), [FIRST]),
    "no price where a total would be": ("Qty,Price\n50,41.25\n50,\n", [FIRST]),
    "no product at a likely price": (PLAIN.replace("ACME,Buy,30", ",Buy,30"), [FIRST]),
    "headers that differ by a mark": (beside("_price", "1", "1"), [BOTH, (80, 80)]),
    "one header twice": (beside("Price", "1", "1"), [BOTH, (80, 80)]),
    "money as a quantity": (PLAIN.replace("Qty", "Quantity (USD)"), [BOTH]),
    "a fraction or thousands": (
        "Qty,Price\n64,112'165\n",
        [(64, 7201), (64, Decimal("7184.5")), (64, 64 * 112165)],
    ),
    "a fraction with a dash": ("Qty,Price\n64,98-40+\n", [(64, Decimal("6312.5"))]),
    "a price signed as cash": (
        alike("Symbol,Side,Qty,Average Price,Value", "ACME,Buy,{q},-{p},-{v}"),
        [BOTH, (80, -BOTH[1])],
    ),
    "two tables": (PLAIN + "\nSymbol,Qty,Price,ExecID\nACME,50,41.25,x\n", [BOTH, FIRST]),
    "two titled tables": ("Monday\n" + PLAIN + "Tuesday\nSymbol,Qty,Px\nACME,50,41.25\n", [BOTH, FIRST]),
    "a table far down": (
        PLAIN + "BOLT,Buy,1,1\n" * 2100 + "Symbol,Qty,Px\nACME,50,41.25\n",
        [BOTH, FIRST],
    ),
    "a table with unknown headers": (PLAIN + "Symbol,Side,Menge,Kurs\nACME,Buy,5,41\n", [BOTH]),
}


def remedies(message):
    return [
        shlex.split(flags) for flags in re.findall(rf"{_FLAG}(?: {_FLAG})*", message.replace("--column,", ""))
    ]


@pytest.mark.parametrize("name", ASKED)
def test_what_could_change_the_result_is_asked_and_every_remedy_works(allocate, name):
    fills, outcomes = ASKED[name]
    offered = remedies(refusal(allocate(fills)))
    assert [bought(allocate(fills, *flags)) for flags in offered] == outcomes


@pytest.mark.parametrize(
    ("fills", "message"),
    [
        (PLAIN.replace(",50,", ",$5000,"), "'$5000' is a sum of money, not a quantity"),
        (PLAIN.replace(",50,", ",5000 USD,"), "is a sum of money"),
        ("Qty;Price;Amount\n5,000;41,25;206,250.00\n", "but 'Qty' × 'Price' is 206.25"),
        (beside("Amount,Total", "2050,2050", "{v},{v}"), "name what else it holds with --column fee="),
        ("Qty,Price\n5,98-\n", "'98-' is not a number"),
        (PLAIN.replace(",50,", ",5MM,"), "'5MM' is not a number"),
        (PLAIN.replace("41.25", "41.25 CR"), "is not a number"),
        (
            PLAIN.replace("41.25", "$41.25").replace("41.35", "€41.35"),
            "the block's currency is € here, but $ at",
        ),
        (PLAIN + "ACME,BUY (Ca.),-20,41.35\n", "list only the fills that stand"),
        (beside("Status", "Filled", "Corrected"), "list only the fills that stand"),
        (PLAIN + "ACME,YOU BOUGHT CANCELLED TRADE,20,41.35\n", "is no plain trade"),
        (beside("ExecType,ExecTransType", "2,0", "2,1"), "column 'ExecTransType': '1' is no plain trade"),
        (PLAIN + '"ACME,Buy,5,41.3"\n', "row 4, column 'Qty': is empty"),
        (PLAIN + "ACME,Bu", "row 4, column 'Qty': is empty"),
        (",".join(f"c{n}x" for n in range(45)) + "\n", "'c39x' and 5 more; name them"),
    ],
)
def test_what_no_flag_can_make_safe_is_refused(allocate, fills, message):
    assert message in refusal(allocate(fills))


@pytest.mark.parametrize(
    ("header", "usual", "late"), [("Status", "", "Busted"), ("Strike", "", "40"), ("Avg Price", "{p}", "41")]
)
def test_a_column_is_watched_beyond_the_rows_that_it_was_judged_by(allocate, header, usual, late):
    head, row, _ = beside(header, usual, usual).splitlines()
    fills = "\n".join((head, *[row] * 2500, f"ACME,Buy,1,41.25,{late}"))
    assert "row 2502" in refusal(allocate(fills))


def test_another_days_fills_stay_out_of_a_dated_block(allocate):
    fills = beside("Exec Time", "2026-03-16 10:00:00", "2026-03-13 10:00:00")
    offered = remedies(refusal(allocate(fills, orders=DATED)))
    assert [bought(allocate(fills, *flags, orders=DATED)) for flags in offered] == [FIRST, BOTH]
    assert bought(allocate(fills.replace("13 10", "15 23"), orders=DATED)) == BOTH


def test_a_key_that_splits_the_other_sheets_block_can_be_ignored(allocate):
    fills = beside("Trade Date", "2026-03-16", "2026-03-17")
    assert bought(allocate(fills, *remedies(refusal(allocate(fills)))[-1])) == BOTH


@pytest.mark.parametrize(
    ("orders", "outcomes"),
    [
        ("Symbol,Fund,Qty,State\nACME,a,80,Open\nACME,b,5,Cancelled\n", ["80", "85"]),
        ("Symbol,Fund,Qty,Expiry\nACME,a,80,Mar26\nACME,b,5,Jun26\n", ["80", "5"]),
    ],
)
def test_orders_are_judged_by_their_values_too(allocate, orders, outcomes):
    offered = remedies(refusal(allocate(PLAIN, orders=orders)))
    assert [records(allocate(PLAIN, *f, orders=orders))[0]["ordered_quantity"] for f in offered] == outcomes


def test_orders_have_their_side_and_product_found_by_value(allocate):
    orders = "Paper,Trans,Fund,Qty\nACME,Buy,a,80\nACME,Sell,b,5\nBOLT,Buy,a,7\n"
    blocks = records(allocate(PLAIN, orders=orders))
    assert [(block["ordered_quantity"], block["executed_quantity"]) for block in blocks] == [
        ("80", "80"),
        ("5", "0"),
        ("7", "0"),
    ]


def test_a_sale_found_by_value_fills_a_short_sale(allocate):
    fills = alike("Symbol,Type,Qty,Price", "ACME,sell,{q},{p}")
    assert bought(allocate(fills, orders=ORDERS.replace("Buy", "Short"))) == BOTH


def test_an_apostrophe_groups_thousands_where_another_price_shows_that(allocate):
    for rows in ("1,1'250\n1,1'250.50\n", "1,1'250.50\n1,1'250\n"):
        assert bought(allocate(f"Qty,Price\n{rows}")) == (2, Decimal("2500.5"))


def test_a_long_quotient_is_rounded_with_a_warning(allocate):
    result = allocate("Qty,Price\n1,41.333333333333336\n")
    assert (bought(result), "rounded to 12" in result.stderr) == ((1, Decimal("41.333333333333")), True)


def test_the_flag_orders_a_date_with_dots(allocate):
    fills = beside("Date", "01.02.2026", "01.02.2026")
    days = [records(allocate(fills, *flags))[0]["trade_date"] for flags in ((), ("--date-order", "mdy"))]
    assert days == ["2026-02-01", "2026-01-02"]


def test_ignore_spares_the_sheet_that_cannot_do_without_the_column(allocate):
    assert bought(allocate(beside("Shares", "50", "0"), "--column", "ignore=Qty")) == FIRST


def test_where_takes_any_value_of_one_column_and_every_column(allocate):
    fills = beside("Desk,Book", "a,x", "B,x", "ACME,Buy,1,41,c,x", "ACME,Buy,1,41,a,y")
    result = allocate(fills, "--where", "desk=A", "--where", "Desk=b", "--where", "Book!=y")
    assert (bought(result), "leaves out 2 of 4 rows" in result.stderr) == (BOTH, True)
    assert "leaves no row, since 'Desk' is 'a', 'Desk' is 'B'" in refusal(
        allocate(fills, "--where", "Desk=z")
    )
    assert "neither file has a column 'Dusk'" in refusal(allocate(fills, "--where", "Dusk=a"))


def test_where_is_for_both_sheets_unless_it_names_one(allocate):
    orders, fills = ORDERS + "BOLT,Buy,north,1\n", PLAIN + "BOLT,Buy,1,9\n"
    counts = [
        len(records(allocate(fills, "--where", f"{role}Symbol=ACME", orders=orders)))
        for role in ("", "fills:")
    ]
    assert counts == [1, 2]


def test_columns_can_be_named_by_place_where_no_header_is_known(allocate):
    flags = "--column", "fills:quantity=#1", "--column", "price=#2"
    assert bought(allocate(alike("数量,価格", "{q},{p}"), *flags)) == BOTH


def test_a_layout_file_keeps_the_flags_and_a_flag_overrides_it(allocate, tmp_path):
    layout = tmp_path / "broker.toml"
    kept = 'price-format = "eighths"\ncolumn = ["price=Paid", "fills:quantity=Got"]\nwhere = "Desk=a"\n'
    layout.write_text(kept, encoding="utf-16")
    fills = "Got,Paid,Asked,Desk\n4,10'2,11,a\n2,10'4,12,b\n"
    assert bought(allocate(fills, "--layout", layout)) == (4, 41)
    assert bought(allocate(fills, "--layout", layout, "--where", "Desk=b", "--column", "price=Asked")) == (
        2,
        24,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("price-fromat = '32nds'", "'price-fromat' is not one of"),
        ("price-format = 32", "takes text in quotes"),
        ("price_format = '16ths'", "broker.toml: price-format: '16ths' is not one of"),
        ("column = ['prize=Paid']", "column: write FIELD=HEADER"),
        ("where = ['Desk']", "where: write COLUMN=VALUE"),
        ("encoding = 'none'", "is not an encoding"),
        ("where = ", "is not TOML"),
        ("word = 'Venda=vend'", "word: write WORD=MEANING"),
        ("default = 'multiplier=0'", "default: multiplier: must be"),
        ("default = 'colour=red'", "default: write [PRODUCT:]FIELD=VALUE"),
        ("charge = 'type=fee basis=gross'", "charge: rate"),
        ("charge = 'type=fee basis=gross rate=1 rat=2'", "charge: write NAME=VALUE"),
    ],
)
def test_a_bad_layout_file_is_refused_with_its_key(allocate, tmp_path, text, message):
    (tmp_path / "broker.toml").write_text(text)
    assert message in refusal(allocate(PLAIN, "--layout", tmp_path / "broker.toml"))


@pytest.mark.parametrize("late", ["Busted,QW", "QW,Busted"])
def test_each_word_is_judged_in_columns_with_too_many_combinations(allocate, late):
    words = [first + second for first in "QRS" for second in "WXY"]
    rows = [f"ACME,Buy,1,41.25,{desk},{route}" for desk in words for route in words]
    fills = "\n".join(("Symbol,Side,Qty,Price,Desk,Route", *rows))
    assert bought(allocate(fills)) == (81, 81 * Decimal("41.25"))
    assert "row 83" in refusal(allocate(f"{fills}\nACME,Buy,1,41.25,{late}"))


def test_where_forgives_a_full_stop_and_names_what_it_leaves_out(allocate):
    result = allocate(
        beside("Status", "FILLED", "Filled.", "ACME,Buy,1,41,Filed"), "--where", "Status=Filled"
    )
    assert (bought(result), "1 of 3 rows, where 'Status' is 'Filed'" in result.stderr) == (BOTH, True)


@pytest.mark.parametrize(
    ("header", "buy", "sell"),
    [
        ("Type", "Long", "Short"),
        ("isBuyer", "true", "false"),
        ("K/V", "K", "V"),
        ("Event", "ETF purchase", "ETF sale"),
        ("买卖", "买入", "卖出"),
        ("Dir", "0", "1"),
    ],
)
def test_the_side_is_not_the_orders_while_a_column_could_hold_it(allocate, header, buy, sell):
    fills = sheet(f"{header},Qty,Price", buy + ",{q},{p}", sell + ",{q},{p}")
    is_a_buy, *_ = remedies(refusal(allocate(fills)))
    assert is_a_buy == ["--word", f"{buy}=buy"]
    assert bought(allocate(fills, *is_a_buy, "--word", f"{sell}=sell")) == FIRST
    # A file of sales alone is no fill of a buy.
    assert "could be a side" in refusal(allocate(fills.replace(f"\n{buy},", f"\n{sell},")))


def test_a_chosen_title_is_told_from_an_untitled_part_before_it(allocate):
    fills = PLAIN + "Tuesday\nSymbol,Side,Qty,Price\nACME,Buy,50,41.25\n"
    assert bought(allocate(fills, "--section", "Tuesday")) == FIRST


def test_cash_paid_out_is_no_fill_of_a_sale(allocate):
    fills = alike("Symbol,Qty,Price,Amount", "ACME,{q},{p},-{v}")
    assert "add a column of sides" in refusal(allocate(fills, orders=ORDERS.replace("Buy", "Sell")))


def test_two_coins_are_never_pooled(allocate):
    fills = sheet("Currency,Side,Qty,Price,Quote Currency", "ACME,Buy,{q},{p},EUR", "ETH,Buy,{q},{p},EUR")
    assert (bought(allocate(fills)), records(allocate(fills))[0]["currency"]) == (FIRST, "EUR")
    (remedy,) = remedies(refusal(allocate(fills, "--column", "ignore=Currency")))
    assert bought(allocate(fills, *remedy)) == FIRST


def test_where_does_not_keep_a_cancelled_trade(allocate):
    fills = beside("Type", "Trade", "Trade", "ACME,Buy,-30,41.35,Cancel")
    assert "use --word Cancel=reversal" in refusal(allocate(fills, "--where", "Type!=Cancel"))
    rebooked = fills + "ACME,Buy,30,41.35,Trade\n"
    assert bought(allocate(rebooked, "--word", "Cancel=reversal")) == BOTH
    assert "no one block has" in refusal(allocate(fills.replace("-30", "-9"), "--word", "Cancel=reversal"))


def test_what_a_cancelled_order_did_fill_is_never_dropped(allocate):
    fills = sheet("Qty,Cum Qty,Price,Status", "{q},{q},{p},Filled", "99,{q},{p},Cancelled")
    filled, _ = remedies(refusal(allocate(fills)))
    assert bought(allocate(fills, *filled)) == BOTH
    assert "though it had filled" in refusal(allocate(fills, *filled, "--where", "Status=Filled"))
    assert bought(allocate(fills, *filled, "--word", "Cancelled=skip")) == FIRST
    foreign, named = fills.replace("Cum Qty", "Wykonano"), ("--column", "fills:quantity=Wykonano")
    stands, _ = remedies(refusal(allocate(foreign, *named)))
    assert bought(allocate(foreign, *named, *stands)) == BOTH


@pytest.mark.parametrize(
    "fills", [*QUIET.values(), *(fills for fills, _ in TOLD.values())], ids=[*QUIET, *TOLD]
)
def test_a_printed_layout_reads_the_same_and_prints_itself(allocate, tmp_path, fills):
    printed = allocate(fills, "--currency", "USD", "--print-layout").stdout
    (layout := tmp_path / "printed.toml").write_text(printed)
    assert records(allocate(fills, "--layout", layout)) == records(allocate(fills, "--currency", "USD"))
    assert allocate(fills, "--layout", layout, "--print-layout").stdout == printed


def test_a_printed_layout_names_every_column_and_can_be_corrected(allocate, tmp_path):
    fills = alike("Symbol,Qty,Price,Paid,Levy", "ACME,{q},42,{p},1")
    printed = allocate(fills, "--word", 'a"b=skip', "--print-layout").stdout
    assert tomllib.loads(printed) == {
        "column": [
            *(f"orders:{one}" for one in ("product=Symbol", "side=Side", "account=Fund", "quantity=Qty")),
            *(f"fills:{one}" for one in ("product=Symbol", "quantity=Qty", "price=Price", "fee=Levy")),
        ],
        "word": ['a"b=skip'],
    }
    assert printed.endswith("# These columns of the fills are not read: 'Paid'\n")
    (layout := tmp_path / "printed.toml").write_text(printed.replace("price=Price", "price=Paid"))
    assert bought(allocate(fills, "--layout", layout)) == BOTH
