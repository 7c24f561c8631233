import csv
import io
import json

import pytest

from tests.files.desk import EXAMPLES, program, records, refusal, run

ORDERS = "Symbol,Side,Fund,Qty\nACME,Buy,Zürich,3000\nACME,Buy,007,1250\nGLOBEX,Sell,Zürich,40\n"
FILLS = "Symbol,Side,Qty,Px\nACME,Buy,2000,41.25\nACME,Buy,2250,1041.5\nGLOBEX,Sell,30,-2.125\n"


@pytest.fixture
def allocate(tmp_path):
    return lambda orders=ORDERS, fills=FILLS, *flags: program(tmp_path, orders, fills, "--json", *flags)


def test_a_block_from_sheets_equals_the_same_block_from_json(allocate):
    orders = (
        "Product,Client,Side,Trade Date,Block Ref,Account,Ordered,Lot Size,Priority,House,Minimum,Method\n"
        "A,c,Sell Short,14 Dec 2026,r,x,30,10,2,no,20,Price\nA,c,SS,2026-12-14,r,y,50,,,yes,,\n"
    )
    problem = {
        "product": "A",
        "client": "c",
        "side": "SELL_SHORT",
        "trade_date": "2026-12-14",
        "block_ref": "r",
        "lot_size": 10,
        "method": "price",
        "accounts": [
            {"id": "x", "ordered": 30, "priority": 2, "minimum": 20},
            {"id": "y", "ordered": 50, "house": True},
        ],
        "fills": [{"quantity": 20, "price": 5}, {"quantity": 30, "price": 6}],
    }
    from_json = records(run("allocate", "-", "--json", stdin=json.dumps(problem)))
    assert records(allocate(orders, "LastQty,LastPx\n20,5\n30,6\n")) == from_json


def test_the_examples_allocate_with_no_warning():
    result = run("allocate", "--orders", EXAMPLES / "orders.csv", "--fills", EXAMPLES / "fills.csv", "--json")
    filled = [(block["product"], block["executed_quantity"]) for block in records(result)]
    assert (filled, result.stderr) == ([("ACME", "9200"), ("ESZ6", "19"), ("GLOBEX", "3000")], "")


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").replace("ü", "u\u0308"),
    "german": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ",").replace("1041", "1.041"),
    "thousands": lambda text: text.replace("2250", '"2,250"').replace("3000", '"3,000.00"'),
    "title": lambda text: 'Program trade, "final"\nPrinted,14 December\n\n' + text,
    "empty rows": lambda text: text.replace("\n", ",\n,,,,\n \n"),
    "padding": lambda text: text.replace(",", " , "),
    "case": lambda text: text.replace("Symbol", "SYMBOL").replace("Buy", "b").replace("Qty", "quantity"),
    "joined": lambda text: text.replace("GLOBEX", "\ufeff" + text.partition("\n")[0] + "\nGLOBEX"),
    "signed sells": lambda text: text.replace(",40", ",(40)").replace(",30,", ",-30,"),
    "kept as text": lambda text: text.replace("007", '"=""007"""'),
}


@pytest.mark.parametrize("form", SAVED)
def test_sheets_as_people_save_them_read_like_clean_ones(allocate, form):
    assert records(allocate(SAVED[form](ORDERS), SAVED[form](FILLS))) == records(allocate())


@pytest.mark.parametrize(
    "grid",
    [
        "Symbol,Side,Zürich,007\nACME,Buy,3000,1250\nGLOBEX,Sell,40,\n",
        "Rebalance\nSymbol,Zürich,007,Total,Check\nACME,3000,1250,4250,ok\nGLOBEX,-40,-,-40,\nTotal,2960,1250,,\n",
        ",Zürich,007\nACME,3000,1250\nGLOBEX,-40,0\n",
        "Symbol;Zürich;007\nACME;3000,0;1250,0\nGLOBEX;-40;\n",
        "Fund,ACME,GLOBEX\nZürich,3000,-40\n007,1250,\n",
    ],
)
def test_a_grid_reads_like_a_list(allocate, grid):
    assert records(allocate(grid)) == records(allocate())


@pytest.mark.parametrize(
    ("orders", "fills", "warning"),
    [
        (ORDERS + "Total,,,4290\n", FILLS, "orders.csv, row 5: a totals row"),
        (ORDERS.replace("GLOBEX", "ACME Total,,,4250\nGLOBEX"), FILLS, "row 4: a totals row"),
        (ORDERS, FILLS + ",,4280,\n", "fills.csv, row 5: a totals row"),
        (ORDERS, FILLS + "Total,,4280,561.2\n", "fills.csv, row 5: a totals row"),
        (ORDERS + "ACME,Buy,idle,0\n", FILLS, "row 5: an order for nothing"),
        (ORDERS.replace("1250", "1000\nACME,Buy,007,250"), FILLS, "row 4: an account that is listed before"),
        (ORDERS, FILLS.replace("ACME", "acme"), "'acme' is read as the orders' 'ACME'"),
        (ORDERS.replace("Qty", "Qty,Lot Sise"), FILLS, "columns not read: 'Lot Sise'"),
        ("Client: north\n" + ORDERS, FILLS, "row 1: 'Client' above the header is not read"),
        (ORDERS, FILLS.replace("Px", "LastPx,Price"), "read from 'LastPx', not 'Price'"),
    ],
)
def test_whatever_is_left_out_or_merged_earns_a_warning(allocate, orders, fills, warning):
    result = allocate(orders, fills)
    assert records(result) == records(allocate())
    assert warning in result.stderr


