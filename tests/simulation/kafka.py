"""A model of Kafka: logs, transactions, and one consumer group of static members."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

SESSION_S = TRANSACTION_S = 10


@dataclass(eq=False)
class Transaction:
    begun_s: float
    state: str = "open"
    places: dict = field(default_factory=dict)  # Each has the transaction's first offset there.
    offsets: dict = field(default_factory=dict)


class Stored(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list | None = None
    transaction: Transaction | None = None


MARKER = Stored(None, None, transaction=Transaction(0, "marker"))


class Kafka:
    def __init__(self, rng, clock, partitions):
        self.partitions = partitions
        self.logs = defaultdict(list)
        self.offsets = {}  # These are the group's, with their metadata.
        self.producers, self.open = {}, {}  # The keys are transactional ids.
        self.members, self.shares = {}, {}  # The keys are the members' names.
        self.generation = 0
        self.awaited = None  # During a rebalance, these members have yet to join again.
        self._rng, self._clock = rng, clock

    def append(self, place, stored):
        self.logs[place].append(stored)
        if stored.transaction:
            stored.transaction.places.setdefault(place, len(self.logs[place]) - 1)
        return len(self.logs[place]) - 1

    def end(self, place, committed=False):
        firsts = [each.places[place] for each in self.open.values() if committed and place in each.places]
        return min(firsts, default=len(self.logs[place]))

    def committed(self, topic):
        logs = (self.logs[topic, number] for number in range(self.partitions))
        return [stored for log in logs for stored in log if is_committed(stored)]

    def settle(self, transactional_id, state):
        if transaction := self.open.pop(transactional_id, None):
            transaction.state = state
            for place in transaction.places:
                self.logs[place].append(MARKER)
            if state == "committed":
                self.offsets |= transaction.offsets

    def fence(self, transactional_id, successor=None):
        self.settle(transactional_id, "aborted")
        self.producers[transactional_id] = successor

    def join(self, name, consumer):
        """A member that is known takes its own place again, with no rebalance."""
        if name not in self.members:
            self.rebalance()
        self.members[name] = consumer
        self.has_joined(name)

    def expel(self, name):
        del self.members[name]
        self.rebalance()
        self.has_joined(name)

    def rebalance(self):
        if self.awaited is None:
            self.awaited = set(self.members)

    def has_joined(self, name):
        if self.awaited is None:
            return
        self.awaited.discard(name)
        if not self.awaited:
            self.awaited, self.generation = None, self.generation + 1
            names = list(self.members)
            owners = [self._rng.choice(names) for _ in range(self.partitions if names else 0)]
            self.shares = {name: [n for n, owner in enumerate(owners) if owner == name] for name in names}

    def expire(self):
        now_s = self._clock()
        for transactional_id, transaction in list(self.open.items()):
            if now_s - transaction.begun_s > TRANSACTION_S:
                self.fence(transactional_id)
        for name, consumer in list(self.members.items()):
            if now_s - consumer.heartbeat(now_s) > SESSION_S:
                self.expel(name)


def is_committed(stored):
    return stored.transaction is None or stored.transaction.state == "committed"
