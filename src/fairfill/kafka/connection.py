"""Every client of Kafka or of the schema registry is configured and made here."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast
from urllib.parse import unquote

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from fairfill.kafka.admin import LastingAdmin
from fairfill.kafka.lifeline import LOGIN_FAILURES, Lifeline, Reception, Scout
from fairfill.kafka.properties import CONSUMER_ONLY, PRODUCER_ONLY, bare, culprit_among, why_refused
from fairfill.kafka.tokens import TokenCallback
from fairfill.schemas.avro.wire import SchemaId, Wire

CLIENT_LOG = logging.getLogger("fairfill.librdkafka")
CLIENT_LOG.addHandler(logging.NullHandler())

FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)
GRANT_ACLS = "grant the ACLs listed in docs/reference/acls.md"

_REACH_S = 5.0
_GLANCE_S = 0.5
_SECRET = re.compile(r"password|secret|passphrase|token$|\.pem$|user\.info|oauthbearer\.config|jaas")
# This is looser than a URL parser, since an error quotes the very URL that will not parse.
_URL_PASSWORD = re.compile(r"(?:^|,)\s*(?:\w+:/+)?[^:/@,]*:(.*?)@[^@,]*(?=,|$)")
_NAME = re.compile(r"[A-Za-z0-9._-]+")
_FILE_PROPERTY = re.compile(r"ssl\.(ca|certificate|crl|key)\.location")

_EVERY_CLIENT = {
    "client.id": "fairfill",
    "log_level": 4,
    "log.connection.close": False,
    "allow.auto.create.topics": False,
    "reconnect.backoff.max.ms": 2000,
    # Back-to-back transactions meet CONCURRENT_TRANSACTIONS, and the default would wait 100 ms each time.
    "retry.backoff.ms": 5,
    # A broker whose host has gone sends no error, so a client learns of its successor only by asking.
    "topic.metadata.refresh.interval.ms": 3000,
    "metadata.max.age.ms": 900_000,  # This is the stock value, which would follow the interval down.
}
# A request to a silent broker blocks its connection, and all that is queued behind it, for this long.
BRISK = {"socket.timeout.ms": 5000}
PATIENT = {"socket.timeout.ms": 15_000}
# Input and the changelog are read so. The client's own limits would fetch 100 MB ahead of the work.
LEAN_READER = {
    **BRISK,
    "enable.partition.eof": True,
    "max.partition.fetch.bytes": 1 << 18,
    "queued.min.messages": 20_000,
}
_CONSUMER = {
    **PATIENT,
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
    """Only an operator can mend this. The message is one line, and names the fix."""


class PropertyError(SetupError):
    """Says which property is at fault, so that the caller can add where it was set."""

    def __init__(self, message: str, name: str | None) -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Connection:
    bootstrap_servers: str
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)
    registry_url: str | None = field(default=None, repr=False)
    registry_properties: Mapping[str, str] = field(default_factory=dict, repr=False)
    token_callback: str | None = None  # It is written MODULE:FUNCTION.
    refused_schemas: frozenset[SchemaId] = frozenset()

    def __post_init__(self) -> None:
        if not self.bootstrap_servers.strip(", "):
            raise SetupError("--bootstrap-servers is empty; give HOST:PORT")
        for name in (*self.properties, *self.registry_properties):
            if not _NAME.fullmatch(name):
                # The name is left out: a slip may have put a password in it.
                raise SetupError("a property's name may hold only letters, digits, '.', '_' and '-'")
        self._check_kafka_settings()
        self._check_registry_settings()

    def _check_kafka_settings(self) -> None:
        for name, value in self.properties.items():
            if why := why_refused(name, value):
                raise PropertyError(f"the Kafka property {name} cannot be set: {why}", name)
            if name.startswith(("sasl.", "ssl.")) and "security.protocol" not in self.properties:
                raise PropertyError(
                    f"the Kafka property {name} does nothing without security.protocol; "
                    "set that to sasl_ssl, ssl or sasl_plaintext",
                    name,
                )
        timing: dict[str, Any] = {**_CONSUMER, **self.properties}
        if int(timing["heartbeat.interval.ms"]) >= int(timing["session.timeout.ms"]):
            raise PropertyError(
                f"the Kafka property session.timeout.ms must be above heartbeat.interval.ms "
                f"({timing['heartbeat.interval.ms']}), or the group would drop this instance again and again",
                "session.timeout.ms" if "session.timeout.ms" in self.properties else "heartbeat.interval.ms",
            )
        if self.token_callback and self._mechanism != "OAUTHBEARER":
            raise SetupError(
                "--token-callback does nothing without the Kafka property sasl.mechanism=OAUTHBEARER"
            )

    @property
    def _mechanism(self) -> str | None:
        return self.properties.get("sasl.mechanism") or self.properties.get("sasl.mechanisms")

    def _check_registry_settings(self) -> None:
        if "url" in self.registry_properties:
            raise SetupError("the schema registry property url cannot be set: use --schema-registry-url")
        if self.registry_properties and not self.registry_url:
            name = min(self.registry_properties)
            raise PropertyError(
                f"the schema registry property {name} does nothing without --schema-registry-url", name
            )

    def secrets(self) -> list[str]:
        """Returns the values that must never be printed."""
        given = [*self.properties.items(), *self.registry_properties.items()]
        found = [value for name, value in given if _SECRET.search(name)]
        found += [value.partition(":")[2] for name, value in given if name.endswith("user.info")]
        for urls in (self.registry_url or "", *(value for _, value in given)):
            for password in _URL_PASSWORD.findall(urls):
                # A parser ends the password at any of these, and quotes the piece as a bad port or URL.
                found += [password, unquote(password), *re.findall(r"[^/?#,]{4,}", password)]
        return [secret for secret in found if secret]

    def consumer(self, group_id: str, overrides: Mapping[str, Any] | None = None) -> Consumer:
        return Consumer(self._config({**_CONSUMER, "group.id": group_id, **(overrides or {})}, PRODUCER_ONLY))

    def producer(self, overrides: Mapping[str, Any] | None = None) -> Producer:
        config = self._config({**_PRODUCER, **(overrides or {})}, CONSUMER_ONLY)
        if overrides and "transaction.timeout.ms" in overrides:
            # The operator's value is for a usual batch, and the caller has scaled it.
            config["transaction.timeout.ms"] = overrides["transaction.timeout.ms"]
        if "transactional.id" in config and "socket.timeout.ms" in config:
            # The client refuses a longer one, though the other clients may need it.
            longest_ms = int(config["transaction.timeout.ms"])
            config["socket.timeout.ms"] = min(int(config["socket.timeout.ms"]), longest_ms)
        return Producer(config)

    def check_properties(self) -> None:
        """Makes a client of each kind, since only then does librdkafka judge the values together."""
        if self.token_callback:
            try:
                TokenCallback(self.token_callback).fetch(self.properties.get("sasl.oauthbearer.config"))
            except ValueError as fault:
                raise SetupError(f"--token-callback: {fault}") from None
        if not self.properties or (cause := self._objection(self.properties)) is None:
            return
        culprit = culprit_among(self.properties, self._objection)
        if self._is_for_want_of_gssapi(cause):
            cause = "set sasl.mechanism; its default, GSSAPI, is not built into this client"
        elif culprit and _FILE_PROPERTY.fullmatch(culprit):
            cause = f"check the file that {culprit} names, and any password for it ({cause})"
        raise PropertyError(f"a Kafka property is wrong: {cause}", culprit)

    def _is_for_want_of_gssapi(self, objection: str) -> bool:
        """Tells whether the client lacks Kerberos, and objects just as it does to SASL with no mechanism."""
        if self._objection({"builtin.features": "sasl_gssapi"}) is None:
            return False
        return objection == self._objection({"security.protocol": "sasl_plaintext"})

    def _objection(self, properties: Mapping[str, str]) -> str | None:
        offline = {"bootstrap.servers": "", "log_level": 0, "error_cb": lambda _: None}
        try:
            trial = replace(self, properties=properties, token_callback=None)
            trial.consumer("check", offline).close()
            trial.producer({**offline, "transactional.id": "check"})
        except (KafkaException, SetupError, TypeError, ValueError) as fault:
            return re.sub(r"^Failed to create \w+: ", "", describe(fault))
        return None

    def admin(self) -> AdminClient:
        """Returns a client that a broker has answered, or raises SetupError within seconds.

        What it returns stands for one client after another, and so outlasts any that loses its brokers.
        """
        self.check_properties()
        errors: list[KafkaError] = []
        report: Callable[[KafkaError], None] = errors.append
        first = self._new_admin(lambda error: report(error))
        reception = _received(first, errors)
        if reception.refusal:
            raise SetupError(
                f"cannot log in to Kafka; check the sasl and ssl properties: {reception.refusal}"
            )
        if not reception.is_answered:
            raise SetupError(
                f"cannot reach Kafka at {self.bootstrap_servers}; start it, or set --bootstrap-servers "
                f"({_cause(errors)}; a wrong security.protocol looks the same)"
            )
        report = self.scout.note  # From here on, one refusal is not the last word.
        admin = LastingAdmin(first, partial(self._new_admin, report), Lifeline(self.scout, "admin"))
        return cast(AdminClient, admin)

    @cached_property
    def scout(self) -> Scout:
        return Scout(self._reception)

    def check_login(self) -> None:
        """Raises SetupError once refusals have lasted, since only a new process can read a new password."""
        if refusal := self.scout.lasting_refusal():
            raise SetupError(
                f"cannot log in to Kafka any more; start again with the present password, token or "
                f"certificate, and nothing is lost: {refusal}"
            )

    def _reception(self) -> Reception:
        errors: list[KafkaError] = []
        try:
            return _received(self._new_admin(errors.append), errors)
        except KafkaException as fault:
            # The properties made a client before, so a token or a file of theirs can no longer be had.
            return Reception(refusal=describe(fault))

    def _new_admin(self, on_error: Callable[[KafkaError], None]) -> AdminClient:
        return AdminClient(self._config({**BRISK, "error_cb": on_error, "log_level": 2}, CONSUMER_ONLY))

    def wire(self) -> Wire:
        if not self.registry_url:
            return Wire()
        # This takes half a second to import, and most commands have no use for it.
        from fairfill.schemas.avro.registry import Registry

        url, faults = self.registry_url, (ImportError, OSError, TypeError, ValueError)

        def objection_to(properties: Mapping[str, str]) -> str | None:
            try:
                Registry(url, properties)
            except faults as fault:
                return str(fault)
            return None

        try:
            return Wire(Registry(url, self.registry_properties), self.refused_schemas)
        except faults as fault:
            culprit = culprit_among(self.registry_properties, objection_to)
            raise PropertyError(f"a schema registry setting is wrong: {fault}", culprit) from None

    def _config(self, ours: Mapping[str, Any], foreign: re.Pattern[str]) -> dict[str, Any]:
        base: dict[str, Any] = {
            "bootstrap.servers": self.bootstrap_servers,
            "logger": CLIENT_LOG,
            "error_cb": self.scout.note,
        }
        if self.token_callback:
            base["oauth_cb"] = TokenCallback(self.token_callback)
        theirs = {name: value for name, value in self.properties.items() if not foreign.fullmatch(bare(name))}
        return {**_EVERY_CLIENT, **base, **ours, **theirs}


def describe(fault: BaseException) -> str:
    """Returns a fault's own words on one line, without the repr around them."""
    cause = fault.args[0] if fault.args else fault
    return " ".join((cause.str() if isinstance(cause, KafkaError) else str(cause)).split())


def _received(admin: AdminClient, errors: list[KafkaError]) -> Reception:
    """Asks a new client's first question. The client adds its errors to the list as it is polled."""
    deadline = time.monotonic() + _REACH_S
    wait_s = _GLANCE_S
    while time.monotonic() < deadline:
        try:
            # describe_cluster() is lighter, but it aborts the process if the answer names no broker.
            if admin.list_topics(timeout=wait_s).brokers:
                return Reception(is_answered=True)
        except KafkaException as fault:
            if fault.args[0].code() == KafkaError._TIMED_OUT:
                wait_s = _REACH_S  # It has logged in, and a large cluster takes longer to list.
        admin.poll(0.05)
        if refusals := [error for error in errors if error.code() in LOGIN_FAILURES]:
            return Reception(refusal=_cause(refusals))
    return Reception()


def _cause(errors: list[KafkaError]) -> str:
    errors = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
    if not errors:
        return f"no answer in {_REACH_S:.0f} s"
    return re.sub(r"^\S+/bootstrap: | \(after \d+ms in state .*", "", " ".join(errors[-1].str().split()))
