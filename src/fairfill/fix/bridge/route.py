"""A route says what a bridge carries between which topics, and they are checked before it starts."""

import logging
from dataclasses import dataclass

from confluent_kafka.admin import AdminClient

from fairfill.engine.key import BlockKey
from fairfill.fix.dialect import Dialect
from fairfill.fix.profiles import DropCopySettings
from fairfill.kafka.connection import SetupError
from fairfill.kafka.topics import (
    Cluster,
    ask_to_create,
    await_creation,
    check_record_size,
    partition_counts,
    require,
    topic_configs,
    topic_metadata,
)

log = logging.getLogger("fairfill")


@dataclass(frozen=True)
class Route:
    cluster: Cluster
    fix_in: str
    fix_out: str
    reading: DropCopySettings
    dialect: Dialect | None  # Without one, no booking is read.
    from_date: str | None = None
    only_clients: frozenset[str] = frozenset()  # With none, every client's bookings are sent.

    def __post_init__(self) -> None:
        names = [*self.cluster.topics, self.fix_in, self.fix_out]
        if len(set(names)) < len(names):
            raise SetupError("--fix-in-topic and --fix-out-topic each need a name that no other topic has")

    def sends(self, key: BlockKey) -> bool:
        if self.only_clients and key.client not in self.only_clients:
            return False
        return key.trade_date >= (self.from_date or "")

    @property
    def group_id(self) -> str:
        return self.cluster.bridge_group_id

    @property
    def inputs(self) -> dict[str, str]:
        """Maps each topic that is read to its role, which is the same under any prefix."""
        roles = {self.fix_in: "fix_in"}
        if self.dialect:
            roles[self.cluster.topics.bookings] = "bookings"
        return roles


def prepare_topics(route: Route, admin: AdminClient) -> None:
    """Creates the bridge's own topics if they are missing, in the shape of the bookings topic."""
    topics = route.cluster.topics
    require(admin, (topics.fills, topics.bookings, topics.dead_letter))
    own = [route.fix_in, route.fix_out] if route.dialect else [route.fix_in]
    existing = partition_counts(admin, own)
    if missing := [name for name in own if name not in existing]:
        _create(admin, missing, like=topics.bookings)
    for name, config in topic_configs(admin, own).items():
        if "compact" in config["cleanup.policy"]:
            raise SetupError(f"{name} is compacted, which loses messages; set its cleanup.policy to delete")
        if name == route.fix_out:
            check_record_size(name, config)


def _create(admin: AdminClient, names: list[str], like: str) -> None:
    partitions = topic_metadata(admin, like).partitions
    configs = {name: {"cleanup.policy": "delete"} for name in names}
    refusals = ask_to_create(admin, configs, len(partitions), len(partitions[0].replicas))
    for name in names:
        if name not in refusals:
            log.info("created a topic", extra={"topic": name})
    await_creation(admin, names, refusals)
