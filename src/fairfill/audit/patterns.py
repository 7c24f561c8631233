"""Turns the cash of many blocks into scores, which a fair desk leaves as likely negative as positive.

One move of the market reaches all of a day's blocks. So whatever depends on the marks gives one score a day.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from statistics import median_low
from typing import Literal, NamedTuple, TypeAlias

from fairfill.audit.discretion import Discretion, taken_from_others
from fairfill.audit.marks import Position, Valuation, quotient, total_of
from fairfill.engine.decimals import ONE, Fixed

USUAL_DAYS = 30  # An account's usual share, and the usual return, are those of so many days before.
FEWEST_DAYS = 5
_SLIGHT = 10_000  # An amount below this part of what the account traded counts only in proportion.

CashFlag: TypeAlias = Literal["late", "first_day"]


class Series(NamedTuple):
    """The scores of one series are independent of each other. Two currencies are never in one."""

    flag: CashFlag
    measure: str
    client: str
    currency: str


class Score(NamedTuple):
    series: Series
    account: str
    score: float
    at_stake: Fixed


class _Holding(NamedTuple):
    units: int = 0  # quantity times multiplier
    traded: Fixed = 0
    gain: Fixed = 0

    def plus(self, other: "_Holding") -> "_Holding":
        return _Holding(self.units + other.units, self.traded + other.traded, self.gain + other.gain)


_Holdings: TypeAlias = dict[str, _Holding]


class _Day:
    """This is one client's trading in one currency on one trade date."""

    def __init__(self) -> None:
        self.trades: defaultdict[tuple[str, str], _Holdings] = defaultdict(dict)  # by product and side
        self.taken: Counter[str] = Counter()  # the cash that discretion moved
        self.of_blocks: list[Score] = []


class Patterns:
    def __init__(self) -> None:
        self._days: defaultdict[tuple[str, str], defaultdict[str, _Day]] = defaultdict(
            lambda: defaultdict(_Day)
        )

    def add(self, valuation: Valuation, positions: Mapping[str, Position], discretion: Discretion) -> None:
        """Takes a standing booking, whose positions are at the average price of each of its periods."""
        key = valuation.key
        day = self._days[key.client, valuation.currency][key.trade_date]
        holdings = {
            name: _Holding(
                round(each.quantity * valuation.multiplier),
                abs(valuation.cash(each.cost)),
                valuation.gain(each),
            )
            for name, each in positions.items()
        }
        _add(day.trades[key.product, key.side], holdings)
        whole = total_of(discretion.outcome)
        if not whole.quantity:
            return
        # At the block's own average only a change of prices is worth anything, and that needs no mark.
        at_average = valuation._replace(mark=quotient(whole.cost, whole.quantity))
        series = Series("late", "prices", key.client, valuation.currency)
        for name, taken in taken_from_others(discretion).items():
            day.taken[name] += valuation.gain(taken)
            cash = at_average.gain(taken)
            day.of_blocks.append(_score(series, name, cash, abs(cash), holdings))

    def daily_scores(self) -> Iterator[list[Score]]:
        for (client, currency), days in self._days.items():
            usual: defaultdict[str, _UsualDays] = defaultdict(_UsualDays)
            for _, day in sorted(days.items()):
                yield [*day.of_blocks, *_scores_of(day, usual, client, currency)]

    def days_by_client(self) -> Counter[str]:
        """Counts each client's trade dates, in the currency that has the most."""
        counts: Counter[str] = Counter()
        for (client, _), days in self._days.items():
            counts[client] = max(counts[client], len(days))
        return counts


def _scores_of(day: _Day, usual: Mapping[str, "_UsualDays"], client: str, currency: str) -> Iterator[Score]:
    # Trades of each size are also tested apart, so that large ones cannot drown what happens in the small.
    # The size leaves out the price, which would sort the trades by how they had fared.
    by_size: defaultdict[str, _Holdings] = defaultdict(dict)
    leads: Counter[str] = Counter()
    for holdings in day.trades.values():
        whole = _total(holdings)
        _add(by_size["returns"], holdings)
        _add(by_size[f"returns of {len(str(whole.units // ONE**2))} digits"], holdings)
        for name, own in holdings.items():
            leads[name] += own.gain - quotient(whole.gain * own.units, whole.units)
    everything = by_size["returns"]

    # One scale for all the accounts keeps many small gains and a rare large loss in balance.
    widest = max(map(abs, day.taken.values()), default=0)
    for name, cash in day.taken.items():
        yield _score(Series("late", "cash", client, currency), name, cash, widest, everything)
    for name, cash in leads.items():
        yield _score(Series("first_day", "prices", client, currency), name, cash, abs(cash), everything)
    for measure, holdings in by_size.items():
        for name, cash in usual[measure].leads(holdings).items():
            yield _score(Series("first_day", measure, client, currency), name, cash, abs(cash), holdings)


class _UsualDays:
    """Remembers the last days' returns, and each account's shares of what was traded on them."""

    def __init__(self) -> None:
        self._days: deque[tuple[Fixed, dict[str, Fixed]]] = deque()
        self._shares: Counter[str] = Counter()

    def leads(self, holdings: _Holdings) -> dict[str, Fixed]:
        """Says what each account gained by having other trades than its usual share of all, and adds the day.

        Only a return beyond the usual one counts, since every account gains from a manager's skill.
        """
        whole, count = _total(holdings), len(self._days)
        if not whole.traded:
            return {}
        leads = {}
        if count >= FEWEST_DAYS:
            usual_return = median_low(rate for rate, _ in self._days)

            def unusual(holding: _Holding) -> Fixed:
                return holding.gain - quotient(holding.traded * usual_return, ONE)

            for name in holdings.keys() | self._shares.keys():
                due = quotient(unusual(whole) * self._shares[name], count * ONE)
                leads[name] = unusual(holdings.get(name, _Holding())) - due
        shares = {name: quotient(own.traded * ONE, whole.traded) for name, own in holdings.items()}
        self._days.append((quotient(whole.gain * ONE, whole.traded), shares))
        self._shares.update(shares)
        if count == USUAL_DAYS:
            self._shares -= Counter(self._days.popleft()[1])
        return leads


def _score(series: Series, account: str, cash: Fixed, widest: Fixed, holdings: _Holdings) -> Score:
    at_stake = max(widest, holdings.get(account, _Holding()).traded // _SLIGHT, ONE // 10**6)
    return Score(series, account, cash / at_stake, at_stake)


def _add(totals: _Holdings, holdings: _Holdings) -> None:
    for name, holding in holdings.items():
        totals[name] = totals[name].plus(holding) if name in totals else holding


def _total(holdings: _Holdings) -> _Holding:
    return _Holding(*map(sum, zip(*holdings.values(), strict=True)))
