"""An allocator inside Quix Streams, exactly-once, with fairfill's engine and schemas.

It does what the generated day needs and no more: no corrections, busts, validation, dead letters or metrics.
"""

import hashlib
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import lru_cache
from importlib import resources
from io import BytesIO
from typing import Any

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form
from quixstreams import Application, State

from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import ENGINE_VERSION, Effort, Lines, OrderedAccount, Settings, Split, Task

Record = dict[str, Any]
_KEY = ("product", "client", "side", "trade_date", "block_ref")
_ENGINE = Settings()
_SOLVING = {effort: Settings(effort=effort.value) for effort in Effort}
_SETTINGS = {
    "method": _ENGINE.method,
    "start": _ENGINE.start,
    "quantity_rule": _ENGINE.quantity_rule,
    "epsilon": _ENGINE.epsilon,
    "max_swaps": _ENGINE.max_swaps,
    "lot_size": Decimal(1),
    "multiplier": Decimal(1),
}


def codec(name: str) -> tuple[Callable[[bytes], Record], Callable[[Record], bytes]]:
    """Avro's single-object encoding, under the schema that fairfill too uses for such a day."""
    text = json.loads(resources.files("fairfill.schemas").joinpath(f"{name}-0.1.0.avsc").read_text())
    header = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(text), "CRC-64-AVRO"))
    schema = fastavro.parse_schema(text)

    def write(record: Record) -> bytes:
        buffer = BytesIO()
        buffer.write(header)
        fastavro.schemaless_writer(buffer, schema, record)
        return buffer.getvalue()

    return lambda value: fastavro.schemaless_reader(BytesIO(value[len(header) :]), schema), write


def fixed(value: Decimal | None) -> int:
    return int(value.scaleb(12)) if value else 0


@lru_cache(maxsize=1 << 14)
def decimal(value: int | None) -> Decimal | None:
    return None if value is None else Decimal(value).scaleb(-12)


def allocate(event: Record, state: State) -> list[tuple[str, Record]]:
    """A block is a small head, its orders, and a key for each fill that names the fill before it."""
    key = (
        event["product"],
        event["client"],
        event["side"],
        event["trade_date"].isoformat(),
        event["block_ref"],
    )
    name = "|".join(key[2:])
    head = state.get(f"{name}/head") or {"revision": 0, "levels": [], "last": None}
    orders = state.get(f"{name}/orders") or {}
    levels = dict(head["levels"])
    if exec_id := event.get("exec_id"):
        if state.exists(f"{name}/fill/{exec_id}"):
            return []
        quantity, price = fixed(event["quantity"]), fixed(event["price"])
        state.set(f"{name}/fill/{exec_id}", [quantity, price, head["last"]])
        levels[price] = levels.get(price, 0) + quantity
        head["levels"], head["last"] = list(levels.items()), exec_id
        trigger = {"type": "fill", "id": exec_id}
    else:
        if event["version"] <= orders.get(event["order_id"], {}).get("version", 0):
            return []
        orders[event["order_id"]] = {
            "version": event["version"],
            "complete": event["status"] == "COMPLETE",
            "executed": fixed(event["block_executed_quantity"]),
            "accounts": [(account["id"], fixed(account["ordered"])) for account in event["accounts"]],
        }
        state.set(f"{name}/orders", orders)
        trigger = {"type": "order", "id": event["order_id"], "version": event["version"]}
    head["revision"] += 1
    state.set(f"{name}/head", head)

    asked: dict[str, int] = defaultdict(int)
    for order in orders.values():
        for account_id, ordered in order["accounts"]:
            asked[account_id] += ordered
    executed, wanted = sum(levels.values()), sum(asked.values())
    closed = all(order["complete"] and executed >= order["executed"] for order in orders.values())
    final = executed > 0 and (executed == wanted or (executed < wanted and closed))
    effort = Effort.FULL if final else Effort.QUICK
    split = solve(
        Task(BlockKey(*key), [OrderedAccount(*claim) for claim in asked.items()], levels, _SOLVING[effort])
    )

    suffix = f"{hashlib.sha256('|'.join(key).encode()).hexdigest()[:32]}-{head['revision']}"
    shared = {field: event[field] for field in _KEY} | {
        "revision": head["revision"],
        "method": split.method,
        "settings": _SETTINGS | {"effort": effort.value},
        "engine_version": ENGINE_VERSION,
    }
    about = {"event_id": f"A-{suffix}", "status": "FINAL" if final else "PROVISIONAL", "trigger": trigger}
    outputs = {"allocation": shared | about | described(split, asked)}
    if final:
        accounts = list(booked(split, state, name, head["last"]))
        outputs["booking"] = shared | {"booking_id": f"B-{suffix}", "action": "NEW", "accounts": accounts}
    return list(outputs.items())


