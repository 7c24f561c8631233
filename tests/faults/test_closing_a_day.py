"""A day is closed on real Kafka, and the service is killed while it closes."""

import json
import os
import subprocess
import time
from datetime import date, timedelta

from fairfill.kafka.topics import home_partition
from fairfill.schemas import json_codec
from tests.events import fill, order
from tests.service import FAIRFILL, replayed, wait_for

PAST = {"trade_date": (date.today() - timedelta(days=2)).isoformat()}
FUTURE = {"trade_date": (date.today() + timedelta(days=2)).isoformat()}
BLOCKS = [{"product": f"P{number}"} | PAST for number in range(40)]


def part_filled(blocks):
    return [event for key in blocks for event in (order({"a": 6, "b": 4}, **key), fill("x1", 5, 100, **key))]


def booked(deployment):
    return sorted(
        (each["product"], each["action"], sum(int(account["quantity"]) for account in each["accounts"]))
        for each in deployment.outputs(deployment.topics.bookings)
    )


def instructions(deployment):
    return [each for each in deployment.outputs(deployment.topics.orders) if each["type"] == "instruction"]


def test_the_cut_off_waits_for_all_the_input_and_closes_each_block_once_through_a_kill(deployment):
    overfilled = {"product": "over"} | PAST
    deployment.send(
        [*part_filled([*BLOCKS, FUTURE]), order({"a": 1}, **overfilled), fill("x1", 2, 100, **overfilled)]
    )
    # This fill is in Kafka in good time, but in another block's partition and in an open transaction.
    late = json_codec.read_input(fill("x2", 2, 101, **BLOCKS[0]))
    producer = deployment.connection.producer(
        {"transactional.id": deployment.group_id + "-broker", "transaction.timeout.ms": 120_000}
    )
    producer.init_transactions(60)
    producer.begin_transaction()
    value = deployment.connection.wire().encode(late)
    producer.produce(deployment.topics.fills, value, partition=1 - home_partition(late.key, 2))
    producer.flush(60)

    first = deployment.start("--cut-off", "17:30 America/New_York")
    first.wait_until(lambda: first.metric("fairfill_past_cut_off_blocks") == 41, "the blocks to be due")
    time.sleep(2.5)  # two more sweeps
    assert first.logs("closing at the cut-off") == []

    producer.commit_transaction(60)
    first.wait_for_log("closing at the cut-off")
    first.kill()
    second = deployment.start("--cut-off", "17:30 America/New_York")
    wait_for(lambda: len(booked(deployment)) >= len(BLOCKS), "the bookings")
    second.wait_until(lambda: second.metric("fairfill_past_cut_off_blocks") == 1, "only the overfill to wait")
    second.stop()

    assert booked(deployment) == sorted(
        (key["product"], "NEW", 7 if key is BLOCKS[0] else 5) for key in BLOCKS
    )
    assert sorted(each["product"] for each in instructions(deployment)) == sorted(
        key["product"] for key in [*BLOCKS, overfilled]
    )


def test_the_command_closes_each_block_once_through_a_kill_and_the_day_can_be_replayed(deployment):
    first = deployment.start()
    deployment.send(part_filled([*BLOCKS, FUTURE]))
    deployment.wait_until_caught_up()
    day = ("--trade-date", PAST["trade_date"])
    # Frozen, it has the instructions waiting for it when it is killed.
    first.freeze()
    close = subprocess.Popen(
        [*FAIRFILL, "close", *day, "--entered-by", "night-desk", "--reason", "end of day", "--yes"],
        env=os.environ | deployment.environment,
        stdout=subprocess.PIPE,
        text=True,
    )
    with close:
        wait_for(lambda: len(instructions(deployment)) == len(BLOCKS), "the instructions")
        first.kill()
        assert (close.poll(), booked(deployment)) == (None, [])
        deployment.start()
        report = close.communicate(timeout=90)[0].partition("Taken")[2]

    assert (close.returncode, report.count(" NEW ")) == (0, len(BLOCKS))
    assert booked(deployment) == sorted((key["product"], "NEW", 5) for key in BLOCKS)
    [left] = map(json.loads, deployment.command("blocks", "--json").stdout.splitlines())
    assert (left["trade_date"], left["waiting_for"]) == (FUTURE["trade_date"], "completion")

    export = deployment.command("tail", "orders", "fills", "instructions", *day, "--json", "--exit-at-end")
    again = [
        each for each in replayed(map(json.loads, export.stdout.splitlines())) if each["type"] == "booking"
    ]
    live = deployment.outputs(deployment.topics.bookings)
    assert {each["booking_id"]: each["accounts"] for each in again} == {
        each["booking_id"]: each["accounts"] for each in live
    }
