"""What a correction costs under `least-change`, beside solving the block afresh. No broker takes part."""

import time
from collections.abc import Callable, Iterator
from statistics import median

from benchmarks.figures import Bench, Figure, at_most
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.bookings import tickets_now
from fairfill.consumer.blocks.revision import revise
from fairfill.consumer.blocks.status import status_of
from fairfill.consumer.changelog.payloads import as_stored
from fairfill.engine.amendment import amend
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import Rebook, Settings
from fairfill.schemas.events import FillEvent, Input


def amendment(bench: Bench) -> Iterator[Figure]:
    stories: dict[BlockKey, list[Input]] = {}
    for event in bench.day(0.25):
        stories.setdefault(event.key, []).append(event)
    rules = Settings(rebook=Rebook.LEAST_CHANGE.value), Settings()
    times = [[each for rule in rules for each in _correction_s(story, rule)] for story in stories.values()]
    amended, rebooked, solved, booked = (1000 * median(column) for column in zip(*times, strict=True))
    measure = f"an amendment for a price a tick off, median of {len(stories):,} blocks"
    yield at_most(measure, f"{amended:.2f} ms", f"a fresh solve, {solved:.2f} ms", amended / solved, 1)
    measure = "the same, with the booking read, compared and stored"
    yield Figure(measure, f"{rebooked:.2f} ms", f"afresh, {booked:.2f} ms", f"{rebooked / booked:.3g}×")


def _correction_s(story: list[Input], settings: Settings) -> tuple[float, float]:
    """The engine's time, and the whole revision's."""
    block = Block(story[0].key)
    for event in story:
        block.apply(event)
    first = revise(block, settings, latest=True)
    assert first.standing is not None
    trade, block.standing = story[len(story) // 2], as_stored(first.standing)
    assert isinstance(trade, FillEvent)
    assert first.booking is not None
    price = trade.price + ONE // 100
    block.apply(trade._replace(exec_id="corrected", kind="CORRECT", ref_exec_id=trade.exec_id, price=price))
    task, tickets = status_of(block, settings).task, tickets_now(first.booking, block.executions)
    fills = {name: (fill.quantity, fill.price) for name, fill in block.executions.standing.items()}
    amends = settings.rebook == Rebook.LEAST_CHANGE
    engine_s = _timed(lambda: amend(task, fills, tickets) if amends else solve(task))
    return engine_s, _timed(lambda: _revise_and_store(block, settings))


def _revise_and_store(block: Block, settings: Settings) -> None:
    standing = revise(block, settings, latest=True).standing
    assert standing is not None
    as_stored(standing)


def _timed(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started
