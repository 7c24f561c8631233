"""Keep a table in PostgreSQL with Kafka Connect and a stock JDBC sink, and check it after each change."""

import argparse
import json
import os
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from tests.events import fill, order
from tests.service import Deployment
from tools.broker import BrokerError, JavaBroker
from tools.connect import connect_worker
from tools.postgres import postgres
from tools.registry import apicurio

EXAMPLES = Path(__file__).parents[2] / "examples" / "connect"
FLAG = "--account-bookings"
DAY = "2026-03-02"
PATIENCE_S = 180

PLAIN = {"product": "ESZ6", "trade_date": DAY}
PRICED = {"product": "AAPL", "trade_date": DAY, "side": "SELL", "block_ref": "a|b"}
LARGE = {"product": "Öl'); DROP TABLE account_bookings; --", "trade_date": DAY, "client": "south"}
TERMS = {
    "currency": "USD",
    "broker": "GS",
    "settlement_date": "2026-03-03",
    "tags": {"isin": "US0378331005"},
    "charges": [{"type": "commission", "basis": "quantity", "rate": "0.01"}],
}


def priced_order(*names, version):
    accounts = [{"id": name, "ordered": "100", "tags": {"custodian": f'"{name}"'}} for name in names]
    return order({}, accounts=accounts, version=version, **PRICED, **TERMS)


BEFORE_THE_FLAG = [
    order({"A": 3, "B": 4}, **PLAIN),
    fill("x1", 7, "6001.25", **PLAIN),
    order({"A": 1}, block_ref="early", **PLAIN),
    fill("x1", 1, "6000", block_ref="early", **PLAIN),
]
# The sink meets these all at once: the tombstone of account B, and then its row again.
BEFORE_THE_SINK = [order({"A": 3, "C": 4}, version=2, **PLAIN), order({"A": 3, "B": 4}, version=3, **PLAIN)]
# Each step has its events, the action that they must cause, and the rows that the table must then have.
STEPS = {
    "a NEW with money": (
        [
            priced_order("A", "B", "50%|C", version=1),
            fill("x1", 100, "187.31", accrued="12.34", **PRICED),
            fill("x2", 200, "187.37", **PRICED),
        ],
        "NEW",
        6,
    ),
    "a NEW with 26 digits and a negative price": (
        [
            order({"A": "99999999999999.000000000001"}, lot_size="0.000000000001", **LARGE),
            fill("x1", "99999999999999.000000000001", "-37.630000000001", **LARGE),
        ],
        "NEW",
        7,
    ),
    "a REPLACE for a corrected price": (
        [fill("x3", 200, "187.41", kind="CORRECT", ref_exec_id="x2", **PRICED)],
        "REPLACE",
        7,
    ),
    "a REPLACE in which an account leaves": ([priced_order("A", "B", "D", version=2)], "REPLACE", 7),
    "a CANCEL": ([fill("x2", 0, 0, kind="BUST", ref_exec_id="x1", **PLAIN)], "CANCEL", 5),
}

BLOCK_COLUMNS = ("product", "client", "side", "trade_date", "block_ref")
BOOKING_COLUMNS = (*BLOCK_COLUMNS, "booking_id", "revision", "currency", "settlement_date", "broker")
ACCOUNT_COLUMNS = ("quantity", "average_price", "gross", "residual", "accrued", "net")
TOTAL_COLUMNS = ("currency", "side", "quantity", "gross", "charges", "net")
JSON_COLUMNS = ("charges_by_type", "tags", "account_tags")


def standing(bookings):
    latest = {tuple(booking[name] for name in BLOCK_COLUMNS): booking for booking in bookings}
    return [booking for booking in latest.values() if booking["action"] != "CANCEL"]


def expected_rows(bookings):
    """Works the table out from the bookings topic, with none of the code that makes the rows."""
    for booking in standing(bookings):
        for account in booking["accounts"]:
            charges = {charge["type"]: charge["amount"] for charge in account["charges"]}
            yield {
                **{name: booking[name] for name in BOOKING_COLUMNS},
                **{name: account.get(name) and Decimal(account[name]) for name in ACCOUNT_COLUMNS},
                "account": account["id"],
                "charges": sum(map(Decimal, charges.values())) if booking["currency"] else None,
                "charges_by_type": charges,
                "tags": booking["tags"],
                "account_tags": account["tags"],
            }


def table_rows(database):
    if not database.psql("SELECT to_regclass('account_bookings')").strip():
        return
    for line in database.psql("SELECT to_jsonb(t) - 'row_key' FROM account_bookings t").splitlines():
        row = json.loads(line, parse_float=Decimal)
        yield row | {name: json.loads(row[name] or "{}") for name in JSON_COLUMNS}


