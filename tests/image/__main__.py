"""Build the image, and book a day through it on three brokers that are each restarted, killed and frozen."""

import argparse
import logging
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.faults import brokers
from tests.faults.trial import Trial, owns, wait_for_work
from tests.image.engine import IMAGE, build, check_health, container, find_engine, show
from tests.service import Deployment, Instance
from tools.broker import BrokerError, JavaCluster, free_port, jars

FAULTS = ("restart", "kill", "freeze")


def book_a_day(engine, faults, logs):
    with ExitStack() as stack:
        cluster = stack.enter_context(JavaCluster())
        # Its instances are containers, which end with the stack, so it is not entered.
        deployment = Deployment(cluster.bootstrap_servers, "fairfill.", logs)

        def fairfill(*arguments):
            with container(engine, deployment.environment) as (_, command):
                show(*command, *arguments)

        def start(instance_id):
            """With the image's own command and the default timeouts, as a user would run it."""
            settings = {
                "FAIRFILL_INSTANCE_ID": instance_id,
                "FAIRFILL_METRICS_HOST": "127.0.0.1",  # The image's default is every interface of the host.
                "FAIRFILL_METRICS_PORT": free_port(),
            }
            name, command = stack.enter_context(container(engine, deployment.environment | settings))
            deployment.instances.append(Instance(command, os.environ, logs / f"{instance_id}.log"))
            return name

        fairfill("topics", "--partitions=6")
        names = [start(instance_id) for instance_id in "ab"]
        trial = stack.enter_context(Trial(deployment, seed=0, rate=20))
        for instance in deployment.instances:
            wait_for_work(owns(instance, 3))

        for fault in faults:
            for node in cluster.nodes:
                started = time.monotonic()
                brokers.strike(cluster, deployment.admin, fault, node, down_s=5)
                brokers.elect_preferred_leaders(deployment.admin)
                for instance in deployment.instances:
                    wait_for_work(instance)
                took_s = time.monotonic() - started
                print(f"{took_s:.0f} s after the {fault} of broker {node}, all is whole and both commit.")

        for name in names:
            check_health(engine, name)
        # This also sends each instance SIGTERM, and requires it to exit with 0.
        found = trial.verdict()
        assert not found, "\n".join([f"the outputs have {len(found):,} faults:", *found[:20]])
        statuses = [instance.process.returncode for instance in deployment.instances]
        assert statuses == [0, 0], f"the instances exited with {statuses}"
        fairfill("verify")
        bookings = len(deployment.records(deployment.topics.bookings))
        print(f"{len(trial.events):,} events gave {bookings:,} bookings. None was lost, doubled or wrong.")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.image", description=__doc__)
    parser.add_argument(
        "--engine", choices=["docker", "podman"], help="default: Docker if an engine answers, else Podman"
    )
    parser.add_argument(
        "--debian-base",
        action="store_true",
        help="build on a base made from Debian's packages with mmdebstrap, where no image can be pulled",
    )
    parser.add_argument(
        "--faults", nargs="*", choices=FAULTS, default=FAULTS, help="for each broker; default: all three"
    )
    given = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    try:
        engine = given.engine or find_engine()
        jars.classpath()  # so that a lack of Java is told before the build
        build(engine, given.debian_base)
        logs = Path(tempfile.mkdtemp(prefix="fairfill-image-"))
        logging.basicConfig(filename=logs / "clients.log")
        print(f"Built {IMAGE}. Starting three brokers and two instances, whose logs are in {logs}")
        book_a_day(engine, given.faults, logs)
    except (AssertionError, BrokerError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
