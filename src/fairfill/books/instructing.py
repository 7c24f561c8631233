"""Gives the service instructions, and waits until it has taken them."""

import time
from collections.abc import Sequence

from fairfill.books.changelog_reader import ChangelogReader
from fairfill.books.overview import Overview
from fairfill.kafka.connection import SetupError
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Cluster
from fairfill.schemas.events import Instruction

_LOOK_EVERY_S = 0.25


def give(
    instructions: Sequence[Instruction], cluster: Cluster, reader: ChangelogReader, timeout_s: float
) -> None:
    """Sends the instructions, and returns once the reader shows what came of them."""
    sender = Sender(cluster.connection, cluster.topics, cluster.connection.wire())
    for instruction in instructions:
        sender.send(instruction)
    sender.finish()
    deadline = time.monotonic() + timeout_s
    while True:
        time.sleep(_LOOK_EVERY_S)
        reader.catch_up()
        overview, is_late = reader.overview, time.monotonic() > deadline
        left = sum(not _is_taken(each, overview) for each in instructions)
        if left and is_late:
            raise SetupError(
                f"the instructions were sent, and after {timeout_s:g} s the service has not taken "
                f"{left:,} of the {len(instructions):,}. It takes them when it runs; if it is running, "
                "see `fairfill tail dead-letter --exit-at-end`"
            )
        if left:
            continue
        # Under --conflate a revision may follow its event by a transaction or two.
        blocks = (overview.blocks[each.key] for each in instructions)
        if is_late or all(block.published == block.revision for block in blocks):
            return


def _is_taken(instruction: Instruction, overview: Overview) -> bool:
    block = overview.blocks.get(instruction.key)
    return block is not None and instruction.instruction_id in block.instructions
