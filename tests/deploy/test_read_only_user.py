"""What `fairfill blocks` can tell of unread input, on a broker that enforces the documented ACLs."""

import json

import pytest

from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import create_missing
from fairfill.schemas import json_codec
from tests.events import fill, order
from tests.kafka import test_security
from tests.kafka.test_security import as_its_user, documented_acls, grant

pytestmark = pytest.mark.kafka

secured, site = test_security.secured, test_security.site


def test_a_user_who_may_not_read_the_input_is_told_the_partition_and_what_is_hidden(site):
    read_fills = ("blocks", "Topic", "fairfill.fills", "Read")
    grant(site, [acl for acl in documented_acls() if acl != read_fills])
    create_missing(site.admin, site.topics, partitions=1)
    wire, topic = site.connection.wire(), site.topics.fills
    sender = Sender(site.connection, site.topics, wire)
    sender.send(json_codec.read_input(order({"a": 2})))
    sender.finish()
    site.start()
    site.wait_until_caught_up()
    held = json_codec.read_input(fill("x1", 1, 100))
    upstream = site.connection.producer({"transactional.id": topic, "transaction.timeout.ms": 200_000})
    upstream.init_transactions()
    upstream.begin_transaction()
    upstream.produce(topic, wire.encode(held), held.key.record_key())
    upstream.flush()

    done = as_its_user(site, "blocks")
    assert f"input may wait in {topic}:0" in done.stdout
    assert f"Could not see whose all the unread records are: cannot read {topic}" in done.stderr
    [blind] = json.loads(as_its_user(site, "blocks", "--json").stdout)["unread_input"]
    assert (blind["records"], blind["open_transaction"]) == (1, True)
    assert (blind["since"], blind["own_records"]) == (None, None)

    grant(site, [read_fills])
    [seen] = json.loads(as_its_user(site, "blocks", "--json").stdout)["unread_input"]
    assert (seen["own_records"], seen["unseen"]) == (1, None)
    upstream.abort_transaction()
