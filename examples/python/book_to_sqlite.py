"""Applies fairfill's bookings to a SQLite database, exactly once, and posts their cash.

Each record's effect and its offset are stored in one SQLite transaction, and reading resumes from the stored
offsets. So the program may be killed at any moment. It needs confluent-kafka and fastavro alone.
"""

import argparse
import functools
import json
import sqlite3
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from decimal import Decimal, getcontext
from io import BytesIO
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from fastavro.schema import fingerprint, to_parsing_canonical_form

Booking = dict[str, Any]
Decode = Callable[[bytes], Booking]

getcontext().prec = 60  # Amounts have up to 38 digits, and Python would round sums to 28.

BLOCK_KEY = ("product", "client", "side", "trade_date", "block_ref")
# Decimals are TEXT, since SQLite would keep a number as a float.
TABLES = """
CREATE TABLE IF NOT EXISTS bookings (  -- every NEW, REPLACE and CANCEL, in the order applied
    booking_id TEXT PRIMARY KEY, action TEXT, replaces TEXT, revision INTEGER,
    product TEXT, client TEXT, side TEXT, trade_date TEXT, block_ref TEXT);
CREATE INDEX IF NOT EXISTS by_block ON bookings (product, client, side, trade_date, block_ref, revision);
CREATE TABLE IF NOT EXISTS accounts (  -- of the bookings that stand
    booking_id TEXT, account TEXT, quantity TEXT, average_price TEXT, residual TEXT,
    PRIMARY KEY (booking_id, account));
CREATE TABLE IF NOT EXISTS executions (  -- of the bookings that stand
    booking_id TEXT, account TEXT, exec_id TEXT, quantity TEXT, price TEXT,
    PRIMARY KEY (booking_id, account, exec_id));
CREATE TABLE IF NOT EXISTS entries (  -- a journal that is only added to; a debit is positive
    entry_id INTEGER PRIMARY KEY, booking_id TEXT, account TEXT, ledger TEXT, currency TEXT,
    settlement_date TEXT, amount TEXT, reverses INTEGER UNIQUE);
CREATE INDEX IF NOT EXISTS by_booking ON entries (booking_id);
CREATE TABLE IF NOT EXISTS parts (  -- of the bookings that are not yet whole
    booking_id TEXT, part INTEGER, value BLOB, PRIMARY KEY (booking_id, part));
CREATE TABLE IF NOT EXISTS offsets (
    topic TEXT, partition INTEGER, next_offset INTEGER, PRIMARY KEY (topic, partition));
"""
POST = "INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)"


def take(db: sqlite3.Connection, decode: Decode, value: bytes) -> None:
    booking = decode(value)
    booking_id, block = booking["booking_id"], [str(booking[name]) for name in BLOCK_KEY]
    last_id, last_action, last_revision = db.execute(
        "SELECT booking_id, action, max(revision) FROM bookings"
        " WHERE (product, client, side, trade_date, block_ref) = (?, ?, ?, ?, ?)",
        block,
    ).fetchone()
    if booking["revision"] <= (last_revision or 0):
        return  # a repeat

    parts = [booking]
    if booking["parts"] > 1:
        db.execute("INSERT OR IGNORE INTO parts VALUES (?, ?, ?)", (booking_id, booking["part"], value))
        [held] = db.execute("SELECT count(*) FROM parts WHERE booking_id = ?", [booking_id]).fetchone()
        if held < booking["parts"]:
            return
        rows = db.execute("SELECT value FROM parts WHERE booking_id = ? ORDER BY part", [booking_id])
        parts = [decode(part) for [part] in rows]
        db.execute("DELETE FROM parts WHERE booking_id = ?", [booking_id])

    standing = None if last_action == "CANCEL" else last_id
    if booking["replaces"] != standing:
        # The topic had dropped some before we began. Each booking is whole, so the result is still right.
        print(f"{booking_id} ends {booking['replaces']}, but {standing} stood here", file=sys.stderr)
    db.execute("DELETE FROM accounts WHERE booking_id = ?", [standing])
    db.execute("DELETE FROM executions WHERE booking_id = ?", [standing])
    db.execute(
        "INSERT INTO bookings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (booking_id, booking["action"], booking["replaces"], booking["revision"], *block),
    )
    accounts = [account for part in parts for account in part["accounts"]]  # none on a CANCEL
    for account in accounts:
        book_account(db, booking_id, account)

    # `changed` compares with the booking that this one replaces, so it holds only if that stood here.
    unchanged = {each["id"] for each in accounts if not each["changed"] and booking["replaces"] == standing}
    left_alone = reverse_entries(db, booking_id, block, unchanged)
    for account in {each["id"]: each for each in accounts}.values():
        # A block with no currency has no net, and so no cash.
        if account["net"] is not None and account["id"] not in left_alone:
            post_entries(db, booking, account)


def book_account(db: sqlite3.Connection, booking_id: str, account: dict[str, Any]) -> None:
    owner = booking_id, account["id"]
    totals = (text(account[name]) for name in ("quantity", "average_price", "residual"))
    # An account that goes on in the next part states the same totals again.
    db.execute("INSERT OR IGNORE INTO accounts VALUES (?, ?, ?, ?, ?)", (*owner, *totals))
    db.executemany(
        "INSERT INTO executions VALUES (?, ?, ?, ?, ?)",
        (
            (*owner, row["exec_id"], text(row["quantity"]), text(row["price"]))
            for row in account["executions"]
        ),
    )


