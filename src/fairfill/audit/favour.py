"""Each account's prices, quantities and late orders over all its blocks, and whether chance explains them.

Gain against the average is not enough for a flag: a one-lot account can only have one of the prices, and
where the nearest is usually on one side, it gains block after block in the fairest split there is. So an
account must also do better than its size does in the fairest split of the same blocks.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import exp, log, log1p
from typing import Literal, TypeAlias

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.audit.recompute import Holdings
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import OrderedAccount, Settings, Task
from fairfill.schemas.events import Booking

FALSE_ALARM_RATE = 0.01
"""When no account is favoured, each of the three tests raises a flag with at most this chance."""

Flag: TypeAlias = Literal["price", "more", "less", "late"]

_STAKES = (0.02, 0.06, 0.2, 0.5, 0.9)


class BettingTest:
    """A bettor at each stake starts with 1, and bets that part of their wealth on each score (-1 to 1)."""

    __slots__ = ("_log_wealth",)

    def __init__(self) -> None:
        self._log_wealth = [0.0] * len(_STAKES)

    def settle(self, score: float) -> None:
        for at, stake in enumerate(_STAKES):
            self._log_wealth[at] += log1p(stake * score)

    @property
    def log_evidence(self) -> float:
        """Gives the logarithm of the bettors' mean wealth.

        If no score is expected above zero, that wealth reaches w with a chance of 1/w at most. This holds for
        scores of any shape, and however often one looks (Ville's inequality).
        """
        most = max(self._log_wealth)
        return most + log(sum(exp(own - most) for own in self._log_wealth) / len(_STAKES))


@dataclass(slots=True)
class AccountHistory:
    """This adds up how one account has fared over all its blocks."""

    client: str
    account: str
    blocks: int = 0  # in which it got something
    lots: Fixed = 0
    lots_due: Fixed = 0  # its exact shares
    traded: Fixed = 0  # cash, at the size of the block averages
    gains: Counter[str] = field(default_factory=Counter)  # cash, by product
    cash: Counter[str] = field(default_factory=Counter)  # the same by currency, with "" for none
    late_cash: Counter[str] = field(default_factory=Counter)  # from late orders, by currency
    over_average: BettingTest = field(default_factory=BettingTest)
    over_fairest: BettingTest = field(default_factory=BettingTest)
    over_share: BettingTest = field(default_factory=BettingTest)
    under_share: BettingTest = field(default_factory=BettingTest)
    by_late_orders: BettingTest = field(default_factory=BettingTest)

    @property
    def gain(self) -> Fixed | None:
        """The total gain is None where it would add up two currencies."""
        return self.gains.total() if len(self.cash) <= 1 else None

    @property
    def gain_bps(self) -> Fixed | None:
        return (
            round(Fraction(self.gain * 10_000 * ONE, self.traded))
            if self.gain is not None and self.traded
            else None
        )


class Favour:
    def __init__(self) -> None:
        self.records: dict[tuple[str, str], AccountHistory] = {}

    def add(self, booking: Booking, *, is_fairest: bool, pools: Sequence[Holdings] = ()) -> None:
        """Scores a booking's prices, each within its own period if there are `pools`.

        Without them it rests on the booking alone, and so covers one that differs or has lost its inputs.
        """
        booked = {account.id: lines_of(account) for account in booking.accounts}
        booked = {name: lines for name, lines in booked.items() if lines and min(lines.values()) > 0}
        if booked and booking.settings.lot_size > 0:
            for name in booked:
                self._record(booking, name).blocks += 1
            for pool in pools or [booked]:
                self._add_prices(booking, pool, is_fairest)

    def add_quantities(self, booking: Booking, tasks: Sequence[Task]) -> None:
        """Scores a booking's quantities against the exact shares of the pools that it was made from."""
        due: defaultdict[str, Fraction] = defaultdict(Fraction)
        for name, share in (pair for task in tasks for pair in _exact_shares(task)):
            due[name] += share
        got, lot = {account.id: account.quantity for account in booking.accounts}, tasks[0].settings.lot_size
        # A minimum asks for all or nothing, and so for other shares than these.
        has_minimum = any(account.minimum for task in tasks for account in task.accounts)
        for name in due.keys() | got.keys():
            record, has = self._record(booking, name), got.get(name, 0)
            record.lots += round(Fraction(has * ONE, lot))
            record.lots_due += round(due[name] * ONE / lot)
            if has != due[name] and not has_minimum and name != booking.settings.error_account:
                # Rounding moves a share by under a lot in each pool, which hardly matters to a large account.
                scale = due[name] / 100 if due[name] > 100 * lot * len(tasks) else lot * len(tasks)
                score = max(-1.0, min(1.0, float((has - due[name]) / scale)))
                record.over_share.settle(score)
                record.under_share.settle(-score)

    def add_late_gains(self, booking: Booking, gains: Mapping[str, Fixed]) -> None:
        for name, cash in gains.items():
            record = self._record(booking, name)
            record.late_cash[booking.currency or ""] += cash
            record.by_late_orders.settle(1 if cash > 0 else -1)

    def p_values(self, record: AccountHistory) -> dict[Flag, float]:
        """Gives each test's chance, multiplied by the number of accounts (Bonferroni).

        The test of quantity has two sides, which share its rate of false alarms.
        """
        evidence: dict[Flag, float] = {
            "price": min(record.over_average.log_evidence, record.over_fairest.log_evidence),
            "more": record.over_share.log_evidence - log(2),
            "less": record.under_share.log_evidence - log(2),
            "late": record.by_late_orders.log_evidence,
        }
        return {flag: exp(min(0.0, log(len(self.records)) - each)) for flag, each in evidence.items()}

    def p_value(self, record: AccountHistory) -> float:
        return min(self.p_values(record).values())

    def flags(self, record: AccountHistory) -> dict[Flag, float]:
        return {flag: chance for flag, chance in self.p_values(record).items() if chance <= FALSE_ALARM_RATE}

    def is_flagged(self, record: AccountHistory) -> bool:
        return bool(self.flags(record))

    def ranked(self) -> Iterable[AccountHistory]:
        """Lists the flagged accounts first, then those that got nothing, and then the rest by gain."""
        return sorted(
            self.records.values(),
            key=lambda record: (
                not self.is_flagged(record),
                bool(record.blocks),
                -(record.gain_bps or 0),
                record.client,
                record.account,
            ),
        )

    def _record(self, booking: Booking, name: str) -> AccountHistory:
        key = booking.key.client, name
        return self.records.get(key) or self.records.setdefault(key, AccountHistory(*key))

    def _add_prices(self, booking: Booking, booked: Holdings, is_fairest: bool) -> None:
        settings, key = booking.settings, booking.key
        levels: Counter[Fixed] = Counter()
        for lines in booked.values():
            levels.update(lines)
        average, sign = average_of(levels), 1 if key.is_buy else -1
        sizes = {name: sum(lines.values()) for name, lines in booked.items()}
        # With its residual, an account at the average price has paid exactly that.
        pooled = booking.method == "average-price"
        prices = {name: average if pooled else average_of(lines) for name, lines in booked.items()}
        fairest = prices if pooled or is_fairest else _fairest(key, sizes, levels, settings.lot_size)
        over_average = _scores({name: average - price for name, price in prices.items()}, sign)
        over_fairest = _scores(_leads(prices, fairest, sizes), sign)

        for name, size in sizes.items():
            record, cash_per_price = self._record(booking, name), Fraction(size * settings.multiplier, ONE**2)
            gain = round(sign * (average - prices[name]) * cash_per_price)
            record.traded += round(abs(average) * cash_per_price)
            record.gains[key.product] += gain
            record.cash[booking.currency or ""] += gain
            record.over_average.settle(over_average[name])
            record.over_fairest.settle(over_fairest[name])


def _exact_shares(task: Task) -> Iterator[tuple[str, Fraction]]:
    """Clients share by their orders, and the house has what they leave."""
    left = sum(task.levels.values())
    for house in (False, True):
        orders = {account.id: account.ordered for account in task.accounts if account.house == house}
        ordered = sum(orders.values())
        shared = min(left, ordered)
        yield from ((name, Fraction(order * shared, ordered or 1)) for name, order in orders.items())
        left -= shared


def _fairest(
    key: BlockKey, sizes: Mapping[str, Fixed], levels: Mapping[Fixed, Fixed], lot_size: Fixed
) -> dict[str, Fraction]:
    task = Task(key, [OrderedAccount(*pair) for pair in sizes.items()], levels, Settings(lot_size=lot_size))
    return {share.id: average_of(dict(share.lines)) for share in solve(task).accounts}


def _leads(
    prices: Mapping[str, Fraction], fairest: Mapping[str, Fraction], sizes: Mapping[str, Fixed]
) -> dict[str, Fraction]:
    """Says how far each account's price is below the mean price for its size in the fairest split."""
    by_size = defaultdict(list)
    for name, size in sizes.items():
        by_size[size].append(fairest[name])
    due = {size: sum(found, Fraction()) / len(found) for size, found in by_size.items()}
    return {name: due[size] - prices[name] for name, size in sizes.items()}


def _scores(savings: Mapping[str, Fraction], sign: int) -> dict[str, float]:
    """Divides each saving by the block's widest, so that every block weighs alike, whatever its prices."""
    widest = max(map(abs, savings.values())) or 1
    return {name: float(sign * saving / widest) for name, saving in savings.items()}
