"""Books into PostgreSQL. Given a trade date it catches up and reconciles; given none it follows for ever."""

import json
import os
import subprocess
import sys
from decimal import Decimal

import psycopg

from fairfill.client import Config, Subscriber

db = psycopg.connect(autocommit=True)  # The PG* variables say where, as they do for psql.
config = Config(
    os.environ.get("FAIRFILL_BOOTSTRAP_SERVERS", "localhost:9092"),
    topic_prefix=os.environ.get("FAIRFILL_TOPIC_PREFIX", "fairfill."),
    schema_registry_url=os.environ.get("FAIRFILL_SCHEMA_REGISTRY_URL"),
)
subscriber = Subscriber(config, group_id="books")


def book(bookings, position):
    with db.transaction():
        db.execute("UPDATE subscriber SET position = %s", [position])
        for it in bookings:
            # A higher revision ends whatever stands for its block. Any other changes nothing.
            db.execute("DELETE FROM blocks WHERE block_id = %s AND revision < %s", [it.block_id, it.revision])
            row = [it.block_id, it.revision, it.booking_id, it.action]
            row += [it.trade_date, it.client, it.product, it.side, it.currency]
            insert = "INSERT INTO blocks VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s) ON CONFLICT DO NOTHING"
            if db.execute(insert, row).rowcount:
                rows = [(it.block_id, a.id, a.quantity, a.average_price, a.net) for a in it.accounts]
                db.cursor().executemany("INSERT INTO accounts VALUES (%s, %s, %s, %s, %s)", rows)


def read(batches_from):
    [position] = db.execute("SELECT position FROM subscriber").fetchone()
    for bookings, after in batches_from(position):
        book(bookings, after)


def fairfill(*arguments):
    return subprocess.check_output([sys.executable, "-m", "fairfill", *arguments, "--json"]).splitlines()


def statement(day):
    lines = [json.loads(line) for line in fairfill("statement", "--trade-date", day)]
    if not lines:
        sys.exit(f"There is no statement of {day}. Check the date and the deployment.")
    return lines


def reconcile(day):
    lines, theirs = statement(day), set()
    for line in lines:
        for total in line["totals"]:
            amounts = (total[name] and Decimal(total[name]) for name in ("quantity", "net"))
            theirs.add((line["client"], line["digest"], total["currency"], total["side"], *amounts))
    read(subscriber.catch_up)  # This comes second, so that it gets all that the statement counts.
    ours = {row[1:] for row in db.execute("SELECT * FROM statement WHERE trade_date = %s", [day])}
    if ours != theirs:
        sys.exit(f"These clients differ: {sorted({client for client, *_ in ours ^ theirs})}")
    print(f"Clients that agree with the statement: {len(lines)}")
    if waiting := [line["client"] for line in lines if not line["complete"]]:
        print(f"The day is not complete. These clients have blocks that wait: {waiting}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        reconcile(sys.argv[1])
    else:
        read(subscriber.follow)
