"""The desk's commands, against the real service. They run in this process, which saves their start-up."""

import gc
import json
import re
import shlex
import time

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import home_partition
from fairfill.schemas import json_codec
from tests.books.test_surplus import BOOKED
from tests.events import fill, order
from tests.service import json_lines

SIGNED = ("--entered-by", "desk-1", "--reason", "asked for")
PART_FILLED = [order({"a": 600, "b": 400}), fill("x1", 500, 100)]


@pytest.fixture
def run(deployment):
    def command(*arguments, stdin=None, exit_code=0):
        done = CliRunner(env=deployment.environment).invoke(main, arguments, stdin, catch_exceptions=False)
        assert done.exit_code == exit_code, done.output
        return done

    thresholds = gc.get_threshold()
    yield command
    gc.set_threshold(*thresholds)


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_a_block_is_found_closed_overridden_and_reopened_only_when_the_operator_agrees(deployment, run):
    deployment.start()
    others = [order({"a": 1}, product="\x1b[2J"), order({"a": 1}, product="Z"), fill("x1", 1, 1, product="Z")]
    run("send", "-", stdin=json_lines([*PART_FILLED, *others]))
    deployment.wait_until_caught_up()
    block = ("--product", "ESZ6", "--client", "north", *SIGNED)

    assert [line.split()[1] for line in run("blocks").stdout.splitlines()[1:]] == [r"\x1b[2J", "ESZ6"]
    assert [row["state"] for row in records(run("blocks", "--all", "--json"))] == [
        "waiting",
        "waiting",
        "booked",
    ]

    assert " NEW " in run("close", *block, "--dry-run").stdout
    assert "nothing was sent" in run("close", *block, stdin="n\n", exit_code=2).stderr
    assert "no block matches" in run("close", "--product", "ESZ7", *SIGNED, "--yes", exit_code=2).stderr
    assert "these 3 match" in run("override", "--account", "a=1", *SIGNED, "--yes", exit_code=2).stderr
    assert len(deployment.records(deployment.topics.orders)) == 3

    run("close", *block, stdin="y\n")
    assert "anything to close" in run("close", *block, "--yes").stdout
    report = run("override", *block, "--account", "a=100", "--yes").stdout
    assert [line.split() for line in report.splitlines()[-2:]] == [["a", "300", "100"], ["b", "200", "400"]]
    run("reopen", *block, "--yes")

    bookings = records(run("tail", "bookings", "--product", "ESZ6", "--json", "--exit-at-end"))
    assert [(each["action"], [row["quantity"] for row in each["accounts"]]) for each in bookings] == [
        ("NEW", ["300", "200"]),
        ("REPLACE", ["100", "400"]),
        ("CANCEL", []),
    ]
    given = run("tail", "instructions", "--exit-at-end").stdout.splitlines()
    assert [("by desk-1" in line, line.endswith("(asked for)")) for line in given] == [(True, True)] * 3


def test_a_surplus_is_logged_and_listed_until_the_offered_command_is_run(deployment, run):
    service = deployment.start("--sharing", "as-traded")
    deployment.send_in_turn(BOOKED)
    logged = service.wait_for_log("an account has more than it now orders; see `fairfill blocks`")
    assert logged["largest"] == ["a=300"]

    [row] = records(run("blocks", "--json"))
    assert (row["state"], row["surplus"]) == ("booked", {"a": "300"})
    command = row["settle_with"]["move"]
    assert command in run("blocks").stdout
    run(*shlex.split(command)[1:], "--yes")
    assert run("blocks").stdout == ""


def test_with_input_unread_blocks_warns_and_close_sends_nothing(deployment, run):
    run("send", "-", stdin=json_lines(PART_FILLED))

    assert "has not read all its input" in run("blocks").stderr
    assert "nothing was sent" in run("close", *SIGNED, "--yes", "--timeout", "1", exit_code=2).stderr
    assert len(deployment.records(deployment.topics.orders)) == 1


def test_blocks_says_whose_input_waits_behind_an_open_transaction(deployment, run):
    topic, wire = deployment.topics.fills, deployment.connection.wire()
    deployment.configure(topic, {"message.timestamp.type": "CreateTime"})  # The test dates a record itself.
    held = json_codec.read_input(fill("x1", 1, 100))
    home = home_partition(held.key, 2)
    clients = [f"client-{number}" for number in range(9)]
    newcomer, bystander, *_ = (
        name for name in clients if home_partition(held.key._replace(client=name), 2) == home
    )
    deployment.start()
    deployment.send_in_turn([order({"a": 9}), order({"a": 9}, client=bystander)])
    upstream = deployment.connection.producer({"transactional.id": topic, "transaction.timeout.ms": 200_000})
    upstream.init_transactions()
    upstream.begin_transaction()
    upstream.produce(topic, wire.encode(held), held.key.record_key(), timestamp=1_700_000_000_000)
    upstream.flush()
    run("send", "-", stdin=json_lines([fill("x2", 1, 100), fill("x1", 1, 100, client=newcomer)]))
    stall = {
        "topic": topic,
        "partition": home,
        "records": 3,
        "since": "2023-11-14T22:13:20Z",
        "open_transaction": True,
        "unseen": None,
    }

    unread = {row["client"]: row["unread_input"] for row in records(run("blocks", "--json"))}
    assert unread == {"north": [stall | {"own_records": 2}], bystander: []}
    owners = [
        {"product": "ESZ6", "client": "north", "records": 2, "blocks": 1},
        {"product": "ESZ6", "client": newcomer, "records": 1, "blocks": 0},
    ]
    assert records(run("blocks", "--unread", "--json")) == [stall | {"owners": owners}]
    done = run("blocks")
    print(done.output)
    assert [f"input waits in {topic}:{home}" in line for line in done.stdout.splitlines()[1:]] == [
        False,
        True,
    ]
    assert re.search(rf"{topic}:{home} +3 +2023-11-14T22:13:20Z +\d+ d +yes", done.stderr)
    assert re.search(rf"ESZ6 +{newcomer} +1 +{topic}:{home} +no block yet", done.stderr)

    upstream.commit_transaction()
    deployment.wait_until_caught_up()
    assert [row["unread_input"] for row in records(run("blocks", "--json"))] == [[], [], []]


