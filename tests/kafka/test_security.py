"""TLS, SCRAM, tokens and the ACLs of docs/reference/acls.md, on a broker that enforces them."""

import subprocess
import sys
import time
import uuid
from itertools import product

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import create_missing
from fairfill.schemas import json_codec
from tests.deploy.manual import rows
from tests.events import fill, order
from tests.fix.broker import message, report
from tests.needs import need, need_java_broker
from tests.service import Deployment, json_lines, replayed, wait_for
from tools.broker import JavaBroker

pytestmark = pytest.mark.kafka

PASSWORD = "s3cret-of-the-test"
USERS = (
    "run",
    "topics",
    "send",
    "tail",
    "redrive",
    "acknowledge",
    "blocks",
    "close",
    "bridge",
    "archive",
    "recover",
    "statement",
)
RESOURCES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}


def self_signed(folder, name):
    key, certificate = folder / f"{name}.key", folder / f"{name}.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=kafka -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [need("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    return key, certificate


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker and its certificate. The plaintext listener, which the test's own clients use, may do all."""
    need_java_broker()
    key, certificate = self_signed(tmp_path_factory.mktemp("tls"), "broker")
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": key.read_text(),
        "ssl.keystore.certificate.chain": certificate.read_text(),
        "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
        # With no validator named, the broker takes unsigned tokens. A connection lasts as long as its token.
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        ),
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": "3600000",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    users = [f"--add-scram=SCRAM-SHA-512=[name={user},password={PASSWORD}]" for user in USERS]
    with JavaBroker(listeners=["SASL_SSL"], properties=properties, format_arguments=users) as broker:
        yield broker, certificate


@pytest.fixture
def site(secured, tmp_path):
    """Commands go through TLS and SCRAM. There are no topics yet, and no ACLs."""
    broker, certificate = secured
    with Deployment(broker.bootstrap_servers, f"{uuid.uuid4().hex[:12]}.", tmp_path) as made:
        made.environment |= {
            "FAIRFILL_BOOTSTRAP_SERVERS": broker.address("SASL_SSL"),
            "FAIRFILL_KAFKA_SECURITY_PROTOCOL": "sasl_ssl",
            "FAIRFILL_KAFKA_SSL_CA_LOCATION": str(certificate),
            "FAIRFILL_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512",
            "FAIRFILL_KAFKA_SASL_USERNAME": "run",
            "FAIRFILL_KAFKA_SASL_PASSWORD": PASSWORD,
        }
        yield made


def documented_acls():
    """Each is a user, named for its command; a kind of resource; its name; and an operation."""
    service = [(["run"], *row) for row in rows("reference/acls.md", "For the service")]
    others = rows("reference/acls.md", "For the other commands")
    return [
        (user, kind, name, operation)
        for users, [kind], names, operations in service + others
        for user in users
        for name in names
        for operation in operations
    ]


def grant(site, acls):
    prefix = site.environment["FAIRFILL_TOPIC_PREFIX"]
    bindings = [
        AclBinding(
            RESOURCES[kind],
            prefix + name.removeprefix("fairfill."),
            ResourcePatternType.PREFIXED if name.endswith(".") else ResourcePatternType.LITERAL,
            f"User:{user}",
            "*",
            AclOperation[operation.upper().replace("CONFIGS", "_CONFIGS")],
            AclPermissionType.ALLOW,
        )
        for user, kind, name, operation in acls
    ]
    for created in site.admin.create_acls(bindings).values():
        created.result()
    every = AclBindingFilter(
        ResourceType.ANY, None, ResourcePatternType.ANY, None, None, AclOperation.ANY, AclPermissionType.ANY
    )
    wait_for(lambda: set(bindings) <= set(site.admin.describe_acls(every).result()), "the ACLs to apply")


def as_its_user(site, command, *arguments, **options):
    return site.command(command, *arguments, "-X", f"sasl.username={command}", **options)


def test_each_command_works_with_just_its_documented_acls_and_logs_no_password(site, tmp_path):
    grant(site, documented_acls())
    as_its_user(site, "topics", "--partitions", 2)
    first = site.start()
    events = [
        order({"a": 1}, block_ref="waits"),
        order({"a": 1, "b": 1}),
        fill("x1", 2, 100),
        fill("x1", 2, 101),
    ]
    as_its_user(site, "send", "-", stdin=json_lines(events))
    first.wait_for_log("booked")
    first.wait_for_log("dead-lettered")
    first.stop()
    assert "authoriz" not in first.log_path.read_text().lower()

    second = site.start("--log-level", "debug", "-X", "debug=all").wait_until_ready()
    assert "Sent back: 1" in as_its_user(site, "redrive", "--all").stderr
    second.wait_for_log("dead-lettered")
    assert second.metric("fairfill_restored_records_total") > 0
    signed = ("--entered-by", "desk-1", "--reason", "done", "--yes")
    assert "Acknowledged: 2" in as_its_user(site, "acknowledge", "--all", *signed).stderr
    assert "waits" in as_its_user(site, "blocks").stdout
    assert "Waiting: 0" in as_its_user(site, "close", *signed).stderr
    second.stop()

    assert "NEW" in as_its_user(site, "tail", "orders", "fills", "bookings", "--exit-at-end").stdout
    assert "bookings 1," in as_its_user(site, "archive", tmp_path / "archive").stdout
    as_its_user(site, "topics")
    assert any("SCRAM" in record["message"] for record in second.logs()), "the login itself was logged"
    assert PASSWORD not in second.log_path.read_text()


