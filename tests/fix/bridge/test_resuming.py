"""Whatever becomes of the group's offsets, no booking goes out twice unmarked, or is skipped in silence."""

from functools import partial

import pytest
from confluent_kafka import OFFSET_INVALID, TopicPartition, murmur2

from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.fix.bridge.resuming import Resumer, Resumption, offset_to_commit
from fairfill.fix.bridge.route import Route
from fairfill.fix.dialect import Dialect, comp_id
from fairfill.fix.reports import DropCopySettings
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster
from fairfill.schemas.parts import in_parts
from tests.events import order
from tests.fix.bridge.firm import TODAY, booking, execution
from tests.fix.broker import message
from tests.service import wait_for

GONE = OFFSET_INVALID


def sent(firm, count):
    wait_for(lambda: len(firm.instructions()) >= count, "the instructions")
    return sorted((each[70], each[97]) for each in firm.instructions())


def test_offsets_that_are_lost_or_moved_neither_repeat_nor_skip_a_booking(firm, deployment):
    flags = "--client", "north", "--from-date", "2001-01-01", "-X", "session.timeout.ms=6000"
    deployment.send([order({"a": 100}, currency="USD")])
    firm.book("a", "b")
    firm.book("c", partition=1)
    firm.receive(execution("17=1"))
    bridge = firm.bridge(*flags)
    bridge.wait_for_log("instructed", 3)
    wait_for(lambda: deployment.records(deployment.topics.fills), "the fill")

    # The offsets expire while it is cut off, those of fix-in too.
    bridge.freeze()
    firm.lose_offsets()
    firm.book("d")
    bridge.resume()
    assert sent(firm, 4) == [(name, None) for name in "abcd"]
    wait_for(lambda: len(deployment.records(deployment.topics.fills)) == 2, "the fill to come again")
    first, again = deployment.outputs(deployment.topics.fills)
    assert (again, again["trade_date"].replace("-", "")) == (first, TODAY)
    bridge.stop()

    firm.move_offset(0)
    firm.book("e")
    bridge = firm.bridge(*flags)
    assert sent(firm, 5) == [(name, None) for name in "abcde"]
    bridge.stop()

    firm.book("f")
    firm.move_offset(5)
    firm.book("g")
    firm.bridge(*flags)
    assert sent(firm, 7)[4:] == [("e", None), ("f", "Y"), ("g", None)]


def test_possible_resends_are_marked_to_the_last_though_the_bridge_dies_among_them(firm, deployment):
    names = [f"{number:04}" for number in range(6000)]  # These are too many for one transaction.
    firm.create(firm.fix_out, 1)
    firm.receive(b"an instruction", topic=firm.fix_out)
    firm.expire(firm.fix_out, 0)
    firm.book(*names)
    firm.crash("after", "fix-out")
    assert 0 < len(deployment.records(firm.fix_out)) < len(names)

    firm.book("new")
    bridge = firm.bridge()
    bridge.wait_until(lambda: '"booking_id": "new"' in bridge.log_path.read_text(), "the new booking")
    assert sent(firm, len(names) + 1) == [*((name, "Y") for name in names), ("new", None)]


class Past:
    """The topics as an earlier bridge left them. Its instructions have only the headers that 0.2.0 wrote."""

    def __init__(self, firm, outlets=1):
        deployment = firm.deployment
        self.firm, self.place, self.wire = firm, (deployment.topics.bookings, 0), deployment.connection.wire()
        firm.create(firm.fix_out, outlets)
        cluster = Cluster(deployment.connection, deployment.topics, deployment.group_id)
        dialect = Dialect("4.4", comp_id("NORTH"), comp_id("BROKER"))
        route = Route(cluster, firm.fix_in, firm.fix_out, DropCopySettings(), dialect, "2002-01-01")
        read = partial(read_ranges, deployment.connection, firm.group_id)
        self._resumer = Resumer(route, deployment.admin, self.wire, read, Metrics({}, (), lambda: True))
        self.producer = deployment.connection.producer()

    def instruct(self, *names, more="", producer=None):
        producer = self.producer if producer is None else producer
        for name in names:
            headers = [("fairfill.block", name), ("fairfill.booking_id", name)]
            value, key = message(f"35=J|{more}|70={name}"), booking(name).key.record_key()
            producer.produce(self.firm.fix_out, value, key, headers=headers)
        assert producer.flush(30) == 0

    def publish(self, *values):
        self.firm.receive(*values, topic=self.place[0])

    def resumption(self, committed):
        if isinstance(committed, int):
            committed = TopicPartition(*self.place, committed)
        return self._resumer.resumptions({self.place: committed})[self.place]