def reverse_entries(
    db: sqlite3.Connection, booking_id: str, block: list[str], unchanged: set[str]
) -> set[str]:
    """Reverses the block's standing entries, except those of unchanged accounts. Returns whose it left."""
    standing = db.execute(
        "SELECT entry_id, account, ledger, currency, settlement_date, amount"
        " FROM bookings JOIN entries AS entry USING (booking_id)"
        " WHERE (product, client, side, trade_date, block_ref) = (?, ?, ?, ?, ?) AND reverses IS NULL"
        " AND NOT EXISTS (SELECT 1 FROM entries WHERE reverses = entry.entry_id) ORDER BY entry_id",
        block,
    ).fetchall()
    for entry_id, account, *where, amount in standing:
        if account not in unchanged:
            db.execute(POST, (booking_id, account, *where, text(-Decimal(amount)), entry_id))
    return unchanged & {account for _, account, *_ in standing}


def post_entries(db: sqlite3.Connection, booking: Booking, account: dict[str, Any]) -> None:
    sign = 1 if booking["side"] == "BUY" else -1
    amounts = {
        "securities": sign * account["gross"],
        "residual": -(account["residual"] or Decimal(0)),
        **{f"charge:{charge['type']}": charge["amount"] for charge in account["charges"]},
        "cash": -sign * account["net"],
    }
    if sum(amounts.values()):
        sys.exit(f"{booking['booking_id']} does not balance for {account['id']!r}")
    owner = booking["booking_id"], account["id"]
    settles = booking["settlement_date"] and booking["settlement_date"].isoformat()
    for ledger, amount in amounts.items():
        if amount:
            db.execute(POST, (*owner, ledger, booking["currency"], settles, text(amount), None))


def text(number: Decimal | None) -> str | None:
    return None if number is None else f"{number.normalize():f}"


def decoder(schemas: Path, registry_url: str | None) -> Decode:
    """Reads both framings. Another release's schema goes in the folder as booking-VERSION.avsc."""
    reader = fastavro.parse_schema(json.loads((schemas / "booking.avsc").read_bytes()))
    writers = {}
    for path in schemas.glob("booking*.avsc"):
        schema = fastavro.parse_schema(json.loads(path.read_bytes()))
        writers[bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))] = schema

    @functools.cache
    def registered(schema_id: int) -> Any:
        from confluent_kafka.schema_registry import SchemaRegistryClient

        with SchemaRegistryClient({"url": registry_url}) as client:
            return fastavro.parse_schema(json.loads(client.get_schema(schema_id).schema_str))

    def decode(value: bytes) -> Booking:
        if value[:2] == b"\xc3\x01" and value[2:10] in writers:
            return fastavro.schemaless_reader(BytesIO(value[10:]), writers[value[2:10]], reader)
        if value[:1] == b"\x00" and registry_url:
            return fastavro.schemaless_reader(
                BytesIO(value[5:]), registered(int.from_bytes(value[1:5])), reader
            )
        # Never skip a booking: stop, and go on from here once the cause is fixed.
        sys.exit(
            f"unknown schema {value[:10].hex()}: add its file to {schemas}, or set --schema-registry-url"
        )

    return decode


def follow(db: sqlite3.Connection, consumer: Consumer, topic: str, decode: Decode, exit_at_end: bool) -> None:
    about = consumer.list_topics(topic, timeout=30).topics[topic]
    if about.error:
        sys.exit(f"cannot read {topic}: {about.error.str()}")
    stored = dict(db.execute("SELECT partition, next_offset FROM offsets WHERE topic = ?", [topic]))
    unfinished = set(about.partitions)
    consumer.assign([TopicPartition(topic, n, stored.get(n, OFFSET_BEGINNING)) for n in unfinished])

    while unfinished or not exit_at_end:
        record = consumer.poll(0.5)
        if record is None:
            continue
        if error := record.error():
            if error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            unfinished.discard(record.partition())
            continue
        with db:
            db.execute("BEGIN IMMEDIATE")
            take(db, decode, record.value() or b"")
            place = topic, record.partition(), record.offset() + 1
            db.execute("INSERT OR REPLACE INTO offsets VALUES (?, ?, ?)", place)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="the SQLite file; made if missing")
    parser.add_argument("--bootstrap-servers", default="localhost:9092")
    parser.add_argument("--topic", default="fairfill.bookings")
    parser.add_argument(
        "--schemas",
        type=Path,
        default=Path(__file__).resolve().parent / "../../src/fairfill/schemas",
        help="the folder that holds booking.avsc",
    )
    parser.add_argument("--schema-registry-url", help="needed if the service runs with one")
    parser.add_argument("--exit-at-end", action="store_true", help="stop once everything is applied")
    given = parser.parse_args()

    decode = decoder(given.schemas, given.schema_registry_url)
    properties = {
        "bootstrap.servers": given.bootstrap_servers,
        "isolation.level": "read_committed",  # or bookings that were aborted would be applied
        "group.id": "book-to-sqlite",  # the client wants one, but offsets are kept in the database
        "enable.auto.commit": False,
        "auto.offset.reset": "error",  # bookings that the topic has dropped unread must not pass unnoticed
        "enable.partition.eof": True,
    }
    with closing(sqlite3.connect(given.database)) as db, closing(Consumer(properties)) as consumer:
        db.execute("PRAGMA journal_mode = WAL")
        db.executescript(TABLES)
        with suppress(KeyboardInterrupt):
            follow(db, consumer, given.topic, decode, given.exit_at_end)


if __name__ == "__main__":
    main()
