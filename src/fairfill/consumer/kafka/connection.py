"""How to reach Kafka and the registry, and how each kind of client is configured."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from fairfill.schemas.avro.wire import Wire

CLIENT_LOG = logging.getLogger("fairfill.librdkafka")
CLIENT_LOG.addHandler(logging.NullHandler())

_REACH_S = 5.0
_SECRET = re.compile(r"password|secret|passphrase|token$|\.pem$|user\.info|oauthbearer\.config|jaas")
# Looser than a URL parser, since it is the URL that will not parse that gets quoted in an error.
_URL_PASSWORD = re.compile(r"(?:^|,)\s*(?:\w+:/+)?[^:/@,]*:(.*?)@[^@,]*(?=,|$)")
_NAME = re.compile(r"[A-Za-z0-9._-]+")
_AMOUNT = re.compile(r".*\.(ms|seconds|k?bytes|size|messages)")
_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,9}")
_LEAST_MESSAGE_BYTES = 1_000_000

# What the guarantees rest on, under every name that librdkafka knows it by.
_FIXED = {
    "bootstrap.servers": "use --bootstrap-servers",
    "metadata.broker.list": "use --bootstrap-servers",
    "group.id": "use --group-id",
    "transactional.id": "use --instance-id",
    "group.instance.id": "a static member does not leave its group when it stops",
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
_CONSUMER_ONLY = re.compile(
    r"(fetch|queued|group|session|heartbeat|coordinator|consume|share|auto\.commit|offset\.store|max\.poll)\..*"
    r"|max\.partition\.fetch\.bytes|check\.crcs"
)
_PRODUCER_ONLY = re.compile(
    r"(transaction|queue\.buffering|compression|batch|sticky|delivery|produce)\..*|linger\.ms|retries"
    r"|message\.send\.max\.retries|(message|request)\.timeout\.ms|enable\.gapless\.guarantee"
)

_EVERY_CLIENT = {
    "client.id": "fairfill",
    "log_level": 4,
    "log.connection.close": False,
    "allow.auto.create.topics": False,
    "reconnect.backoff.max.ms": 2000,
    # Back-to-back transactions meet CONCURRENT_TRANSACTIONS, and the default would wait 100 ms each time.
    "retry.backoff.ms": 5,
}
_CONSUMER = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "group.protocol": "classic",
    "partition.assignment.strategy": "range",
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 1000,
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "fetch.error.backoff.ms": 100,
}
_PRODUCER = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",
    "compression.type": "lz4",
    "transaction.timeout.ms": 10_000,
}


class SetupError(Exception):
    """Something that only an operator can mend. The message is one line, and names the fix."""


@dataclass(frozen=True)
class Connection:
    bootstrap_servers: str
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)
    registry_url: str | None = field(default=None, repr=False)
    registry_properties: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if not self.bootstrap_servers.strip(", "):
            raise SetupError("--bootstrap-servers is empty; give HOST:PORT")
        if not all(map(_NAME.fullmatch, [*self.properties, *self.registry_properties])):
            # The name is left out: a slip may have put a password in it.
            raise SetupError("a property's name may hold only letters, digits, '.', '_' and '-'")
        for name, value in self.properties.items():
            if why := _why_refused(name, value):
                raise SetupError(f"the Kafka property {name} cannot be set: {why}")
            if name.startswith(("sasl.", "ssl.")) and "security.protocol" not in self.properties:
                raise SetupError(
                    f"the Kafka property {name} does nothing without security.protocol; "
                    "set that to sasl_ssl, ssl or sasl_plaintext"
                )
        timing: dict[str, Any] = {**_CONSUMER, **self.properties}
        if int(timing["heartbeat.interval.ms"]) >= int(timing["session.timeout.ms"]):
            raise SetupError(
                f"the Kafka property session.timeout.ms must be above heartbeat.interval.ms "
                f"({timing['heartbeat.interval.ms']}), or the group would drop this instance again and again"
            )
        if "url" in self.registry_properties:
            raise SetupError("the schema registry property url cannot be set: use --schema-registry-url")
        if self.registry_properties and not self.registry_url:
            raise SetupError(
                f"the schema registry property {min(self.registry_properties)} does nothing without "
                "--schema-registry-url"
            )

    def secrets(self) -> list[str]:
        """Values that must never be printed."""
        given = [*self.properties.items(), *self.registry_properties.items()]
        found = [value for name, value in given if _SECRET.search(name)]
        found += [value.partition(":")[2] for name, value in given if name.endswith("user.info")]
        for urls in (self.registry_url or "", *(value for _, value in given)):
            for password in _URL_PASSWORD.findall(urls):
                # A parser ends the password at any of these, and quotes the piece as a bad port or URL.
                found += [password, unquote(password), *re.findall(r"[^/?#,]{4,}", password)]
        return [secret for secret in found if secret]

    def consumer(self, group_id: str, overrides: Mapping[str, Any] | None = None) -> Consumer:
        return Consumer(
            self._config({**_CONSUMER, "group.id": group_id, **(overrides or {})}, _PRODUCER_ONLY)
        )

    def producer(self, overrides: Mapping[str, Any] | None = None) -> Producer:
        return Producer(self._config({**_PRODUCER, **(overrides or {})}, _CONSUMER_ONLY))

    def check_properties(self) -> None:
        """librdkafka judges values, and how they go together, only as it makes a client of each kind."""
        if not self.properties:
            return
        offline = {"bootstrap.servers": "", "log_level": 0}
        try:
            self.consumer("check", offline).close()
            self.producer({**offline, "transactional.id": "check"})
        except (KafkaException, TypeError, ValueError) as fault:
            cause = re.sub(r"^Failed to create \w+: ", "", describe(fault))
            if "mechanism GSSAPI" in cause:
                cause = "set sasl.mechanism; its default, GSSAPI, is not built into this client"
            elif file := re.match(r"(ssl\.\w+\.location) failed", cause):
                cause = f"check the file that {file[1]} names, and any password for it ({cause})"
            raise SetupError(f"a Kafka property is wrong: {cause}") from None

    def admin(self) -> AdminClient:
        """A client that has been answered. Raises SetupError within seconds if none is."""
        errors: list[KafkaError] = []

        def remember(error: KafkaError) -> None:
            if error.code() != KafkaError._ALL_BROKERS_DOWN:
                errors[:] = [error]

        self.check_properties()
        admin = AdminClient(self._config({"error_cb": remember, "log_level": 2}, _CONSUMER_ONLY))
        answer = admin.describe_cluster(request_timeout=_REACH_S)
        while not answer.done():
            admin.poll(0.02)
            if errors and errors[0].code() in (KafkaError._AUTHENTICATION, KafkaError._SSL):
                raise SetupError(
                    f"cannot log in to Kafka; check the sasl and ssl properties: {_cause(errors)}"
                )
        if answer.exception():
            raise SetupError(
                f"cannot reach Kafka at {self.bootstrap_servers}; start it, or set --bootstrap-servers "
                f"({_cause(errors)}; a wrong security.protocol looks the same)"
            )
        return admin

    def wire(self) -> Wire:
        if not self.registry_url:
            return Wire()
        # Half a second to import, which most commands have no use for.
        from fairfill.schemas.avro.registry import Registry

        try:
            return Wire(Registry(self.registry_url, self.registry_properties))
        except (ImportError, OSError, TypeError, ValueError) as fault:
            raise SetupError(f"a schema registry setting is wrong: {fault}") from None

    def _config(self, ours: Mapping[str, Any], foreign: re.Pattern[str]) -> dict[str, Any]:
        base = {"bootstrap.servers": self.bootstrap_servers, "logger": CLIENT_LOG}
        theirs = {
            name: value for name, value in self.properties.items() if not foreign.fullmatch(_bare(name))
        }
        return {**_EVERY_CLIENT, **base, **ours, **theirs}


def _bare(name: str) -> str:
    """librdkafka takes a topic's properties with this prefix too."""
    return name.removeprefix("topic.")


