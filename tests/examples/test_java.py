import json
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from fairfill.client.conversion import checked_input
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.client.test_producer import EVERY_FIELD
from tests.client.topic import BookingsTopic, as_json, life, whole
from tests.events import fill, order
from tests.needs import need
from tests.service import Deployment, json_lines, wait_for
from tools.maven import maven

ROOT = Path(__file__).parents[2]
QUICK_START = "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"
# Every length of UTF-8 character, and keys of every length modulo murmur2's four bytes.
CLIENTS = [name + "x" * extra for name in ("north", "Zürich", "東京", "📈", "a|b") for extra in range(4)]
PRICES = "-37.63", "0.000000000001", "-0.000000000128", "0", "999999999999999999.999999999999", "-1e17"

RULE = {"type": "tax", "basis": "gross", "rate": "0.005", "scope": "account", "rounding": "up", "step": "5"}
NEWER_FIELDS = order({"a": 1}, client="newer", currency="XBT", currency_places=8, broker="B") | {
    "settlement_date": "2030-01-02",
    "charges": [RULE | {"minimum": "1", "maximum": "9", "maximum_rate": "0.01"}],
    "tags": {"isin": "X", "desk": "é"},
    "rebook": "least-change",
    "rebook_tolerance_bps": "2.5",
    "sharing": "as-traded",
    "time": "2026-03-02T15:30:00Z",
    "entered_by": "day-desk",
    "reason": "rebalance",
}


@pytest.fixture(scope="module")
def java(tmp_path_factory):
    """Gives the command that runs an example, which is built from a copy so that the checkout stays clean."""
    need("javac", "a JDK, 17 or later")
    need("mvn", "Maven")
    copy = tmp_path_factory.mktemp("java")
    project = copy / "examples" / "java"
    shutil.copytree(ROOT / "examples" / "java", project, ignore=shutil.ignore_patterns("target"))
    shutil.copytree(ROOT / "src" / "fairfill" / "schemas", copy / "src" / "fairfill" / "schemas")
    built = maven("compile", cwd=project)
    assert built.returncode == 0, built.stdout + built.stderr

    def command(name, servers, prefix, *arguments):
        classpath = f"{project}/target/classes:{project}/target/dependency/*"
        return [
            "java",
            *QUICK_START,
            "-cp",
            classpath,
            f"fairfill.examples.{name}",
            servers,
            prefix,
            *arguments,
        ]

    return command


def run(command):
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)


def output_of(java, name, deployment, *arguments):
    where = deployment.connection.bootstrap_servers, deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    done = run(java(name, *where, *arguments))
    assert done.returncode == 0, done.stderr
    return done.stdout


def printed(booking):
    ends = f" ends {booking['replaces']}" if booking["replaces"] else ""
    lines = ["{action} {booking_id} {side} {product} for {client} on {trade_date}".format(**booking) + ends]
    for account in booking["accounts"]:
        if not account["changed"]:
            lines.append(f"  {account['id']}: unchanged")
            continue
        lines.append("  {id}: {quantity} at {average_price}".format(**account))
        if account["net"]:
            charges = [(charge["type"], charge["amount"]) for charge in account["charges"]]
            amounts = [
                *((name, account[name]) for name in ("gross", "residual")),
                *charges,
                ("net", account["net"]),
            ]
            money = ", ".join(f"{name} {amount}" for name, amount in amounts if amount)
            lines.append(f"    {money} {booking['currency']}")
        lines += ["    {exec_id}: {quantity} at {price}".format(**piece) for piece in account["executions"]]
    return "".join(f"{line}\n" for line in lines)


