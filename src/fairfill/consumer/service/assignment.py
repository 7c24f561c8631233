"""Keeps the partitions that the group has given to this instance, and the state of each."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock
from fairfill.kafka.connection import SetupError
from fairfill.kafka.membership import Rebalance
from fairfill.kafka.topics import Topics
from fairfill.schemas.errors import RECOVER

log = logging.getLogger("fairfill")

# This is far less than the day for which Kafka keeps the tombstones that a catch-up needs.
_CATCH_UP_WITHIN_S = 3600.0


@dataclass(slots=True)
class PartitionState:
    """The store has read the changelog up to an offset. It outlives a rebalance, and then catches up."""

    store: BlockStore
    changelog_offset: int = 0
    marked_writes: int = 0  # The group's offsets give this count, unless an operator has set them.
    is_cut: bool = False  # Kafka has deleted the changelog's first records.
    is_worked: bool = False  # It has been restored, so it will most likely have nothing to catch up.
    skipped_input: bool = False  # An input is read from past its offset, which is yet to be committed.

    @property
    def is_vouched_for(self) -> bool:
        """Says whether the group's offsets were committed with the store's last write."""
        return self.marked_writes >= self.store.writes

    def offset_mark(self) -> str:
        return offset_mark(self.store.writes)


def offset_mark(writes: int) -> str:
    """This text is committed with every offset, so that a restore can tell if the changelog is behind."""
    return f"fairfill {writes}"


class Assignment:
    """A state is kept through a rebalance, since its partition often comes back."""

    def __init__(self, topics: Topics, partitions: int, metrics: Metrics, clock: Clock) -> None:
        self.states: dict[int, PartitionState] = {}
        self.membership: Any = None
        self.was_lost = False  # The group has dropped this instance since its last assignment.
        self._inputs = topics.inputs
        self._partitions = partitions
        self._metrics = metrics
        self._clock = clock
        self._current_s = 0.0  # The states were last known to be up to date at this time, by the wall clock.
        self._revoked_s = 0.0

    def note(self, rebalance: Rebalance) -> None:
        owned = _numbers_in(rebalance)
        log.info(f"partitions {rebalance.event}", extra={"partitions": owned or sorted(self.states)})
        self._metrics.rebalances.labels(rebalance.event).inc()
        self._metrics.assigned_partitions.set(len(owned))
        if rebalance.event == "lost":
            self.was_lost = True
        elif rebalance.event == "revoked":
            self._revoked_s = self._clock.time()

    def accept(self, rebalance: Rebalance) -> None:
        """Takes on the assigned partitions, and drops the states of all others."""
        owned = _numbers_in(rebalance)
        self._check_alignment(rebalance, owned)
        # Another instance may have had the partitions since then. A loss comes to light only afterwards.
        owned_until_s = self._current_s if self.was_lost else self._revoked_s
        if self._clock.time() - owned_until_s > _CATCH_UP_WITHIN_S:
            self.discard(self.states)
        self.discard(self.states.keys() - owned)
        self.states = {number: self.states.get(number) or self._empty_state() for number in owned}
        self.membership = rebalance.membership
        self.was_lost = False

    def mark_current(self) -> None:
        self._current_s = self._clock.time()

    def discard(self, numbers: Iterable[int]) -> None:
        """Empties the states of these partitions, so that they are restored from the start."""
        for number in numbers:
            # A block's tape and its executions refer to each other, and would wait for a full collection.
            for block in self.states[number].store.blocks.values():
                block.drop_caches()
            self.states[number] = self._empty_state()

    def _empty_state(self) -> PartitionState:
        return PartitionState(BlockStore(self._partitions))

    def _check_alignment(self, rebalance: Rebalance, owned: list[int]) -> None:
        if owned and owned[-1] >= self._partitions:
            raise SetupError(
                f"partitions were added to the {self._partitions} that the state is stored over; {RECOVER}"
            )
        if len(rebalance.places) != len(owned) * len(self._inputs):
            raise SetupError(
                f"the group did not give this instance the same partitions of {', '.join(self._inputs)}; "
                "check them with `fairfill topics`, and that nothing else uses this --group-id"
            )


def _numbers_in(rebalance: Rebalance) -> list[int]:
    return sorted({number for _, number in rebalance.places})