def in_order(rows):
    return sorted(rows, key=lambda row: (row["booking_id"], row["account"]))


def await_true_table(deployment, worker, database):
    """Returns how many rows the table has, once each of its columns agrees with the bookings."""
    expected = in_order(expected_rows(deployment.tail("bookings")))
    deadline = time.monotonic() + PATIENCE_S
    while (found := in_order(table_rows(database))) != expected:
        worker.check()
        assert time.monotonic() < deadline, f"the table has\n{found}\nand should have\n{expected}"
        time.sleep(0.3)
    return len(found)


def abort_a_row(deployment, topic):
    """Writes a copy of a row under another key, in a transaction that fails. The sink must never see it."""
    [row, *_] = deployment.records(topic)
    producer = deployment.connection.producer({"transactional.id": f"{topic}.aborted"})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(topic, row.value(), b"aborted", row.partition())
    assert producer.flush(60) == 0
    producer.abort_transaction(60)


def check_statement(deployment, database):
    def comparable(client, currency, side, *amounts_and_digest):
        *amounts, digest = amounts_and_digest
        return client, currency or None, side, *(Decimal(each) if each else None for each in amounts), digest

    def in_table():
        found = database.psql((EXAMPLES / "digest.sql").read_text(), trade_date=DAY)
        return {comparable(*line.split("|")) for line in found.splitlines()}

    lines = deployment.command("statement", "--trade-date", DAY, "--json").stdout.splitlines()
    stated = {
        comparable(each["client"], *(total[name] for name in TOTAL_COLUMNS), each["digest"])
        for each in map(json.loads, lines)
        for total in each["totals"]
    }
    assert in_table() == stated, f"{in_table()} is not {stated}"
    # The booking's other rows keep its id in the digest, so only the totals can show this.
    database.psql("DELETE FROM account_bookings WHERE account = 'D'")
    assert in_table() != stated, "a missing row went unseen"


def book_through_connect(stack):
    database = stack.enter_context(postgres())
    servers = os.environ.get("FAIRFILL_TEST_BOOTSTRAP_SERVERS")
    servers = servers or stack.enter_context(JavaBroker()).bootstrap_servers
    registry = stack.enter_context(apicurio())
    environment = {
        "REGISTRY_URL": registry.replace("/ccompat/v6", "/registry/v2"),
        "DATABASE_URL": f"jdbc:{database.url}",
        "DATABASE_USER": database.user,
        "DATABASE_PASSWORD": "unused",
        "TZ": "America/Los_Angeles",  # A date must not slip a day west of Greenwich.
    }
    worker = stack.enter_context(connect_worker(servers, ["jdbc-sink", "avro-converter"], environment))

    prefix = f"connect-{uuid.uuid4().hex[:8]}."
    deployment = Deployment(servers, prefix, Path(stack.enter_context(tempfile.TemporaryDirectory())))
    deployment.environment["FAIRFILL_SCHEMA_REGISTRY_URL"] = registry
    stack.callback(lambda: [instance.kill() for instance in deployment.instances])
    deployment.command("topics", FLAG, "--partitions", 2)
    deployment.work_off(BEFORE_THE_FLAG)
    deployment.start(FLAG, "--config", "recommended").wait_for_log("caught up on account bookings", count=2)
    deployment.send_in_turn(BEFORE_THE_SINK)

    # The example is used as it is, but for the prefix.
    connector = json.loads((EXAMPLES / "jdbc-sink.json").read_text())
    topic = connector["config"]["topics"] = connector["config"]["topics"].replace("fairfill.", prefix)
    abort_a_row(deployment, topic)
    worker.add(connector | {"name": prefix + connector["name"]})
    assert await_true_table(deployment, worker, database) == 3
    print("After a backlog with an aborted row in it, the table has the 3 rows that stand.")

    for name, (events, action, rows) in STEPS.items():
        before = deployment.tail("bookings")
        deployment.send_in_turn(events)
        actions = [booking["action"] for booking in deployment.tail("bookings") if booking not in before]
        assert actions == [action], f"the events for {name} gave {actions}"
        assert await_true_table(deployment, worker, database) == rows
        print(f"After {name}, it has the {rows} rows that stand.")
    check_statement(deployment, database)
    print("Its totals and digests agree with the statement's, and no longer do once a row is deleted.")


def main():
    argparse.ArgumentParser(prog="python -m tests.connect", description=__doc__).parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    print("Starting PostgreSQL, Kafka, a schema registry and Kafka Connect")
    try:
        with ExitStack() as stack:
            book_through_connect(stack)
    except (AssertionError, BrokerError, OSError, RuntimeError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
