"""On real Kafka, neither a neighbour nor the clock keeps a block from being booked."""

import sys
import time

from fairfill.kafka.topics import home_partition
from fairfill.schemas.json_codec import read_input
from tests.events import fill, order
from tests.service import wait_for

# The block of the client `north` takes a tenth of a second for each event, until the file `go` is there.
SLOW_NEIGHBOUR = """
import os, time
from fairfill.cli.main import main
from fairfill.consumer import pipeline
from fairfill.consumer.service import input_queues

def revise(block, *arguments, revise=pipeline.revise):
    if block.key.client == "north" and not os.path.exists({go!r}):
        time.sleep(0.1)
    return revise(block, *arguments)

pipeline.revise, input_queues._MOST_BYTES = revise, 100_000
main()
"""
CLOCK_AHEAD = """
import os, time
real = time.time
time.time = lambda: real() + (9 * 86_400 if os.path.exists({flag!r}) else 0)
from fairfill.cli.main import main
main()
"""


def partition_of(client):
    return home_partition(read_input(fill("x", 1, 1, client=client)).key, 2)


def test_a_block_is_booked_while_another_partition_has_minutes_of_backlog(deployment, tmp_path):
    go, fills = tmp_path / "go", 3000
    other = next(name for name in map(str, range(20)) if partition_of(name) != partition_of("north"))
    deployment.send([order({"a": fills}), *(fill(f"x{n}", 1, 10) for n in range(fills))])
    instance = deployment.start(program=(sys.executable, "-c", SLOW_NEIGHBOUR.format(go=str(go))))
    instance.wait_until(lambda: instance.metric("fairfill_events_total") > 1, "the backlog to be begun")
    deployment.send([order({"a": 1}, client=other), fill("x", 1, 10, client=other)])
    assert other in instance.wait_for_log("booked")["block"]
    assert instance.metric("fairfill_events_total") < fills / 2

    go.touch()
    deployment.wait_until_caught_up()
    allocations = deployment.outputs(deployment.topics.allocations)
    assert [each["revision"] for each in allocations if each["client"] == "north"] == list(
        range(1, fills + 2)
    )
    assert instance.metric("fairfill_events_total", outcome="repeat") == 0


def test_a_clock_that_is_days_ahead_for_a_while_forgets_and_closes_nothing(deployment, tmp_path):
    flag = tmp_path / "ahead"
    program = sys.executable, "-c", CLOCK_AHEAD.format(flag=str(flag))
    instance = deployment.start("--cut-off", "47:59 UTC", program=program).wait_until_ready()
    deployment.send([order({"a": 1}), fill("x", 1, 10), order({"a": 2}, client="open")])
    instance.wait_for_log("booked")
    flag.touch()
    instance.wait_for_log("the wall clock has jumped")
    # Nothing should happen, so there is no condition to wait for. A sweep comes every second.
    time.sleep(4)
    flag.unlink()
    deployment.send([fill("c", 1, 11, kind="CORRECT", ref_exec_id="x"), fill("y", 1, 10, client="new")])
    wait_for(lambda: instance.metric("fairfill_events_total") == 5, "the later events")
    assert instance.metric("fairfill_events_total", outcome="accepted") == 5
    assert [each["action"] for each in deployment.outputs(deployment.topics.bookings)] == ["NEW", "REPLACE"]
    assert instance.logs("forgot blocks") == instance.logs("closing at the cut-off") == []


def test_what_is_forgotten_is_logged(deployment):
    instance = deployment.start("--retention-days", 0, "--log-level", "debug")
    old = {"trade_date": "2020-01-02"}
    deployment.send([order({"a": 1}, **old), fill("x", 1, 10, **old)])
    assert instance.wait_for_log("forgot a block")["block"] == "ESZ6|north|BUY|2020-01-02"
    (summary,) = instance.logs("forgot blocks")
    assert (summary["blocks"], summary["trade_dates"]) == (1, ["2020-01-02"])
