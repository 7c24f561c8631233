"""Closes the blocks that still wait at their cut-off.

The clock says only which blocks are due. They are closed once the group has read all the input that Kafka
had at that moment, so no outage or backlog can close one early. A close goes to the orders topic, and comes
back like anyone's instruction, so `verify` and `replay` see what the service saw.
"""

import re
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import Any
from zoneinfo import ZoneInfo

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]

from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.consumer.pipeline import Pipeline
from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import GRANT_ACLS, SetupError
from fairfill.kafka.offsets import ASK_S, patiently
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Instruction

_TIME_AND_ZONE = re.compile(r"([0-3]?[0-9]|4[0-7]):([0-5][0-9])\s+(\S+)")


def read_cut_off(text: str) -> CutOff:
    if not (match := _TIME_AND_ZONE.fullmatch(text.strip())):
        raise ValueError(f"{quoted(text)} is not a 24-hour time and a zone, like '17:30 America/New_York'")
    try:
        return CutOff(60 * int(match[1]) + int(match[2]), ZoneInfo(match[3]))
    except (LookupError, OSError, ValueError):
        raise ValueError(
            f"{quoted(match[3])} is not a time zone that this machine knows; name one like America/New_York"
        ) from None


def check_may_close(admin: AdminClient, orders: str) -> None:
    """Finds a missing ACL at the start, where it would otherwise stop the service at the cut-off."""

    def ask() -> list[AclOperation] | None:
        asked = admin.describe_topics(
            TopicCollection([orders]), include_authorized_operations=True, request_timeout=2 * ASK_S
        )
        allowed: list[AclOperation] | None = asked[orders].result().authorized_operations
        return allowed

    # Some brokers do not say what is allowed.
    allowed = patiently(ask)
    if allowed and not {AclOperation.WRITE, AclOperation.ALL}.intersection(allowed):
        raise SetupError(f"--cut-off must write to {orders}; {GRANT_ACLS}")


class CutOffScheduler:
    def __init__(
        self,
        cut_off: CutOff,
        now: Callable[[], float],
        wait_until_read: Callable[[Event], bool],
    ) -> None:
        """`wait_until_read` runs on another thread, and gives up when its event is set."""
        self._cut_off = cut_off
        self._now = now
        self._wait_until_read = wait_until_read
        self._waiter = ThreadPoolExecutor(1, "cut-off")
        self._give_up = Event()
        self.clear()

    def clear(self) -> None:
        """Starts afresh. Call it at a stop, and whenever a sweep's closes may not have been committed."""
        self._give_up.set()
        self._give_up = Event()
        self._wait: Future[bool] | None = None
        self._due: set[BlockKey] = set()  # These were due when the wait began.
        self._sent: set[BlockKey] = set()  # The closes of these have not come back yet.

    @property
    def has_closes(self) -> bool:
        """Says whether the input has been read, so that the next sweep would send the closes."""
        return self._wait is not None and self._wait.done()

    def sweep(self, pipelines: Iterable[Pipeline[Any]]) -> tuple[list[Instruction], int]:
        """Returns the closes to send now, and how many blocks have unbooked fills after their cut-off."""
        now_s = self._now()
        late = [
            (pipeline, block)
            for pipeline in pipelines
            for block in pipeline.store.blocks.values()
            if self._cut_off.has_passed(block, now_s)
        ]
        # A block that has not been published may be one that the engine cannot solve, so it is left for now.
        needed = {
            block.key: close
            for pipeline, block in late
            if block.is_published and (close := pipeline.ask(block, self._cut_off.close_for))
        }
        closes = []
        if self._wait and self._wait.done():
            if self._wait.result():
                closes = [close for key, close in needed.items() if key in self._due]
            self._wait = None
        self._sent = (self._sent & needed.keys()) | {close.key for close in closes}
        unsent = needed.keys() - self._sent
        if unsent and not self._wait:
            self._due = unsent
            self._wait = self._waiter.submit(self._wait_until_read, self._give_up)
        return closes, sum(block.has_unbooked_fills() for _, block in late)
