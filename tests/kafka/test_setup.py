"""Set-up mistakes are caught at start, in one line that names the fix."""

import pytest
from confluent_kafka.admin import NewPartitions

from fairfill.consumer.changelog import records as changelog
from fairfill.kafka.topics import partition_counts, topic_configs
from tests.events import filled_block
from tests.service import Deployment, wait_for
from tools.broker import free_port


def refusal(deployment, *arguments):
    done = deployment.command(*arguments, check=False)
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    return line


def refusal_to_run(deployment):
    return refusal(deployment, "run", "--metrics-port", 0)


def grow(deployment, names, partitions):
    for done in deployment.admin.create_partitions(
        [NewPartitions(name, partitions) for name in names]
    ).values():
        done.result()
    wait_for(
        lambda: set(partition_counts(deployment.admin, names).values()) == {partitions}, "new partitions"
    )


def test_topics_creates_what_is_missing_with_the_count_of_the_rest(deployment):
    fills = deployment.topics.fills
    deployment.admin.delete_topics([fills])[fills].result()
    wait_for(lambda: not partition_counts(deployment.admin, [fills]), "the deletion")
    assert f"there is no topic {fills}; create it with `fairfill topics`" in refusal_to_run(deployment)

    rows = [line.split() for line in deployment.command("topics").stdout.splitlines()[1:]]

    assert rows == [[name, "2", "created" if name == fills else "checked"] for name in deployment.topics]
    assert "the count cannot change" in refusal(deployment, "topics", "--partitions", 3)


def test_the_inputs_get_the_brokers_clock_and_an_older_topic_is_only_advised_of_it(deployment):
    orders, fills = deployment.topics.orders, deployment.topics.fills

    def clocks():
        configs = topic_configs(deployment.admin, [orders, fills])
        return [configs[name]["message.timestamp.type"] for name in (orders, fills)]

    assert clocks() == ["LogAppendTime", "LogAppendTime"]
    deployment.configure(fills, {"message.timestamp.type": "CreateTime"})
    wait_for(lambda: "CreateTime" in clocks(), "the new setting")

    [advice] = deployment.command("topics").stderr.splitlines()
    assert f"--entity-name {fills} --add-config message.timestamp.type=LogAppendTime" in advice
    assert clocks() == ["LogAppendTime", "CreateTime"]


def test_unequal_partition_counts_are_refused(deployment):
    grow(deployment, [deployment.topics.fills], 3)

    assert f"must be equal, but {deployment.topics.orders} has 2, {deployment.topics.fills} has 3" in (
        refusal_to_run(deployment)
    )


def test_a_partition_count_that_has_changed_is_refused(deployment):
    instance = deployment.start()
    deployment.send(filled_block(2, 2))
    deployment.wait_until_caught_up()
    instance.stop()

    grow(deployment, deployment.topics.aligned, 3)

    line = refusal_to_run(deployment)
    assert "stored over 2 partitions and the topics now have 3" in line
    assert "see 'Recover'" in line


@pytest.mark.parametrize(
    ("role", "config", "advice"),
    [
        ("changelog", {"cleanup.policy": "delete"}, "set it to compact alone"),
        ("changelog", {"cleanup.policy": "compact,delete"}, "set it to compact alone"),
        ("fills", {"cleanup.policy": "compact"}, "set its cleanup.policy to delete"),
        ("bookings", {"max.message.bytes": 10_000}, "set its max.message.bytes to 1000000 or more"),
    ],
)
def test_a_topic_that_would_lose_records_is_refused(deployment, role, config, advice):
    deployment.configure(getattr(deployment.topics, role), config)

    assert advice in refusal_to_run(deployment)


def test_a_changelog_newer_than_the_program_is_refused(deployment):
    producer = deployment.connection.producer()
    producer.produce(deployment.topics.changelog, b"%d 2 {}" % (changelog.FORMAT_VERSION + 1), b"key")
    assert producer.flush(60) == 0

    assert "upgrade fairfill" in refusal_to_run(deployment)


def test_an_unreachable_broker_gets_one_line(tmp_path):
    nobody = Deployment(f"127.0.0.1:{free_port()}", "test.", tmp_path)

    assert "cannot reach Kafka at 127.0.0.1:" in refusal_to_run(nobody)


@pytest.mark.parametrize(
    ("name", "value"),
    [("PORT", "tcp://10.0.0.1:9092"), ("COMPRESSION_TYPE", "zip"), ("ACKS", "1"), ("SASL_USERNAME", "desk")],
)
def test_a_refused_property_is_traced_to_its_variable(tmp_path, name, value):
    nobody = Deployment(f"127.0.0.1:{free_port()}", "test.", tmp_path)
    nobody.environment |= {"FAIRFILL_KAFKA_CLIENT_ID": "sound", f"FAIRFILL_KAFKA_{name}": value}

    assert refusal(nobody, "topics").endswith(f"(set by FAIRFILL_KAFKA_{name})")
