import json
import subprocess
import sys

import pytest

import fairfill
from fairfill.schemas import stated
from tests.events import KEY, filled_block
from tests.files.desk import EXAMPLES, records, refusal, run

PROBLEM = {
    "accounts": [{"id": "a", "ordered": "3"}, {"id": "b", "ordered": "4"}],
    "fills": [
        {"quantity": "2", "price": "890"},
        {"quantity": "2", "price": "890.5"},
        {"quantity": "3", "price": "891"},
    ],
}


def allocate(problem, *flags):
    text = problem if isinstance(problem, str | bytes) else json.dumps(problem, indent=1)
    return run("allocate", "-", "--json", *flags, stdin=text)


def test_a_problem_needs_only_accounts_and_fills():
    (answer,) = records(allocate(PROBLEM))
    assert [(row["id"], row["quantity"], row["average_price"]) for row in answer["accounts"]] == [
        ("a", "3", "890.5"),
        ("b", "4", "890.625"),
    ]
    assert (answer["product"], answer["side"], answer["trade_date"]) == ("", "BUY", "")
    assert (answer["average_price"], answer["spread"], answer["optimal"]) == (
        "890.571428571429",
        "0.125",
        True,
    )


@pytest.mark.parametrize("method", ["best-fit", "price", "average-price"])
def test_the_result_is_the_services_final_allocation(method):
    order, *fills = filled_block(accounts=6, fills=25)
    events = "".join(json.dumps(event) + "\n" for event in (order, *fills))
    outputs = records(run("replay", "-", "--json", "--method", method, stdin=events))
    (final,) = (output for output in outputs if output.get("status") == "FINAL")
    (answer,) = records(allocate({**KEY, "accounts": order["accounts"], "fills": fills}, "--method", method))
    assert answer == {name: final[name] for name in answer}


def test_ties_fall_as_in_the_python_call():
    ids = [f"fund-{number}" for number in range(40)]
    called = fairfill.allocate(
        fairfill.Problem([fairfill.Account(id, 1) for id in ids], [fairfill.Fill(9, 5)])
    )
    problem = {"accounts": [{"id": id, "ordered": 1} for id in ids], "fills": [{"quantity": 9, "price": 5}]}
    (answer,) = records(allocate(problem))
    winners = [row["id"] for row in answer["accounts"] if row["lines"]]
    assert winners == [share.id for share in called.accounts if share.quantity]


def test_a_flag_overrides_the_file_and_leaves_the_rest():
    stated = PROBLEM | {"method": "value", "max_swaps": 7, "epsilon": "1e-20", "start": "small-accounts"}
    (answer,) = records(allocate(stated, "--method", "Price", "--max-swaps", "0"))
    settings = answer["settings"]
    assert (settings["method"], settings["max_swaps"]) == ("price", 0)
    assert (settings["start"], settings["epsilon"]) == ("small-accounts", "1E-20")


def test_no_number_passes_through_a_float():
    text = (
        '{"accounts": [{"id": 7, "ordered": 1}], "fills": [{"quantity": 1, "price": 123456789.123456789012}]}'
    )
    assert records(allocate(text))[0]["average_price"] == "123456789.123456789012"


@pytest.mark.parametrize(
    "layout",
    [
        lambda two: "\n".join(map(json.dumps, two)),
        lambda two: "\n\n".join(json.dumps(one, indent=2) for one in two),
        lambda two: json.dumps(two),
        lambda two: json.dumps(two, indent="\t").replace("\n", "\r\n").encode("utf-16"),
        lambda two: json.dumps(two).replace("fills", "Fills").replace("price", "PRICE").encode("utf-8-sig"),
    ],
)
def test_the_layout_of_the_file_changes_nothing(layout):
    two = [PROBLEM, PROBLEM | {"product": "B"}]
    assert records(allocate(layout(two))) == [records(allocate(one))[0] for one in two]


