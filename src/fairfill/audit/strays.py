"""Finds corrections and busts that miss their trade, which only a look across blocks can explain."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from fairfill.audit.difference import Remark
from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.files.messages import block_title
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import date_to_days

_Holders: TypeAlias = dict[tuple[str, str], list[BlockKey]]
"""An exec_id and a product lead to the blocks that have that fill. The product "" stands for any."""


class _FillSummary(NamedTuple):
    kind: str
    ref_exec_id: str | None
    quantity: Fixed  # For a bust it is what the record states, or 0.


class Stray(NamedTuple):
    remark: Remark
    home: BlockKey | None  # the block that most likely has its trade, and still lacks it


class Strays:
    def __init__(self) -> None:
        self._blocks: defaultdict[BlockKey, dict[str, _FillSummary]] = defaultdict(dict)
        self._amended: dict[BlockKey, None] = {}

    def add(self, fill: FillEvent, bust_quantity: Fixed = 0) -> None:
        self._blocks[fill.key].setdefault(
            fill.exec_id, _FillSummary(fill.kind, fill.ref_exec_id, fill.quantity or bust_quantity)
        )
        if fill.ref_exec_id is not None:
            self._amended[fill.key] = None

    def unmatched_ids(self) -> set[str]:
        """Gives the ids of the corrections and busts that lack their trade, and the ids that they name."""
        ids: set[str] = set()
        for key in self._amended:
            fills = self._blocks[key]
            for name in fills.keys() - _trades(fills).keys():
                ids.update((name, fills[name].ref_exec_id or name))
        return ids

    def found(self) -> Iterator[Stray]:
        lost: list[tuple[BlockKey, str, _FillSummary]] = []
        for key in sorted(self._amended):
            fills = self._blocks[key]
            trades = _trades(fills)
            lost += [(key, name, fill) for name, fill in sorted(fills.items()) if name not in trades]
            yield from _partial_busts(key, fills, trades)
        if lost:
            holders = self._holders({fill.ref_exec_id for _, _, fill in lost})
            for key, name, fill in lost:
                yield self._stray(key, name, fill, holders)

    def _holders(self, exec_ids: set[str | None]) -> _Holders:
        holders: _Holders = defaultdict(list)
        for key, fills in self._blocks.items():
            for name in fills:
                if name in exec_ids:
                    holders[name, key.product].append(key)
                    holders[name, ""].append(key)
        return holders

    def _stray(self, key: BlockKey, name: str, fill: _FillSummary, holders: _Holders) -> Stray:
        ref = fill.ref_exec_id or ""
        detail = f"{_title(name, fill)} never found its trade {quoted(ref)}"
        others = holders.get((ref, key.product)) or holders.get((ref, ""))
        if ref in self._blocks[key] or not others:
            return Stray(Remark(key, "stray", detail), None)
        home = min(others, key=lambda other: _distance(key, other))
        detail += f", which is in {block_title(home)}"
        copy = self._blocks[home].get(name)
        if copy and copy.ref_exec_id == ref:
            return Stray(Remark(key, "stray", f"{detail}; it has been sent there too"), None)
        return Stray(Remark(key, "stray", detail), home)


def bust_quantity_in(line: str) -> Fixed:
    """Reads the quantity that a bust in JSON states. The service ignores it, and takes the whole trade."""
    with suppress(Refusal, ValueError):
        return json_codec.stated_quantity(json_codec.parse(line[line.index("{") : line.rindex("}") + 1]))
    return 0


def _trades(fills: Mapping[str, _FillSummary]) -> dict[str, str]:
    """Finds the original trade of each fill that leads back to one."""
    amendments = defaultdict(list)
    for name, fill in fills.items():
        amendments[fill.ref_exec_id].append(name)
    reached = [(name, name) for name in amendments[None]]
    for name, trade in reached:  # The list grows as it is walked.
        reached += [(later, trade) for later in amendments.get(name, ())]
    return dict(reached)


def _partial_busts(
    key: BlockKey, fills: Mapping[str, _FillSummary], trades: Mapping[str, str]
) -> Iterator[Stray]:
    """Finds the busts that state a quantity which no version of their trade had."""
    versions = {(trade, fills[name].quantity) for name, trade in trades.items() if fills[name].kind != "BUST"}
    for name, trade in trades.items():
        bust = fills[name]
        if bust.kind == "BUST" and bust.quantity and (trade, bust.quantity) not in versions:
            detail = (
                f"{_title(name, bust)} states {to_text(bust.quantity)}, and took away all of "
                f"trade {quoted(trade)}, which was for {to_text(fills[trade].quantity)}"
            )
            yield Stray(Remark(key, "bust_quantity", detail), None)


def _title(name: str, fill: _FillSummary) -> str:
    return f"{'bust' if fill.kind == 'BUST' else 'correction'} {quoted(name)}"


def _distance(key: BlockKey, other: BlockKey) -> tuple[int, int, BlockKey]:
    """Venues use their ids again, so the block whose key is most alike is the likeliest."""
    days = abs(date_to_days(key.trade_date) - date_to_days(other.trade_date))
    return sum(own != theirs for own, theirs in zip(key, other, strict=True)), days, other
