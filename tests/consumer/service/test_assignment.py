"""A state is kept through a rebalance only while the changelog can still bring it up to date."""

import pytest

from fairfill.consumer.service.assignment import Assignment
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import SYSTEM_CLOCK
from fairfill.kafka.membership import Rebalance
from fairfill.kafka.topics import Topics

TOPICS = Topics.named()
ASSIGNED = Rebalance("assigned", frozenset((topic, 0) for topic in TOPICS.inputs))
HOURS = 7200


@pytest.mark.parametrize(
    ("idle_s", "event", "away_s", "is_kept"),
    [
        (HOURS, "revoked", 60, True),
        (0, "revoked", HOURS, False),
        (0, "lost", 60, True),
        (HOURS, "lost", 60, False),
    ],
)
def test_a_state_is_dropped_if_another_may_have_had_its_partition_for_long(idle_s, event, away_s, is_kept):
    now_s = 1_000_000
    assignment = Assignment(TOPICS, 1, Metrics({}, (), bool), SYSTEM_CLOCK._replace(time=lambda: now_s))
    assignment.accept(ASSIGNED)
    assignment.mark_current()
    state = assignment.states[0]

    now_s += idle_s
    assignment.note(Rebalance(event))
    now_s += away_s
    assignment.accept(ASSIGNED)

    assert (assignment.states[0] is state) == is_kept
