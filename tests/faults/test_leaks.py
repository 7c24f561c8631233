"""The service collects garbage rarely, so what a failed transaction drops must go with no collection."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from confluent_kafka import Producer

from fairfill.consumer.blocks import block
from fairfill.consumer.pipeline import Policy
from fairfill.consumer.service import assignment
from fairfill.consumer.service.loop import Deployment, Service
from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.engine.task import Settings
from fairfill.kafka import connection
from fairfill.kafka.topics import Cluster
from tests.events import fill, order
from tests.kafka.proxy import Proxy
from tests.service import wait_for

THREADS = Path("/proc/self/task")


def running_clients():
    """Each client of librdkafka has one thread of this name. Only Linux shows them."""
    names = []
    for name in THREADS.glob("*/comm"):
        with suppress(OSError):
            names.append(name.read_text().strip())
    return names.count("rdk:main")


@pytest.fixture
def no_collections():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def tracked(monkeypatch, module, name, base=None):
    """Returns a list that gains a weak reference to each object that the module makes under this name."""
    made = []

    class Tracked(base or getattr(module, name)):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(weakref.ref(self))

    monkeypatch.setattr(module, name, Tracked)
    return made


def alive(references):
    return sum(reference() is not None for reference in references)


@pytest.mark.usefixtures("no_collections")
def test_failed_transactions_leave_no_producer_thread_or_state_behind(
    deployment, bootstrap_servers, monkeypatch
):
    faults = []

    class Faulty(Producer):
        def send_offsets_to_transaction(self, *arguments):
            if faults[-1:] == ["outage"]:
                faults.pop()
                proxy.go_down()
                threading.Timer(6, proxy.come_back).start()
            super().send_offsets_to_transaction(*arguments)

        def commit_transaction(self, timeout):
            if faults[-1:] == ["fenced"]:
                faults.pop()
                rival = {
                    "bootstrap.servers": bootstrap_servers,
                    "transactional.id": f"{deployment.group_id}.a",
                }
                Producer(rival).init_transactions(60)
            super().commit_transaction(timeout)

    producers = tracked(monkeypatch, connection, "Producer", Faulty)
    stores = tracked(monkeypatch, assignment, "BlockStore")
    tapes = tracked(monkeypatch, block, "Tape")
    metrics, stop = Metrics({}, (), bool), threading.Event()

    def count(name, **labels):
        return metrics.registry.get_sample_value(f"fairfill_{name}_total", labels)

    def work(exec_id, time):
        before = count("events", type="fill", outcome="accepted")
        deployment.send([fill(exec_id, 1, 100, time=time)])
        wait_for(lambda: running.done() or count("events", type="fill", outcome="accepted") > before, exec_id)
        assert not running.done(), running.exception()

    # Only a block whose order has changed between its fills gets a tape.
    deployment.send(
        [
            order({"a": 5, "b": 5}, time="2026-01-05T13:00:00Z"),
            order({"a": 5, "b": 9}, version=2, time="2026-01-05T14:00:00Z"),
        ]
    )
    with Proxy(bootstrap_servers) as proxy, ThreadPoolExecutor() as pool:
        cluster = Cluster(connection.Connection(proxy.address), deployment.topics, deployment.group_id)
        settings = Deployment(cluster, 2, "a", Policy(Settings(sharing="as-traded")))
        service = Service(settings, cluster.connection.admin(), metrics, Health(), stop.is_set)
        running = pool.submit(service.run)
        try:
            work("x1", "2026-01-05T13:30:00Z")
            clients = running_clients()
            faults += ["fenced", "fenced", "outage"]
            work("x2", "2026-01-05T14:30:00Z")

            assert count("transactions", result="fatal") + count("transactions", result="aborted") >= 2
            assert len(tapes) >= 3
            assert (alive(stores), alive(tapes)) == (2, 1)
            # A call that was given up, and a scout, each keep a client until their own timeout.
            wait_for(lambda: alive(producers) == 1, "the old producers to end", 20)
            wait_for(lambda: running_clients() <= clients, "their threads to end", 20)
        finally:
            stop.set()
        running.result()
