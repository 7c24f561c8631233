"""One partition's pipeline with a clock that the test sets, driven by events in their JSON form."""

from datetime import UTC, datetime

from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.engine.task import Settings
from fairfill.schemas import json_codec
from tests.simulation.log import Log, Reader
from tests.simulation.world import Collector

KEY = {"product": "ESZ6", "client": "north", "side": "BUY", "trade_date": "2026-01-05"}
NOON_S = datetime(2026, 1, 5, 12, tzinfo=UTC).timestamp()


def order(ordered, order_id="o1", **fields):
    """`ordered` gives each account's quantity, or all of its fields."""
    rows = [
        {"id": name} | (it if isinstance(it, dict) else {"ordered": str(it)}) for name, it in ordered.items()
    ]
    return {"type": "order", **KEY, "order_id": order_id, "accounts": rows} | fields


def fill(exec_id, quantity, price=10, **fields):
    return {
        "type": "fill",
        **KEY,
        "exec_id": exec_id,
        "quantity": str(quantity),
        "price": str(price),
    } | fields


def correct(exec_id, ref_exec_id, quantity, price=10, **fields):
    return fill(exec_id, quantity, price, kind="CORRECT", ref_exec_id=ref_exec_id, **fields)


def bust(exec_id, ref_exec_id, **fields):
    return {"type": "fill", **KEY, "exec_id": exec_id, "kind": "BUST", "ref_exec_id": ref_exec_id} | fields


def at(minute):
    return f"2026-01-05T14:{minute:02}:00Z"


def told(action, minute, quantities=None):
    accounts = [{"id": name, "quantity": str(quantity)} for name, quantity in (quantities or {}).items()]
    who = {"time": at(minute), "entered_by": "night-desk", "reason": "end of day"}
    return {
        "type": "instruction",
        **KEY,
        "instruction_id": f"i{minute}",
        "action": action,
        "accounts": accounts,
    } | who


class Desk:
    def __init__(self, *events, conflate=False, latest=False, **defaults):
        self.now_s = NOON_S
        self.log, self.sink = Log(), Collector()
        self._conflate, self.latest, self._offset = conflate, latest, 0
        self.start(BlockStore(), **defaults)
        self.send(*events)

    def start(self, store, **defaults):
        policy = Policy(Settings(**defaults), self._conflate, latest=self.latest)
        self.pipeline = Pipeline(store, policy, self.sink, lambda: self.now_s)
        self.store = store

    def send(self, *events):
        """One transaction. Gives each event's outcome."""
        inputs = list(enumerate(map(json_codec.read_input, events), self._offset))
        self._offset += len(inputs)
        outcomes = [self.pipeline.handle(event, offset) for offset, event in inputs]
        self.pipeline.flush()
        self.log.append(self.store.take_entries())
        return outcomes

    def restart(self, **defaults):
        self.log.compact(self.log.end, tombstones_before=self.log.end)
        self.start(self.log.read(Reader()).store, **defaults)
        self.send()

    def sweep(self):
        self.pipeline.forget_old_blocks(self.now_s)
        self.send()
        return len(self.store)

    def _outputs(self, kind):
        return [output for output in self.sink.outputs if output["type"] == kind]

    @property
    def allocations(self):
        return self._outputs("allocation")

    @property
    def bookings(self):
        return self._outputs("booking")

    @property
    def dead_letters(self):
        return self._outputs("dead_letter")

    @property
    def last(self):
        return self.allocations[-1]

    @property
    def quantities(self):
        return {row["id"]: row["quantity"] for row in self.last["accounts"]}

    @property
    def actions(self):
        return [booking["action"] for booking in self.bookings]

    @property
    def reasons(self):
        return [letter["reason"] for letter in self.dead_letters]

    @property
    def booked(self):
        """The last booking's (exec_id, quantity, price), over all its accounts."""
        rows = self.bookings[-1]["accounts"]
        return sorted(tuple(piece.values()) for row in rows for piece in row["executions"])

    @property
    def tickets(self):
        """The last booking's quantities, by account and execution."""
        rows = self.bookings[-1]["accounts"]
        return {
            row["id"]: {piece["exec_id"]: piece["quantity"] for piece in row["executions"]} for row in rows
        }
