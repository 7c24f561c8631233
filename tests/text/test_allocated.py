"""Charges cannot be worked out with no currency, and the commands say so."""

import pytest

from tests.files.desk import program, records, run
from tests.service import json_lines

WARNING = "Warning: BUY ACME has no currency, so its charges are left out; give --currency CODE\n"
FILL = {"exec_id": "x1", "quantity": "2", "price": "10"}
BLOCK = {"product": "ACME", "accounts": [{"id": "a", "ordered": "2"}], "fills": [FILL]}
BY_RULE = BLOCK | {"charges": [{"type": "commission", "basis": "quantity", "rate": "0.5"}]}
ON_A_FILL = BLOCK | {"fills": [FILL | {"charges": [{"type": "exchange", "amount": "1"}]}]}
ORDERS = "Symbol,Side,Account,Quantity\nACME,Buy,a,2\n"


def on_json(command, blocks, *flags):
    return run(command, "-", *flags, stdin=json_lines(blocks))


def fills(commission):
    return f"Symbol,Side,Quantity,Price,Commission\nACME,Buy,2,10,{commission}\n"


@pytest.mark.parametrize("block", [BY_RULE, ON_A_FILL])
@pytest.mark.parametrize(
    "command", [["allocate"], ["allocate", "--json"], ["allocate", "--csv"], ["explain", "--output", "-"]]
)
def test_charges_with_no_currency_get_a_warning_and_change_nothing_else(command, block):
    name, *flags = command
    charged, plain = on_json(name, [block], *flags), on_json(name, [BLOCK], *flags)
    assert (charged.stderr, plain.stderr) == (WARNING, "")
    assert (charged.exit_code, charged.stdout) == (0, plain.stdout)


@pytest.mark.parametrize("block", [BY_RULE, ON_A_FILL])
def test_the_remedy_brings_the_charges_back(block):
    result = on_json("allocate", [block], "--json", "--currency", "USD")
    assert (records(result)[0]["net"], result.stderr) == ("21", "")


def test_a_sheets_charges_get_the_same_warning_and_remedy(tmp_path):
    result = program(tmp_path, ORDERS, fills("1"))
    assert (result.exit_code, result.stderr) == (0, WARNING)

    result = program(tmp_path, ORDERS, fills("1"), "--json", "--currency", "USD")
    assert (records(result)[0]["net"], result.stderr) == ("21", "")


def test_a_sheet_whose_currency_is_set_aside_gets_only_its_readers_warning(tmp_path):
    [warning] = program(tmp_path, ORDERS, fills("EUR 1"), "--currency", "USD").stderr.splitlines()
    assert "no money is shown for BUY ACME" in warning


def test_ten_blocks_are_named_and_the_rest_counted():
    blocks = [BY_RULE | {"block_ref": f"r{number}"} for number in range(13)]
    warnings = on_json("allocate", blocks).stderr.splitlines()
    assert len(warnings) == 11
    assert "BUY ACME (r9) has no currency" in warnings[9]
    assert warnings[10] == "Warning: and 3 more with charges and no currency"
