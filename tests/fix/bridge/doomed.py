"""`fairfill`, killed in its first transaction that writes to a topic: doomed.py before|after TOPIC WORDS...

Before the commit, every record and offset has reached Kafka. After it, the process has done nothing more.
"""

import os
import signal
import sys

from fairfill.cli.main import main
from fairfill.kafka.connection import Connection

moment, fatal_topic = sys.argv[1:3]


class Doomed:
    def __init__(self, producer):
        self._producer = producer
        self._is_due = False

    def __getattr__(self, name):
        return getattr(self._producer, name)

    def produce(self, topic, *arguments, **named):
        self._is_due |= topic.endswith(fatal_topic)
        self._producer.produce(topic, *arguments, **named)

    def commit_transaction(self, timeout):
        if not self._is_due:
            return self._producer.commit_transaction(timeout)
        if moment == "after":
            self._producer.commit_transaction(30)
        return os.kill(os.getpid(), signal.SIGKILL)


real_producer = Connection.producer
Connection.producer = lambda *arguments: Doomed(real_producer(*arguments))
main(sys.argv[3:])