def test_a_recovery_and_its_statement_work_with_just_their_documented_acls(site):
    grant(site, documented_acls())
    events = [order({"a": 1}), fill("x1", 1, 100)]
    as_its_user(site, "recover", "-", "--partitions", 1, "--yes", stdin=json_lines(events + replayed(events)))

    stated = as_its_user(site, "statement", "--trade-date", events[0]["trade_date"], "--json", "--publish")

    assert '"booked": 1' in stated.stdout
    assert len(site.records(site.environment["FAIRFILL_TOPIC_PREFIX"] + "statements")) == 1


@pytest.mark.parametrize(
    ("lacking", "named"),
    [
        (("Topic", "fairfill.fills", "Read"), "fills"),
        (("Topic", "fairfill.orders", "DescribeConfigs"), "orders"),
        (("Topic", "fairfill.changelog", "Write"), "changelog"),
        (("Group", "fairfill.allocator", "Read"), "group"),
        (("TransactionalId", "fairfill.allocator.", "Write"), "transactional"),
    ],
)
def test_a_missing_acl_stops_the_service_with_a_line_that_names_it(site, lacking, named):
    grant(site, [acl for acl in documented_acls() if acl != ("run", *lacking)])
    create_missing(site.admin, site.topics, partitions=1)
    instance = site.start()
    sender = Sender(site.connection, site.topics, site.connection.wire())
    for event in order({"a": 1}), fill("x1", 1, 100):
        sender.send(json_codec.read_input(event))
    sender.finish()

    last = instance.last_words(40)
    assert any(named in record["message"].lower() for record in instance.logs() if record["level"] == "error")
    assert "grant the ACLs listed in docs/reference/acls.md" in last
    assert site.records(site.topics.bookings) == []


def bridge_acls():
    return [
        ("bridge", kind, *acl)
        for [kind], names, operations in rows("reference/acls.md", "For the FIX bridge")
        for acl in product(names, operations)
    ]


def test_the_fix_bridge_works_with_just_its_documented_acls(site):
    grant(site, documented_acls() + bridge_acls())
    as_its_user(site, "topics", "--partitions", 1)
    flags = "--client", "north", "--sender", "NORTH", "--target", "BROKER", "-X", "sasl.username=bridge"
    bridge = site.start(*flags, words=("fix", "bridge")).wait_until_ready()
    booking = json_codec.read_event(replayed([order({"a": 1}), fill("x1", 1, 10)])[-1])
    producer = site.connection.producer()
    producer.produce(site.topics.bookings, site.connection.wire().encode(booking))
    producer.flush(30)
    bridge.wait_for_log("instructed")
    # The last two make it search the fills and the instructions.
    for value in (report(), report("17=b|150=H|19=lost"), message(f"35=P|70={booking.booking_id}|87=1")):
        producer.produce(site.environment["FAIRFILL_TOPIC_PREFIX"] + "fix-in", value)
    producer.flush(30)
    assert "block 'ESZ6" in bridge.wait_for_log("dead-lettered", 2)["detail"]
    assert len(site.records(site.topics.fills)) == 1


def test_the_cut_off_needs_one_more_acl_and_says_so_at_start(site):
    grant(site, documented_acls())
    create_missing(site.admin, site.topics, partitions=1)
    assert "--cut-off must write to" in site.start("--cut-off", "17:30 UTC").last_words(40)

    grant(site, [("run", "Topic", "fairfill.orders", "Write")])
    instance = site.start("--cut-off", "17:30 UTC")
    day = {"trade_date": "2020-01-02"}
    as_its_user(site, "send", "-", stdin=json_lines([order({"a": 2}, **day), fill("x1", 1, 100, **day)]))
    instance.wait_for_log("booked")


def refusal(site, *properties):
    instance = site.start(*(f"-X{assignment}" for assignment in properties))
    assert instance.process.wait(60) == 2
    [record] = instance.logs()
    return record["message"]


