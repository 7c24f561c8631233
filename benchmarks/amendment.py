"""What a correction costs under `least-change`, beside solving the block afresh. No broker takes part."""

import time
from collections.abc import Iterator
from statistics import median

from benchmarks.figures import Bench, Figure, at_most
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.revision import revise
from fairfill.engine.decimals import ONE
from fairfill.engine.task import Rebook, Settings
from fairfill.schemas.events import BlockKey, FillEvent, Input


def amendment(bench: Bench) -> Iterator[Figure]:
    stories: dict[BlockKey, list[Input]] = {}
    for event in bench.day(0.25):
        stories.setdefault(event.key, []).append(event)
    rules = Settings(rebook=Rebook.LEAST_CHANGE.value), Settings()
    times = [[_correction_s(story, rule) for rule in rules] for story in stories.values()]
    amended, afresh = map(median, zip(*times, strict=True))
    measure = f"a correction of a tick under `least-change`, median of {len(stories):,} blocks"
    yield at_most(measure, f"{1000 * amended:.2f} ms", f"afresh, {1000 * afresh:.2f} ms", amended / afresh, 1)


def _correction_s(story: list[Input], settings: Settings) -> float:
    block = Block(story[0].key)
    for event in story:
        block.apply(event)
    block.standing = revise(block, settings, latest=True).standing
    trade = story[len(story) // 2]
    assert isinstance(trade, FillEvent)
    price = trade.price + ONE // 100
    block.apply(trade._replace(exec_id="corrected", kind="CORRECT", ref_exec_id=trade.exec_id, price=price))
    started = time.process_time()
    revision = revise(block, settings, latest=True)
    seconds = time.process_time() - started
    assert revision.booking is not None
    return seconds
