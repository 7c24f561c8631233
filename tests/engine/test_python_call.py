import decimal
import json
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace
from datetime import date, datetime
from decimal import Decimal

import pytest
from click.testing import CliRunner

import fairfill
from fairfill import Account, Fill, InvalidProblem, Problem, allocate
from fairfill.cli.main import main
from tests.engine.problems import METHODS, holdings

BLOCK = Problem([Account("a", 3), Account("b", 4)], [Fill(2, 890), Fill(2, "890.5"), Fill(3, 891)])


def test_the_public_names_are_these():
    assert fairfill.__all__ == [
        *("Account", "AllocatedAccount", "Allocation", "ChargeRule", "Fill"),
        *("InvalidProblem", "Line", "Problem", "allocate"),
    ]


def test_importing_fairfill_loads_no_other_library():
    script = "import sys; before = set(sys.modules); import fairfill; print(*set(sys.modules) - before)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    ours = [name for name in loaded.split() if name.split(".")[0] not in sys.stdlib_module_names]
    assert {name for name in ours if not name.startswith("fairfill.")} == {"fairfill"}


@pytest.mark.parametrize("method", METHODS)
def test_the_call_and_the_command_give_the_same_allocation(method):
    # Equal accounts, so that the default key decides.
    accounts = [{"id": name, "ordered": "3"} for name in "abcdefgh"]
    fills = [{"quantity": str(1 + i % 3), "price": f"10.{i}"} for i in range(7)]
    text = json.dumps({"accounts": accounts, "fills": fills, "method": method})
    printed = json.loads(CliRunner().invoke(main, ["allocate", "-", "--json"], input=text).stdout)
    called = allocate(Problem([Account(**a) for a in accounts], [Fill(**f) for f in fills], method=method))
    assert holdings(called) == [
        {Decimal(line["price"]): Decimal(line["quantity"]) for line in account["lines"]}
        for account in printed["accounts"]
    ]
    assert called.spread == Decimal(printed["spread"])


def test_decimals_ints_and_strings_are_the_same_numbers():
    fills = [Fill("2.000", Decimal("8.9E+2")), Fill(Decimal(2), " 890.50 "), Fill("3e0", "+891")]
    assert allocate(replace(BLOCK, fills=fills)) == allocate(BLOCK)


def test_a_date_and_its_text_are_the_same_key():
    equals = Problem([Account(str(j), 1) for j in range(30)], [Fill(15, 1)])
    as_date, as_text = (allocate(replace(equals, trade_date=day)) for day in (date(2026, 1, 2), "2026-01-02"))
    assert as_date == as_text != allocate(equals)


def test_the_callers_decimal_context_rounds_nothing():
    price = "999999999999999999.999999999999"
    with decimal.localcontext(prec=3, traps=list(decimal.getcontext().traps)):
        allocation = allocate(Problem([Account("a", 100)], [Fill(100, price)]))
    assert (str(allocation.average_price), str(allocation.executed_quantity)) == (price, "100")


def test_a_fill_that_is_repeated_counts_once():
    assert allocate(replace(BLOCK, fills=[Fill(2, 890, exec_id="x")] * 2)).executed_quantity == 2


def test_problems_and_allocations_are_frozen():
    for frozen in (BLOCK, allocate(BLOCK)):
        with pytest.raises(FrozenInstanceError):
            frozen.method = "price"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fills": [Fill(1, 1), Fill(1, 890.5)]}, "fills[1].price: 890.5 is a float"),
        ({"fills": [Fill(0, 1)]}, "fills[0].quantity: must be positive"),
        ({"fills": [Fill(True, 1)]}, "fills[0].quantity: True is not a number"),
        ({"fills": [Fill(1, "1,5")]}, "fills[0].price: '1,5' is not a number"),
        ({"fills": [Fill(1, "1_0")]}, "fills[0].price: '1_0' is not a number"),
        ({"fills": [Fill(1, Decimal("sNaN"))]}, "fills[0].price: Decimal('sNaN') is not a number"),
        ({"fills": [Fill(1, "1e-13")]}, "fills[0].price: '1e-13' has more than 12 decimal places"),
        ({"fills": [Fill(1, "1e-999999999")]}, "fills[0].price: '1e-999999999' has more than 12"),
        ({"fills": [Fill(1, "1e999999999")]}, "fills[0].price: '1e999999999' must be under 10^18"),
        ({"fills": [Fill(1, "1e" + "9" * 30)]}, "fills[0].price: '1e9"),
        ({"fills": [Fill(10**5000, 1)]}, "fills[0].quantity: must be under 10^18"),
        ({"fills": [Fill(1, 1, exec_id="x"), Fill(1, 2, exec_id="x")]}, "fills[1].exec_id: 'x' is listed"),
        ({"fills": [(1, 1)]}, "fills[0]: must be of type Fill"),
        ({"fills": None}, "fills: must be a list or a tuple"),
        ({"accounts": [Account("a", 1), Account("a", 2)]}, "accounts[1].id: 'a' is listed twice"),
        ({"accounts": [Account(" ", 1)]}, "accounts[0].id: is empty"),
        ({"accounts": [Account(7, 1)]}, "accounts[0].id: must be of type str"),
        ({"accounts": [Account("a", -1)]}, "accounts[0].ordered: must be positive"),
        ({"accounts": [Account("a", 1, minimum=-1)]}, "accounts[0].minimum: must be zero or more"),
        ({"accounts": [Account("a", 1, priority=10**5000)]}, "accounts[0].priority: must fit 32 bits"),
        ({"accounts": [Account("a", 1, house="no")]}, "accounts[0].house: must be of type bool"),
        ({"lot_size": 0}, "lot_size: must be positive"),
        ({"tick_size": 0}, "tick_size: must be positive"),
        ({"multiplier": "-1"}, "multiplier: must be positive"),
        ({"epsilon": -1}, "epsilon: it must be 0, or from"),
        ({"max_swaps": -1}, "max_swaps: must be from 0"),
        ({"method": "fifo"}, "method: 'fifo' is not one of best-fit, "),
        ({"side": "buy"}, "side: 'buy' is not one of BUY, SELL, SELL_SHORT"),
        ({"trade_date": "2026-02-30"}, "trade_date: '2026-02-30' is not a date"),
        ({"trade_date": datetime(2026, 1, 2)}, "trade_date: "),
    ],
)
def test_a_fault_is_refused_with_its_field(change, message):
    with pytest.raises(InvalidProblem) as refusal:
        allocate(replace(BLOCK, **change))
    assert str(refusal.value).startswith(message)
    assert pickle.loads(pickle.dumps(refusal.value)).field == message.partition(":")[0]


def test_an_unknown_effort_is_refused():
    with pytest.raises(InvalidProblem, match="effort: 'slow' is not one of quick, full"):
        allocate(BLOCK, effort="slow")
