"""What orders state beyond quantities: terms, tags, weights, and the settings that flags supply."""

import json

import pytest

from fairfill.files.sheets.layout import layout_of
from fairfill.files.sheets.program import read_program
from tests.files.desk import program, records, refusal, run, saved

FILLS = "Date,Symbol,Side,Qty,Price\n2026-03-16,ACME,Buy,700,10\n"
DAY = FILLS + "2026-03-16,ACME,Sell,7,11\n2026-03-17,BOLT,Buy,14,5\n"


@pytest.fixture
def allocate(tmp_path):
    return lambda orders, fills=FILLS, *flags: program(tmp_path, orders, fills, "--json", *flags)


@pytest.fixture
def block(tmp_path):
    def read(orders, fills=FILLS, **flags):
        paths = str(saved(tmp_path, "o.csv", orders)), str(saved(tmp_path, "f.csv", fills))
        (only,) = read_program(*paths, layout_of(flags))
        return only

    return read


def quantities(result):
    return [[int(account["quantity"]) for account in block["accounts"]] for block in records(result)]


def test_terms_are_read_and_other_columns_are_kept_as_tags(block):
    orders = "Fund,Qty,Custodian,Broker,Settlement Date,Sleeve No\na,5,BNY,GS,17 Mar 2026,007\nb,5,,GS,,\n"
    read = block(orders, column=["tag=Sleeve No"])
    assert (read.terms.broker, read.terms.settlement_date) == ("GS", "2026-03-17")
    assert [one.tags for one in read.accounts.values()] == [(("custodian", "BNY"), ("sleeve_no", "007")), ()]
    assert (
        block("Fund,Qty\na,5\n", "Qty,Price,Settle Date\n1,1,20260317\n").terms.settlement_date
        == "2026-03-17"
    )


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("Broker", "GS", "MS"), ("Settlement Date", "T+1", "T+1"), ("Settlement Date", "01/02/2026", "")],
)
def test_a_term_in_doubt_is_left_out_with_a_warning(block, capsys, header, first, second):
    terms = block(f"Fund,Qty,{header}\na,5,{first}\nb,5,{second}\n").terms
    assert (terms.broker, terms.settlement_date, "so none is read" in capsys.readouterr().err) == (
        None,
        None,
        True,
    )


def test_a_tag_in_doubt_is_left_out_with_a_warning(block, capsys):
    (account,) = block("Account,Qty,Custodian\na,5,X\na,5,Y\n").accounts.values()
    assert (account.tags, "differ in a tag" in capsys.readouterr().err) == ((), True)


def test_every_column_that_is_not_read_is_named_until_it_is_ignored(allocate):
    orders = "Fund,Qty,Trading Unit,Notes,Price Type\na,700,100,,Limit\n"
    assert "columns not read: 'Trading Unit', 'Notes', 'Price Type'" in allocate(orders).stderr
    answers = "lot_size=Trading Unit", "ignore=Notes", "ignore=Price Type"
    result = allocate(orders, FILLS, *(f"--column={answer}" for answer in answers))
    assert (records(result)[0]["settings"]["lot_size"], result.stderr) == ("100", "")


def test_a_line_of_text_does_not_stop_the_orders(allocate):
    result = allocate("Symbol,Fund,Qty\nACME,a,700\n\nApproved by compliance\n")
    assert (quantities(result), "row 4: a line of text" in result.stderr) == ([[700]], True)
    assert "row 3, column 'Qty': is empty" in refusal(allocate("Fund,Qty\na,700\nPension Fund\n"))


def test_weights_with_no_key_are_a_standing_scheme(allocate):
    expected = [[100, 200, 400], [1, 2, 4], [2, 4, 8]]
    assert quantities(allocate("Account,Weight\na,25000\nb,50000\nc,100000\n", DAY)) == expected
    assert quantities(allocate("Account,Weight\na,10%\nb,20 %\nc,40%\nd,0\n", DAY)) == expected
    assert (
        quantities(allocate("Account,Equity\na,1\nb,2\nc,4\n", DAY, "--column", "weight=Equity")) == expected
    )


def test_a_weighted_order_has_a_size_and_closes_positions_first(allocate):
    result = allocate("Account,Weight,Block Quantity\na,1,600\nb,2,\n")
    assert (quantities(result), "beyond the orders" in result.stderr) == ([[200, 400]], True)
    assert quantities(allocate("Account,Weight,Position\na,1,-600\nb,1,0\n")) == [[650, 50]]


def test_a_weight_beside_a_quantity_is_not_read_as_before(allocate):
    result = allocate("Account,Qty,Weight\na,600,1\nb,100,9\n")
    assert (quantities(result), "whose weight, position" in result.stderr) == ([[600, 100]], True)


@pytest.mark.parametrize(
    ("orders", "fills", "message"),
    [
        ("Account,Weight,Position\na,1,5\n", DAY, "column 'Position': holds for one block"),
        ("Account,Weight,Block Qty\na,1,5\n", DAY, "column 'Block Qty': holds for one block"),
        ("Account,Weight\na,1\na,1\n", FILLS, "'a' is listed before in this block with a weight"),
        ("Account,Weight\na,-1\n", FILLS, "row 2, column 'Weight': must be"),
        ("Account,Weight,Position\na,0,5\nb,1,\n", FILLS, "row 2, column 'Weight': must be"),
        ("Account,Weight,Qty\na,1,\nb,,5\n", FILLS, "all the accounts must state ordered, or all a weight"),
        ("Account,Qty,Min Piece\na,5,100\n", FILLS, "less than the minimum_piece of 100"),
        ("Account,Qty,Price Places\na,5,2.5\n", FILLS, "column 'Price Places': must be"),
    ],
)
def test_what_has_no_sound_meaning_is_refused(allocate, orders, fills, message):
    assert message in refusal(allocate(orders, fills))


def test_columns_and_flags_state_what_a_problem_in_json_does(allocate):
    settings = {"minimum_piece": "200", "price_places": 2, "price_rounding": "up", "amount_rounding": "down"}
    problem = settings | {
        "product": "ACME",
        "trade_date": "2026-03-16",
        "method": "average-price",
        "currency": "GBP",
        "lot_size": 50,
        "multiplier": "0.8",
        "price_type": "percent",
        "charges": [{"type": "levy", "basis": "amount", "rate": "1.5", "scope": "account", "above": "200"}],
        "accounts": [{"id": "a", "ordered": 900}, {"id": "b", "ordered": 200}],
        "fills": [{"quantity": 700, "price": "99.123", "accrued": "3.21"}],
    }
    orders = "Fund,Qty,Min Piece,Price Places,Price Rounding,Amount Rounding,Lot Size\n"
    orders += "a,900,200,2,Up,down,50\nb,200,,,,,\n"
    fills = "Date,Symbol,Qty,Price,Accrued,Price Type\n2026-03-16,ACME,700,99.123,3.21,Percent\n"
    defaults = (
        "lot_size=7",
        "acme:multiplier=0.8",
        "multiplier=3",
        "BOLT:multiplier=9",
        "method=average-price",
    )
    flags = [f"--default={one}" for one in defaults]
    flags += ["--currency=GBP", "--charge", "type=levy basis=amount rate=1.5 scope=account above=200"]
    assert records(allocate(orders, fills, *flags)) == records(
        run("allocate", "-", "--json", stdin=json.dumps(problem))
    )
