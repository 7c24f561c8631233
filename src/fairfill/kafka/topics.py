"""The topics: their names, their creation, and the checks that catch a wrong set-up before it can misbook."""

import logging
import time
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, murmur2
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType  # type: ignore[attr-defined]

from fairfill.consumer.changelog.records import ADDED_PARTITIONS, LOST_CHANGELOG, check_stamp
from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import Connection, SetupError, describe
from fairfill.kafka.reading import (
    ASK_S,
    Place,
    committed_ranges,
    patiently,
    read_ranges,
    refresh_leaders,
)
from fairfill.schemas.events import CACHED_BLOCKS

log = logging.getLogger("fairfill")

DEFAULT_PREFIX = "fairfill."
DEFAULT_PARTITIONS = 12
_TIMEOUT_S = 15
_LEAST_RECORD_BYTES = 1_000_000
# Every transaction ends its changelog records with a value, so one is this close to the end.
_TAIL_RECORDS = 8
# Kafka compacts only closed segments, and by default closes one a week. Some services forbid the setting.
_HOURLY_SEGMENTS = {"segment.ms": "3600000"}
_REFUSED_CONFIG = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)


class Topics(NamedTuple):
    orders: str
    fills: str
    allocations: str
    bookings: str
    dead_letter: str
    changelog: str
    rerouted: str

    @classmethod
    def named(cls, prefix: str = DEFAULT_PREFIX, **names: str | None) -> "Topics":
        topics = cls(*(names.get(role) or prefix + role.replace("_", "-") for role in cls._fields))
        for name in topics:
            if topics.count(name) > 1:
                raise SetupError(f"{name} is named for two topics; each needs a name of its own")
        return topics

    @property
    def inputs(self) -> tuple[str, str, str]:
        return self.orders, self.fills, self.rerouted

    @property
    def aligned(self) -> tuple[str, ...]:
        """Those whose partition N all belong to the same blocks."""
        return *self.inputs, self.changelog


@lru_cache(maxsize=CACHED_BLOCKS)
def home_partition(key: BlockKey, partitions: int) -> int:
    return murmur2(key.record_key(), partitions)


def partition_counts(admin: AdminClient, names: Iterable[str]) -> dict[str, int]:
    """Of those that exist."""
    counts = {}
    for name in names:
        topic = patiently(partial(admin.list_topics, name, timeout=_TIMEOUT_S)).topics[name]
        if topic.error is None:
            counts[name] = len(topic.partitions)
        elif topic.error.code() not in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE):
            raise SetupError(f"cannot use topic {name}: {topic.error.str()}")
    return counts


def require(admin: AdminClient, names: Iterable[str]) -> dict[str, int]:
    names = list(names)
    counts = partition_counts(admin, names)
    _refuse_missing(names, counts)
    return counts


def _refuse_missing(names: Iterable[str], counts: Mapping[str, int]) -> None:
    if missing := [name for name in names if name not in counts]:
        raise SetupError(f"there is no topic {', '.join(missing)}; create it with `fairfill topics`")


def create_missing(
    admin: AdminClient, topics: Topics, partitions: int | None = None, replication_factor: int | None = None
) -> list[str]:
    counts = partition_counts(admin, topics)
    existing = _aligned_count({name: counts[name] for name in topics.aligned if name in counts})
    if existing and partitions and partitions != existing:
        raise SetupError(
            f"the topics have {existing} partitions, and the count cannot change; leave out --partitions, "
            "or see 'Moving to a new topic prefix' in docs/operations.md"
        )
    for name in counts if replication_factor else ():
        found = patiently(partial(admin.list_topics, name, timeout=_TIMEOUT_S)).topics[name].partitions
        if (replicas := min(len(each.replicas) for each in found.values())) != replication_factor:
            log.warning(
                "%s keeps its replication factor of %d; Kafka's own tools can change it", name, replicas
            )
    configs = {
        topics.changelog: {"cleanup.policy": "compact"},
        # A dead letter may be the only copy of a fill.
        topics.dead_letter: {"cleanup.policy": "delete", "retention.ms": "-1"},
    }
    shape = existing or partitions or DEFAULT_PARTITIONS, replication_factor or -1
    missing = {name: configs.get(name, {"cleanup.policy": "delete"}) for name in topics if name not in counts}
    wished = {
        name: config | _HOURLY_SEGMENTS if name == topics.changelog else config
        for name, config in missing.items()
    }
    refusals = _create(admin, wished, *shape)
    if (refusal := refusals.get(topics.changelog)) and refusal.code() in _REFUSED_CONFIG:
        del refusals[topics.changelog]
        refusals |= _create(admin, {topics.changelog: missing[topics.changelog]}, *shape)
        if topics.changelog not in refusals:
            log.warning("Kafka refuses segment.ms, so %s will be compacted less often", topics.changelog)
    for name, refusal in refusals.items():
        if refusal.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise SetupError(f"cannot create topic {name}: {describe(KafkaException(refusal))}")
    # The brokers hear of a topic a moment after the controller has made it.
    deadline = time.monotonic() + _TIMEOUT_S
    while len(partition_counts(admin, topics)) < len(topics) and time.monotonic() < deadline:
        time.sleep(0.05)
    return [name for name in missing if name not in refusals]