def test_a_block_that_only_one_sheet_has_is_shown_and_warned_of(allocate):
    result = allocate(ORDERS, FILLS.replace("GLOBEX", "INITECH"))
    _, unfilled, unordered = records(result)
    assert (unfilled["ordered_quantity"], unfilled["executed_quantity"]) == ("40", "0")
    assert (unordered["accounts"], unordered["unallocated_quantity"]) == ([], "30")
    assert "fills with no order are unallocated: SELL INITECH" in result.stderr
    assert "orders with no fills get nothing: SELL GLOBEX" in result.stderr


def test_a_product_called_total_is_no_totals_row(allocate):
    blocks = records(allocate("Symbol,Fund,Qty\nA,x,5\nTOTAL,x,5\n", "Symbol,Qty,Px\nA,5,1\nTOTAL,5,2\n"))
    assert [block["executed_quantity"] for block in blocks] == ["5", "5"]


def test_a_repeated_fill_counts_once(allocate):
    result = allocate("Fund,Qty\na,9\n", "ExecID,Qty,Px\nx,2,5\nx,2,5\n,2,5\n,2,5\n")
    assert records(result)[0]["executed_quantity"] == "6"
    assert "row 3: a repeat" in result.stderr


@pytest.mark.parametrize(
    ("orders", "fills", "message"),
    [
        (ORDERS + "Total,,,99\n", FILLS, "row 5, column 'Qty': this total is 99, but the rows above add up"),
        (ORDERS.replace("1250", "1,250"), FILLS, "orders.csv, row 3: has more cells than the header"),
        (ORDERS.replace("GLOBEX", ""), FILLS, "row 4, column 'Symbol': is empty"),
        (ORDERS.replace("007", '"007'), FILLS, "row 3: a quote is not closed"),
        (ORDERS.replace("007", "1.23457E+11"), FILLS, "a spreadsheet has rounded"),
        (
            ORDERS.replace("ACME", "Acme", 1),
            FILLS,
            "row 3, column 'Symbol': 'ACME' is nearly 'Acme' in row 2",
        ),
        (ORDERS.replace("Fund", "Sleeve"), FILLS, "see --column account=HEADER"),
        (ORDERS.replace("Zürich", "Москва").encode("cp1251"), FILLS, "row 2, column 'Fund': is not UTF-8"),
        ("Sleeve,Qty\na,1\n", FILLS, "row 1: no account column among 'Sleeve', 'Qty'"),
        (b"PK\x03\x04...", FILLS, "save the sheet as CSV"),
        ("Symbol,a,b,Total\nACME,1,2,4\n", FILLS, "column 'Total': is 4, but the row adds up to 3"),
        ("Fund,Qty,Lot Size\na,1,1\nb,5,5\n", "Qty,Px\n1,1\n", "lot_size is 5 here, but 1 at"),
        (ORDERS, "Qty,Px\n1,1\n", "fills.csv has no product to tell the two blocks apart"),
        (ORDERS, "Symbol,Date,Qty,Px\nACME,20261214,1,1\nACME,20261215,1,1\n", "has no trade_date to tell"),
        (ORDERS, FILLS + "GLOBEX,Sell,-30,2\n", "row 5, column 'Qty': a quantity may be negative only"),
        (ORDERS, FILLS + 'ACME,Buy,1,"41,2"\n', "'41,2' is not written like '41.25' in row 2"),
        (ORDERS, FILLS.replace("41.25", "#N/A"), "row 2, column 'Px': '#N/A' is not a number"),
        (ORDERS, "Symbol,Qty,Px,Price\n", "choose with --column fills:price=Px or"),
        (ORDERS, "Symbol,Qty,Px,ExecType\nACME,1,1,Trade Cancel\n", "'Trade Cancel' is no plain trade"),
        (ORDERS, "Symbol,ExecID,Qty,Px\nACME,x,1,1\nACME,x,1,2\n", "column 'ExecID': 'x' is listed before"),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_its_place(allocate, orders, fills, message):
    assert message in refusal(allocate(orders, fills))


def test_a_number_that_reads_two_ways_needs_the_flag(allocate):
    sheets = 'Fund,Qty\na,"1,250"\n', "Qty,Px\n1,2\n"
    assert refusal(allocate(*sheets)).endswith(
        "orders.csv, row 2, column 'Qty': '1,250' could be 1250 (--decimal-mark point) "
        "or 1.25 (--decimal-mark comma); say which"
    )
    for mark, ordered in (("point", "1250"), ("comma", "1.25")):
        assert records(allocate(*sheets, "--decimal-mark", mark))[0]["ordered_quantity"] == ordered


def test_a_later_cell_settles_a_number(allocate):
    (block,) = records(allocate("Fund,Qty\na,2000\n", "Qty;Px\n1.250;3\n750;3,00\n"))
    assert block["executed_quantity"] == "2000"


def test_a_lone_point_is_doubted_only_where_commas_do_not_separate(allocate):
    assert records(allocate("Fund,Qty\na,1\n", "Qty,Px\n1,41.275\n"))[0]["average_price"] == "41.275"
    assert "--decimal-mark" in refusal(allocate("Fund,Qty\na,1\n", "Qty;Px\n1;41.275\n"))


def test_the_flag_earns_a_warning_where_the_separator_speaks_against_it(allocate):
    result = allocate("Fund,Qty\na,1\n", "Qty,Px\n1,41.275\n", "--decimal-mark", "comma")
    assert records(result)[0]["average_price"] == "41275"
    assert "fills.csv, row 2: '41.275' is read as 41275" in result.stderr


def test_the_mark_of_the_output_leaves_the_input_alone(tmp_path):
    result = program(
        tmp_path, "Fund,Qty\na,1\n", "Qty,Px\n1,41.275\n", "--csv", "--output-decimal-mark", "comma"
    )
    assert (result.stdout.splitlines()[1], result.stderr) == (";;BUY;;;a;1;1;41,275;;41,275", "")


def test_a_date_that_reads_two_ways_needs_the_flag(allocate):
    sheets = "Date,Fund,Qty\n01/02/2026,a,1\n", "Qty,Px\n1,2\n"
    assert "2026-02-01 (--date-order dmy) or 2026-01-02 (--date-order mdy)" in refusal(allocate(*sheets))
    assert records(allocate(*sheets, "--date-order", "mdy"))[0]["trade_date"] == "2026-01-02"


def test_flags_name_a_column_and_a_code_page(allocate):
    orders = "Книга,Qty,Client\nМосква,1,x\n".encode("cp1251")
    flags = "--encoding", "cp1251", "--column", "account=книга", "--column", "ignore=Client"
    (block,) = records(allocate(orders, "Qty,Px\n1,2\n", *flags))
    assert (block["accounts"][0]["id"], block["client"]) == ("Москва", "")
    assert "neither file has" in refusal(allocate(ORDERS, FILLS, "--column", "account=Sleeve"))


def test_csv_has_a_row_for_each_account_or_line_and_one_for_the_rest(tmp_path):
    sheets = tmp_path, "Fund,Qty\na,2\n", "Qty,Px\n3,-1.5\n", "--csv"
    assert program(*sheets).stdout.splitlines()[1:] == [",,BUY,,,a,2,2,-1.5,,-1.5", ",,BUY,,,,0,1,-1.5,,-1.5"]
    assert program(*sheets, "--lines", "--decimal-mark", "comma").stdout.splitlines() == [
        "product;client;side;trade_date;block_ref;account;quantity;price",
        ";;BUY;;;a;2;-1,5",
        ";;BUY;;;;1;-1,5",
    ]


@pytest.mark.parametrize(
    ("account", "cell"),
    [
        *((id, f'="{id}"') for id in ("007", "1E5", "MAR1", "Sept 2", "true", "1/2", "(5)", "USD 5")),
        *((id, f"'{id}") for id in ("=1+1", "+1", "-1", "@SUM(A1)", " =1")),
        *((id, id) for id in ("ESZ6", "fund-1", "Marathon", "Zürich", 'a,"b";=1')),
        ('1"&A1&"', '="1""&A1&"""'),
        ("a\n=1", "a\\n=1"),
    ],
)
def test_ids_stay_text_in_a_spreadsheet(account, cell):
    problem = {"accounts": [{"id": account, "ordered": 1}], "fills": []}
    written = run("allocate", "-", "--csv", stdin=json.dumps(problem)).stdout_bytes
    assert written.startswith(b"\xef\xbb\xbf") != account.isascii()
    (row,) = csv.DictReader(io.StringIO(written.decode("utf-8-sig")))
    assert row["account"] == cell


@pytest.mark.parametrize(
    ("cell", "is_hinted"),
    [("1x", True), (".", True), ("5 apples", True), ("1e40", False), ("0.1234567890123", False)],
)
def test_only_a_cell_that_is_no_number_raises_the_question_whether_the_sheet_is_a_grid(
    tmp_path, cell, is_hinted
):
    orders = f"Symbol,A,B\nACME,1,1\nBOLT,1,{cell}\n"
    message = refusal(program(tmp_path, orders, "Symbol,Qty,Px\nACME,1,1\n"))
    assert "row 3, column 'B'" in message
    assert ("is read as a grid" in message) == is_hinted
