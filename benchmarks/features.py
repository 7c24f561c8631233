"""What weights, bonds and a custodian's rounding cost, beside the same day without. No broker takes part."""

import time
from collections.abc import Callable, Iterator, Sequence

from benchmarks.day import with_money
from benchmarks.figures import REPEATS, Bench, Figure, at_most
from fairfill.consumer.replay import Replay
from fairfill.engine.decimals import ONE
from fairfill.engine.task import Settings
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import FillEvent, Input, Order

DEFAULTS = {
    "the stock settings": Settings(),
    "the recommended settings": Settings(quantity_rule="lottery", rebook="least-change", sharing="as-traded"),
}
_CENT = ONE // 100


def _weights(event: Input) -> Input:
    if not isinstance(event, Order):
        return event
    accounts = tuple(each._replace(ordered=0, weight=each.ordered) for each in event.accounts)
    return event._replace(accounts=accounts, quantity=sum(each.ordered for each in event.accounts))


def _positions(event: Input) -> Input:
    """Each account first closes a third of what it trades."""
    if not isinstance(event := _weights(event), Order):
        return event
    sign = -1 if event.key.is_buy else 1
    accounts = (
        each._replace(position=sign * ((each.weight or 0) // (3 * ONE)) * ONE) for each in event.accounts
    )
    return event._replace(accounts=tuple(accounts))


def _bonds(event: Input) -> Input:
    """The piece is the smallest order, so that some account's share is below it until the block is full."""
    if isinstance(event, FillEvent):
        return event._replace(accrued=event.quantity // 100)
    assert isinstance(event, Order)
    return event._replace(price_type="percent", minimum_piece=min(each.ordered for each in event.accounts))


def _stated_gross(event: Input) -> Input:
    if not isinstance(event, FillEvent):
        return event
    return event._replace(stated_gross=event.quantity * event.price // (ONE * _CENT) * _CENT)


def _average_price(event: Input) -> Input:
    return event._replace(method="average-price") if isinstance(event, Order) else event


def _rounding(event: Input) -> Input:
    return event._replace(method="average-price", price_places=4) if isinstance(event, Order) else event


def _as_it_is(event: Input) -> Input:
    return event


# Each has what gives a day the feature, and what gives the day that it is measured beside.
FEATURES: dict[str, tuple[Callable[[Input], Input], Callable[[Input], Input]]] = {
    "weights": (_weights, _as_it_is),
    "weights and positions": (_positions, _as_it_is),
    "bonds in minimum pieces": (_bonds, _as_it_is),
    "a stated gross": (_stated_gross, _as_it_is),
    "a custodian's rounding": (_rounding, _average_price),
}


def features(bench: Bench) -> Iterator[Figure]:
    day, wire = with_money(bench.day(0.05)), Wire()
    for name, changes in FEATURES.items():
        days = [[wire.encode(change(event)) for event in day] for change in changes]
        for label, defaults in DEFAULTS.items():
            turns = [[cpu_s(records, defaults) for records in days] for _ in range(REPEATS)]
            ours, plain = (1e6 * min(column) / len(day) for column in zip(*turns, strict=True))
            measure = f"CPU for an event with {name}, under {label}"
            yield at_most(measure, f"{ours:.0f} µs", f"without, {plain:.0f} µs", ours / plain, 1.15)


def cpu_s(records: Sequence[bytes], defaults: Settings) -> float:
    """Reads each record, stores it, and writes its revision, as the service does without `--conflate`."""
    replay, wire = Replay(defaults), Wire()
    started = time.process_time()
    for record in records:
        replay.add(wire.decode_input(record))
        for revision in replay.publish():
            wire.encode(revision.allocation)
            if revision.booking:
                wire.encode(revision.booking)
    return time.process_time() - started
