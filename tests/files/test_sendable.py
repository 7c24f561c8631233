"""What `send` makes of sheets, and of FIX's names in JSON."""

import json

import pytest

from fairfill.files.messages import Failure
from fairfill.files.sendable import sendable_inputs, sheet_events
from fairfill.files.sheets.layout import Layout
from fairfill.schemas import json_codec
from tests.files.desk import EXAMPLES, program, records, refusal, run, saved

KEY = {"client": "north", "trade_date": "2026-03-16"}
ORDERS = "Symbol,Side,Fund,Qty\nACME,Buy,a,5\n"
FILLS = "Symbol,Side,Qty,Price\nACME,Buy,2,10\nACME,Buy,2,10\n"


@pytest.fixture
def events(tmp_path):
    def of(orders=ORDERS, fills=FILLS, key=KEY, **layout):
        paths = [text and str(saved(tmp_path, name, text)) for name, text in (("o", orders), ("f", fills))]
        return sheet_events(*paths, Layout(**layout), key, 1)

    return of


def test_sheets_sent_to_the_service_are_booked_as_allocate_shows(deployment):
    sheets = "--orders", EXAMPLES / "orders.csv", "--fills", EXAMPLES / "statement.csv"
    flags = *sheets, "--layout", EXAMPLES / "broker.toml"
    deployment.start()
    for _ in range(2):
        deployment.command("send", *flags)
    deployment.wait_until_caught_up()

    def booked(blocks):
        names = "id", "quantity", "average_price", "net"
        accounts = [(block["product"], one) for block in blocks for one in block["accounts"]]
        return sorted([product, *map(one.get, names)] for product, one in accounts if one["quantity"] != "0")

    assert booked(deployment.tail("bookings")) == booked(records(run("allocate", *flags, "--json")))
    assert deployment.records(deployment.topics.dead_letter) == []


def test_orders_are_complete_only_beside_their_fills_and_state_only_what_a_column_does(events):
    *_, complete = events()
    (alone,) = events(ORDERS.replace("Qty", "Qty,Method").replace(",5", ",5,price"), None)
    assert (complete.status, complete.block_executed_quantity, complete.method) == (
        "COMPLETE",
        4 * 10**12,
        None,
    )
    assert (alone.status, alone.block_executed_quantity, alone.method) == ("OPEN", None, "price")
    assert alone.key == complete.key == ("ACME", "north", "BUY", "2026-03-16", "")


def test_made_ids_tell_equal_fills_apart_and_last_when_the_sheet_grows(events):
    before = {fill.exec_id for fill in events(None)}
    after = {fill.exec_id for fill in events(None, FILLS.replace("Price\n", "Price\nACME,Buy,1,11\n"))}
    assert (len(before), len(after), before < after) == (2, 3, True)


def test_charges_go_only_with_a_currency(events):
    fills = "Symbol,Side,Qty,Price,Fee\nACME,Buy,2,10,1\n"
    assert [events(None, fills, currency=code)[0].charges for code in (None, "USD")] == [
        (),
        (("fee", 10**12),),
    ]
    with pytest.raises(Failure, match="its money cannot be booked"):
        events(None, fills.replace(",1\n", ",n/a\n"), currency="USD")


@pytest.mark.parametrize(
    ("fills", "key", "message"),
    [
        (FILLS, {"client": "north"}, "an event needs a trade_date"),
        ("Symbol,Qty,Price\nACME,1,1\n", KEY, "an event needs a side"),
        ("Client,Symbol,Side,Qty,Price\nsouth,ACME,Buy,1,1\n", KEY, "client is not north"),
        ("Symbol,Side,Qty,Price\n", KEY, "holds no fills"),
    ],
)
def test_no_part_of_a_key_is_guessed(events, fills, key, message):
    with pytest.raises(Failure, match=message):
        events(None, fills, key)


