"""Says which of librdkafka's properties an operator may set, and which kind of client each is for."""

import re
from collections.abc import Callable, Mapping

_AMOUNT = re.compile(r".*\.(ms|seconds|k?bytes|size|messages)")
_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,9}")
LEAST_RECORD_BYTES = 1_000_000

# The guarantees rest on these properties, which are listed under every name that librdkafka knows.
_FIXED = {
    "bootstrap.servers": "use --bootstrap-servers",
    "metadata.broker.list": "use --bootstrap-servers",
    "group.id": "use --group-id",
    "transactional.id": "use --instance-id",
    "group.instance.id": "use --instance-id",
    "group.protocol": "orders and fills must reach the same member",
    "group.protocol.type": "orders and fills must reach the same member",
    "group.remote.assignor": "orders and fills must reach the same member",
    "partition.assignment.strategy": "orders and fills must reach the same member",
    "partitioner": "every client must put a key in the same partition",
    "isolation.level": "aborted records must stay unseen",
    "enable.auto.commit": "offsets are committed with their outputs",
    "auto.commit.enable": "offsets are committed with their outputs",
    "enable.auto.offset.store": "offsets are committed with their outputs",
    "auto.offset.reset": "input must never be skipped in silence",
    "enable.partition.eof": "a restore must know where the changelog ends",
    "enable.idempotence": "a retry must not write twice",
    "acks": "a committed record must outlive its broker",
    "request.required.acks": "a committed record must outlive its broker",
    "delivery.report.only.error": "a failed or finished write must be seen",
    "allow.auto.create.topics": "a changelog made by the broker is not compacted; use `fairfill topics`",
    "offset.store.method": "offsets are committed with their outputs",
    "queue.buffering.max.messages": "a batch that overflowed the queue could never commit",
    "queue.buffering.max.kbytes": "a batch that overflowed the queue could never commit",
    "queuing.strategy": "a block's revisions must stay in order",
    "topic.blacklist": "every topic must be seen",
}
# These are the program's own wiring of the client, and librdkafka's hooks for its own tests.
_WIRING = re.compile(
    r"logger|log\.queue|enabled_events|on_\w+|.*_cb|default[._]topic[._]conf.*|test\..*|ut_.*"
)

# librdkafka warns of each property that is meant for the other kind of client.
CONSUMER_ONLY = re.compile(
    r"(fetch|queued|group|session|heartbeat|coordinator|consume|share|auto\.commit|offset\.store|max\.poll)\..*"
    r"|max\.partition\.fetch\.bytes|check\.crcs"
)
PRODUCER_ONLY = re.compile(
    r"(transaction|queue\.buffering|compression|batch|sticky|delivery|produce)\..*|linger\.ms|retries"
    r"|message\.send\.max\.retries|(message|request)\.timeout\.ms|enable\.gapless\.guarantee"
)


def bare(name: str) -> str:
    """Removes the prefix that librdkafka allows in front of a topic's properties."""
    return name.removeprefix("topic.")


def why_refused(name: str, value: str) -> str | None:
    if name == "oauth_cb":
        return "use --token-callback"
    if _WIRING.fullmatch(bare(name)):
        return "it is no setting of a running client; give each property by its own name"
    # librdkafka would read 10s as 10 ms, 1_000 as 1 and 010 as 8. Only the linger takes a fraction.
    whole = re.sub(r"\.[0-9]+$", "", value) if name in ("linger.ms", "queue.buffering.max.ms") else value
    if _AMOUNT.fullmatch(name) and not _NUMBER.fullmatch(whole.strip()):
        return "it takes a plain number, with no unit"
    if name == "message.max.bytes" and int(value) < LEAST_RECORD_BYTES:
        return f"it must be {LEAST_RECORD_BYTES} or more, or a large block could never commit"
    return _FIXED.get(name) or _FIXED.get(bare(name))


def culprit_among(
    properties: Mapping[str, str], objection_to: Callable[[Mapping[str, str]], str | None]
) -> str | None:
    """Finds the property that a client objects to, by leaving out each in turn.

    The clients name the property only in words, and sometimes by an alias. So the culprit is a property
    without which there is no objection, or failing that, one without which there is a different objection.
    """
    objection = objection_to(properties)
    suspects = []
    # The other sasl and ssl properties mean nothing without the protocol, so it is the last to be blamed.
    for name in sorted(properties, key=lambda name: name == "security.protocol"):
        remaining = objection_to({other: value for other, value in properties.items() if other != name})
        if remaining is None:
            return name
        if remaining != objection:
            suspects.append(name)
    return suspects[0] if suspects else None
