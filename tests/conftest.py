import os
import signal
import uuid
from contextlib import contextmanager

import pytest
from hypothesis import HealthCheck, settings

from tests.needs import need_java_broker, unavailable
from tests.service import Deployment
from tools.broker import JavaBroker, docker, free_port, jars
from tools.broker.node import LOOPBACK, READY_LOG_LINE

KAFKA_FIXTURES = {"bootstrap_servers", "own_broker"}
# `make quick` leaves out what needs Java or a browser, and the few tests that take many seconds.
SLOW_FIXTURES = {"browser", "java", "registry_url"}
# A test is slow if its id starts with one of these.
SLOW_TESTS = (
    "tests/audit/test_examiner.py",
    "tests/audit/test_forgeries.py",
    "tests/audit/test_rules.py",
    "tests/cli/test_demo.py",
    "tests/consumer/blocks/test_limits.py",
    "tests/deploy/test_alerts.py",
    "tests/engine/test_fair_over_time.py",
    "tests/engine/test_golden.py",
    "tests/examples/test_guide.py",
    "tests/examples/test_python.py::test_the_hard_day",
    "tests/fix/test_writing.py::test_quickfixj",
    "tests/kafka/test_setup.py::test_an_unreachable_broker",
    "tests/releases/test_earlier_rules.py",
    "tests/releases/test_examples.py",
    "tests/releases/test_stored_state.py",
    "tests/simulation/test_desk_days.py",
    "tests/simulation/test_loop.py::test_the_seeds_catch",
    "tests/simulation/test_recovery.py",
    "tests/simulation/test_same_as_released.py",
    "tests/simulation/test_together.py",
    "tests/test_packaging.py",
    "tests/tools/test_fixtures.py",
    "tests/web/test_days.py",
    "tests/web/test_explain.py::test_the_page_of_a_big_block",
)

# The same examples on every run, however slow the machine.
settings.register_profile(
    "fairfill", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("fairfill")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: needs Java or a browser, or takes many seconds")
    # The shell's settings for the service must not steer it under test. FAIRFILL_TEST_* steer the tests.
    for name in list(os.environ):
        if name.startswith("FAIRFILL_") and not name.startswith("FAIRFILL_TEST_"):
            del os.environ[name]
    # A run in the background inherits an ignored Ctrl-C, and would pass that on to the commands it stops.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_itemcollected(item):
    if KAFKA_FIXTURES.intersection(item.fixturenames):
        item.add_marker(pytest.mark.kafka)
    if SLOW_FIXTURES.intersection(item.fixturenames) or item.nodeid.startswith(SLOW_TESTS):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def bootstrap_servers():
    """Real Kafka, shared by the whole run: keep to your `topic_prefix`, and never stop it."""
    if given := os.environ.get("FAIRFILL_TEST_BOOTSTRAP_SERVERS"):
        yield given
    elif docker.engine_answers():
        with kafka_container() as address:
            yield address
    elif missing := jars.missing_tools():
        unavailable(
            f"this test needs Kafka: start Docker, or install {' and '.join(missing)}, "
            "or set FAIRFILL_TEST_BOOTSTRAP_SERVERS"
        )
    else:
        with JavaBroker() as broker:
            yield broker.bootstrap_servers


@pytest.fixture
def own_broker():
    """A started broker that this test alone uses, and may stop, kill and start again."""
    need_java_broker()
    with JavaBroker() as broker:
        yield broker


@pytest.fixture
def topic_prefix():
    """Unique even on a broker that earlier runs have used."""
    return f"test-{uuid.uuid4().hex[:12]}."


@pytest.fixture
def deployment(bootstrap_servers, topic_prefix, tmp_path):
    """With its topics made, of two partitions each, and no instance started."""
    with Deployment(bootstrap_servers, topic_prefix, tmp_path) as made:
        yield made.create_topics()


@contextmanager
def kafka_container():
    # Imported here because they are slow to load. The library's own KafkaContainer runs only
    # Confluent's image, while this is the one that `make broker` runs.
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    port = free_port()
    container = DockerContainer(docker.IMAGE, env=docker.environment(port))
    container.ports[str(port)] = (LOOPBACK, port)  # with_bind_ports would publish on every interface
    with container.waiting_for(LogMessageWaitStrategy(READY_LOG_LINE)):
        yield f"{LOOPBACK}:{port}"
