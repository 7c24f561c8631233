"""What a bridge carries, between which topics, and the checks of those topics before it starts."""

import logging
import time
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from confluent_kafka import KafkaError, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType  # type: ignore[attr-defined]

from fairfill.fix.dialect import Dialect
from fairfill.fix.reports import Reading
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.connection import SetupError, describe
from fairfill.kafka.reading import committed_ranges, patiently
from fairfill.kafka.topics import partition_counts, require

log = logging.getLogger("fairfill")

_TIMEOUT_S = 15
_LEAST_RECORD_BYTES = 1_000_000


@dataclass(frozen=True)
class Route:
    cluster: Cluster
    fix_in: str
    fix_out: str
    reading: Reading
    dialect: Dialect | None  # without one, no booking is read
    from_date: str | None = None

    def __post_init__(self) -> None:
        names = [*self.cluster.topics, self.fix_in, self.fix_out]
        if len(set(names)) < len(names):
            raise SetupError("--fix-in-topic and --fix-out-topic each need a name that no other topic has")

    @property
    def group_id(self) -> str:
        return f"{self.cluster.group_id}.fix"

    @property
    def inputs(self) -> dict[str, str]:
        """Each topic, and its role, which is the same under any prefix."""
        return {self.fix_in: "fix_in"} | ({self.cluster.topics.bookings: "bookings"} if self.dialect else {})


def prepare_topics(route: Route, admin: AdminClient) -> None:
    """Creates the bridge's own topics if they are missing, in the shape of the bookings topic."""
    topics = route.cluster.topics
    require(admin, (topics.fills, topics.bookings, topics.dead_letter))
    own = [route.fix_in, route.fix_out] if route.dialect else [route.fix_in]
    if missing := [name for name in own if name not in partition_counts(admin, [name])]:
        _create(admin, missing, like=topics.bookings)
    for name in own:
        config = patiently(partial(_config, admin, name))
        if "compact" in config["cleanup.policy"]:
            raise SetupError(f"{name} is compacted, which loses messages; set its cleanup.policy to delete")
        if name == route.fix_out and int(config.get("max.message.bytes") or 1 << 30) < _LEAST_RECORD_BYTES:
            raise SetupError(f"{name} caps records too low; set its max.message.bytes to 1000000 or more")


def refuse_to_instruct_again(route: Route, admin: AdminClient) -> None:
    """Only the group's offsets say which bookings have gone out, and Kafka deletes those of an idle group."""
    if route.dialect is None or route.from_date:
        return
    # In this order, since every instance commits its offsets before it writes its first instruction.
    if not any(end for _, end in committed_ranges(admin, require(admin, [route.fix_out])).values()):
        return
    [(bookings, count)] = require(admin, [route.cluster.topics.bookings]).items()
    with closing(route.cluster.connection.consumer(route.group_id)) as asker:
        partitions = [TopicPartition(bookings, number) for number in range(count)]
        offsets = patiently(partial(asker.committed, partitions, timeout=_TIMEOUT_S))
    if all(each.offset < 0 and not each.error for each in offsets):
        raise SetupError(
            f"{route.fix_out} has been written to, and the group {route.group_id} has no offsets, so every "
            "booking would be sent again; set --from-date to the first trade date that has not been sent"
        )


def _create(admin: AdminClient, names: list[str], like: str) -> None:
    partitions = patiently(partial(admin.list_topics, like, timeout=_TIMEOUT_S)).topics[like].partitions
    shape = len(partitions), len(partitions[0].replicas)
    wanted = [NewTopic(name, *shape, config={"cleanup.policy": "delete"}) for name in names]
    for name, done in admin.create_topics(wanted, request_timeout=_TIMEOUT_S).items():
        if (fault := done.exception()) is None:
            log.info("created a topic", extra={"topic": name})
        elif fault.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise SetupError(f"cannot create topic {name}: {describe(fault)}")
    # The brokers hear of a topic a moment after the controller has made it.
    deadline = time.monotonic() + _TIMEOUT_S
    while len(partition_counts(admin, names)) < len(names) and time.monotonic() < deadline:
        time.sleep(0.05)


def _config(admin: AdminClient, name: str) -> dict[str, str]:
    [answer] = admin.describe_configs([ConfigResource(ResourceType.TOPIC, name)], request_timeout=5).values()
    return {key: entry.value for key, entry in answer.result().items()}
