"""Adds up the evidence that a run of scores leans upwards. It may be looked at any number of times.

A bettor starts with 1, and bets a fixed part of their wealth on each score. If no score is expected above
zero, that wealth ever reaches w with a chance of 1/w at most (Ville's inequality), and so does a mean of
such wealths. For a small bet λ, its logarithm is about λΣx - λ²Σx²/2.

Each score comes with the cash that was at stake, and there are bettors for each of several caps. They bet
in proportion to the cash up to their cap. So to those whose cap fits a scheme, pennies weigh nothing, and
a huge amount weighs no more than an ordinary one.
"""

from bisect import bisect_right
from collections.abc import Iterable
from math import exp, log, log1p

from fairfill.engine.decimals import ONE, Fixed

_BETS = (0.02, 0.06, 0.2, 0.5, 0.9)
_CAPS = tuple(ONE * 10**power // 100 for power in range(12))
# Half of the money is with the lowest cap, to which every score weighs the same.
_LOG_FUNDS = (log(0.5), *[log(0.5 / (len(_CAPS) - 1))] * (len(_CAPS) - 1))
_CAPS_ABOVE = 2  # Under a still higher cap the score would weigh less than 1%, so no bet is made.


class BettingTest:
    __slots__ = ("_in_full", "_in_part")

    def __init__(self) -> None:
        # Each has the logarithm of the winnings at every bet, by the index of a cap. A score that counts in
        # full does so under all lower caps too, and is kept once, at the highest.
        self._in_full: dict[int, list[float]] = {}
        self._in_part: dict[int, list[float]] = {}

    def settle(self, score: float, at_stake: Fixed = 0) -> None:
        """Takes a score from -1 to 1. The cash at stake must not depend on which way the score went."""
        if not score:
            return
        reached = max(1, bisect_right(_CAPS, at_stake))
        _bet(self._in_full, reached - 1, score)
        for level, cap in enumerate(_CAPS[reached : reached + _CAPS_ABOVE], reached):
            _bet(self._in_part, level, score * (at_stake / cap))

    @property
    def log_evidence(self) -> float:
        """Gives the logarithm of all the bettors' wealth."""
        nothing = [0.0] * len(_BETS)
        in_full, wealths = nothing, []
        for level in reversed(range(len(_CAPS))):
            if won := self._in_full.get(level):
                in_full = [before + more for before, more in zip(in_full, won, strict=True)]
            in_part = self._in_part.get(level, nothing)
            wealths += [_LOG_FUNDS[level] + full + part for full, part in zip(in_full, in_part, strict=True)]
        return log_of_sum(wealths) - log(len(_BETS))


def _bet(winnings: dict[int, list[float]], level: int, score: float) -> None:
    won = winnings.get(level) or winnings.setdefault(level, [0.0] * len(_BETS))
    for at, bet in enumerate(_BETS):
        won[at] += log1p(bet * score)


def log_of_sum(logarithms: Iterable[float]) -> float:
    logarithms = list(logarithms)
    most = max(logarithms)
    return most + log(sum(exp(each - most) for each in logarithms))