@pytest.mark.parametrize(
    "marks",
    [{"ExecType": "H", "ExecRefID": "x"}, {"execType": "G"}, {"exec_ref_id": "x"}, {"ExecTransType": 1}],
)
def test_a_bust_or_a_correction_in_the_words_of_fix_is_never_a_new_trade(events, tmp_path, marks):
    fill = json.loads(json_codec.encode(events(None)[0]))
    path = saved(tmp_path, "day.jsonl", json.dumps(fill | marks))
    (letter,) = map(json.loads, run("replay", path, "--json").stdout.splitlines())
    assert (letter["type"], "is no plain trade" in letter["detail"]) == ("dead_letter", True)
    with pytest.raises(Failure, match="is no plain trade"):
        sendable_inputs(str(path), None)
    problem = {"accounts": [{"id": "a", "ordered": 1}], "fills": [{"quantity": 1, "price": 1} | marks]}
    assert "is no plain trade" in refusal(run("allocate", "-", stdin=json.dumps(problem)))


def test_the_words_of_fix_are_harmless_on_a_trade_and_beside_a_kind(events):
    fill = json.loads(json_codec.encode(events(None)[0]))
    assert json_codec.read_input(fill | {"ExecType": "F", "ExecRefID": None}).kind == "TRADE"
    assert json_codec.read_input(fill | {"kind": "BUST", "ref_exec_id": "x", "ExecType": "H"}).kind == "BUST"


def test_explain_takes_the_same_sheets():
    sheets = "--orders", EXAMPLES / "orders.csv", "--fills", EXAMPLES / "statement.csv"
    flags = *sheets, "--layout", EXAMPLES / "broker.toml", "-o", "-"
    page = run("explain", *flags, "--product", "ACME").stdout
    assert ("41.28826" in page, "USD" in page) == (True, True)
    assert "3 blocks match" in run("explain", *flags).stderr
    assert "CHF" in run("explain", EXAMPLES / "block.json", "--currency", "CHF", "-o", "-").stdout


def test_the_lottery_of_sheets_is_the_services_and_turns_on_the_first_exec_id(events, tmp_path):
    orders = "Symbol,Side,Fund,Qty,Quantity Rule,Client,Date\n" + "".join(
        f"ACME,Buy,{name},1,lottery,north,2026-03-16\n" for name in "abc"
    )

    def winner(block):
        return next(account["id"] for account in block["accounts"] if account["quantity"] == "1")

    winners = set()
    for number in range(12):
        fills = f"Qty,Price,ExecID\n1,10,x{number}\n"
        result = program(tmp_path, orders, fills, "--json")
        day = saved(tmp_path, "day.jsonl", "\n".join(map(json_codec.encode, events(orders, fills))))
        booking = records(run("replay", day, "--json"))[-1]
        assert (winner(records(result)[0]), result.stderr) == (winner(booking), "")
        winners.add(winner(booking))
    assert winners == {"a", "b", "c"}
    assert "rests on its key alone" in program(tmp_path, orders, "Qty,Price\n1,10\n").stderr


def test_a_gross_that_nothing_else_scales_is_sent_for_the_orders_to_meet(events, tmp_path):
    fills = "Symbol,Side,Qty,Price,Currency,Value\nACME,Buy,5,10,USD,2500\n"
    with pytest.raises(Failure, match="is 50 times quantity × price"):
        events(ORDERS, fills)

    def last_output(orders):
        day = "\n".join(map(json_codec.encode, events(None, fills) + events(orders, None)))
        return records(run("replay", saved(tmp_path, "day.jsonl", day), "--json"))[-1]

    assert last_output(ORDERS)["waiting_for"] == "multiplier"
    assert last_output(ORDERS.replace("Qty", "Qty,Multiplier").replace(",5", ",5,50"))["gross"] == "2500"


def test_a_standing_scheme_is_sent_as_an_order_for_each_block_with_its_terms(events):
    orders = "Account,Weight,Custodian,Broker\na,1,BNY,GS\n"
    sent = [event for event in events(orders, FILLS + "BOLT,Sell,1,1\n") if hasattr(event, "accounts")]
    assert [(order.key.product, order.broker, order.accounts[0].tags) for order in sent] == [
        (product, "GS", (("custodian", "BNY"),)) for product in ("ACME", "BOLT")
    ]
