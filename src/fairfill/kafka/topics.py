"""Names the topics, creates them, and asks how they are set up."""

import logging
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection, murmur2
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType, TopicMetadata  # type: ignore[attr-defined]

from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import Connection, SetupError, describe
from fairfill.kafka.offsets import ASK_S, patiently, refresh_leaders, result_of
from fairfill.kafka.properties import LEAST_RECORD_BYTES
from fairfill.schemas.errors import RECOVER
from fairfill.schemas.events import CACHED_BLOCKS

log = logging.getLogger("fairfill")

DEFAULT_PREFIX = "fairfill."
DEFAULT_PARTITIONS = 12
# These follow the prefix in the names of topics that a deployment needs only if it asks for them.
ACCOUNT_BOOKINGS = "account-bookings"
STATEMENTS = "statements"
_TIMEOUT_S = 15
_REFUSED_CONFIG = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)


class _Preference(NamedTuple):
    """A topic is better with this setting, but some services forbid it."""

    setting: str
    value: str
    if_refused: str


# Kafka compacts only closed segments, and by default closes one a week.
_HOURLY_SEGMENTS = _Preference("segment.ms", "3600000", "will be compacted less often")
# The audit counts an input from when the broker received it.
_BROKERS_CLOCK = _Preference("message.timestamp.type", "LogAppendTime", "is created without it")
# A sink that misses a tombstone keeps its row for good, and by default Kafka removes one after a day.
_LASTING_TOMBSTONES = _Preference(
    "delete.retention.ms",
    str(365 * 86_400_000),
    "keeps tombstones only as long as the broker does by default",
)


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
        topics = cls._make(names.get(role) or prefix + role.replace("_", "-") for role in cls._fields)
        for name in topics:
            if topics.count(name) > 1:
                raise SetupError(f"{name} is named for two topics; each needs a name of its own")
        return topics

    @property
    def inputs(self) -> tuple[str, str, str]:
        return self.orders, self.fills, self.rerouted

    @property
    def aligned(self) -> tuple[str, ...]:
        """In all of these topics, a partition of the same number belongs to the same blocks."""
        return *self.inputs, self.changelog


@dataclass(frozen=True)
class Cluster:
    """Where a deployment lives in Kafka."""

    connection: Connection
    topics: Topics
    group_id: str
    fix_in: str | None = None  # Fills may wait on this topic for the FIX bridge.
    account_bookings: str | None = None  # The service keeps this topic only if it is asked to.

    @property
    def bridge_group_id(self) -> str:
        return f"{self.group_id}.fix"


class TopicIdentity(NamedTuple):
    """A topic that is deleted and made again has the same name, and another id."""

    name: str
    id: str

    def __str__(self) -> str:
        return f"{self.name} {self.id}"


@lru_cache(maxsize=CACHED_BLOCKS)
def home_partition(key: BlockKey, partitions: int) -> int:
    return murmur2(key.record_key(), partitions)


def topic_metadata(admin: AdminClient, name: str) -> TopicMetadata:
    metadata: TopicMetadata = patiently(partial(admin.list_topics, name, timeout=_TIMEOUT_S)).topics[name]
    return metadata


def identify(admin: AdminClient, name: str) -> TopicIdentity:
    def ask() -> TopicIdentity:
        answers = admin.describe_topics(TopicCollection([name]), request_timeout=2 * ASK_S)
        return TopicIdentity(name, str(result_of(answers[name]).topic_id))

    return patiently(ask)


def partition_counts(admin: AdminClient, names: Iterable[str]) -> dict[str, int]:
    """Counts the partitions of each topic, and leaves out the topics that do not exist."""
    counts = {}
    for name in names:
        topic = topic_metadata(admin, name)
        if topic.error is None:
            counts[name] = len(topic.partitions)
        elif topic.error.code() not in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE):
            raise SetupError(f"cannot use topic {name}: {topic.error.str()}")
    return counts


def require(admin: AdminClient, names: Collection[str]) -> dict[str, int]:
    """Counts the partitions of each topic, and raises SetupError if any topic does not exist."""
    counts = partition_counts(admin, names)
    refuse_missing(names, counts)
    return counts


def refuse_missing(names: Iterable[str], counts: Mapping[str, int]) -> None:
    if missing := [name for name in names if name not in counts]:
        raise SetupError(f"there is no topic {', '.join(missing)}; create it with `fairfill topics`")


