"""A desk's day for the soak: orders with money on their topic, and fills as a drop copy on fix-in."""

import random
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count, pairwise

from fairfill.schemas.json_codec import read_input
from tests.faults.desk_verdict import Evidence
from tests.faults.trial import Trial
from tests.fix.broker import message
from tests.service import FAIRFILL, wait_for

# No run reaches the cut-off of its own date, and that of the late date has always passed.
_SERVICE = "--config", "recommended", "--cut-off", "47:00 UTC"
_LATE_BY = timedelta(days=3)
_BRIDGE = "--client", "{109}", "--block-ref", "{526}", "--sender", "DESK", "--target", "BROKER"
_RULES = (
    {"type": "exchange", "basis": "quantity", "rate": "0.005", "minimum": "1", "scope": "account"},
    {"type": "tax", "basis": "commission", "rate": "0.05", "rounding": "down"},
)
_BLOCKS_A_ROUND, _ROUNDS_TO_BOOK, _REPEATS_A_ROUND = 24, 30, 3
_EXEC_TYPES = {"TRADE": "F", "CORRECT": "G", "BUST": "H"}


def story(rng, block_ref, day, is_late):
    """One block's events. A late block is closed by the cut-off, whatever it lacks."""
    key = {"product": f"P{rng.randrange(5)}", "client": f"client-{rng.randrange(3)}", "block_ref": block_ref}
    key |= {"side": rng.choice(("BUY", "SELL")), "trade_date": str(day)}
    ending = rng.choice(("filled", "filled", "filled", "complete", "short"))
    ordered = {f"fund-{name}": rng.randint(10, 500) for name in rng.sample("abcdef", rng.randint(1, 4))}
    orders = [_order(1, ordered, f"{day}T14:00:00Z")]
    if ending != "short" and rng.random() < 0.3:
        ordered = ordered | {"newcomer": rng.randint(1, 5)}
        orders.append(_order(2, ordered, f"{day}T14:30:00.500Z"))
    total = sum(ordered.values())
    executed = total if ending == "filled" else rng.randint(9, total - 1)
    cuts = [0, *sorted(rng.sample(range(1, executed - 5), rng.randint(1, 3))), executed]
    trades = [
        _fill(rng, f"x{second}", high - low, f"{day}T14:30:{second:02}Z")
        for second, (low, high) in enumerate(pairwise(cuts))
    ]
    events = [orders[0], trades[0], *orders[1:], *trades[1:]]
    if ending == "complete":
        ended = {"status": "COMPLETE", "block_executed_quantity": str(executed)}
        events.append(_order(3, ordered, f"{day}T15:00:00Z") | ended)
    # A late block's amendments come on the next day, so the bridge must find their trades.
    amended_at = f"{day + timedelta(days=is_late)}T16:00:00Z"
    if rng.random() < 0.3:
        correction = _fill(rng, "c", trades[0]["quantity"], amended_at)
        events.append(correction | {"kind": "CORRECT", "ref_exec_id": "x0"})
    if (is_late or ending == "complete") and rng.random() < 0.2:
        events.append(
            {"type": "fill", "exec_id": "b", "kind": "BUST", "ref_exec_id": "x1", "time": amended_at}
        )
    return [key | event for event in events]


def _order(version, ordered, moment):
    accounts = [{"id": name, "ordered": str(quantity)} for name, quantity in ordered.items()]
    terms = {"accounts": accounts, "time": moment, "currency": "USD", "charges": list(_RULES)}
    return {"type": "order", "order_id": "o1", "version": version} | terms


def _fill(rng, exec_id, quantity, moment):
    price, commission = Decimal(rng.randint(9990, 10_010)) / 100, Decimal(rng.randint(1, 999)) / 100
    money = {"currency": "USD", "charges": [{"type": "commission", "amount": str(commission)}]}
    terms = {"exec_id": exec_id, "quantity": str(quantity), "price": str(price), "time": moment}
    return {"type": "fill"} | terms | money


def _report(fill):
    tags = {35: "8", 49: "BROKER", 56: "DESK", 17: fill["exec_id"], 19: fill.get("ref_exec_id")}
    tags |= {150: _EXEC_TYPES[fill.get("kind", "TRADE")], 54: "1" if fill["side"] == "BUY" else "2"}
    tags |= {55: fill["product"], 109: fill["client"], 526: fill["block_ref"]}
    tags[60] = f"{datetime.fromisoformat(fill['time']):%Y%m%d-%H:%M:%S}"
    if "price" in fill:
        tags |= {
            32: fill["quantity"],
            31: fill["price"],
            15: "USD",
            12: fill["charges"][0]["amount"],
            13: "3",
        }
    return message([(tag, value) for tag, value in tags.items() if value])