@pytest.mark.timeout(600)  # the first build downloads its jars
def test_keys_partitions_and_decimals_agree_between_java_and_python(
    java, bootstrap_servers, topic_prefix, tmp_path, amended
):
    events = []
    for client in CLIENTS:
        accounts = {"b": "0.00000002", "Ærø": "600000000000000000"}
        events.append(order(accounts, client=client, lot_size="0.00000001", method="high-to-low"))
        events += [fill(f"é{n}", "1e17", price, client=client) for n, price in enumerate(PRICES)]
        events.append(
            fill("dust", "0.00000002", "1.5", client=client, time="2026-03-02T15:30:00.000001+01:00")
        )
    # Between them these have every optional field both set and unset.
    every_field = (ROOT / "tests/schemas/released/0.1.0/events.jsonl").read_text().splitlines()[:4]
    events += [*map(json.loads, every_field), order({"a": 1}, client="defaults"), NEWER_FIELDS]
    events += [json.loads(json_codec.encode(checked_input(event))) for event in EVERY_FIELD]
    *booked, amendment = amended
    events += booked
    path = tmp_path / "events.jsonl"

    with Deployment(bootstrap_servers, topic_prefix, tmp_path) as deployment:
        topics = deployment.create_topics(partitions=7).topics
        deployment.start()
        # Sent with the rest, the amendment could be taken before the fills, and there would be no REPLACE.
        for batch in events, [amendment]:
            path.write_text(json_lines(batch))
            assert output_of(java, "SendEvents", deployment, path) == f"Sent {len(batch)}\n"
            deployment.wait_until_caught_up()

        inputs = deployment.records(topics.orders) + deployment.records(topics.fills)
        ours = [json_codec.read_input(event) for event in [*events, amendment]]
        wire = Wire()
        assert Counter((record.key(), wire.decode(record.value())) for record in inputs) == Counter(
            (event.key.record_key(), event) for event in ours
        )
        assert deployment.records(topics.rerouted) == deployment.records(topics.dead_letter) == []
        by_java = {(record.key(), record.partition()) for record in inputs}
        assert by_java == {
            (record.key(), record.partition()) for record in deployment.records(topics.allocations)
        }
        assert len({partition for _, partition in by_java}) > 4

        bookings = deployment.outputs(topics.bookings)
        assert {booking["client"] for booking in bookings} == {*CLIENTS, "east"}
        output = output_of(java, "FollowBookings", deployment, "--exit-at-end")
    assert all(printed(booking) in output for booking in bookings)
    assert len(output) == sum(len(printed(booking)) for booking in bookings)
    assert "  b: unchanged\n" in output
    for price in (*PRICES[:-1], "-100000000000000000"):
        assert f" at {price}\n" in output


@pytest.mark.timeout(600)
def test_the_subscriber_joins_parts_and_passes_over_repeats_and_aborted_records(
    java, deployment, publish, bookings, values
):
    publish(values[0] + values[0])
    publish(values[4], abort=True)
    publish(values[1][:1] + values[1] + values[0] + values[2] + values[3] + values[4][:-1])

    assert output_of(java, "FollowBookings", deployment, "--exit-at-end") == "".join(
        map(printed, bookings[:4])
    )


@pytest.mark.timeout(600)
def test_the_hard_day_ends_in_its_table(java, hard_day, hard_day_table):
    done = run(java("FollowBookings", hard_day, "fairfill.", "--exit-at-end"))
    assert (done.returncode, done.stderr) == (0, "")
    table = {}
    for side, product, client, body in re.findall(
        r"^\w+ \S+ (\w+) (\S+) for (\w+) .*\n((?: .*\n)*)", done.stdout, re.M
    ):
        before = table.get((client, product, side), {})
        accounts = re.findall(r"^  (\S.*): (?:unchanged|(\S+) at (\S+))$", body, re.M)
        table[client, product, side] = {name: own if own[0] else before[name] for name, *own in accounts}
    rows = [(*block, name, *own) for block, accounts in table.items() for name, own in accounts.items()]
    assert sorted(rows) == sorted(row[:-1] for row in hard_day_table)


@pytest.mark.timeout(600)
def test_the_subscriber_reads_added_partitions_and_stops_where_it_could_miss_a_booking(
    java, bootstrap_servers, topic_prefix, tmp_path
):
    topic, screen = BookingsTopic(bootstrap_servers, topic_prefix), tmp_path / "screen"
    command = java("FollowBookings", bootstrap_servers, topic_prefix)
    new, replace, _ = life("A")
    topic.write(whole(life("B")[0], new))
    topic.delete_before(1)
    stopped = run(command)
    assert (stopped.returncode, "deleted records that were not read" in stopped.stderr) == (1, True)

    # After a recovery, a booking ends the one that stands without naming it.
    recovered = replace._replace(revision=1_800_000_000_000_000, replaces="B-unknown")
    with (
        screen.open("w") as out,
        subprocess.Popen([*command, "--from-oldest-kept"], stdout=out, stderr=out) as follower,
    ):
        try:
            wait_for(lambda: topic.committed("follow-bookings") == topic.end(), "the group's offset")
            topic.add_partition()
            topic.write(whole(recovered), partition=2)
            expected = "".join(map(printed, as_json(new, replace)))
            wait_for(lambda: expected in screen.read_text(), "the new partition's booking")
            topic.make_again()
            assert follower.wait(90) == 1
        finally:
            follower.kill()