def test_with_the_service_stopped_blocks_says_what_waits_and_what_it_did_not_look_at(
    deployment, run, monkeypatch
):
    deployment.work_off([order({"a": 9})])
    run("send", "-", stdin=json_lines([fill(f"x{number}", 1, 100) for number in range(5)]))
    sender = Sender(deployment.connection, deployment.topics, deployment.connection.wire())
    for key in None, b"\x1b[2J|\xff":
        sender.send_bytes(deployment.topics.orders, key, b"not an event")
    sender.finish()

    fills, *_ = records(run("blocks", "--unread", "--json"))
    assert (fills["records"], fills["open_transaction"], fills["unseen"]) == (5, False, None)
    assert fills["owners"] == [{"product": "ESZ6", "client": "north", "records": 5, "blocks": 1}]

    monkeypatch.setattr("fairfill.books.backlog._MOST_RECORDS", 6)
    report = run("blocks", "--unread").stdout
    assert re.search(r"ESZ6 +north +[23] ", report), "the two or three partitions share the limit"
    assert "only the oldest" in report
    assert "a key that does not tell" in report
    assert r"\x1b[2J" in report


def test_an_export_keeps_each_blocks_order_and_fails_only_for_what_the_service_may_have_read(deployment, run):
    for event in order({"a": 9}), fill("x1", 1, 10), order({"a": 9}, version=2), fill("x2", 1, 10):
        run("send", "-", stdin=json_lines([event]))
        time.sleep(0.002)
    sender = Sender(deployment.connection, deployment.topics, deployment.connection.wire())
    sender.send_bytes(deployment.topics.fills, None, b"not an event")
    sender.finish()
    export = ("tail", "fills", "orders", "--json", "--exit-at-end")

    assert "cannot read" in run(*export, exit_code=2).stderr
    deployment.start()
    deployment.wait_until_caught_up()
    done = run(*export)

    assert [event["type"] for event in records(done)] == ["order", "fill", "order", "fill"]
    assert "dead letters too: 1" in done.stderr


def test_an_acknowledged_letter_is_listed_with_who_and_why_and_is_not_redriven(deployment, run):
    deployment.start()
    conflicts = [fill("x1", quantity, 10, product=name) for name in "AB" for quantity in (1, 2)]
    run("send", "-", stdin=json_lines(conflicts))
    deployment.wait_until_caught_up()
    [letter] = records(run("tail", "dead-letter", "--product", "A", "--json", "--exit-at-end"))
    chosen = ("--id", letter["dead_letter_id"])

    run("acknowledge", *chosen, "--id", "no:0:0", *SIGNED, "--yes", exit_code=2)
    run("acknowledge", *chosen, *SIGNED, "--dry-run")
    assert "Acknowledged: 1" in run("acknowledge", *chosen, *SIGNED, "--yes").stderr
    assert "No dead letter is left" in run("acknowledge", *chosen, *SIGNED, "--yes").stderr

    _, acknowledgement = run("tail", "dead-letter", "--product", "A", "--exit-at-end").stdout.splitlines()
    assert f"{letter['dead_letter_id']}: acknowledged by desk-1 at " in acknowledgement
    assert "acknowledged" not in run("tail", "dead-letter", "--product", "B", "--exit-at-end").stdout
    assert "To send back: 1" in run("redrive", "--all", "--dry-run").stderr
    assert "To send back: 1" in run("redrive", *chosen, "--dry-run").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("close", "--entered-by", " ", "--reason", "r"), "is empty"),
        (("close", "--entered-by", "e", "--reason", "r" * 257), "256 characters"),
        (("override", *SIGNED), "or else --lift"),
        (("override", *SIGNED, "--account", "a"), "is not ID=QUANTITY"),
        (("override", *SIGNED, "--account", "a=1,000"), "no separators"),
        (("acknowledge", *SIGNED), "or else with --all"),
    ],
)
def test_a_slip_is_refused_before_kafka_is_asked(arguments, cause):
    done = CliRunner().invoke(main, arguments)

    assert (done.exit_code, cause in done.stderr) == (2, True)
