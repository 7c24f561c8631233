"""Settings, and the clients' own properties. Nothing here connects to anything."""

import logging
import os
from types import SimpleNamespace

import click
import pytest
from click.testing import CliRunner

from fairfill.cli.cluster import cluster_options
from fairfill.cli.main import main
from fairfill.cli.run import run
from fairfill.cli.setting_table import NAMES
from fairfill.cli.settings import config_option, unknown_variables
from fairfill.cli.topics import topics
from fairfill.kafka.connection import CLIENT_LOG, Connection
from tests.deploy.manual import rows_titled


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Reads settings as `fairfill run` does, and stops short of connecting."""
    monkeypatch.chdir(tmp_path)

    def invoke(*flags, toml=None, **variables):
        got = SimpleNamespace()

        @click.command()
        @cluster_options
        @config_option
        def probe(cluster, **others):
            cluster.connection.check_properties()
            cluster.connection.wire()
            vars(got).update(others, **vars(cluster))

        probe.params = run.params
        if toml is not None:
            (tmp_path / "f.toml").write_bytes(toml if isinstance(toml, bytes) else toml.encode())
            variables["config"] = "f.toml"
        environment = {f"FAIRFILL_{name.upper()}": value for name, value in variables.items()}
        monkeypatch.setattr(main, "get_command", lambda *_: probe)
        result = CliRunner().invoke(main, ["run", *flags], env=environment, catch_exceptions=False)
        got.exit_code, got.output = result.exit_code, result.output
        return got

    return invoke


def refusal(got):
    assert got.exit_code == 2
    [line] = got.output.splitlines()
    return line.removeprefix("Error: ")


def test_a_flag_comes_before_a_variable_and_that_before_the_file(start):
    toml = "metrics_port = 1\nconflate = true"
    assert (start().metrics_port, start().conflate) == (9464, False)
    assert (start(toml=toml).metrics_port, start(toml=toml).conflate) == (1, True)
    got = start(toml=toml, metrics_port="2", conflate="false")
    assert (got.metrics_port, got.conflate) == (2, False)
    got = start("--metrics-port=3", "--no-conflate", toml=toml, metrics_port="2", conflate="1")
    assert (got.metrics_port, got.conflate) == (3, False)


def test_properties_merge_by_the_same_precedence(start):
    toml = '[kafka]\nlinger.ms = 1\n"client.id" = "file"\nclient.rack = "file"\ncheck.crcs = true'
    variables = {"kafka_client_id": "env", "kafka_linger_ms": "2", "kafka_log__level": "3"}
    got = start("-X", "client.id=a=b", toml=toml, kafka_client_rack="", **variables)
    assert got.connection.properties == {
        "linger.ms": "2",
        "client.id": "a=b",
        "client.rack": "file",
        "check.crcs": "true",
        "log_level": "3",
    }


def test_a_flag_comes_before_an_alias_of_it_in_the_file(start):
    got = start("-Xlinger.ms=3", toml="[kafka]\nlinger.ms = 20000\nqueue.buffering.max.ms = 20000")
    assert got.exit_code == 0, "a linger of 20 s would be refused"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_the_same_however_it_was_saved(start, encoding):
    toml = (
        'Error-Account = "Zürich"\r\nbootstrap_servers = ["a:1", "b:2"]\r\nepsilon = 1e-9\r\npartitions = 3'
    )
    got = start(toml=toml.encode(encoding))
    assert (got.error_account, got.connection.bootstrap_servers, got.epsilon) == ("Zürich", "a:1,b:2", "1E-9")


def test_a_line_end_after_a_name_does_not_make_it_another(start):
    got = start(group_id="desk\n", instance_id=" a\r\n")
    assert (got.group_id, got.instance_id) == ("desk", "a")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"metrics_port": "tcp://a:1"}, "FAIRFILL_METRICS_PORT: 'tcp://a:1' is not a valid integer"),
        ({"toml": "metrics_port = 1.5"}, "f.toml: metrics_port: '1.5' is not a valid integer"),
        ({"toml": "conflate = 'maybe'"}, "f.toml: conflate: 'maybe' is not a valid boolean"),
        ({"toml": "method = 'best'"}, "f.toml: method: 'best' is not one of"),
        ({"toml": "epsilon = nan"}, "f.toml: epsilon: it must be 0, or from"),
        ({"toml": "bootstrap_servers = []"}, "f.toml: bootstrap_servers: '' is empty"),
        ({"toml": "metric_port = 1"}, "f.toml: 'metric_port' is not a setting; did you mean metrics_port?"),
        ({"toml": "max-swaps = 1\nmax_swaps = 2"}, "f.toml: max_swaps is set twice"),
        ({"toml": "[kafka]\nconflate = true"}, "f.toml: conflate is under [kafka]; move it above"),
        ({"toml": "method = best-fit"}, "f.toml is not TOML: Invalid value (at line 1"),
        ({"toml": b"error_account = 'Z\xfcrich'"}, "f.toml is not UTF-8"),
        ({"config": "none.toml"}, "cannot read none.toml: No such file"),
        ({"bootstrap_server": "a:1"}, "FAIRFILL_BOOTSTRAP_SERVER is not a setting; did you mean"),
        ({"topic_prefix": "a b"}, "'a borders' cannot name a topic"),
        ({"fills_topic": "fairfill.orders"}, "fairfill.orders is named for two topics"),
        ({"schema_registry_urls": "http://a"}, "the schema registry property urls does nothing without"),
        ({"toml": "[schema_registry]\nurl = 'http://a'"}, "the schema registry property url cannot be set"),
    ],
)
def test_a_bad_setting_is_one_line_that_says_where_it_was_written(start, given, message):
    assert refusal(start(**given)).startswith(message)


def test_a_variable_that_is_no_setting_is_noticed(monkeypatch):
    for name in ("RETENTION", "CONFIG", "METHOD", "KAFKA_LINGER_MS"):
        monkeypatch.setitem(os.environ, f"FAIRFILL_{name}", "1")
    assert unknown_variables() == ["FAIRFILL_RETENTION"]


@pytest.mark.parametrize(
    "assignment",
    [
        *("acks=1", "request.required.acks=1", "topic.acks=1", "topic.request.required.acks=1"),
        *("enable.auto.commit=true", "auto.commit.enable=true", "topic.auto.offset.reset=latest"),
        *("default.topic.config=acks=1", "default.topic.config.acks=1", "topic.partitioner=random"),
        *("isolation.level=read_uncommitted", "enable.idempotence=false", "transactional.id=a"),
        *("group.protocol=consumer", "partition.assignment.strategy=roundrobin", "metadata.broker.list=a"),
        *("queue.buffering.max.messages=10", "queue.buffering.max.kbytes=10", "message.max.bytes=1000"),
        *("topic.blacklist=fills", "test.mock.num.brokers=1", "logger=a", "error_cb=a", "on_delivery=a"),
    ],
)
def test_no_property_can_undo_a_guarantee(start, assignment):
    name = assignment.partition("=")[0]
    assert refusal(start("-X", assignment)).startswith(f"the Kafka property {name} cannot be set: ")


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ("lingers=1", 'No such configuration property: "lingers"'),
        ("ACKS=1", 'No such configuration property: "ACKS"'),
        ("compression.type=zip", 'Invalid value "zip"'),
        ("session.timeout.ms=45s", "a plain number, with no unit"),
        ("fetch.max.bytes=5_000_000", "a plain number, with no unit"),
        ("session.timeout.ms=1000", "must be above heartbeat.interval.ms (1000)"),
        ("max.poll.interval.ms=100", "must be >= `session.timeout.ms`"),
        ("delivery.timeout.ms=20000", "must be set <= `transaction.timeout.ms`"),
        ("retries=0", "`retries` must be set >= 1"),
        ("max.in.flight=6", "`max.in.flight` must be set <= 5"),
        ("ssl.ca.location=ca.pem", "does nothing without security.protocol"),
        ("security.protocol=ssl ssl.ca.location=ca.pem", "check the file that ssl.ca.location names"),
        ("security.protocol=sasl_ssl sasl.mechanism=PLAIN", "sasl.username and sasl.password must be set"),
    ],
)
def test_a_property_that_any_client_would_refuse_or_misread_is_one_line(start, assignments, message):
    assert message in refusal(start(*(f"-X{assignment}" for assignment in assignments.split())))


def test_each_client_gets_only_the_properties_that_are_meant_for_it(caplog):
    properties = {
        **dict.fromkeys(("fetch.min.bytes", "queued.min.messages", "linger.ms", "retries"), "5"),
        **dict.fromkeys(("session.timeout.ms", "max.poll.interval.ms", "transaction.timeout.ms"), "60000"),
        **dict.fromkeys(("max.partition.fetch.bytes", "batch.size", "topic.request.timeout.ms"), "50000"),
        "compression.codec": "zstd",
        "check.crcs": "true",
        "debug": "conf",
    }
    connection, offline = Connection("unused", properties), {"bootstrap.servers": ""}

    def logged(client):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, CLIENT_LOG.name):
            client.poll(0.1)
        assert "will be ignored" not in caplog.text
        return caplog.text

    consumer = connection.consumer("group", offline)
    assert "fetch.min.bytes = 5" in logged(consumer)
    consumer.close()
    assert "compression.codec = zstd" in logged(connection.producer(offline))


@pytest.mark.parametrize(
    "flags",
    [
        ("-X", "sasl.password", "hunter2"),
        ("-X", "sasl.password: hunter2=="),
        ("-X", "sasl.pasword=hunter2", "-X", "security.protocol=sasl_ssl"),
        ("--schema-registry-url", "me:hunter2@registry"),
        ("--schema-registry-url", "tcp://me:hunter2@registry"),
        ("--schema-registry-url", "tcp://me:a@hunter2/b#c@registry"),
        ("--schema-registry-url", "http://me:a,hunter2@registry"),
        ("--schema-registry-url", "http://me:a@registry,me:hunter2@other"),
        ("--schema-registry-url", "http://me:[hunter2]@registry", "--schema-registry-property", "a=b"),
        ("--schema-registry-url=http://a", "--schema-registry-property", "proxy=ftp://me:hunter2@proxy"),
        ("--schema-registry-url=http://a", "--schema-registry-property", "basic.auth.user.info=hunter2"),
    ],
)
def test_a_slip_in_giving_a_password_does_not_print_it(start, flags):
    assert "hunter2" not in refusal(start(*flags))


def test_the_manual_lists_every_setting_with_its_default():
    table = rows_titled("reference/settings.md", "Setting")
    documented = {name: defaults for names, _, defaults, _ in table for name in names}
    assert documented.keys() == set(NAMES)
    for option in (*run.params, *topics.params):
        if option.name in NAMES and isinstance(option.default, str | int):
            assert documented[option.name][0].lower() == str(option.default).lower()
