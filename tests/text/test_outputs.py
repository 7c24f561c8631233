from tests.events import fill, order
from tests.files.desk import run
from tests.service import json_lines


def output_text(*events):
    """The lines that `replay` prints, with single spaces."""
    printed = run("replay", "-", stdin=json_lines(events).encode()).stdout
    return [" ".join(line.split()) for line in printed.splitlines()]


def test_a_provisional_allocation_says_what_it_waits_for():
    assert output_text(fill("x1", 1, 10))[0].endswith("PROVISIONAL (waiting for order), after fill x1")


def test_a_booking_shows_each_accounts_money_and_the_totals():
    charges = [{"type": "commission", "basis": "quantity", "rate": "0.5"}]
    terms = {"currency": "USD", "settlement_date": "2030-01-02", "broker": "B\n", "charges": charges}
    assert output_text(order({"a": 1, "b": 2}, **terms), fill("x1", 3, 1000))[-5:] == [
        "in USD, settles 2030-01-02, broker B\\n",
        "account quantity average price executions gross commission net",
        "a 1 1000 1 1,000.00 0.50 1,000.50",
        "b 2 1000 1 2,000.00 1.00 2,001.00",
        "(total) 3 1000 3,000.00 1.50 3,001.50",
    ]


def test_no_amount_is_shown_rounded():
    def net(price, **terms):
        return output_text(order({"a": 1}, **terms), fill("x1", 1, price))[-1].split()[-1]

    assert net("1.2345", currency="USD", currency_places=4) == "1.2345"
    assert net("1500", currency="JPY") == "1,500"
    assert net("1.5", currency="ETH") == "1.5"
    assert net("999999999999999999.999999999999", currency="ETH") == "999,999,999,999,999,999.999999999999"


def test_a_replace_marks_the_accounts_that_it_leaves_alone():
    trades = fill("x1", 1, 10), fill("x2", 1, 20)
    correction = fill("c1", 1, 21, kind="CORRECT", ref_exec_id="x2")
    lines = output_text(order({"a": 1, "b": 1}, method="low-to-high"), *trades, correction)
    assert lines[-2:] == ["a 1 10 1 unchanged", "b 1 21 1"]
