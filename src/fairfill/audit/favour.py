"""Each account's prices, quantities and cash over all its blocks, and whether chance explains them.

Gain against the average is not enough for a flag: a one-lot account can only have one of the prices, and
where the nearest is usually on one side, it gains block after block in the fairest split there is. So an
account must also do better than its size does in the fairest split of the same blocks.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import exp, log
from typing import Literal, TypeAlias

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.audit.betting import BettingTest, log_of_sum
from fairfill.audit.patterns import Score
from fairfill.audit.recompute import Holdings
from fairfill.audit.shares import chances_of_a_piece, exact_shares
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import quantities_of, solve
from fairfill.engine.task import OrderedAccount, Settings, Task
from fairfill.schemas.events import Booking

FALSE_ALARM_RATE = 0.01
"""At a fair desk, each of the tests of price, quantity and cash raises a flag with at most this chance."""
ANY_FALSE_ALARM = 3 * FALSE_ALARM_RATE

Flag: TypeAlias = Literal["price", "more", "less", "late", "first_day", "loses"]

# So many flags share the rate of the test that each belongs to.
_SHARED_BY: dict[Flag, int] = {"price": 1, "more": 2, "less": 2, "late": 3, "first_day": 3, "loses": 3}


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
    late_cash: Counter[str] = field(default_factory=Counter)  # from acts of discretion, by currency
    over_average: BettingTest = field(default_factory=BettingTest)
    over_fairest: BettingTest = field(default_factory=BettingTest)
    over_share: BettingTest = field(default_factory=BettingTest)
    under_share: BettingTest = field(default_factory=BettingTest)
    # Each flag of the test of cash rests on several series of scores.
    in_cash: dict[Flag, dict[object, BettingTest]] = field(default_factory=dict)
    p_values: dict[Flag, float] = field(default_factory=dict)  # as `Favour.weigh` last found them

    @property
    def p_value(self) -> float:
        return min(self.p_values.values(), default=1.0)

    @property
    def flags(self) -> dict[Flag, float]:
        return {flag: chance for flag, chance in self.p_values.items() if chance <= FALSE_ALARM_RATE}

    def log_evidence(self) -> dict[Flag, float]:
        evidence: dict[Flag, float] = {
            "price": min(self.over_average.log_evidence, self.over_fairest.log_evidence),
            "more": self.over_share.log_evidence,
            "less": self.under_share.log_evidence,
        }
        for flag, tests in self.in_cash.items():
            evidence[flag] = log_of_sum(test.log_evidence for test in tests.values()) - log(len(tests))
        return {flag: evidence[flag] - log(count) for flag, count in _SHARED_BY.items() if flag in evidence}

    def bet(self, flag: Flag, series: object) -> BettingTest:
        tests = self.in_cash.setdefault(flag, {})
        return tests.get(series) or tests.setdefault(series, BettingTest())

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
        booked = holdings_of(booking)
        if booked and booking.settings.lot_size > 0:
            for name in booked:
                self._record(booking.key.client, name).blocks += 1
            for pool in pools or [booked]:
                self._add_prices(booking, pool, is_fairest)

    def add_quantities(self, booking: Booking, tasks: Sequence[Task]) -> None:
        """Scores a booking's quantities against the exact shares of the pools that it was made from."""
        due: defaultdict[str, Fraction] = defaultdict(Fraction)
        for name, share in (pair for task in tasks for pair in exact_shares(task)):
            due[name] += share
        got, lot = {account.id: account.quantity for account in booking.accounts}, tasks[0].settings.lot_size
        # A minimum asks for all or nothing, and so for other shares than these.
        has_minimum = any(account.minimum for task in tasks for account in task.accounts)
        if tasks[0].settings.minimum_piece:
            has_minimum = self._add_pieces(booking, tasks, due) or has_minimum
        scores = {}
        for name in due.keys() | got.keys():
            record, has = self._record(booking.key.client, name), got.get(name, 0)
            record.lots += round(Fraction(has * ONE, lot))
            record.lots_due += round(due[name] * ONE / lot)
            if has != due[name] and not has_minimum and name != booking.settings.error_account:
                # Rounding moves a share by under a lot in each pool, which hardly matters to a large account.
                scale = due[name] / 100 if due[name] > 100 * lot * len(tasks) else lot * len(tasks)
                scores[name] = float((has - due[name]) / scale)
        # One divisor for all keeps the accounts' many small gains and their rare large losses in balance.
        widest = max([1.0, *map(abs, scores.values())])
        for name, score in scores.items():
            record = self._record(booking.key.client, name)
            record.over_share.settle(score / widest)
            record.under_share.settle(-score / widest)

    def _add_pieces(self, booking: Booking, tasks: Sequence[Task], due: Mapping[str, Fraction]) -> bool:
        """Scores who won a piece against each account's chance. Says whether a share was below a piece."""
        for task in tasks:
            if chances := chances_of_a_piece(task):
                got = (
                    quantities_of(task)
                    if len(tasks) > 1
                    else {row.id: row.quantity for row in booking.accounts}
                )
                for name, chance in chances.items():
                    score = float((1 if got.get(name) else 0) - chance)
                    record = self._record(booking.key.client, name)
                    record.over_share.settle(score)
                    record.under_share.settle(-score)
        piece = tasks[0].settings.minimum_piece or 0
        return len(tasks) > 1 or any(0 < share < piece + tasks[0].settings.lot_size for share in due.values())

    def add_cash(self, client: str, account: str, currency: str, cash: Fixed) -> None:
        self._record(client, account).late_cash[currency] += cash

    def add_scores(self, scores: Iterable[Score]) -> None:
        for series, account, score, at_stake in scores:
            if score:
                record = self._record(series.client, account)
                record.bet(series.flag, series).settle(score, at_stake)
                record.bet("loses", series).settle(-score, at_stake)

    def weigh(self) -> None:
        """Gives each account its tests' chances, multiplied by the number of accounts (Bonferroni).

        An account that keeps losing is flagged only where no gainer is, as when the gainers take turns.
        """
        for record in self.records.values():
            record.p_values = {
                flag: exp(min(0.0, log(len(self.records)) - evidence))
                for flag, evidence in record.log_evidence().items()
            }
        explained = {
            each.client for each in self.records.values() if each.flags.keys() & {"late", "first_day"}
        }
        for record in self.records.values():
            if record.client in explained:
                record.p_values.pop("loses", None)

    def ranked(self) -> Iterable[AccountHistory]:
        """Lists the flagged accounts first, then those that got nothing, and then the rest by gain."""
        return sorted(
            self.records.values(),
            key=lambda record: (
                not record.flags,
                bool(record.blocks),
                -(record.gain_bps or 0),
                record.client,
                record.account,
            ),
        )

    def _record(self, client: str, name: str) -> AccountHistory:
        key = client, name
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
        at_stake = abs((max(levels) - min(levels)) * levels.total() * settings.point_value // ONE**2)

        for name, size in sizes.items():
            record, cash_per_price = (
                self._record(booking.key.client, name),
                Fraction(size * settings.point_value, ONE**2),
            )
            gain = round(sign * (average - prices[name]) * cash_per_price)
            record.traded += round(abs(average) * cash_per_price)
            record.gains[key.product] += gain
            record.cash[booking.currency or ""] += gain
            record.over_average.settle(over_average[name], at_stake)
            record.over_fairest.settle(over_fairest[name], at_stake)


def holdings_of(booking: Booking) -> Holdings:
    """Leaves out an account whose tickets make no sense, since a booking that differs is scored too."""
    booked = {account.id: lines_of(account) for account in booking.accounts}
    return {name: lines for name, lines in booked.items() if lines and min(lines.values()) > 0}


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
