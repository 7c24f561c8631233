import random
import signal
import time

import pytest

from tests.faults.trial import Trial, sabotaged, wait_for_work
from tests.service import Deployment


@pytest.mark.parametrize("flags", [(), ("--conflate",)], ids=["every-revision", "conflated"])
def test_kills_at_random_moments_lose_and_double_nothing(trial, flags):
    rng = random.Random(len(flags))
    for _ in range(3):
        instance = wait_for_work(trial.start("a", *flags), commits=1)
        time.sleep(rng.random() / 2)
        instance.kill()
    trial.start("a", *flags)

    assert trial.verdict(conflated=bool(flags)) == []


def test_a_kill_at_each_moment_of_a_commit_loses_and_doubles_nothing(trial):
    for moment in ("after-outputs", "after-state", "after-offsets", "after-commit"):
        assert trial.start(program=sabotaged("kill", moment)).process.wait(90) == -signal.SIGKILL
    trial.start()

    assert trial.verdict() == []


def test_the_verdict_catches_outputs_committed_apart_from_their_state(trial):
    assert trial.start(program=sabotaged("split-commit", "after-outputs")).process.wait(90) == -signal.SIGKILL
    trial.start()

    assert any(fault.startswith("doubled") for fault in trial.verdict())


@pytest.mark.parametrize(("fault", "moment"), [("full-queue", "after-outputs"), ("hang", "after-state")])
def test_a_batch_whose_client_raises_or_never_returns_is_written_again_with_no_restore(trial, fault, moment):
    instance = trial.start(program=sabotaged(fault, moment))
    instance.wait_for_log("writing a transaction again")
    wait_for_work(instance)

    assert instance.metric("fairfill_transaction_retries_total") >= 1
    assert instance.logs("transaction aborted") + instance.logs("transaction fatal") == []
    assert trial.verdict() == []


def test_a_commit_that_succeeds_and_reports_an_error_is_not_written_again(trial):
    instance = trial.start(program=sabotaged("false-error", "after-commit"))
    instance.wait_for_log("transaction aborted")
    wait_for_work(instance)

    assert trial.verdict() == []


def test_the_service_outlives_a_broker_that_crashes_and_one_that_restarts(own_broker, tmp_path):
    with (
        Deployment(own_broker.bootstrap_servers, "test.", tmp_path) as deployment,
        Trial(deployment.create_topics(), seed=1, rate=30) as trial,
    ):
        instance = wait_for_work(trial.start())
        for end in own_broker.kill, own_broker.stop:
            end()
            own_broker.start()
            wait_for_work(instance)

        assert trial.verdict() == []