def described(split: Split, asked: dict[str, int]) -> Record:
    def lines(pairs: Lines) -> list[Record]:
        return [{"price": decimal(price), "quantity": decimal(quantity)} for price, quantity in pairs]

    amounts = ("executed_quantity", "unallocated_quantity", "average_price", "spread", "lower_bound")
    return {
        **{name: decimal(getattr(split, name)) for name in (*amounts, "objective_before", "objective_after")},
        "ordered_quantity": decimal(sum(asked.values())),
        "accounts": [
            {
                "id": share.id,
                "ordered": decimal(asked[share.id]),
                "quantity": decimal(share.quantity),
                "average_price": decimal(share.average_price),
                "lines": lines(share.lines),
            }
            for share in split.accounts
        ],
        "unallocated_lines": lines(split.unallocated_lines),
        "optimal": split.optimal,
        "swaps": split.swaps,
        "stop_reason": split.stop_reason,
    }


def booked(split: Split, state: State, name: str, exec_id: str | None) -> Iterator[Record]:
    """The one time that a block's fills are read back."""
    left = defaultdict(list)
    while exec_id:
        quantity, price, before = state.get(f"{name}/fill/{exec_id}")
        left[price].append((exec_id, quantity))
        exec_id = before
    for share in split.accounts:
        executions = []
        for price, wanted in share.lines:
            while wanted:
                exec_id, quantity = left[price].pop()
                taken = min(wanted, quantity)
                if taken < quantity:
                    left[price].append((exec_id, quantity - taken))
                executions.append({"exec_id": exec_id, "quantity": decimal(taken), "price": decimal(price)})
                wanted -= taken
        if executions:
            yield {
                "id": share.id,
                "quantity": decimal(share.quantity),
                "average_price": decimal(share.average_price),
                "executions": executions,
            }


def main(bootstrap_servers: str, prefix: str, group_id: str, state_dir: str) -> None:
    app = Application(
        broker_address=bootstrap_servers,
        consumer_group=group_id,
        processing_guarantee="exactly-once",
        auto_offset_reset="earliest",
        state_dir=state_dir,
        # Under the defaults, 5 s and 1 s, the clock would run on while its last checkpoint waited.
        commit_interval=1.0,
        consumer_poll_timeout=0.1,
        producer_extra_config={"compression.type": "lz4", "retry.backoff.ms": 5},
        consumer_extra_config={"fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 10},
    )
    orders, fills = (
        app.dataframe(app.topic(f"{prefix}{name}s", value_deserializer="bytes")).apply(codec(name)[0])
        for name in ("order", "fill")
    )
    topics = {
        name: app.topic(f"{prefix}{name}s", value_serializer="bytes") for name in ("allocation", "booking")
    }
    writers = {name: codec(name)[1] for name in topics}
    # One stream routed by kind, since a branch would copy every value.
    outputs = orders.concat(fills).apply(allocate, stateful=True, expand=True)
    outputs = outputs.set_headers(lambda output, *_: [("type", output[0])])
    outputs = outputs.apply(lambda output: writers[output[0]](output[1]))
    outputs.to_topic(lambda _value, _key, _time, headers: topics[headers[0][1]])
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
