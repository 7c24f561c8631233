"""Off-grid lots: the few whose prices lie off the coarser grid that all the others are on.

Say a block traded in whole cents, but for three lots at half a cent. The tick is then half a cent, and the
targets ask about half of the accounts for an odd number of ticks. Only an account that holds one of the
three lots can have that, so the targets' bound is far too low. The bound does better by counting which
off-grid lots each account would need. One account's choice among them is called a handful.
"""

from collections import Counter
from math import prod
from typing import NamedTuple

from fairfill.engine.grid import Holding

_STEPS = (100, 50, 25, 20, 10, 8, 5, 4, 3, 2)
_MAX_HANDFULS = 64


class Coarse(NamedTuple):
    """A coarse grid has the prices `offset + k × step`, in ticks."""

    step: int = 1
    offset: int = 0

    def off_grid(self, pool: Holding) -> dict[int, int]:
        """Counts the lots that lie each distance above the coarse grid."""
        counts: dict[int, int] = {}
        for price, lots in pool.items():
            if residue := (price - self.offset) % self.step:
                counts[residue] = counts.get(residue, 0) + lots
        return counts


def coarse_grid(pool: Holding) -> Coarse:
    """Finds the coarsest grid that few lots are off. If there is no other, it is the ticks themselves."""
    lots = sum(pool.values())
    for step in _STEPS:
        residues = Counter[int]()
        for price, count in pool.items():
            residues[price % step] += count
        (offset, regular), *others = residues.most_common()
        if 4 * regular >= 3 * lots and prod(count + 1 for _, count in others) <= _MAX_HANDFULS:
            return Coarse(step, offset)
    return Coarse()


class Handfuls:
    """Codes every choice among a pool's off-grid lots as one integer, with a field for each residue.

    Codes add up. A sum that starts from `empty` has a bit of `overdrawn` set as soon as it holds more
    of some residue than the pool does.
    """

    def __init__(self, coarse: Coarse, pool: Holding) -> None:
        self.coarse = coarse
        self.bits = self.empty = self.overdrawn = 0
        choices = [(0, 0, 0)]
        for residue, count in coarse.off_grid(pool).items():
            choices = [
                (code + (n << self.bits), lots + n, total + n * residue)
                for code, lots, total in choices
                for n in range(count + 1)
            ]
            top = 1 << count.bit_length()
            self.empty |= (top - 1 - count) << self.bits
            self.overdrawn |= top << self.bits
            self.bits += top.bit_length()
        self.all_lots = choices[-1][1]
        self.lots = {code: lots for code, lots, _ in choices}
        self._by_residue: dict[int, list[int]] = {}
        for code, _, total in choices:
            self._by_residue.setdefault(total % coarse.step, []).append(code)

    def residue(self, lots: int, value: int) -> int:
        return (value - lots * self.coarse.offset) % self.coarse.step

    def residues(self, lots: int) -> set[int]:
        """Lists the residues that so many lots could have."""
        return {r for r, codes in self._by_residue.items() if min(map(self.lots.__getitem__, codes)) <= lots}

    def within(self, lots: int, value: int) -> list[int]:
        """Lists the handfuls that so many lots of this value could hold."""
        return [
            code for code in self._by_residue.get(self.residue(lots, value), ()) if self.lots[code] <= lots
        ]
