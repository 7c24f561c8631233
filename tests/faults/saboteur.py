"""`fairfill`, with one fault planted where chance would seldom put it: saboteur.py FAULT MOMENT ARGUMENTS...

Random kills rarely land inside a commit. These strike at a chosen moment of the third transaction.
"""

import logging
import os
import signal
import sys
import time

from fairfill.cli.main import main
from fairfill.consumer import pipeline
from fairfill.consumer.service import restore
from fairfill.kafka.connection import Connection

fault, moment = sys.argv[1:3]


def strike():
    logging.getLogger("fairfill").warning("sabotage")
    if fault == "hang":
        time.sleep(3600)
    # A signal to the process would go to its main thread, and this one could commit before that one ran.
    signal.raise_signal(signal.SIGSTOP if fault == "freeze" else signal.SIGKILL)


class Watched:
    transactions = 0

    def __init__(self, producer):
        self._producer = producer
        self._outputs = 0

    def __getattr__(self, name):
        return getattr(self._producer, name)

    def reach(self, here):
        global moment
        if here == moment and Watched.transactions >= 3 and (self._outputs or here == "before-begin"):
            moment = None
            self._producer.flush(30)
            if fault == "split-commit":
                self._producer.commit_transaction(30)
            strike()

    def begin_transaction(self):
        Watched.transactions += 1
        self._outputs = 0
        self.reach("before-begin")
        self._producer.begin_transaction()

    def produce(self, topic, *arguments, **named):
        if topic.endswith("changelog"):
            self.reach("after-outputs")
        self._outputs += topic.endswith(("allocations", "fills", "fix-out"))
        self._producer.produce(topic, *arguments, **named)

    def send_offsets_to_transaction(self, *arguments):
        self.reach("after-state")
        self._producer.send_offsets_to_transaction(*arguments)

    def commit_transaction(self, timeout):
        self.reach("after-offsets")
        self._producer.commit_transaction(timeout)
        self.reach("after-commit")


def slow_load(states, records, load=restore._load):
    """Crawls until the file that MOMENT names exists."""
    if not os.access(moment, os.F_OK):
        time.sleep(0.3)
    return load(states, records)


def buggy_revise(block, *settings, revise=pipeline.revise):
    """Fails for the product BUG until the file that MOMENT names exists."""
    if block.key.product == "BUG" and not os.access(moment, os.F_OK):
        raise ZeroDivisionError("planted")
    return revise(block, *settings)


if fault == "slow-restore":
    restore._SLICE_RECORDS, restore._load = 1, slow_load
elif fault == "bug":
    pipeline.revise = buggy_revise
else:
    real_producer = Connection.producer
    Connection.producer = lambda *arguments: Watched(real_producer(*arguments))
main(sys.argv[3:])