def _why_refused(name: str, value: str) -> str | None:
    if _WIRING.fullmatch(_bare(name)):
        return "it is no setting of a running client; give each property by its own name"
    # librdkafka would read 10s as 10 ms, 1_000 as 1 and 010 as 8. Only the linger takes a fraction.
    whole = re.sub(r"\.[0-9]+$", "", value) if name in ("linger.ms", "queue.buffering.max.ms") else value
    if _AMOUNT.fullmatch(name) and not _NUMBER.fullmatch(whole.strip()):
        return "it takes a plain number, with no unit"
    if name == "message.max.bytes" and int(value) < _LEAST_MESSAGE_BYTES:
        return f"it must be {_LEAST_MESSAGE_BYTES} or more, or a large block could never commit"
    return _FIXED.get(name) or _FIXED.get(_bare(name))


def describe(fault: BaseException) -> str:
    """The client's own words, without the repr around them."""
    cause = fault.args[0] if fault.args else fault
    return " ".join((cause.str() if isinstance(cause, KafkaError) else str(cause)).split())


def _cause(errors: list[KafkaError]) -> str:
    if not errors:
        return f"no answer in {_REACH_S:.0f} s"
    return re.sub(r"^\S+/bootstrap: | \(after \d+ms in state .*", "", " ".join(errors[0].str().split()))
