"""Each kind of crash once. `tests/simulation/test_directed_faults.py` has the variations."""

import random
import signal
import time

import pytest

from tests.faults.trial import Trial, sabotaged, wait_for_work
from tests.service import Deployment

SESSION_S = 10


def test_kills_at_random_moments_and_inside_a_commit_lose_and_double_nothing(trial):
    rng = random.Random(0)
    for _ in range(3):
        instance = wait_for_work(trial.start(), commits=1)
        time.sleep(rng.random() / 2)
        instance.kill()
    assert trial.start(program=sabotaged("kill", "after-offsets")).process.wait(90) == -signal.SIGKILL
    trial.start()

    assert trial.verdict() == []


def test_the_verdict_catches_outputs_committed_apart_from_their_state(trial):
    assert trial.start(program=sabotaged("split-commit", "after-outputs")).process.wait(90) == -signal.SIGKILL
    trial.start()

    assert any(fault.startswith("doubled") for fault in trial.verdict())


def test_a_batch_whose_client_never_returns_is_written_again_with_no_restore(trial):
    instance = trial.start(program=sabotaged("hang", "after-state"))
    instance.wait_for_log("writing a transaction again")
    wait_for_work(instance)

    assert instance.metric("fairfill_transaction_retries_total") >= 1
    assert instance.logs("transaction aborted") + instance.logs("transaction fatal") == []
    assert trial.verdict() == []


@pytest.mark.timeout(600)  # it waits for the broker to start three times
def test_the_service_outlives_a_broker_that_crashes_and_one_that_restarts(own_broker, tmp_path):
    with (
        Deployment(own_broker.bootstrap_servers, "test.", tmp_path) as deployment,
        Trial(deployment.create_topics(), seed=1, rate=30) as trial,
    ):
        # No instance dies here, so it has no need of the trial's short timeouts. On a busy machine they lapse
        # again and again, and each lapse undoes the work in hand.
        instance = wait_for_work(deployment.start("-X", f"session.timeout.ms={SESSION_S * 1000}"))

        own_broker.kill()
        time.sleep(SESSION_S)  # The fault is an outage that outlasts the session.
        own_broker.start()
        wait_for_work(instance)

        own_broker.stop()
        own_broker.start()
        wait_for_work(instance)

        assert trial.verdict() == []
        assert instance.process.returncode == 0
