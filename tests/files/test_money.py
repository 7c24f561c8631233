"""Money from `allocate`, in each of its forms."""

import json

import openpyxl
import pytest

from tests.files.desk import EXAMPLES, program, records, refusal, run

ORDERS = "Symbol,Side,Fund,Qty\nACME,Buy,a,1\nACME,Buy,b,2\n"
FILLS = (
    "Symbol,Qty,Price,Currency,Commission,SEC Fee,Exchange Fee\n"
    "ACME,1,10.005,USD,0.6,0.02,\nACME,2,10.005,usd,0.4,,0.01\n"
)


@pytest.fixture
def allocate(tmp_path):
    return lambda fills=FILLS, *flags, orders=ORDERS: program(tmp_path, orders, fills, *flags)


def money(record):
    return record["gross"], {charge["type"]: charge["amount"] for charge in record["charges"]}, record["net"]


def test_the_accounts_money_adds_up_to_the_blocks_in_minor_units(allocate):
    result = allocate(FILLS, "--json")
    (block,) = records(result)
    assert (block["currency"], result.stderr) == ("USD", "")
    assert [money(one) for one in (block, *block["accounts"])] == [
        ("30.02", {"commission": "1", "fee": "0.03"}, "31.05"),
        ("10.01", {"commission": "0.33", "fee": "0.01"}, "10.35"),
        ("20.01", {"commission": "0.67", "fee": "0.02"}, "20.7"),
    ]


