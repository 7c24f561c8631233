import pytest

from tests.events import filled_block
from tests.faults.trial import owns, sabotaged, wait_for_work
from tests.service import wait_for


def members(deployment):
    group = deployment.group_id
    return deployment.admin.describe_consumer_groups([group])[group].result().members


def test_instances_join_share_the_partitions_and_take_over(trial):
    first = wait_for_work(owns(trial.start("a"), 2))
    second = wait_for_work(owns(trial.start("b"), 1))
    wait_for_work(owns(first, 1))
    second.stop()
    wait_for_work(owns(first, 2))
    third = wait_for_work(owns(trial.start("c"), 1))
    first.kill()
    wait_for_work(owns(third, 2))

    assert trial.verdict() == []


# Kafka stops the first by the group's generation, and the second by the transaction's timeout.
@pytest.mark.parametrize("moment", ["before-begin", "after-offsets"])
def test_an_instance_frozen_until_the_group_drops_it_does_no_harm_when_it_wakes(trial, moment):
    sleeper = trial.start("a", program=sabotaged("freeze", moment))
    sleeper.wait_for_log("sabotage")
    wait_for_work(owns(trial.start("b"), 2))
    sleeper.resume()
    wait_for_work(owns(sleeper, 1))

    assert sleeper.logs("transaction aborted") + sleeper.logs("transaction fatal")
    assert trial.verdict() == []


def test_sigterm_leaves_the_group_without_waiting_for_the_session_to_end(deployment):
    instance = deployment.start("-X", "session.timeout.ms=200000").wait_until_ready()
    assert len(members(deployment)) == 1

    instance.stop()

    wait_for(lambda: not members(deployment), "the group to be empty", timeout_s=30)


def test_a_restore_shows_its_progress_keeps_polling_and_survives_a_rebalance(deployment, tmp_path):
    blocks = [filled_block(3, 300, client=f"client-{number}") for number in range(6)]
    writer = deployment.start()
    deployment.send(event for block in blocks for event in block[:-1])
    deployment.wait_until_caught_up()
    writer.stop()

    slow = deployment.start(program=sabotaged("slow-restore", tmp_path / "hurry"))
    assert slow.wait_for_log("restoring")["remaining_records"] >= 1800
    assert slow.get("/readyz") == (503, "restoring\n")
    assert slow.metric("fairfill_restore_remaining_records") > 0
    # The group can settle only if the restoring instance polls.
    deployment.start(instance_id="b").wait_until_ready()
    owns(slow, 1)
    assert not slow.logs("restored")
    (tmp_path / "hurry").touch()
    deployment.send(block[-1] for block in blocks)
    deployment.wait_until_caught_up()

    bookings = deployment.outputs(deployment.topics.bookings)
    assert [(each["action"], each["revision"]) for each in bookings] == [("NEW", 301)] * 6


def test_two_instances_with_one_id_are_told_so_and_harm_nothing(trial):
    twins = [wait_for_work(trial.start("a")), trial.start("a")]

    [ended, *_] = wait_for(lambda: [twin for twin in twins if twin.process.poll() is not None], "one to end")

    assert "give each its own --instance-id" in ended.logs()[-1]["message"]
    for twin in twins:
        twin.kill()
    trial.start("a")
    assert trial.verdict() == []
