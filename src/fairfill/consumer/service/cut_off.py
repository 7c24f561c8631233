"""Closes the blocks that still wait at their cut-off.

The clock says only which blocks are due. They are closed once the group has read all the input that Kafka
held at that moment, so no outage or backlog can close one early. A close goes to the orders topic, and comes
back like anyone's instruction, so `verify` and `replay` see what the service saw.
"""

import re
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from zoneinfo import ZoneInfo

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.kafka.connection import SetupError
from fairfill.kafka.reading import ASK_S, patiently
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Instruction

_WRITTEN = re.compile(r"([0-3]?[0-9]|4[0-7]):([0-5][0-9])\s+(\S+)")


def read_cut_off(text: str) -> CutOff:
    if not (match := _WRITTEN.fullmatch(text.strip())):
        raise ValueError(f"{quoted(text)} is not a 24-hour time and a zone, like '17:30 America/New_York'")
    try:
        return CutOff(60 * int(match[1]) + int(match[2]), ZoneInfo(match[3]))
    except (LookupError, OSError, ValueError):
        raise ValueError(
            f"{quoted(match[3])} is not a time zone that this machine knows; "
            "name one like America/New_York, or install tzdata"
        ) from None


def check_may_close(admin: AdminClient, orders: str) -> None:
    """At start, or a missing ACL would stop the service only at the cut-off. Some brokers do not say."""

    def ask() -> list[AclOperation] | None:
        asked = admin.describe_topics(
            TopicCollection([orders]), include_authorized_operations=True, request_timeout=2 * ASK_S
        )
        allowed: list[AclOperation] | None = asked[orders].result().authorized_operations
        return allowed

    if (allowed := patiently(ask)) and not {AclOperation.WRITE, AclOperation.ALL}.intersection(allowed):
        raise SetupError(f"--cut-off must write to {orders}; grant the ACLs listed in docs/operations.md")


class CutOffScheduler:
    def __init__(
        self,
        cut_off: CutOff,
        defaults: Settings,
        clock: Callable[[], float],
        wait_until_read: Callable[[Event], bool],
    ) -> None:
        """`wait_until_read` runs on another thread, and gives up when its event is set."""
        self._cut_off = cut_off
        self._defaults = defaults
        self._clock = clock
        self._wait_until_read = wait_until_read
        self._waiter = ThreadPoolExecutor(1, "cut-off")
        self._give_up = Event()
        self.clear()

    def clear(self) -> None:
        """Call it when the service stops, and whenever what `sweep` gave may not have been committed."""
        self._give_up.set()
        self._give_up = Event()
        self._read: Future[bool] | None = None
        self._due: set[BlockKey] = set()  # when the wait began
        self._sent: set[BlockKey] = set()  # and not back yet

    def sweep(self, blocks: Iterable[Block]) -> tuple[list[Instruction], int]:
        """The closes to send now, and how many blocks have unbooked fills after their cut-off."""
        now_s = self._clock()
        late = [block for block in blocks if self._cut_off.has_passed(block, now_s)]
        needed = {
            block.key: close for block in late if (close := self._cut_off.close_for(block, self._defaults))
        }
        closes = []
        if self._read and self._read.done():
            if self._read.result():
                closes = [close for key, close in needed.items() if key in self._due]
            self._read = None
        self._sent = (self._sent & needed.keys()) | {close.key for close in closes}
        if not self._read and (due := needed.keys() - self._sent):
            self._due, self._read = due, self._waiter.submit(self._wait_until_read, self._give_up)
        return closes, sum(block.has_unbooked_fills() for block in late)
