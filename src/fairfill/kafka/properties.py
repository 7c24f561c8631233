"""Which of librdkafka's properties an operator may set, and which kind of client each is for."""

import re

_AMOUNT = re.compile(r".*\.(ms|seconds|k?bytes|size|messages)")
_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,9}")
_LEAST_MESSAGE_BYTES = 1_000_000

# What the guarantees rest on, under every name that librdkafka knows it by.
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
# Not settings but the program's own wiring of the client, and librdkafka's hooks for its own tests.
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
    """librdkafka takes a topic's properties with this prefix too."""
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
    if name == "message.max.bytes" and int(value) < _LEAST_MESSAGE_BYTES:
        return f"it must be {_LEAST_MESSAGE_BYTES} or more, or a large block could never commit"
    return _FIXED.get(name) or _FIXED.get(bare(name))
