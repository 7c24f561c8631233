import json
import subprocess
import sys

import pytest

from fairfill.consumer import pipeline
from tests.events import fill, order
from tests.files.desk import EXAMPLES, records, refusal, run, saved
from tests.service import FAIRFILL, json_lines


def test_the_example_day_books_every_block():
    result = run("replay", EXAMPLES / "day.jsonl", "--json")
    bookings = [(one["product"], one["action"]) for one in records(result) if one["type"] == "booking"]
    assert bookings == [("ACME", "NEW"), ("ESZ6", "NEW"), ("ACME", "REPLACE"), ("GLOBEX", "NEW")]
    assert result.stderr == ""


def test_a_bad_line_is_a_dead_letter_and_the_rest_go_on():
    result = run("replay", "-", "--json", stdin=b"\x81\x00\xff\n" + json_lines([order({"a": 1})]).encode())
    assert [one["type"] for one in records(result)] == ["dead_letter", "allocation"]
    assert "Dead letters: 1. The first: standard input, line 1: not JSON" in result.stderr


def test_a_missing_file_is_named(tmp_path):
    assert "absent.jsonl: No such file" in refusal(run("replay", tmp_path / "absent.jsonl"))


def test_an_event_is_answered_before_the_input_ends():
    with subprocess.Popen(
        [*FAIRFILL, "replay", "-", "--json"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        process.stdin.write(json_lines([order({"a": 1})]))
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["revision"] == 1


@pytest.mark.parametrize(
    ("bad", "advice"),
    [
        (json_lines([order({f"{n:0200}": 1 for n in range(5000)})]).encode(), "several orders"),
        (json.dumps(order({"Zürich": 1}), ensure_ascii=False).encode("cp1252"), "--encoding"),
    ],
    ids=["too large", "code page"],
)
def test_send_refuses_a_file_before_it_sends_any(deployment, tmp_path, bad, advice):
    path = saved(tmp_path, "day.jsonl", json_lines([fill("x", 1, 1)]).encode() + bad)
    done = deployment.command("send", path, check=False)
    assert done.returncode == 2
    assert all(words in done.stderr for words in ("line 2", advice, "nothing was sent"))
    assert deployment.records(deployment.topics.fills) == []


def test_a_bug_in_one_block_is_a_dead_letter_and_the_rest_go_on(monkeypatch):
    revise = pipeline.revise

    def failing_for_one(block, *arguments, **keywords):
        if block.key.product == "BAD":
            raise ZeroDivisionError
        return revise(block, *arguments, **keywords)

    monkeypatch.setattr(pipeline, "revise", failing_for_one)
    events = [order({"a": 1}) | {"product": "BAD"}, order({"a": 1})]
    result = run("replay", "-", "--json", stdin=json_lines(events))
    letter, allocation = records(result)
    assert (letter["reason"], allocation["type"]) == ("internal_error", "allocation")
    assert "Traceback" in result.stderr


def test_a_replay_does_not_load_kafkas_client():
    program = "import sys, fairfill.consumer.replay; sys.exit('confluent_kafka' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


SHEETS = ("--orders", EXAMPLES / "orders.csv", "--fills", EXAMPLES / "fills.csv")


@pytest.mark.parametrize("settings", [(), ("--config", "recommended")])
def test_sheets_are_booked_as_allocate_splits_them_and_as_their_events_replay(tmp_path, settings):
    result = run("replay", *SHEETS, "--json", "--currency", "USD", *settings)
    printed = records(result)
    bookings = [one for one in printed if one["type"] == "booking"]
    assert [one["action"] for one in bookings] == ["NEW"] * 3
    assert [one["type"] for one in printed].count("allocation") == 3

    def shares(blocks):
        return {
            (block["product"], row["id"]): (row["quantity"], row["average_price"], row["net"])
            for block in blocks
            for row in block["accounts"]
            if row["quantity"] != "0"
        }

    allocated = records(run("allocate", *SHEETS, "--json", "--currency", "USD", *settings))
    assert shares(bookings) == shares(allocated)
    inputs = json_lines(one for one in printed if one["type"] in ("order", "fill"))
    one_by_one = records(run("replay", "-", "--json", *settings, stdin=inputs))
    assert [one for one in one_by_one if one["type"] == "booking"] == bookings


def test_the_one_output_of_sheets_serves_verify_and_fix_write(tmp_path):
    day = saved(tmp_path, "day.jsonl", run("replay", *SHEETS, "--json").stdout)
    verified = run("verify", day)
    assert (verified.exit_code, "Blocks: 3 verified." in verified.stdout) == (0, True)
    assert run("fix", "write", day, "--sender", "A", "--target", "B").stdout.count("\x0135=J\x01") == 3


def test_a_block_of_the_sheets_that_is_not_booked_is_named(tmp_path):
    orders = saved(tmp_path, "o.csv", "product,side,account,quantity\nA,BUY,a,5\nB,BUY,a,5\n")
    fills = saved(tmp_path, "f.csv", "product,side,quantity,price\nA,BUY,5,10\nB,BUY,7,10\n")
    sheets = ("--orders", orders, "--fills", fills, "--trade-date", "2026-12-14")
    assert "--client" in refusal(run("replay", *sheets))

    result = run("replay", *sheets, "--client", "north", "--json")
    assert [one["product"] for one in records(result) if one["type"] == "booking"] == ["A"]
    assert "not every block is booked: BUY B for north, 2026-12-14 waits for overfill" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "Give a FILE"),
        ((EXAMPLES / "day.jsonl", *SHEETS), "Give a FILE"),
        ((EXAMPLES / "day.jsonl", "--client", "north"), "go with sheets"),
    ],
)
def test_a_replay_takes_a_file_or_sheets_but_not_both(arguments, words):
    assert words in refusal(run("replay", *arguments))