def _create(
    admin: AdminClient, configs: Mapping[str, dict[str, str]], partitions: int, replicas: int
) -> dict[str, KafkaError]:
    """Returns why, for those that were not made."""
    wanted = [NewTopic(name, partitions, replicas, config=config) for name, config in configs.items()]
    asked = (
        admin.create_topics(wanted, request_timeout=_TIMEOUT_S, operation_timeout=_TIMEOUT_S)
        if wanted
        else {}
    )
    return {name: fault.args[0] for name, done in asked.items() if (fault := done.exception())}


def check(connection: Connection, admin: AdminClient, topics: Topics, group_id: str) -> int:
    """Returns the partition count that the blocks are spread over."""
    counts = partition_counts(admin, topics)
    if topics.bookings in counts and topics.changelog not in counts:
        raise SetupError(
            f"there is no topic {topics.changelog}; before the first run create it with `fairfill topics`, "
            f"and after it {LOST_CHANGELOG}"
        )
    _refuse_missing(topics, counts)
    partitions = _aligned_count({name: counts[name] for name in topics.aligned})
    _check_configs(admin, topics)

    # A new partition is empty, so an instance that owned only new ones would never see the count change.
    ranges = committed_ranges(admin, {topics.changelog: partitions})
    tails = {place: (max(start, end - _TAIL_RECORDS), end) for place, (start, end) in ranges.items()}
    for record in read_ranges(connection, group_id, tails, committed_only=False):
        if (value := record.value()) is not None:
            check_stamp(value, partitions)

    # The group's offsets tell a lost changelog too, but they expire.
    for (_, number), (start, end) in ranges.items():
        if 0 < start == end:
            raise SetupError(emptied(topics.changelog, number))
    booked = _booked_partition(connection, admin, topics, group_id, counts[topics.bookings], ranges)
    # The second look at the changelog is for another instance's first commit.
    if (
        booked is not None
        and not committed_ranges(admin, {topics.changelog: partitions})[topics.changelog, booked][1]
    ):
        raise SetupError(
            f"{topics.bookings} has bookings but partition {booked} of {topics.changelog} holds no state, so "
            f"they could be booked again; {LOST_CHANGELOG}"
        )
    return partitions


def emptied(changelog: str, number: int) -> str:
    return (
        f"partition {number} of {changelog} holds no state, since Kafka has deleted its records, so its "
        f"blocks could be booked again; {LOST_CHANGELOG}"
    )


def _booked_partition(
    connection: Connection,
    admin: AdminClient,
    topics: Topics,
    group_id: str,
    booking_partitions: int,
    changelog: Mapping[Place, tuple[int, int]],
) -> int | None:
    """One whose changelog was never written, though a block of its own has been booked."""
    blank = {number for (_, number), (_, end) in changelog.items() if not end}
    if not blank:
        return None
    ranges = committed_ranges(admin, {topics.bookings: booking_partitions})
    if len(blank) < len(changelog):
        # A sound deployment has blank partitions too, and must not have to read its bookings.
        aligned = booking_partitions == len(changelog)
        ranges = {place: span for place, span in ranges.items() if aligned and place[1] in blank}
    homes = (
        murmur2(record.key() or b"", len(changelog)) for record in read_ranges(connection, group_id, ranges)
    )
    return next((home for home in homes if home in blank), None)


def _aligned_count(counts: Mapping[str, int]) -> int:
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise SetupError(
            f"partition counts must be equal, but {listed}; before the first run add partitions to the "
            f"smaller ones, and after it {ADDED_PARTITIONS}"
        )
    return max(counts.values(), default=0)


def _configs(admin: AdminClient, topics: Topics) -> dict[str, dict[str, str]]:
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in topics]
    configs = {}
    for resource, answer in admin.describe_configs(resources, request_timeout=2 * ASK_S).items():
        try:
            configs[resource.name] = {key: entry.value for key, entry in answer.result().items()}
        except KafkaException as fault:
            refresh_leaders(admin, [resource.name])
            cause = f"cannot read the settings of topic {resource.name}: {describe(fault)}"
            raise KafkaException(KafkaError(fault.args[0].code(), cause)) from None
    return configs


def _check_configs(admin: AdminClient, topics: Topics) -> None:
    for name, config in patiently(partial(_configs, admin, topics)).items():
        policy = config["cleanup.policy"]
        if name == topics.changelog and policy != "compact":
            raise SetupError(
                f"{name} has cleanup.policy={policy}, which loses state; set it to compact alone"
            )
        if name not in (topics.changelog, topics.allocations) and "compact" in policy:
            raise SetupError(
                f"{name} is compacted, which keeps one record for each product and client; "
                "set its cleanup.policy to delete"
            )
        if (
            name not in (topics.orders, topics.fills)
            and int(config.get("max.message.bytes") or _LEAST_RECORD_BYTES) < _LEAST_RECORD_BYTES
        ):
            raise SetupError(
                f"{name} caps records too low; set its max.message.bytes to {_LEAST_RECORD_BYTES} or more"
            )
