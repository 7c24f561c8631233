"""Every command that talks to Kafka takes these settings, and fails with one line that shows no secret."""

import functools
import logging
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from uuid import UUID

import click
from confluent_kafka import KafkaException

from fairfill.cli.setting_table import CLUSTER
from fairfill.cli.settings import (
    Command,
    assignments,
    properties,
    setting_options,
    variable_behind,
    with_options,
)
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.telemetry import logs
from fairfill.files.messages import Failure
from fairfill.kafka.connection import CLIENT_LOG, GRANT_ACLS, Connection, PropertyError, SetupError, describe
from fairfill.kafka.topics import ACCOUNT_BOOKINGS, DEFAULT_PREFIX, Cluster, Topics
from fairfill.schemas.avro.wire import SchemaId
from fairfill.schemas.errors import RegistryUnavailable, SchemaRejected, quoted

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_FORBIDDEN = re.compile(r"authorization failed|not authorized", re.IGNORECASE)


def _schema_ids(text: str) -> frozenset[SchemaId]:
    try:
        return frozenset(
            int(word) if len(word) < 32 else UUID(word) for word in text.replace(",", " ").split()
        )
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a list of schema ids or GUIDs") from None


_OPTIONS = (
    setting_options(CLUSTER, topic_prefix={"default": DEFAULT_PREFIX}, refuse_schemas={"type": _schema_ids}),
    click.option(
        "-X",
        "--kafka-property",
        multiple=True,
        metavar="NAME=VALUE",
        callback=assignments,
        help="A librdkafka property; repeatable.",
    ),
    click.option(
        "--schema-registry-property",
        multiple=True,
        metavar="NAME=VALUE",
        callback=assignments,
        help="A property of the registry's client; repeatable.",
    ),
)


def cluster_options(command: Command) -> Command:
    """Gives the command a `cluster`. Nothing is connected until the command asks."""

    @functools.wraps(command)
    def with_cluster(**given: Any) -> None:
        with as_failure(()):
            cluster = _cluster(given)
        click.get_current_context().obj = cluster
        secrets = cluster.connection.secrets()
        if "debug" in cluster.connection.properties:
            logs.configure(sys.stderr, "warning", secrets)
            CLIENT_LOG.setLevel(logging.DEBUG)
        with as_failure(secrets):
            command(cluster=cluster, **given)

    return with_options(with_cluster, _OPTIONS)


def current_cluster() -> Cluster | None:
    """Returns the cluster of the command that is running, if it has one."""
    context = click.get_current_context(silent=True)
    return context.find_object(Cluster) if context else None


def fix_topic(way: str, given: str | None) -> str:
    return _prefixed_topic(f"fix-{way}", given)


def optional_topic(cluster: Cluster, usual: str, given: str | None) -> str:
    """Names a topic that only some deployments have: as its setting gives it, or else by the prefix."""
    name = _prefixed_topic(usual, given)
    if name in cluster.topics:
        raise Failure(f"{name} is named for two topics; each needs a name of its own")
    return name


def with_account_bookings(cluster: Cluster, is_wanted: bool, given: str | None) -> Cluster:
    if not is_wanted:
        return cluster
    return replace(cluster, account_bookings=optional_topic(cluster, ACCOUNT_BOOKINGS, given))


def _prefixed_topic(usual: str, given: str | None) -> str:
    return _checked_topic(given or click.get_current_context().params["topic_prefix"] + usual)


def _checked_topic(name: str) -> str:
    if not _TOPIC_NAME.fullmatch(name):
        raise Failure(f"{quoted(name)} cannot name a topic: use up to 249 letters, digits, '.', '_' or '-'")
    return name


@contextmanager
def as_failure(secrets: Iterable[str]) -> Iterator[None]:
    try:
        yield
    except (SetupError, ChangelogError, SchemaRejected, RegistryUnavailable, KafkaException) as fault:
        message = describe(fault)
        if isinstance(fault, PropertyError) and (variable := variable_behind(fault.name)):
            message += f" (set by {variable})"
        if _FORBIDDEN.search(message) and "ACL" not in message:
            message = f"{message.rstrip('.')}; {GRANT_ACLS}"
        raise Failure(logs.redacted(message, secrets)) from None


def _cluster(given: dict[str, Any]) -> Cluster:
    """Builds the cluster from its settings, and takes them out of `given`."""
    prefix = given.pop("topic_prefix")
    topics = Topics.named(prefix, **{role: given.pop(f"{role}_topic") for role in Topics._fields})
    for name in topics:
        _checked_topic(name)
    connection = Connection(
        bootstrap_servers=given.pop("bootstrap_servers"),
        properties=properties("kafka", given.pop("kafka_property")),
        registry_url=given.pop("schema_registry_url"),
        registry_properties=properties("schema_registry", given.pop("schema_registry_property")),
        token_callback=given.pop("token_callback"),
        refused_schemas=given.pop("refuse_schemas") or frozenset(),
    )
    return Cluster(connection, topics, given.pop("group_id") or f"{prefix}allocator")
