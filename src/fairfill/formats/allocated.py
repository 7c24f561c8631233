"""Blocks from files, solved and ready to be written in any form."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from fairfill.engine.solver import solve
from fairfill.engine.task import Split
from fairfill.formats.display import split_shown
from fairfill.formats.text import warn
from fairfill.schemas import json_codec
from fairfill.schemas.catalog import SPLIT
from fairfill.schemas.events import BlockKey
from fairfill.schemas.stated import UNNAMED, StatedBlock


class Allocated(NamedTuple):
    key: BlockKey
    split: Split

    def as_json(self) -> str:
        return json.dumps(self.key._asdict() | json_codec.writer(SPLIT)(self.split))

    def as_text(self) -> str:
        return split_shown(self.key, self.split)


def allocated(blocks: Iterable[StatedBlock], flags: Mapping[str, Any]) -> Iterator[Allocated]:
    """Each as soon as it is solved. `flags` override the blocks' own settings."""
    keyless = 0
    for block in blocks:
        if block.key == UNNAMED._replace(side=block.key.side):
            keyless += 1
            if keyless == 2:
                warn(
                    "several blocks have no key, so the same account wins every tie; "
                    "give each a product and a trade_date, or a block_ref"
                )
        yield Allocated(block.key, solve(block.state(**flags).task()))