def test_a_repeated_exec_id_counts_once_and_says_so():
    fill = {"exec_id": "x", "quantity": "2", "price": "5"}
    result = allocate(PROBLEM | {"fills": [fill, fill | {"price": "5.0"}]})
    assert records(result)[0]["executed_quantity"] == "2"
    assert "count once" in result.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lot_size": "0"}, "line 26: lot_size: must be positive"),
        ({"lot_sise": "5"}, "line 26: 'lot_sise': is not a field; did you mean lot_size?"),
        ({"side": "up"}, "line 26: side: 'up' is not one of"),
        ({"fills": None}, "line 12: fills: is required"),
        ({"fills": [[]]}, "line 13: fills[0]: must be an object"),
        ({"fills": [{"quantity": 1, "price": "1,5"}]}, "line 13: fills[0].price: '1,5' is not a number"),
        ({"fills": [{"quantity": True, "price": 1}]}, "fills[0].quantity: True is not an exact decimal"),
        ({"fills": [{"quantity": 1, "price": 1, "kind": "BUST"}]}, "fills[0].kind: list only the fills"),
        (
            {"fills": [{"quantity": 1, "price": 1, "side": "SELL"}]},
            "line 13: side: 'SELL' is not the block's",
        ),
        (
            {"fills": [{"exec_id": "x", "quantity": size, "price": 1} for size in (1, 2)]},
            "line 18: fills[1].exec_id: 'x' is listed before with another quantity",
        ),
        ({"accounts": [{"id": "a", "ordered": 1}] * 2}, "line 7: accounts[1].id: 'a' is listed twice"),
        ({"accounts": [{"id": "a" * 257, "ordered": 1}]}, "accounts[0].id: more than the limit of 256"),
        ({"type": "order"}, "this is an event, not a problem"),
    ],
)
def test_bad_input_names_the_line_and_the_field(change, message):
    assert message in refusal(allocate(PROBLEM | change))


def test_the_line_of_a_fault_is_right_deep_in_a_long_list():
    fills = ['{"quantity": 1, "price": 1}'] * 9000
    fills[7777] = '{"quantity": -1, "price": 1}'
    text = '{"accounts": [], "fills": [\n' + ",\n".join(fills) + "]}"
    assert "standard input, line 7779: fills[7777].quantity" in refusal(allocate(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no problem"),
        (
            '{"accounts": [],\n "fills": [{"price" 1}]}',
            "line 2: not JSON: Expecting ':' delimiter at column 21",
        ),
        ('{"accounts": [], "fills": [', "where the file ends"),
        ('{"accounts": [], "Accounts": []}', "is given twice"),
        ('{"note": ' + "[" * 200_000, "nested too deeply"),
        ("account,quantity\na,1\n", "use --orders and --fills"),
    ],
    ids=range(6),
)
def test_what_is_no_problem_is_named(text, message):
    assert message in refusal(allocate(text))


@pytest.mark.parametrize(("limit", "unit"), [("MAX_FILLS", "fills"), ("MAX_PRICES", "distinct prices")])
def test_a_limit_is_refused_before_the_rest_is_read(monkeypatch, limit, unit):
    monkeypatch.setattr(stated, limit, 3)
    assert records(allocate(PROBLEM))
    fills = "".join(f'{{"quantity": 1, "price": {price}}},' for price in range(4))
    assert f"fills: more than the limit of 3 {unit}" in refusal(allocate('{"fills": [' + fills + " not JSON"))


def test_the_table_shows_lines_and_what_is_unallocated():
    problem = {"accounts": [{"id": "a\x1b[2J", "ordered": 1}], "fills": [{"quantity": 3, "price": "-1.5"}]}
    lines = run("allocate", "-", stdin=json.dumps(problem)).stdout.splitlines()
    assert lines[0] == "BUY: filled 3 of 1 at -1.5, 2 unallocated"
    assert lines[3].split() == ["a\\x1b[2J", "1", "1", "-1.5", "1", "@", "-1.5"]
    assert lines[4] == "  unallocated: 2 @ -1.5"


@pytest.mark.parametrize(
    "arguments", [[], ["--orders", "x"], ["x", "--fills", "y"], ["x", "--json", "--csv"]]
)
def test_flags_that_do_not_go_together_are_refused(arguments):
    assert "Give " in refusal(run("allocate", *arguments))


def test_allocate_never_loads_kafkas_client():
    code = (
        "import sys; from fairfill.cli.main import main; "
        "main(sys.argv[1:], standalone_mode=False); assert 'confluent_kafka' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "allocate", EXAMPLES / "block.json"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "filled 80 of 100" in done.stdout
