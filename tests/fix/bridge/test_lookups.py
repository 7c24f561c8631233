"""A lookup reads each record of a real topic once at most, however often it is asked."""

from fairfill.fix.bridge import index
from fairfill.fix.bridge.lookups import Lookups
from fairfill.fix.bridge.route import Route
from fairfill.fix.dialect import Dialect, comp_id
from fairfill.fix.reports import DropCopySettings
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, home_partition
from fairfill.schemas import json_codec
from fairfill.schemas.parts import in_parts
from tests.events import fill
from tests.fix.bridge.firm import booking
from tests.fix.broker import message

RECORDS = 5000


class Counting:
    def __init__(self, firm):
        self.deployment, self.offsets = firm.deployment, 0
        self.wire = self.deployment.connection.wire()
        cluster = Cluster(self.deployment.connection, self.deployment.topics, self.deployment.group_id)
        dialect = Dialect("4.4", comp_id("NORTH"), comp_id("BROKER"))
        route = Route(cluster, firm.fix_in, firm.fix_out, DropCopySettings(), dialect)
        self.lookups = Lookups(route, self.deployment.admin, self.wire, self.read)

    def read(self, ranges):
        self.offsets += sum(end - start for start, end in ranges.values())
        return read_ranges(self.deployment.connection, self.deployment.group_id, ranges)

    def cost(self):
        offsets, self.offsets = self.offsets, 0
        return offsets


def trade(exec_id, day, price=10):
    return json_codec.read_input(fill(exec_id, 1, price, trade_date=f"2026-12-{day}"))


def test_a_fill_is_found_without_reading_its_partition_again(firm):
    counting, like = Counting(firm), trade("c", 15)
    find = counting.lookups.fill

    def publish(*fills):
        values = map(counting.wire.encode, fills)
        firm.receive(*values, topic=firm.deployment.topics.fills, partition=home_partition(like.key, 2))
        counting.lookups.look_afresh()

    publish(*(trade(f"x{number}", 14) for number in range(RECORDS)))
    assert (find(like, "lost"), counting.cost()) == (None, RECORDS)
    assert (find(like, "another"), counting.cost()) == (None, 0)
    assert (find(like, "x7"), counting.cost()) == (trade("x7", 14), 1)

    # The latest day up to the correction's counts, and of that day's copies the first.
    publish(trade("x7", 15), trade("x7", 15, price=11), trade("x7", 16), trade("x7", 13), trade("lost", 14))
    assert (find(like, "x7"), counting.cost()) == (trade("x7", 15), 5 + 1)
    assert find(like, "lost") == trade("lost", 14)

    # A fill that is in memory is not fetched, and does not hide a later day's.
    for exec_id in "x7", "x8":
        counting.lookups.remember_fill(trade(exec_id, 14))
    counting.cost()
    assert (find(like, "x8"), counting.cost()) == (trade("x8", 14), 0)
    assert find(like, "x7") == trade("x7", 15)


def test_a_cancelled_booking_and_a_rejected_instruction_are_found_likewise(firm, deployment):
    counting, names = Counting(firm), [f"n{number}" for number in range(RECORDS)]
    # The service's usual schemas have no room for the versions of the orders.
    lookups, large = counting.lookups, booking("large")._replace(order_versions=(), currency_places=None)
    parts = [counting.wire.encode(part) for part in in_parts(large, 200)]
    firm.receive(*parts, topic=deployment.topics.bookings)
    firm.book(*names)
    record = deployment.records(deployment.topics.bookings)[-1]
    assert lookups.ended(large._replace(replaces="lost"), record) is None
    counting.cost()
    found = lookups.ended(large._replace(replaces="large"), record)
    assert (json_codec.encode(found), counting.cost()) == (json_codec.encode(large), len(parts))

    firm.create(firm.fix_out, 2)
    producer = deployment.connection.producer()
    for name in names:
        headers = [("fairfill.block", "block"), ("fairfill.booking_id", name)]
        producer.produce(firm.fix_out, message(f"35=J|70=id-{name}"), name, headers=headers)
    assert producer.flush(30) == 0
    assert (lookups.instructed("lost"), counting.cost()) == (None, RECORDS)
    assert (lookups.instructed("id-n1"), counting.cost()) == (("block", "n1"), 1)


def test_an_index_keeps_to_its_depth_and_its_room_and_sees_through_equal_hashes(firm, monkeypatch):
    monkeypatch.setattr(index, "_PAGE_OFFSETS", 4)
    monkeypatch.setattr(index, "_HASHES", 2)
    monkeypatch.setattr(index, "_MOST_ENTRIES", 12)
    counting = Counting(firm)
    names = index.Index(counting.read, lambda record: [record.value().decode()], depth=8)
    for partition in 0, 1:
        firm.receive(*(b"%d" % number for number in range(16)), partition=partition)

    def found(name, partition, end):
        place = firm.fix_in, partition
        list(names.widen({place: (0, end)}))
        indexed = counting.cost()
        offsets = [record.offset() for record in names.records(place, name)]
        counting.cost()
        return offsets, indexed

    assert found("2", 0, end=10) == ([2], 8)
    assert found("2", 0, end=16) == ([], 6)
    assert found("9", 1, end=16) == ([9], 8)
    assert found("9", 0, end=16) == ([9], 8)
