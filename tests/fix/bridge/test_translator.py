"""What is hard to arrange on a broker: parts that are mixed or missing, and faults amid a booking."""

from types import SimpleNamespace

import pytest

from fairfill.fix.bridge import sending
from fairfill.fix.bridge import translator as module
from fairfill.fix.bridge.lookups import Lookups
from fairfill.fix.bridge.route import Route
from fairfill.fix.bridge.translator import Translator
from fairfill.fix.dialect import Dialect, comp_id
from fairfill.fix.reports import DropCopySettings
from fairfill.kafka.connection import Connection
from fairfill.kafka.topics import Cluster, Topics
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import RegistryUnavailable
from fairfill.schemas.parts import in_parts
from tests.events import fill, order
from tests.fix.broker import Instruction, report
from tests.service import replayed

TOPICS, WIRE = Topics.named(), Wire()
PLACE = TOPICS.bookings, 0


def record(value, topic=TOPICS.bookings):
    parts = {"topic": topic, "partition": 0, "offset": 0, "key": None, "headers": None, "timestamp": (1, 1)}
    return SimpleNamespace(**{name: lambda it=it: it for name, it in (parts | {"value": value}).items()})


@pytest.fixture(scope="module")
def booking():
    return json_codec.read_event(replayed([order({"a": 1, "b": 1}), fill("x1", 2, 10)])[-1])


def parts_of(booking, name):
    first, second = in_parts(booking._replace(booking_id=name, order_ids=()), 200)
    return record(WIRE.encode(first)), record(WIRE.encode(second))


@pytest.fixture
def translator():
    dialect = Dialect("4.4", comp_id("NORTH"), comp_id("BROKER"))
    route = Route(Cluster(Connection("unused"), TOPICS, "group"), "in", "out", DropCopySettings(), dialect)
    return Translator(route, WIRE, Lookups(route, None, WIRE, None))


def published(translator):
    return [
        Instruction(value)[70] if topic == "out" else WIRE.decode(value).reason
        for topic, _, value, *_ in translator.work.records
    ]


def test_no_offset_may_be_committed_amid_the_parts_of_any_booking(translator, booking):
    (a1, a2), (b1, b2) = parts_of(booking, "a"), parts_of(booking, "b")
    for each in (a1, b1, record(b"junk"), a2):
        assert (translator.take(each), published(translator)) == (False, [])
    assert (translator.take(b2), published(translator)) == (True, ["not_avro", "a", "b"])


def test_a_booking_that_lacks_a_part_is_a_dead_letter(translator, booking, monkeypatch):
    first, second = parts_of(booking, "a")
    assert (translator.take(second), translator.take(first)) == (True, False)
    assert not translator.give_up_on_parts(PLACE)
    monkeypatch.setattr(module, "_PARTS_WITHIN_S", 0)
    assert translator.give_up_on_parts(PLACE)
    assert (published(translator), translator.awaits_parts(PLACE)) == (["malformed"] * 2, False)


def test_a_record_that_meets_an_outage_is_taken_once_when_it_is_given_again(translator, booking, monkeypatch):
    def unavailable(*_):
        raise RegistryUnavailable

    first, second = parts_of(booking, "a")
    translator.take(first)
    with monkeypatch.context() as patched:
        patched.setattr(sending, "instruction", unavailable)
        with pytest.raises(RegistryUnavailable):
            translator.take(second)
    assert (translator.take(second), published(translator)) == (True, ["a"])


def test_a_bug_or_a_message_too_large_for_kafka_stops_only_its_own_booking(translator, booking, monkeypatch):
    for writer in (lambda *_: 1 / 0, lambda *_: bytes(1_000_000)):
        monkeypatch.setattr(sending, "instruction", writer)
        assert translator.take(record(WIRE.encode(booking)))
    assert published(translator) == ["internal_error", "limit_exceeded"]


def test_a_bridge_with_no_client_does_not_drop_a_fill_in_silence(translator):
    translator.take(record(report(), "in"))
    assert published(translator) == ["invalid"]
