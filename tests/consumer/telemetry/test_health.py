import socket
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest
from prometheus_client import CollectorRegistry

from fairfill.cli.process import telemetry
from fairfill.consumer.telemetry.health import SILENCE_S, STUCK_S, Health
from fairfill.consumer.telemetry.server import serving
from fairfill.files.messages import Failure

OK = (200, "ok")


@pytest.fixture
def probed():
    """A working service's health, behind the real server, on a clock that the test moves."""
    at = SimpleNamespace(now=0.0, refusal=None)
    at.health = Health(lambda: at.now, lambda: at.refusal)
    at.health.waiting_for = None
    with serving("127.0.0.1", 0, CollectorRegistry(), at.health) as at.port:

        def get(path):
            with closing(HTTPConnection("127.0.0.1", at.port, timeout=30)) as http:
                http.request("GET", path)
                response = http.getresponse()
                return response.status, response.read().decode().strip()

        at.get = get
        yield at


def test_a_stuck_loop_fails_both_probes_until_it_moves(probed):
    assert probed.get("/healthz") == probed.get("/readyz") == OK
    probed.now = STUCK_S + 1
    assert probed.get("/healthz") == (503, "the loop has been stuck for 61 s")
    assert probed.get("/readyz")[0] == 503
    probed.health.beat()
    probed.health.heard_from_broker()
    assert probed.get("/healthz") == probed.get("/readyz") == OK


def test_a_long_step_is_not_blamed_on_kafka(probed):
    probed.now = SILENCE_S + 1
    assert probed.get("/healthz") == OK
    assert probed.get("/readyz") == (503, "the loop has been in one step for 7 s")


def test_an_outage_however_long_is_no_reason_for_a_restart(probed):
    probed.now = 3600
    probed.health.beat()
    assert probed.get("/healthz") == OK
    assert probed.get("/readyz") == (503, "no answer from Kafka for 3600 s")


def test_a_refused_login_is_named_in_place_of_the_silence_that_it_causes(probed):
    probed.now, probed.refusal = 30, "invalid credentials"
    probed.health.beat()
    assert probed.get("/healthz") == OK
    assert probed.get("/readyz") == (503, "cannot log in to Kafka: invalid credentials")


def test_a_restore_is_alive_and_not_ready(probed):
    probed.health.waiting_for = "restoring"
    assert probed.get("/healthz") == OK
    assert probed.get("/readyz?verbose") == (503, "restoring")


def test_a_wrong_path_is_told_the_right_ones(probed):
    assert probed.get("/health") == (404, "try /metrics, /healthz or /readyz")


def test_a_silent_client_holds_up_no_probe(probed):
    with socket.create_connection(("127.0.0.1", probed.port)):
        assert probed.get("/healthz") == OK


def test_a_port_in_use_is_one_line(probed):
    with pytest.raises(Failure, match=r"in use.*--metrics-port"), telemetry("127.0.0.1", probed.port):
        pass