def test_the_bridge_resumes_after_the_last_booking_that_was_sent_whatever_the_offset_says(firm, caplog):
    past = Past(firm)
    firm.book(*"abcd")
    assert past.resumption(GONE) == Resumption(0)
    past.instruct("a", "b")
    aborting = firm.deployment.connection.producer({"transactional.id": firm.group_id})
    aborting.init_transactions(30)
    aborting.begin_transaction()
    past.instruct("c", producer=aborting)
    aborting.abort_transaction(30)

    old_stamp = offset_to_commit(past.place, 1, 0)
    for committed in GONE, 0, 2, old_stamp:
        assert past.resumption(committed) == Resumption(2)
    assert caplog.messages == []
    assert past.resumption(3) == Resumption(2, resends_until=3)
    # The bridge's own offset may lie past bookings that gave no instruction.
    assert past.resumption(offset_to_commit(past.place, 3, 0)) == Resumption(3, is_committed=True)
    moved_with_its_stamp = TopicPartition(*past.place, 4, old_stamp.metadata)
    assert past.resumption(moved_with_its_stamp) == Resumption(2, resends_until=4)


def test_bookings_whose_instructions_may_have_expired_are_possible_resends(firm, caplog):
    past = Past(firm)
    firm.book(*"abcd")
    past.instruct(*"abc")
    firm.expire(firm.fix_out, 0, before=2)
    assert past.resumption(GONE) == Resumption(3)

    firm.expire(firm.fix_out, 0)
    assert past.resumption(GONE) == Resumption(0, resends_until=4)
    # An upgrade from 0.2.0 sends nothing again, and says what it could not confirm.
    caplog.clear()
    assert past.resumption(4) == Resumption(4)
    assert [(each.bookings, each.first, each.last) for each in caplog.records] == [(4, "a", "d")]

    # The offsets are lost once more, after the first has been sent again.
    past.instruct("a", more="97=Y")
    assert past.resumption(GONE) == Resumption(1, resends_until=4)


def test_one_partition_of_fix_out_does_not_vouch_for_another(firm):
    past = Past(firm, outlets=3)
    outlets = {name: murmur2(booking(name).key.record_key(), 3) for name in "abcdefghijkl"}
    kept, later, *_ = (name for name, outlet in outlets.items() if outlet == 0)
    expired, *_ = (name for name, outlet in outlets.items() if outlet == 1)
    firm.book(kept, expired, later)
    past.instruct(kept, expired)
    assert past.resumption(GONE) == Resumption(2)
    firm.expire(firm.fix_out, 1)
    assert past.resumption(GONE) == Resumption(1, resends_until=2)


def test_parts_and_bookings_that_gave_no_instruction_do_not_hide_the_last_that_did(firm, caplog):
    past = Past(firm)
    parts = [past.wire.encode(part) for part in in_parts(booking("large"), 200)]
    assert len(parts) > 1
    old = past.wire.encode(booking("old", trade_date="2001-01-01"))
    firm.book("refused")
    past.publish(*parts, b"junk", *[old] * 3000)
    past.instruct("large")
    assert past.resumption(GONE) == Resumption(1 + len(parts))
    assert [(each.bookings, each.first) for each in caplog.records] == [(1, "refused")]


@pytest.mark.parametrize("committed", [GONE, 1])
def test_bookings_that_may_have_been_deleted_unsent_are_reported(firm, caplog, committed):
    past = Past(firm)
    firm.book(*"abc")
    past.instruct("a")
    firm.expire(*past.place, before=2)
    assert past.resumption(committed) == Resumption(2)
    assert "may have been deleted before it was read" in caplog.text
