"""The procedures of docs/operations.md and of the runbook, followed on a real broker."""

import json
import re
import shlex

import pytest
from confluent_kafka.admin import NewPartitions

from fairfill.cli.main import main
from fairfill.kafka.topics import partition_counts
from fairfill.schemas.errors import REASONS
from tests.deploy.manual import page, rows
from tests.events import fill, order
from tests.service import wait_for


def test_the_manual_says_what_to_do_for_every_kind_of_dead_letter():
    remedies = rows("reference/runbook.md", "Dead letters")
    assert {reason for reasons, _ in remedies for reason in reasons} == {*REASONS, "acknowledged"}


@pytest.mark.parametrize("name", ["operations.md", "reference/runbook.md"])
def test_every_command_in_the_manual_is_taken_as_written(name):
    scripts = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", page(name), re.S)).replace("\\\n", "")
    lines = re.findall(r"^(?:\$ )?fairfill (.*?)(?: > .*)?$", scripts, re.M)
    assert lines
    for line in lines:
        command, *arguments = shlex.split(line, comments=True)
        main.get_command(None, command).make_context(
            command, arguments, main.make_context("fairfill", [command])
        )


def test_an_overfill_is_found_and_goes_to_a_new_error_account_at_a_close(deployment):
    first = deployment.start()
    done = [order({"a": 1}, block_ref="done"), fill("x1", 1, 100, block_ref="done")]
    deployment.send([*done, order({"a": 2}, status="COMPLETE"), fill("x1", 3, 100)])
    deployment.wait_until_caught_up()
    first.stop()

    [found] = map(json.loads, deployment.command("blocks", "--json").stdout.splitlines())
    assert (found["block_ref"], found["waiting_for"], found["executed_quantity"]) == ("", "overfill", "3")

    second = deployment.start("--error-account", "errors")
    second.wait_until(lambda: second.metric("fairfill_unallocated_blocks") == 1, "the block to be restored")
    assert second.logs("booked") == []
    deployment.command(
        "close", "--error-account", "errors", "--entered-by", "desk-1", "--reason", "an overfill", "--yes"
    )
    [booking] = [booking for booking in deployment.tail("bookings") if not booking["block_ref"]]
    assert {account["id"]: account["quantity"] for account in booking["accounts"]} == {
        "a": "2",
        "errors": "1",
    }


def test_new_inputs_on_the_old_changelog_go_on_from_what_was_booked(deployment, topic_prefix):
    old, events = deployment.topics, [order({"a": 2}), fill("x1", 2, 100)]
    first = deployment.start()
    deployment.send(events)
    first.wait_for_log("booked")
    first.stop()
    deployment.admin.create_partitions([NewPartitions(old.fills, 3)])[old.fills].result()
    wait_for(lambda: partition_counts(deployment.admin, [old.fills]) == {old.fills: 3}, "the new partition")
    assert "partition counts must be equal" in deployment.command("topics", check=False).stderr

    deployment.environment["FAIRFILL_TOPIC_PREFIX"] = f"{topic_prefix}new."
    for role in ("changelog", "allocations", "bookings", "dead_letter"):
        deployment.environment[f"FAIRFILL_{role.upper()}_TOPIC"] = getattr(old, role)
    deployment.command("topics")
    second = deployment.start()
    deployment.send([*events, fill("x2", 2, 101, kind="CORRECT", ref_exec_id="x1")])
    second.wait_for_log("booked")

    new, replacement = deployment.tail("bookings")
    assert (replacement["action"], replacement["replaces"]) == ("REPLACE", new["booking_id"])