class Desk(Trial):
    """Instances whose names start with `bridge` are FIX bridges. The others get `service_flags`."""

    def __init__(self, deployment, seed, rate, limit, service_flags):
        super().__init__(deployment, seed, rate, limit)
        prefix = deployment.environment["FAIRFILL_TOPIC_PREFIX"]
        self.fix_in, self.fix_out = f"{prefix}fix-in", f"{prefix}fix-out"
        self.repeats = 0
        self._flags = *_SERVICE, *service_flags
        self._today = datetime.now(UTC).date()
        self._producer = None

    def start(self, instance_id, program=FAIRFILL):
        if instance_id.startswith("bridge"):
            return super().start(instance_id, *_BRIDGE, program=program, words=("fix", "bridge"))
        return super().start(instance_id, *self._flags, program=program)

    def close(self, instances):
        """Lets the day's work run out, stops the instances, and returns what the verdict needs."""
        self._traffic.result()
        deployment, late = self.deployment, str(self._today - _LATE_BY)
        topics, bridges = deployment.topics, f"{deployment.group_id}.fix"
        deployment.wait_until_read([self.fix_in], bridges, timeout_s=300)
        deployment.wait_until_caught_up(timeout_s=300)
        waiting = "blocks", "--json", "--config", "recommended", "--trade-date", late
        wait_for(lambda: not deployment.command(*waiting).stdout, "the cut-off", timeout_s=300)
        deployment.wait_until_caught_up(timeout_s=300)
        for name in sorted(instances, key=lambda name: name.startswith("bridge")):
            if name.startswith("bridge"):
                deployment.wait_until_read([topics.bookings], bridges, timeout_s=300)
            instances[name].wait_until_ready().stop()  # which publishes what conflation has held back

        def values(*names):
            return [record.value() for name in names for record in deployment.records(name)]

        verify = deployment.command("verify", "--config", "recommended", check=False, timeout_s=900)
        return Evidence(
            events=self.events,
            late_date=late,
            is_conflated="--conflate" in self._flags,
            outputs=values(topics.allocations, topics.bookings, topics.dead_letter),
            orders=values(topics.orders),
            instructions=values(self.fix_out),
            reports=len(values(self.fix_in)),
            fills=len(values(topics.fills)),
            verify=(verify.returncode, (verify.stdout + verify.stderr)[-2000:]),
        )

    def _send(self):
        rng, rounds, started = random.Random(self._seed), [], time.monotonic()
        wait_for(lambda: self.deployment.has_topic(self.fix_in), "a bridge to create its topics")
        for number in count():
            lateness = [rng.random() < 0.25 for _ in range(_BLOCKS_A_ROUND)]
            stories = [
                story(rng, f"{number}/{index}", self._today - _LATE_BY if is_late else self._today, is_late)
                for index, is_late in enumerate(lateness)
            ]
            rounds.append(stories)
            # Half of each block comes a round later, and so in another transaction.
            events = [event for own in stories for event in own[: len(own) // 2]]
            if number:
                events += [event for own in rounds[-2] for event in own[len(own) // 2 :]]
            is_last = self._enough.is_set() or len(self.events) >= self._limit
            if is_last:
                events += [event for own in stories for event in own[len(own) // 2 :]]
            if number > _ROUNDS_TO_BOOK:
                booked = rng.sample(rounds[rng.randrange(number - _ROUNDS_TO_BOOK)], _REPEATS_A_ROUND)
                again = [event for own in booked for event in own]
                events += again
                self.repeats += len(again)
            self._deliver(events)
            self.events += events
            if is_last:
                return
            self._enough.wait(started + len(self.events) / self._rate - time.monotonic())

    def _deliver(self, events):
        """Like any producer in doubt, it sends all again, with a new client, if Kafka does not answer."""
        wire, deadline = self.deployment.connection.wire(), time.monotonic() + 300
        while True:
            if self._producer is None:
                self._producer = self.deployment.connection.producer()
            errors = []
            for event in events:
                if event["type"] == "fill":
                    record = self.fix_in, _report(event), event["client"]
                else:
                    order = read_input(event)
                    record = self.deployment.topics.orders, wire.encode(order), order.key.record_key()
                self._producer.produce(*record, on_delivery=lambda error, _, to=errors: to.append(error))
            if self._producer.flush(20) == 0 and not any(errors):
                return
            assert time.monotonic() < deadline, "Kafka took no traffic for five minutes"
            self._producer.purge()
            self._producer = None
