"""Says where a deployment lives, and turns the faults of reaching it into the client's own."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field

from confluent_kafka import KafkaException

from fairfill.client.errors import ClusterError
from fairfill.kafka.connection import Connection, SetupError, describe
from fairfill.kafka.topics import DEFAULT_PREFIX, Topics
from fairfill.schemas.errors import RegistryUnavailable, SchemaRejected

# The layers below word their advice for the command line.
_FLAG = re.compile(r"--(bootstrap-servers|schema-registry-(?:url|property)|token-callback|group-id)\b")
_ADVICE_FOR_THE_SERVICE = re.compile(r"; to go on without the records of this schema.*")


@dataclass(frozen=True, slots=True)
class Config:
    """Each field means what the service's setting of that name does."""

    bootstrap_servers: str
    _: KW_ONLY
    topic_prefix: str = DEFAULT_PREFIX
    orders_topic: str | None = None
    fills_topic: str | None = None
    bookings_topic: str | None = None
    kafka_properties: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)
    """These are librdkafka's, such as `security.protocol`. Those that the guarantees rest on are refused."""
    token_callback: str | None = None
    schema_registry_url: str | None = field(default=None, repr=False)
    schema_registry_properties: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)


def located(config: Config) -> tuple[Connection, Topics]:
    """Checks the settings, and connects to nothing."""
    with as_cluster_error(None):
        connection = Connection(
            bootstrap_servers=config.bootstrap_servers,
            properties={name: str(value) for name, value in config.kafka_properties.items()},
            registry_url=config.schema_registry_url,
            registry_properties={name: str(it) for name, it in config.schema_registry_properties.items()},
            token_callback=config.token_callback,
        )
        topics = Topics.named(
            config.topic_prefix,
            orders=config.orders_topic,
            fills=config.fills_topic,
            bookings=config.bookings_topic,
        )
    return connection, topics


@contextmanager
def as_cluster_error(connection: Connection | None) -> Iterator[None]:
    try:
        yield
    except (SetupError, SchemaRejected, RegistryUnavailable, KafkaException) as fault:
        message = in_the_clients_words(describe(fault))
        for secret in sorted(connection.secrets() if connection else (), key=len, reverse=True):
            message = message.replace(secret, "***")
        raise ClusterError(message) from None


def in_the_clients_words(message: str) -> str:
    message = _ADVICE_FOR_THE_SERVICE.sub("", message)
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_").replace("property", "properties"), message)
