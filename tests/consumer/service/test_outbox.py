"""What the service logs of a surplus, and when."""

from unittest.mock import Mock

import pytest

from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.consumer.service.outbox import Outbox
from fairfill.engine.task import Settings
from fairfill.kafka.topics import Topics
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.books.test_surplus import FULL, HELD, RECOMMENDED
from tests.consumer.blocks.desk import NOON_S, at, fill, order, told


class Service:
    def __init__(self, caplog):
        self.outbox, self._caplog = Outbox(Topics.named(), Wire()), caplog
        self.drop_memory()

    def drop_memory(self):
        self.outbox.empty()
        self._pipeline = Pipeline(BlockStore(), Policy(Settings(**RECOMMENDED)), self.outbox, lambda: NOON_S)

    def work(self, *events):
        for event in events:
            assert self._pipeline.handle(json_codec.read_input(event), None) == "accepted"

    def commit(self, *events):
        """Gives the warnings of one transaction."""
        self.work(*events)
        self._caplog.clear()
        self.outbox.empty()[1].publish(Mock(), 0, NOON_S)
        return [line for line in self._caplog.records if "more than it now orders" in line.message]


@pytest.fixture
def service(caplog):
    return Service(caplog)


def test_each_change_of_a_surplus_is_logged_once(service):
    batches = [
        FULL,
        [HELD[-1], told("close", 10)],
        [told("reopen", 11)],
        [order({"a": 200, "b": 800}, version=3, time=at(12))],
        [told("override", 13, {"a": 600})],
        [told("override", 14)],
    ]
    logged = [[line.largest for line in service.commit(*batch)] for batch in batches]
    assert logged == [[], [["a=300"]], [], [["a=400"]], [], [["a=400"]]]


def test_a_batch_that_is_dropped_logs_nothing_and_does_not_silence_its_repeat(service, caplog):
    service.work(*HELD)
    service.drop_memory()
    assert caplog.records == []
    assert [line.levelname for line in service.commit(*HELD)] == ["WARNING"]


def test_the_line_names_only_the_largest_of_many_accounts(service):
    many = {f"a{size}": size for size in range(1, 51)}
    withdrawn = order({}, version=2, time=at(9), status="WITHDRAWN")
    [line] = service.commit(order(many, time=at(0)), fill("x", 1275, time=at(5)), withdrawn)
    assert (line.accounts, line.quantity) == (50, "1275")
    assert line.largest == [f"a{size}={size}" for size in range(50, 40, -1)]
