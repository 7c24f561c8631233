"""A setting that a broker refuses does not stop the topics from being created."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from fairfill.kafka.topics import Topics, create_missing

TOPICS = Topics.named()
PREFERRED = {
    TOPICS.orders: "message.timestamp.type",
    TOPICS.fills: "message.timestamp.type",
    TOPICS.changelog: "segment.ms",
}


class StrictAdmin:
    def __init__(self, forbidden):
        self.forbidden, self.configs = forbidden, {}

    def list_topics(self, name, timeout):
        error = None if name in self.configs else KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART)
        return SimpleNamespace(topics={name: SimpleNamespace(error=error, partitions=[0])})

    def create_topics(self, wanted, **_):
        answers = {each.topic: Future() for each in wanted}
        for each in wanted:
            if self.forbidden in each.config:
                answers[each.topic].set_exception(KafkaException(KafkaError(KafkaError.POLICY_VIOLATION)))
            else:
                self.configs[each.topic] = each.config
                answers[each.topic].set_result(None)
        return answers


@pytest.mark.parametrize("forbidden", [None, "message.timestamp.type", "segment.ms"])
def test_only_the_refused_setting_is_left_out(forbidden, caplog):
    admin = StrictAdmin(forbidden)

    assert create_missing(admin, TOPICS) == list(TOPICS)
    for name, setting in PREFERRED.items():
        is_refused = setting == forbidden
        assert (setting not in admin.configs[name], name in caplog.text) == (is_refused, is_refused)
    assert admin.configs[TOPICS.changelog]["cleanup.policy"] == "compact"
