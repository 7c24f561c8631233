"""A position says how far a subscriber has read, and in which log, since an offset alone fits any log."""

import json
from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AdminClient

from fairfill.client.errors import OutOfStep
from fairfill.kafka.offsets import ASK_S, patiently, result_of
from fairfill.kafka.topics import require
from fairfill.schemas.errors import quoted

# The demo's cluster is librdkafka's mock. It cannot describe a topic, and nor can it delete one.
_MOCK_CLUSTER = "mockCluster"


class LogIdentity(NamedTuple):
    """A topic that is deleted and made again keeps its name, but not its id."""

    cluster_id: str
    topic_id: str


class Offsets(NamedTuple):
    """These two offsets of a partition differ only while a booking lacks some of its parts."""

    resume: int = 0
    """Reading resumes here, which is at the first part of the oldest such booking."""
    reached: int = 0
    """Every booking that ends below this has been handed over."""


class TopicPosition(NamedTuple):
    identity: LogIdentity
    offsets: Mapping[int, Offsets]
    """A partition that is not here is read from offset 0."""

    def as_text(self) -> str:
        """Callers store this text, so every later release must read it."""
        return json.dumps({**self.identity._asdict(), "offsets": self.offsets}, separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str) -> "TopicPosition":
        try:
            stored = json.loads(text)
            offsets = {int(number): Offsets._make(pair) for number, pair in stored["offsets"].items()}
            # A negative offset would mean the end of the log to Kafka's client.
            if all(
                type(resume) is type(reached) is int and 0 <= resume <= reached
                for resume, reached in offsets.values()
            ):
                return cls(LogIdentity(stored["cluster_id"], stored["topic_id"]), offsets)
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        raise ValueError(f"{quoted(text)} is not a position that a Subscriber gave")


def identify_log(admin: AdminClient, topic: str) -> tuple[LogIdentity, int]:
    """Returns which topic now has this name, and how many partitions it has."""

    def ask() -> tuple[LogIdentity, int]:
        listed = admin.list_topics(topic, timeout=ASK_S)
        cluster_id, about = listed.cluster_id or "", listed.topics[topic]
        if about.error:
            require(admin, [topic])
        if cluster_id.startswith(_MOCK_CLUSTER):
            return LogIdentity(cluster_id, ""), len(about.partitions)
        described = result_of(admin.describe_topics(TopicCollection([topic]), request_timeout=ASK_S)[topic])
        return LogIdentity(cluster_id, str(described.topic_id)), len(described.partitions)

    return patiently(ask)


def check_identity(topic: str, expected: LogIdentity, found: LogIdentity) -> None:
    if found.cluster_id != expected.cluster_id:
        detail = f"the position is in the cluster {expected.cluster_id}, and this is {found.cluster_id}"
        raise OutOfStep("another_cluster", detail)
    if found.topic_id != expected.topic_id:
        detail = f"the position is not in this {topic}: it was made again, or the position is another topic's"
        raise OutOfStep("another_topic", detail)
