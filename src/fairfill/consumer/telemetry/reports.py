"""The service and the bridge count and log what a batch did only once the batch is committed."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from fairfill.consumer.telemetry.metrics import BatchMetrics, Metrics
from fairfill.engine.key import BlockKey
from fairfill.schemas.events import DeadLetter

log = logging.getLogger("fairfill")

# A flood of bad records must not become a flood of logs. All are counted, and all are on the topic.
_LOGGED_DEAD_LETTERS = 10
_DEAD_LETTERED = "dead-lettered"


class LogLine(NamedTuple):
    level: int
    message: str
    fields: dict[str, object]


@dataclass(slots=True)
class BatchReport:
    counts: BatchMetrics = field(default_factory=BatchMetrics)
    lines: list[LogLine] = field(default_factory=list)

    def log(self, level: int, message: str, fields: dict[str, object]) -> None:
        self.lines.append(LogLine(level, message, fields))

    def add_dead_letter(self, letter: DeadLetter, key: BlockKey | None = None) -> None:
        self.counts.dead_letters.append(letter.reason)
        if self._is_flooded():
            return
        fields: dict[str, object] = {"block": str(key)} if key else {}
        fields |= {"reason": letter.reason, "detail": letter.detail, "dead_letter_id": letter.dead_letter_id}
        self.log(logging.WARNING, _DEAD_LETTERED, fields)

    def add_inputs_of(self, other: "BatchReport") -> None:
        """Takes over another report's input records, dead letters and log lines."""
        self.counts.events += other.counts.events
        self.counts.produced_ms += other.counts.produced_ms
        self.counts.dead_letters += other.counts.dead_letters
        if self._is_flooded():
            self.lines += (line for line in other.lines if line.message != _DEAD_LETTERED)
        else:
            self.lines += other.lines

    def publish(self, metrics: Metrics, commit_seconds: float, now_s: float) -> None:
        metrics.count_commit(self.counts, commit_seconds, now_s)
        for line in self.lines:
            log.log(line.level, line.message, extra=line.fields)

    def _is_flooded(self) -> bool:
        return len(self.counts.dead_letters) > _LOGGED_DEAD_LETTERS


def report_input_gap(metrics: Metrics, topic: str, partition: int, committed: int, first: int) -> None:
    """Says that a partition is read from its first record, since the group's offset is not in it."""
    metrics.input_gaps.inc()
    wanted = committed if committed >= 0 else None
    log.error(
        "input may have been deleted before it was read; send it again",
        extra={"topic": topic, "partition": partition, "wanted": wanted, "first": first},
    )
