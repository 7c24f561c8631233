"""Turns an operator's close, reopen or override into an instruction for each block, and carries it out."""

import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from fairfill.books.changelog_reader import ChangelogReader
from fairfill.books.instructing import give
from fairfill.books.overview import BlockSummary
from fairfill.books.preview import BlockSnapshot, addressed, could_change, snapshot_after, snapshot_of
from fairfill.engine.decimals import Fixed
from fairfill.files.messages import Failure, block_title
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Instruction


class OperatorRequest(NamedTuple):
    """What an operator asks for. An override with no accounts lifts the one that stands."""

    action: str
    entered_by: str
    reason: str
    accounts: tuple[tuple[str, Fixed], ...] = ()


@dataclass(frozen=True)
class InstructionPlan:
    """The three lists run in step, with one item for each block that the request would change."""

    instruction_id: str
    instructions: list[Instruction]
    before: list[BlockSnapshot]
    expected: list[BlockSnapshot]

    def left_waiting(self, rows: Iterable[BlockSummary]) -> list[BlockSummary]:
        """Picks out the blocks that wait for something and get no instruction."""
        instructed = {instruction.key for instruction in self.instructions}
        return [row for row in rows if row.waiting_for and row.key not in instructed]


def plan_instructions(
    request: OperatorRequest, rows: Iterable[BlockSummary], reader: ChangelogReader
) -> InstructionPlan:
    """Nothing is sent yet. If the service would refuse one block's instruction, the whole plan fails."""
    overview, now_us = reader.overview, _now_us()
    plan = InstructionPlan(
        f"{request.action}-{uuid.uuid4().hex[:12]}", instructions=[], before=[], expected=[]
    )
    for row in rows:
        if not could_change(row, request.action, not request.accounts):
            continue
        block = overview.blocks[row.key]
        draft = Instruction(
            key=row.key, instruction_id=plan.instruction_id, time_us=now_us, **request._asdict()
        )
        try:
            instruction = addressed(draft, block, overview.defaults)
            plan.expected.append(snapshot_after(instruction, block, overview.defaults))
        except Refusal as refusal:
            raise Failure(f"{block_title(row.key)}: {refusal.detail} (nothing was sent)") from None
        plan.instructions.append(instruction)
        plan.before.append(snapshot_of(block, overview.defaults))
    return plan


def carry_out(
    plan: InstructionPlan, cluster: Cluster, reader: ChangelogReader, timeout_s: float
) -> list[BlockSnapshot]:
    """Sends the instructions, and returns each block as it is once the service has taken them."""
    # A person may have taken long to agree, and the record must say when the act was.
    now_us = _now_us()
    dated = [each._replace(time_us=max(each.time_us, now_us)) for each in plan.instructions]
    give(dated, cluster, reader, timeout_s)
    overview = reader.overview
    return [snapshot_of(overview.blocks[each.key], overview.defaults) for each in dated]


def _now_us() -> int:
    return time.time_ns() // 1000
