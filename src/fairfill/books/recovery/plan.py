"""Works out all that a recovery will write, so that a bad source is found before anything is."""

from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from fairfill.books.recovery.sources import Sources
from fairfill.books.recovery.spool import Spool
from fairfill.consumer.changelog.records import Entry
from fairfill.consumer.changelog.summary import RecoveryStage, Summary
from fairfill.consumer.recovery import Fate, RecoveredBlock, Recovery, Sourced
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.files.progress import counted
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, FillEvent, Input
from fairfill.schemas.ledger import Ledger
from fairfill.schemas.revisions import first_revision_at

EncodedInput = tuple[bool, bytes, bytes]
"""It says whether the input is a fill, and has its record's key and value."""

WRITES = 1
"""A recovery counts as one write to each partition."""
_NAMED_BLOCKS = 10


def recovery_after(sources: Sources, defaults: Settings, now_s: float) -> Recovery:
    """The first revision comes from the clock, so a clock that is behind an earlier recovery's is refused."""
    first_revision, latest = first_revision_at(now_s), sources.latest_booking
    if latest and latest.revision >= first_revision:
        raise Failure(
            f"booking {quoted(latest.booking_id)} was made after a recovery that is not yet past by this "
            "machine's clock; set the clock right"
        )
    return Recovery(sources.partitions, first_revision, defaults, now_s)


class Plan:
    def __init__(self, folder: Path, recovery: Recovery) -> None:
        folder.mkdir()
        self.recovery = recovery
        self.entries: Spool[Entry] = Spool(folder / "entries")
        self.taken: Spool[EncodedInput] = Spool(folder / "taken")
        self.refused: Spool[EncodedInput] = Spool(folder / "refused")
        self.blocks_by_partition: Counter[int] = Counter()
        self.blocks_by_fate: Counter[Fate] = Counter()
        self.first_blocks: dict[Fate, list[BlockKey]] = defaultdict(list)
        self.input_count = self.refused_count = self.left_out_count = 0
        self._wire = Wire()

    def add_sources(self, sources: Sources, is_old: Callable[[str], bool]) -> None:
        for partition in counted(range(sources.partitions), "Working out", sources.partitions, "partitions"):
            inputs, ledger = _gathered(sources, partition)
            for key in sorted(inputs.keys() | {booking.key for booking in ledger.all_latest()}):
                # A booking system keeps its bookings for longer than anyone could send their inputs again.
                if key not in inputs and is_old(key.trade_date):
                    self.left_out_count += 1
                    continue
                try:
                    block = self.recovery.block(key, inputs.pop(key, ()), ledger.latest(key))
                except Refusal as refusal:
                    raise Failure(refusal.detail) from None
                self._add(partition, key, block)
        if not self.blocks_by_fate:
            raise Failure("the sources have no block to recover")

    def summary(self, partition: int, forgotten_through: str, stage: RecoveryStage) -> Summary:
        blocks, first_revision = self.blocks_by_partition[partition], self.recovery.first_revision
        return Summary(blocks, forgotten_through, WRITES, first_revision=first_revision, recovery=stage)

    def _add(self, partition: int, key: BlockKey, block: RecoveredBlock) -> None:
        for entry in block.entries:
            self.entries.add(partition, entry)
        for event in block.taken:
            self.taken.add(partition, self._encoded(event))
        for event in block.refused:
            self.refused.add(partition, self._encoded(event))
        self.input_count += len(block.taken)
        self.refused_count += len(block.refused)
        if block.entries:
            self.blocks_by_partition[partition] += 1
            self.blocks_by_fate[block.fate] += 1
            if len(self.first_blocks[block.fate]) < _NAMED_BLOCKS:
                self.first_blocks[block.fate].append(key)

    def _encoded(self, event: Input) -> EncodedInput:
        return isinstance(event, FillEvent), event.key.record_key(), self._wire.encode(event)


def _gathered(sources: Sources, partition: int) -> tuple[dict[BlockKey, list[Sourced]], Ledger]:
    inputs: dict[BlockKey, list[Sourced]] = defaultdict(list)
    ledger = Ledger()
    for source, event in sources.events.take(partition):
        if not isinstance(event, Booking):
            inputs[event.key].append(Sourced(source, event))
            continue
        try:
            ledger.add(event)
        except Refusal as refusal:
            raise Failure(f"{source}: {refusal.detail}") from None
    try:
        ledger.check_whole()
    except Refusal as refusal:
        raise Failure(
            f"{refusal.detail}; add a source that has it whole, or take out its other parts"
        ) from None
    return inputs, ledger