def test_a_wrong_password_is_one_line_that_does_not_show_it(site):
    message = refusal(site, "sasl.password=not-the-password")
    assert "cannot log in to Kafka" in message
    assert "invalid credentials" in message
    assert "not-the-password" not in message


def test_a_broker_whose_certificate_is_not_trusted_is_refused(site, tmp_path):
    _, other = self_signed(tmp_path, "other")
    assert "certificate verify failed" in refusal(site, f"ssl.ca.location={other}")


def test_a_mechanism_that_the_broker_lacks_is_told_with_those_that_it_has(site):
    assert "SCRAM-SHA-512" in refusal(site, "sasl.mechanism=PLAIN")


# The real command, which gives up at the second refusal.
IMPATIENT = """
from fairfill.cli.main import main
from fairfill.kafka import lifeline
lifeline._MOST_REFUSALS = 2
main()
"""


def set_passwords(site, password):
    scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    changes = [UserScramCredentialUpsertion(user, scram, password.encode()) for user in ("run", "bridge")]
    admin = site.connection.admin()
    for changed in admin.alter_user_scram_credentials(changes).values():
        changed.result()


def says(instance, words):
    instance.wait_until(lambda: words in instance.get("/readyz")[1], f"/readyz to say {words!r}")


@pytest.mark.timeout(600)  # It waits for the broker to start again.
def test_a_changed_password_is_named_and_ends_the_process_only_if_it_lasts(site, secured):
    broker, _ = secured
    grant(site, documented_acls() + bridge_acls())
    create_missing(site.admin, site.topics, partitions=1)
    impatient = sys.executable, "-c", IMPATIENT
    sending = "--sender", "NORTH", "--target", "BROKER", "-X", "sasl.username=bridge"
    patient = site.start()
    service = site.start(instance_id="b", program=impatient)
    bridge = site.start(*sending, words=("fix", "bridge"), program=impatient)
    instances = [each.wait_until_ready() for each in (patient, service, bridge)]
    try:
        set_passwords(site, "the-next-s3cret")
        # Open connections outlive their password, so it takes a restart of the broker to show the change.
        broker.stop()
        for instance in instances:
            says(instance, "no answer from Kafka")
        broker.start()

        says(patient, "cannot log in to Kafka: SASL authentication error")
        assert patient.get("/healthz")[0] == 200
        for instance in service, bridge:
            assert "cannot log in to Kafka any more" in instance.last_words()
            assert "invalid credentials" in instance.logs("cannot log in to Kafka")[0]["cause"]
    finally:
        set_passwords(site, PASSWORD)

    patient.wait_for_log("logged in to Kafka again")
    sender = Sender(site.connection, site.topics, site.connection.wire())
    for event in order({"a": 1}), fill("x1", 1, 100):
        sender.send(json_codec.read_input(event))
    sender.finish()
    patient.wait_for_log("booked")
    patient.wait_until_ready()
    assert not any("s3cret" in instance.log_path.read_text() for instance in instances)


TOKENS = """
import base64, json, time

def token(user):
    claims = {"sub": user, "iat": int(time.time()) - 1, "exp": int(time.time()) + 6}
    parts = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in ({"alg": "none"}, claims))
    return "".join(part.decode().rstrip("=") + "." for part in parts), claims["exp"]

def in_milliseconds(user):
    return "s3cret", time.time() * 1000 + 60_000

def bare(user):
    return "s3cret"
"""


@pytest.fixture
def token_site(site, tmp_path):
    (tmp_path / "tokens.py").write_text(TOKENS)
    site.environment |= {
        "PYTHONPATH": str(tmp_path),
        "FAIRFILL_KAFKA_SASL_MECHANISM": "OAUTHBEARER",
        "FAIRFILL_KAFKA_SASL_OAUTHBEARER_CONFIG": "run",
    }
    return site


def test_the_service_signs_in_with_a_callbacks_tokens_and_outlives_the_first(token_site):
    site = token_site
    grant(site, documented_acls())
    create_missing(site.admin, site.topics, partitions=1)
    instance = site.start("--token-callback", "tokens:token").wait_until_ready()
    time.sleep(6)
    sender = Sender(site.connection, site.topics, site.connection.wire())
    for event in order({"a": 1}), fill("x1", 1, 100):
        sender.send(json_codec.read_input(event))
    sender.finish()

    assert instance.wait_for_log("booked")["action"] == "NEW"


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("absent", "failed with AttributeError"),
        ("in_milliseconds", "in seconds"),
        ("bare", "must return (token"),
    ],
)
def test_a_callback_that_gives_no_token_is_named_at_start(token_site, function, cause):
    message = token_site.start("--token-callback", f"tokens:{function}").last_words()
    assert message.startswith(f"--token-callback: tokens:{function}")
    assert cause in message
    assert "s3cret" not in message
