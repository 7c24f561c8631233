"""The probes of the running service, on a broker that goes away and comes back."""

import sys

from tests.events import fill, order
from tests.service import Deployment

# The real command, with two places where it waits for as long as a file exists.
GATED = """
import sys, time
from pathlib import Path
from fairfill.cli.main import main
from fairfill.consumer.service.restore import Restorer
from fairfill.consumer.service.worker import Worker
from fairfill.consumer.telemetry import health

folder, restore, take = Path(sys.argv.pop(1)), Restorer.restore, Worker.take

def slow_restore(*arguments):
    while (folder / "restoring").exists():
        time.sleep(0.01)
    return restore(*arguments)

def stuck_take(*arguments):
    patience_s = health.STUCK_S
    while (folder / "stuck").exists():
        health.STUCK_S = 0.5
        time.sleep(0.01)
    health.STUCK_S = patience_s
    return take(*arguments)

Restorer.restore, Worker.take = slow_restore, stuck_take
main()
"""


def test_the_probes_follow_a_restore_a_stuck_loop_and_an_outage(own_broker, topic_prefix, tmp_path):
    with Deployment(own_broker.bootstrap_servers, topic_prefix, tmp_path) as deployment:
        (tmp_path / "restoring").touch()
        instance = deployment.create_topics().start(program=(sys.executable, "-c", GATED, tmp_path))

        def wait_for_failure(path, text):
            instance.wait_until(lambda: (got := instance.get(path))[0] == 503 and text in got[1], text)

        wait_for_failure("/readyz", "restoring")
        assert (instance.get("/healthz")[0], instance.metric("fairfill_ready")) == (200, 0)
        (tmp_path / "restoring").unlink()
        instance.wait_until_ready()
        assert instance.metric("fairfill_ready") == 1

        (tmp_path / "stuck").touch()
        wait_for_failure("/healthz", "stuck")
        (tmp_path / "stuck").unlink()
        instance.wait_until(lambda: instance.get("/healthz")[0] == 200, "the loop to move")

        own_broker.kill()
        wait_for_failure("/readyz", "no answer from Kafka")
        assert (instance.get("/healthz")[0], instance.metric("fairfill_ready")) == (200, 0)
        own_broker.start()
        instance.wait_until_ready()
        deployment.send([order({"a": 1}), fill("x1", 1, 100)])
        assert "ESZ6" in instance.wait_for_log("booked")["block"]