def test_money_comes_after_the_other_columns_in_every_form(allocate, tmp_path):
    assert allocate(FILLS, "--csv").stdout.splitlines()[:2] == [
        "product,client,side,trade_date,block_ref,account,ordered,quantity,average_price,residual,"
        "block_average_price,currency,gross,charges,net,charges.commission,charges.fee",
        "ACME,,BUY,,,a,1,1,10.005,,10.005,USD,10.01,0.34,10.35,0.33,0.01",
    ]
    _, _, header, _, second, total = map(str.split, allocate().stdout.splitlines())
    assert header[-6:] == ["lines", "gross", "USD", "commission", "fee", "net"]
    assert (second[-1], total) == ("20.70", ["total", "30.02", "1.00", "0.03", "31.05"])
    allocate(FILLS, "--xlsx", tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["accounts"][2]
    assert [cell.value for cell in cells[-6:]] == ["USD", 10.01, 0.34, 10.35, 0.33, 0.01]


def test_fees_with_no_currency_are_left_out_with_a_warning_until_the_flag_supplies_one(allocate):
    fills = FILLS.replace("Currency", "Note")
    bare = allocate("Symbol,Qty,Price\nACME,3,10.005\n", "--csv")
    charged = allocate(fills, "--csv")
    assert charged.stdout == bare.stdout
    assert charged.stderr == (
        "Warning: BUY ACME has no currency, so its charges are left out; give --currency CODE\n"
    )
    assert records(allocate(fills, "--json", "--currency", "usd")) == records(allocate(FILLS, "--json"))
    assert records(allocate(FILLS, "--json", "--currency", "EUR"))[0]["currency"] == "USD"


def test_costs_written_as_cash_paid_out_are_costs_and_a_rebate_is_not(allocate):
    result = allocate(
        "Qty,Price,Ccy,Comm/Fee\n1,10,JPY,-30\n2,10,JPY,6\n", "--json", orders=ORDERS.replace("Buy", "Sell")
    )
    assert money(records(result)[0]) == ("30", {"commission": "24"}, "6")
    assert "negative on the whole" in result.stderr


@pytest.mark.parametrize(
    ("header", "cells", "why"),
    [
        ("Fee", "n/a", "'n/a' is not a number"),
        ("Fee", "0.1BNB", "is in BNB, not USD"),
        ("Fee (EUR)", "1", "is in EUR, not USD"),
        ("Fee", "€1", "is in €, not USD"),
        ("Commission,Commission Currency", "1,GBP", "is in GBP, not USD"),
        ("Commission,Total Fees", "1,1.5", "may include the other charges"),
    ],
)
def test_a_charge_in_doubt_costs_the_money_and_not_the_split(allocate, header, cells, why):
    fills = f"Qty,Price,Currency,{header}\n3,10,USD,{cells}\n"
    result = allocate(fills, "--json")
    assert records(result) == records(allocate("Qty,Price\n3,10\n", "--json"))
    assert why in result.stderr
    remedy = result.stderr.strip().rpartition("--column ")[2].strip("'")
    assert records(allocate(fills, "--json", "--column", remedy))[0]["gross"] == "30"


def test_a_value_that_shows_a_multiplier_withholds_the_money_until_it_is_stated(allocate):
    result = allocate("Qty,Price,Currency,Value\n3,10,USD,1500\n", "--json")
    assert ("gross" in records(result)[0], "is 50 times quantity × price" in result.stderr) == (False, True)
    assert (
        records(allocate("Qty,Price,Currency,Value,Multiplier\n3,10,USD,1500,50\n", "--json"))[0]["gross"]
        == "1500"
    )


@pytest.mark.parametrize(
    ("orders", "fills", "flags"),
    [
        ("Fund,Qty,Currency\na,3,GBP\n", "Qty,Price,Currency\n3,10,GBp\n", ()),
        ("Fund,Qty,Currency\na,3,GBP\n", "Qty,Price (USD)\n3,10\n", ()),
        (ORDERS, "Qty,Price\n3,€10\n", ("--currency", "USD")),
        (ORDERS, "Qty,Price\n1,10 USD\n2,10 CAD\n", ()),
        (ORDERS, "Qty,Price\n1,$10\n1,$10\n1,C$10\n", ()),
    ],
)
def test_two_currencies_in_a_block_are_refused(allocate, orders, fills, flags):
    assert "the block's currency is" in refusal(allocate(fills, *flags, orders=orders))


PROBLEM = {
    "accounts": [{"id": "a", "ordered": 1}, {"id": "b", "ordered": 2}],
    "fills": [{"quantity": 1, "price": "10.01"}, {"quantity": 2, "price": "10.02"}],
}


def from_json(*flags, **fields):
    return run("allocate", "-", "--json", *flags, stdin=json.dumps(PROBLEM | fields))


def test_a_problem_in_json_has_money_by_its_own_rules():
    rule = {"type": "commission", "basis": "quantity", "rate": "0.05"}
    (block,) = records(
        from_json("--currency", "USD", charges=[rule], method="average-price", tick_size="0.01")
    )
    assert (money(block), block["residual"]) == (("30.06", {"commission": "0.15"}, "30.2"), "0.01")
    assert sorted(account["residual"] for account in block["accounts"]) == ["0", "0.01"]
    fills = [{"quantity": 3, "price": 1, "currency": "EUR"}]
    assert "the block has both 'EUR' and 'USD'" in refusal(from_json(currency="USD", fills=fills))


def test_a_problem_that_meant_something_else_by_these_names_still_reads():
    assert records(from_json(charges=12.5, currency={"code": "USD"})) == records(from_json())


def test_several_blocks_with_no_key_earn_one_warning():
    def warnings(*problems):
        return run("allocate", "-", stdin=json.dumps(problems)).stderr.count("wins every tie")

    keyed = PROBLEM | {"block_ref": "r"}
    assert [warnings(PROBLEM), warnings(PROBLEM, keyed), warnings(PROBLEM, PROBLEM, PROBLEM)] == [0, 0, 1]


def test_the_example_statement_nets_to_the_brokers_own_amounts():
    sheets = "--orders", EXAMPLES / "orders.csv", "--fills", EXAMPLES / "statement.csv"
    blocks = records(run("allocate", *sheets, "--layout", EXAMPLES / "broker.toml", "--json"))
    assert [block["net"] for block in blocks] == [str(206375 + 173523), "0", "562245"]