def aligned_count(topics: Topics, counts: Mapping[str, int]) -> int:
    """Returns the partition count that the aligned topics must share, or 0 if none of them exists."""
    aligned = {name: counts[name] for name in topics.aligned if name in counts}
    if len(set(aligned.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in aligned.items())
        raise SetupError(
            f"partition counts must be equal, but {listed}; before the first run add partitions to the "
            f"smaller ones, and after it {RECOVER}"
        )
    return max(aligned.values(), default=0)


def create_missing(
    admin: AdminClient, topics: Topics, partitions: int | None = None, replication_factor: int | None = None
) -> list[str]:
    """Creates those of the service's topics that do not exist, and returns their names."""
    counts = partition_counts(admin, topics)
    existing = aligned_count(topics, counts)
    if existing and partitions and partitions != existing:
        raise SetupError(
            f"the topics have {existing} partitions, and the count cannot change; leave out --partitions, "
            "or see 'A planned move' in docs/operations.md"
        )
    if replication_factor:
        _warn_of_other_replication(admin, counts, replication_factor)
    preferred = {
        topics.changelog: _HOURLY_SEGMENTS,
        topics.orders: _BROKERS_CLOCK,
        topics.fills: _BROKERS_CLOCK,
    }
    missing = {name: _config_for(name, topics) for name in topics if name not in counts}
    partitions = existing or partitions or DEFAULT_PARTITIONS
    return _create(admin, missing, preferred, partitions, replication_factor or -1)


def _create(
    admin: AdminClient,
    configs: Mapping[str, dict[str, str]],
    preferred: Mapping[str, _Preference],
    partitions: int,
    replicas: int,
) -> list[str]:
    """Creates the topics, each with its preference if Kafka allows that, and names those that it made."""
    create = partial(ask_to_create, admin, partitions=partitions, replicas=replicas)
    extras = {name: {each.setting: each.value} for name, each in preferred.items()}
    refusals = create({name: config | extras.get(name, {}) for name, config in configs.items()})
    for name, preference in preferred.items():
        if name in refusals and refusals[name].code() in _REFUSED_CONFIG:
            del refusals[name]
            refusals |= create({name: configs[name]})
            if name not in refusals:
                log.warning("Kafka refuses %s, so %s %s", preference.setting, name, preference.if_refused)
    await_creation(admin, configs, refusals)
    return [name for name in configs if name not in refusals]


def create_like(
    admin: AdminClient,
    name: str,
    like: str,
    config: dict[str, str],
    replicas: int | None = None,
    preference: _Preference | None = None,
) -> bool:
    """Creates a topic with the partitions and replicas of another, and returns False if it exists."""
    if partition_counts(admin, [name]):
        return False
    require(admin, [like])
    partitions = topic_metadata(admin, like).partitions
    preferred = {name: preference} if preference else {}
    replicas = replicas or len(partitions[0].replicas)
    return bool(_create(admin, {name: config}, preferred, len(partitions), replicas))


def create_account_bookings(admin: AdminClient, name: str, topics: Topics, replicas: int | None) -> bool:
    """Creates the topic with a partition for each of the changelog's, and returns False if it exists."""
    return create_like(
        admin, name, topics.changelog, {"cleanup.policy": "compact"}, replicas, _LASTING_TOMBSTONES
    )


def advice_on_clocks(admin: AdminClient, topics: Topics) -> list[str]:
    """Says how to alter each input topic that keeps its producers' timestamps."""
    setting, value = _BROKERS_CLOCK.setting, _BROKERS_CLOCK.value
    return [
        f"{name} keeps its producers' timestamps, so `verify` cannot tell when an input was received; to "
        f"change that, run `kafka-configs.sh --bootstrap-server HOST:PORT --alter --entity-type topics "
        f"--entity-name {name} --add-config {setting}={value}`"
        for name, config in topic_configs(admin, (topics.orders, topics.fills)).items()
        if config.get(setting) != value
    ]


def _warn_of_other_replication(admin: AdminClient, names: Iterable[str], wanted: int) -> None:
    for name in names:
        replicas = min(len(each.replicas) for each in topic_metadata(admin, name).partitions.values())
        if replicas != wanted:
            log.warning(
                "%s keeps its replication factor of %d; Kafka's own tools can change it", name, replicas
            )


def _config_for(name: str, topics: Topics) -> dict[str, str]:
    if name == topics.changelog:
        return {"cleanup.policy": "compact"}
    if name == topics.dead_letter:
        # A dead letter may be the only copy of a fill.
        return {"cleanup.policy": "delete", "retention.ms": "-1"}
    return {"cleanup.policy": "delete"}


def ask_to_create(
    admin: AdminClient, configs: Mapping[str, dict[str, str]], partitions: int, replicas: int
) -> dict[str, KafkaError]:
    """Asks for a topic with each name and config, and returns Kafka's reason for each that it refuses."""
    if not configs:
        return {}
    wanted = [NewTopic(name, partitions, replicas, config=config) for name, config in configs.items()]
    answers = admin.create_topics(wanted, request_timeout=_TIMEOUT_S, operation_timeout=_TIMEOUT_S)
    return {name: fault.args[0] for name, answer in answers.items() if (fault := answer.exception())}


def await_creation(admin: AdminClient, names: Collection[str], refusals: Mapping[str, KafkaError]) -> None:
    """Waits until the brokers know the topics. A refusal is an error, unless someone else made the topic."""
    for name, refusal in refusals.items():
        if refusal.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise SetupError(f"cannot create topic {name}: {describe(KafkaException(refusal))}")
    # The brokers hear of a topic a moment after the controller has made it.
    deadline = time.monotonic() + _TIMEOUT_S
    while len(partition_counts(admin, names)) < len(names) and time.monotonic() < deadline:
        time.sleep(0.05)


def topic_configs(admin: AdminClient, names: Collection[str]) -> dict[str, dict[str, str]]:
    def ask() -> dict[str, dict[str, str]]:
        resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
        configs = {}
        for resource, answer in admin.describe_configs(resources, request_timeout=2 * ASK_S).items():
            try:
                configs[resource.name] = {key: entry.value for key, entry in answer.result().items()}
            except KafkaException as fault:
                refresh_leaders(admin, [resource.name])
                cause = f"cannot read the settings of topic {resource.name}: {describe(fault)}"
                raise KafkaException(KafkaError(fault.args[0].code(), cause)) from None
        return configs

    return patiently(ask)


def check_record_size(name: str, config: Mapping[str, str]) -> None:
    cap = config.get("max.message.bytes")
    if cap and int(cap) < LEAST_RECORD_BYTES:
        raise SetupError(
            f"{name} caps records too low; set its max.message.bytes to {LEAST_RECORD_BYTES} or more"
        )
