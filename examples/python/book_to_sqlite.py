"""Applies fairfill's bookings to a SQLite database, exactly once, and posts their cash.

Each record's effect and its offset are stored in one SQLite transaction, and reading resumes from the stored
offsets. So the program may be killed at any moment. It needs confluent-kafka and fastavro alone.

An offset fits any log, so the ids of the cluster and of the topic are stored too. It stops wherever going on
could miss a booking, and --reload brings it back in step.
"""

import argparse
import functools
import json
import sqlite3
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from decimal import Decimal, getcontext
from io import BytesIO
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient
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
CREATE TABLE IF NOT EXISTS logs (  -- the log that each topic's offsets are in
    topic TEXT PRIMARY KEY, cluster_id TEXT, topic_id TEXT);
"""
DECIMALS = ("quantity", "price", "average_price", "gross", "residual", "accrued", "amount", "net")
WAY_BACK = "get back in step with `fairfill bookings --json > FILE`, and then --reload FILE"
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
        return  # A repeat changes nothing, and nor does a booking that a later one has overtaken.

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
        # This follows a reload or a recovery. The higher revision ends whatever stands, named or not.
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
        "accrued": sign * (account.get("accrued") or Decimal(0)),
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


def from_json(line: bytes) -> Booking:
    """Reads a line of `fairfill bookings --json` into the types that Avro gives."""
    booking = json.loads(line)
    for account in booking["accounts"]:
        for row in (account, *account["executions"], *account["charges"]):
            row.update({name: Decimal(row[name]) for name in DECIMALS if row.get(name) is not None})
    booking["settlement_date"] = booking["settlement_date"] and date.fromisoformat(booking["settlement_date"])
    return booking


def look_up(admin: AdminClient, topic: str) -> tuple[tuple[str, str], int]:
    """Returns the ids of the cluster and of the topic, and the number of partitions."""
    cluster = admin.list_topics(topic, timeout=30)
    about = cluster.topics[topic]
    if about.error:
        sys.exit(f"cannot read {topic}: {about.error.str()}")
    topic_id = ""  # The cluster of `fairfill demo` cannot describe a topic.
    if not cluster.cluster_id.startswith("mockCluster"):
        answers = admin.describe_topics(TopicCollection([topic]), request_timeout=30)
        topic_id = str(answers[topic].result().topic_id)
    return (cluster.cluster_id, topic_id), len(about.partitions)


def count_partitions(db: sqlite3.Connection, admin: AdminClient, topic: str) -> int:
    """It stops the program if the topic is not the one that the stored offsets are in."""
    found, partitions = look_up(admin, topic)
    with db:
        db.execute("INSERT OR IGNORE INTO logs VALUES (?, ?, ?)", (topic, *found))
    stored = db.execute("SELECT cluster_id, topic_id FROM logs WHERE topic = ?", [topic]).fetchone()
    if stored != found:
        change = "is on another cluster" if stored[0] != found[0] else "was deleted and made again"
        sys.exit(f"{topic} {change}; {WAY_BACK}")
    return partitions


def reload(db: sqlite3.Connection, consumer: Consumer, admin: AdminClient, topic: str, path: Path) -> None:
    """Takes the bookings that stand, and starts again at the oldest record that the topic still has."""
    found, partitions = look_up(admin, topic)
    with db, path.open("rb") as lines:
        db.execute("DELETE FROM parts")
        for line in lines:
            take(db, from_json, line)
        db.execute("INSERT OR REPLACE INTO logs VALUES (?, ?, ?)", (topic, *found))
        db.execute("DELETE FROM offsets WHERE topic = ?", [topic])
        for number in range(partitions):
            first, _ = consumer.get_watermark_offsets(TopicPartition(topic, number), timeout=30)
            db.execute("INSERT INTO offsets VALUES (?, ?, ?)", (topic, number, first))


def apply(db: sqlite3.Connection, decode: Decode, record: Message) -> int:
    """Stores a record's effect with the offset to resume from, and returns that offset."""
    error = record.error()
    if error and error.code() == KafkaError._AUTO_OFFSET_RESET:
        sys.exit(f"partition {record.partition()} no longer has the next offset to read; {WAY_BACK}")
    if error and error.code() != KafkaError._PARTITION_EOF:
        raise KafkaException(error)
    # The end of a partition lies past a transaction's marker, whose deletion must not look like a loss.
    next_offset = record.offset() if error else record.offset() + 1
    with db:
        db.execute("BEGIN IMMEDIATE")
        if not error:
            take(db, decode, record.value() or b"")
        place = record.topic(), record.partition(), next_offset
        db.execute("INSERT OR REPLACE INTO offsets VALUES (?, ?, ?)", place)
    return next_offset


def follow(
    db: sqlite3.Connection, consumer: Consumer, admin: AdminClient, topic: str, decode: Decode, to_end: bool
) -> None:
    stored = dict(db.execute("SELECT partition, next_offset FROM offsets WHERE topic = ?", [topic]))
    assigned, unfinished, records = 0, set(), []
    while True:
        # A running client says nothing when its topic is made again, or is given more partitions.
        added = range(assigned, count_partitions(db, admin, topic))
        if added:
            # Offset 0 is asked for by number, so that it is an error if Kafka has deleted it.
            consumer.incremental_assign([TopicPartition(topic, n, stored.get(n, 0)) for n in added])
            unfinished.update(added)
            assigned = added.stop
        reached = {record.partition(): apply(db, decode, record) for record in records}
        unfinished -= {record.partition() for record in records if record.error()}
        if reached:
            # The group's offsets only let tools show the lag.
            consumer.commit(offsets=[TopicPartition(topic, *place) for place in reached.items()])
        if to_end and not unfinished:
            return
        records = consumer.consume(500, 0.5)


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
    parser.add_argument("--reload", type=Path, metavar="FILE", help="what `fairfill bookings --json` printed")
    given = parser.parse_args()

    decode = decoder(given.schemas, given.schema_registry_url)
    properties = {
        "bootstrap.servers": given.bootstrap_servers,
        "isolation.level": "read_committed",  # or bookings that were aborted would be applied
        "group.id": "book-to-sqlite",
        "enable.auto.commit": False,
        "auto.offset.reset": "error",  # bookings that the topic has dropped unread must not pass unnoticed
        "enable.partition.eof": True,
    }
    admin = AdminClient({"bootstrap.servers": given.bootstrap_servers, "allow.auto.create.topics": False})
    with closing(sqlite3.connect(given.database)) as db, closing(Consumer(properties)) as consumer:
        db.execute("PRAGMA journal_mode = WAL")
        db.executescript(TABLES)
        if given.reload:
            reload(db, consumer, admin, given.topic, given.reload)
        with suppress(KeyboardInterrupt):
            follow(db, consumer, admin, given.topic, decode, given.exit_at_end)


if __name__ == "__main__":
    main()
