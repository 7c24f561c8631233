"""The firm on either side of the service: producers with a seeded day, and a subscriber that keeps books."""

import random
import threading
import time
from contextlib import closing, suppress

from fairfill.client import ClusterError, Config, Subscriber, read_bookings
from fairfill.schemas.json_codec import read_input
from tests.faults.desk import story

KEY = ("product", "client", "side", "trade_date", "block_ref")
RATE = 60  # events a second
_BLOCK_SECONDS = 10


def key_of(event):
    return {name: event[name] for name in KEY}


def close_of(event, instruction_id):
    who = {"entered_by": "desk", "reason": "no more will come", "time": f"{event['trade_date']}T17:00:00Z"}
    return key_of(event) | {"type": "instruction", "instruction_id": instruction_id, "action": "close"} | who


def trading_day(seed, day, blocks):
    """A block's events are spread over some seconds, so that any moment cuts many blocks in two."""
    rng, timed = random.Random(seed), []
    for number in range(blocks):
        events = story(rng, str(number), day, is_late=False)
        if rng.random() < 0.3:
            events.append(close_of(events[0], "early"))
        trades = [each for each in events if each["type"] == "fill" and "kind" not in each]
        busted = {each.get("ref_exec_id") for each in events if each.get("kind") == "BUST"}
        for trade in rng.choices(([], trades[-1:], trades), (8, 1, 1))[0]:
            if trade["exec_id"] not in busted:
                bust = {"type": "fill", "kind": "BUST", "ref_exec_id": trade["exec_id"]}
                bust |= {"exec_id": f"bust-{trade['exec_id']}", "time": f"{day}T18:00:00Z"}
                events.append(key_of(trade) | bust)
        start = len(timed) / RATE
        timed += zip(sorted(start + rng.uniform(0, _BLOCK_SECONDS) for _ in events), events, strict=True)
    return [event for _, event in sorted(timed, key=lambda pair: pair[0])]


class Traffic(threading.Thread):
    """Sends at a steady rate and waits for no answer, so it goes on while its cluster dies."""

    def __init__(self, deployment, events):
        super().__init__(daemon=True)
        self.sent = 0
        self._deployment, self._events, self._enough = deployment, events, threading.Event()
        self.start()

    def run(self):
        topics, connection = self._deployment.topics, self._deployment.connection
        producer, wire = connection.producer(), connection.wire()
        for line in self._events:
            if self._enough.wait(1 / RATE):
                producer.purge()
                return
            event, topic = read_input(line), topics.fills if line["type"] == "fill" else topics.orders
            producer.produce(topic, wire.encode(event), event.key.record_key())
            self.sent += 1
        producer.flush(60)

    def wait_until_sent(self, count):
        while self.sent < count:
            assert self.is_alive(), "the traffic has ended too soon"
            time.sleep(0.05)

    def stop(self):
        self._enough.set()
        self.join()


class Books:
    """Keeps each block's latest booking, by the rules of the guide to a booking system."""

    def __init__(self):
        self.latest, self.position = {}, None
        self._lock = threading.Lock()
        self._leaving = threading.Event()

    def standing(self):
        with self._lock:
            return [booking for booking in self.latest.values() if booking.action != "CANCEL"]

    def follow(self, deployment):
        """Reads in a thread of its own until `leave`."""
        self._leaving = threading.Event()
        threading.Thread(target=self._follow, args=(deployment, self._leaving), daemon=True).start()

    def leave(self):
        """It does not wait for the thread, which may be waiting for a cluster that is gone."""
        with self._lock:
            self._leaving.set()

    def catch_up(self, deployment):
        for batch in _subscriber(deployment).catch_up(self.position):
            self._book(*batch)

    def resync(self, deployment):
        position = _subscriber(deployment).end_position()
        self.latest.clear()
        self._book(read_bookings(deployment.command("bookings", "--json").stdout.splitlines()), position)

    def _follow(self, deployment, leaving):
        with suppress(ClusterError), closing(_subscriber(deployment).follow(self.position)) as batches:
            for batch in batches:
                with self._lock:
                    if leaving.is_set():
                        return
                    self._book(*batch)

    def _book(self, bookings, position):
        for booking in bookings:
            known = self.latest.get(booking.block_id)
            if known is None or known.revision < booking.revision:
                self.latest[booking.block_id] = booking
        self.position = position


def _subscriber(deployment):
    return Subscriber(Config(deployment.connection.bootstrap_servers), group_id="books")
