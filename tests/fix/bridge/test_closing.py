"""The cut-off and `close` wait for fills that the bridge has yet to translate."""

import json
import logging
from dataclasses import replace
from datetime import date, timedelta
from threading import Event, Timer

import pytest

from fairfill.kafka.group_offsets import wait_until_read
from fairfill.kafka.topics import Cluster, create_missing
from tests.events import fill, order
from tests.fix.bridge.firm import Firm, execution
from tests.kafka import test_security as security
from tests.service import json_lines

DAY = date.today() - timedelta(days=2)
CLOSE = "close", "--entered-by", "night-desk", "--reason", "end of day", "--yes"

secured, site = security.secured, security.site


def test_no_block_is_closed_while_its_fills_wait_on_fix_in(firm, deployment):
    key = {"trade_date": DAY.isoformat(), "currency": "USD"}
    deployment.send([order({"a": 5000}, **key), fill("0", 100, 10, **key)])
    firm.receive(*(execution(f"17={number}", f"{DAY:%Y%m%d}") for number in range(1, 10)))
    service = deployment.start("--cut-off", "17:30 UTC")

    waiting = f"the group {firm.group_id} is 9 behind on {firm.fix_in}"
    assert service.wait_for_log("the cut-off waits for the FIX bridge")["cause"] == waiting
    refused = deployment.command(*CLOSE, "--timeout", 5, check=False)
    assert refused.returncode == 2
    assert f"Waiting for the FIX bridge: {waiting}" in refused.stderr
    assert "the FIX bridge has not read all its input, so nothing was sent" in refused.stderr

    firm.bridge("--client", "north").wait_for_log("instructed")
    assert [(each[71], each[53]) for each in firm.instructions()] == [("0", "1000")]
    assert "No block has anything to close" in deployment.command(*CLOSE).stdout


def test_blocks_says_what_waits_for_the_bridge(firm, deployment):
    deployment.work_off([order({"a": 5000})])
    firm.receive(*(execution(f"17={number}") for number in range(3)))

    done = deployment.command("blocks")
    assert "input may wait for the FIX bridge" in done.stdout
    assert "the FIX bridge has not read all its input" in done.stderr
    assert f"The records of {firm.fix_in} wait for the FIX bridge" in done.stderr
    assert "Could not see" not in done.stderr
    unread = list(map(json.loads, deployment.command("blocks", "--unread", "--json").stdout.splitlines()))
    assert {(each["topic"], each["since"] is None) for each in unread} == {(firm.fix_in, False)}
    assert sum(each["records"] for each in unread) == 3


def test_with_no_bridge_nothing_is_waited_for_and_the_log_says_so_once(deployment, topic_prefix, caplog):
    caplog.set_level(logging.INFO, "fairfill")
    cluster = Cluster(deployment.connection, deployment.topics, deployment.group_id, f"{topic_prefix}fix-in")
    for _ in range(2):
        assert wait_until_read(cluster, deployment.admin, 2, Event())
    assert caplog.messages == [f"there is no topic {cluster.fix_in}, so no FIX bridge is waited for"]


@pytest.mark.kafka
@pytest.mark.parametrize("lacking", ["Topic", "Group", None])
def test_it_takes_two_acls_to_wait_for_the_bridge_and_without_them_blocks_still_close(site, lacking):
    names = {"Topic": "fairfill.fix-in", "Group": "fairfill.allocator.fix"}
    older = [acl for acl in security.documented_acls() if acl[2] not in names.values()]
    newer = [
        (user, *each, "Describe") for user in ("run", "close") for each in names.items() if each[0] != lacking
    ]
    security.grant(site, [*older, *newer, ("run", "Topic", "fairfill.orders", "Write")])
    create_missing(site.admin, site.topics, partitions=1)
    Firm(site, site.environment["FAIRFILL_TOPIC_PREFIX"]).receive(execution("17=1"))
    service = site.start("--cut-off", "17:30 UTC")
    for number in 1, 2:
        key = {"trade_date": DAY.isoformat(), "block_ref": str(number)}
        events = order({"a": 2}, **key), fill("x1", 1, 10, **key)
        security.as_its_user(site, "send", "-", stdin=json_lines(events))
        service.wait_for_log(*(("booked", number) if lacking else ("the cut-off waits for the FIX bridge",)))
    said = [line for line in service.logs() if "are not waited for" in line["message"]]
    closed = security.as_its_user(site, *CLOSE, "--timeout", 30 if lacking else 3, check=False)
    outcome = len(said), closed.returncode, "are not waited for" in closed.stderr
    assert outcome == ((1, 0, True) if lacking else (0, 2, False))


def test_an_observer_that_has_no_broker_is_replaced(deployment):
    class FirstIsLost:
        """Its first consumer knows no broker, while Kafka is well."""

        def __init__(self):
            self.consumers = 0

        def __getattr__(self, name):
            return getattr(deployment.connection, name)

        def consumer(self, group_id, overrides):
            self.consumers += 1
            lost = {"bootstrap.servers": ""} if self.consumers == 1 else {}
            return deployment.connection.consumer(group_id, overrides | lost)

    cluster = Cluster(deployment.connection, deployment.topics, deployment.group_id)
    give_up = Event()
    timer = Timer(60, give_up.set)
    timer.start()
    try:
        assert wait_until_read(replace(cluster, connection=FirstIsLost()), deployment.admin, 2, give_up)
    finally:
        timer.cancel()
