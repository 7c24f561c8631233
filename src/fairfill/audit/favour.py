"""Each account's gain over all its blocks, and whether it is more than chance allows.

Gain against the average is not enough for a flag: a one-lot account can only have one of the prices, and
where the nearest is usually on one side, it gains block after block in the fairest split there is. So an
account must also do better than its size does in the fairest split of the same blocks.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import exp, log, log1p

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.solver import solve
from fairfill.engine.task import OrderedAccount, Settings, Task
from fairfill.schemas.events import BlockKey, Booking

FALSE_ALARM_RATE = 0.01
"""The most that the chance of flagging any account can be, when none is favoured."""

_STAKES = (0.02, 0.06, 0.2, 0.5, 0.9)


class Bets:
    """A bettor at each stake starts with 1, and bets that part of their wealth on each score (-1 to 1)."""

    __slots__ = ("_log_wealth",)

    def __init__(self) -> None:
        self._log_wealth = [0.0] * len(_STAKES)

    def settle(self, score: float) -> None:
        for at, stake in enumerate(_STAKES):
            self._log_wealth[at] += log1p(stake * score)

    @property
    def log_evidence(self) -> float:
        """Of the mean wealth. If no score is expected above zero, it reaches w with chance 1/w at most.

        This holds for scores of any shape, and however often one looks (Ville's inequality).
        """
        most = max(self._log_wealth)
        return most + log(sum(exp(own - most) for own in self._log_wealth) / len(_STAKES))


@dataclass(slots=True)
class Record:
    """One account over its blocks."""

    client: str
    account: str
    blocks: int = 0
    traded: Fixed = 0  # cash, at the size of the block averages
    gains: Counter[str] = field(default_factory=Counter)  # cash, by product
    over_average: Bets = field(default_factory=Bets)
    over_fairest: Bets = field(default_factory=Bets)

    @property
    def gain(self) -> Fixed:
        return self.gains.total()

    @property
    def gain_bps(self) -> Fixed | None:
        return round(Fraction(self.gain * 10_000 * ONE, self.traded)) if self.traded else None


class Favour:
    def __init__(self) -> None:
        self.records: dict[tuple[str, str], Record] = {}

    def add(self, booking: Booking, *, is_fairest: bool) -> None:
        """Rests on the booking alone, so that it covers one that differs, or whose inputs are gone."""
        held = {account.id: lines_of(account) for account in booking.accounts}
        held = {name: lines for name, lines in held.items() if lines and min(lines.values()) > 0}
        settings, key = booking.settings, booking.key
        if not held or settings.lot_size <= 0:
            return
        levels: Counter[Fixed] = Counter()
        for lines in held.values():
            levels.update(lines)
        average, sign = average_of(levels), 1 if key.side == "BUY" else -1
        sizes = {name: sum(lines.values()) for name, lines in held.items()}
        # With its residual, an account at the average price has paid exactly that.
        pooled = booking.method == "average-price"
        prices = {name: average if pooled else average_of(lines) for name, lines in held.items()}
        fairest = prices if pooled or is_fairest else _fairest(key, sizes, levels, settings.lot_size)
        over_average = _scores({name: average - price for name, price in prices.items()}, sign)
        over_fairest = _scores(_leads(prices, fairest, sizes), sign)

        for name, size in sizes.items():
            record = self.records.get((key.client, name)) or Record(key.client, name)
            self.records[key.client, name] = record
            cash_per_price = Fraction(size * settings.multiplier, ONE**2)
            record.blocks += 1
            record.traded += round(abs(average) * cash_per_price)
            record.gains[key.product] += round(sign * (average - prices[name]) * cash_per_price)
            record.over_average.settle(over_average[name])
            record.over_fairest.settle(over_fairest[name])

    def p_value(self, record: Record) -> float:
        """Of the weaker evidence, times the number of accounts (Bonferroni)."""
        evidence = min(record.over_average.log_evidence, record.over_fairest.log_evidence)
        return exp(min(0.0, log(len(self.records)) - evidence))

    def is_flagged(self, record: Record) -> bool:
        return self.p_value(record) <= FALSE_ALARM_RATE

    def ranked(self) -> Iterable[Record]:
        """The flagged first, then by gain."""
        return sorted(
            self.records.values(),
            key=lambda record: (
                not self.is_flagged(record),
                -(record.gain_bps or 0),
                record.client,
                record.account,
            ),
        )


def _fairest(
    key: BlockKey, sizes: Mapping[str, Fixed], levels: Mapping[Fixed, Fixed], lot_size: Fixed
) -> dict[str, Fraction]:
    task = Task(key, [OrderedAccount(*pair) for pair in sizes.items()], levels, Settings(lot_size=lot_size))
    return {share.id: average_of(dict(share.lines)) for share in solve(task).accounts}


def _leads(
    prices: Mapping[str, Fraction], fairest: Mapping[str, Fraction], sizes: Mapping[str, Fixed]
) -> dict[str, Fraction]:
    """How far each price is below the mean of its size in the fairest split, among whom a draw decides."""
    by_size = defaultdict(list)
    for name, size in sizes.items():
        by_size[size].append(fairest[name])
    due = {size: sum(found, Fraction()) / len(found) for size, found in by_size.items()}
    return {name: due[size] - prices[name] for name, size in sizes.items()}


def _scores(savings: Mapping[str, Fraction], sign: int) -> dict[str, float]:
    """As shares of the widest in the block, so that every block weighs alike, whatever its prices."""
    widest = max(map(abs, savings.values())) or 1
    return {name: float(sign * saving / widest) for name, saving in savings.items()}
