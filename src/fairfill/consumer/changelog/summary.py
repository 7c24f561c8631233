"""The record that sums a partition up. It is the last of every transaction."""

import json
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

from fairfill.consumer.changelog.records import PARTITION_KEY, Entry, unstamped

RecoveryStage: TypeAlias = Literal["begun", "done"]

UNFINISHED_RECOVERY = "`fairfill recover` has not finished with these topics; if it has stopped, run it again"


class Summary(NamedTuple):
    blocks: int
    forgotten_through: str
    writes: int
    account_bookings: str = ""
    first_revision: int = 0
    recovery: RecoveryStage | None = None
    """Only `recover` writes this, so a partition that still has it has never been worked."""

    @classmethod
    def read(cls, value: bytes) -> "Summary":
        return cls(**json.loads(unstamped(value)))

    def entry(self, stamps: Mapping[int, bytes]) -> Entry:
        """An earlier release would number new blocks from 0 after a recovery, so it must refuse that."""
        stated = {"blocks": self.blocks, "forgotten_through": self.forgotten_through, "writes": self.writes}
        if self.account_bookings:
            stated["account_bookings"] = self.account_bookings
        if self.first_revision:
            stated["first_revision"] = self.first_revision
        if self.recovery:
            stated["recovery"] = self.recovery
        return PARTITION_KEY, stamps[3 if self.first_revision else 1] + json.dumps(stated).encode()
