"""A booking's prices, terms and money, worked out again from its tickets in plain fractions."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import ceil, floor, lcm
from typing import Any, NamedTuple, TypeAlias, get_args

from fairfill.audit.arithmetic import average_of
from fairfill.audit.difference import Difference, DifferenceKind, account_title, value_text
from fairfill.audit.plan import Plan
from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.money import ChargeRule
from fairfill.engine.task import EARLIER_ENGINES, FIRST_ENGINE, Method, OrderedAccount
from fairfill.engine.ties import tie_rule
from fairfill.schemas.currencies import is_unrounded, places_of, was_once_unrounded
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.schemas.money import BOOKED_TERMS as BOOKED_TERMS

# These are the fields that a booked account repeats from its order.
REPEATED_FIELDS = tuple(
    name for name in OrderedAccount._fields if name in BookedAccount._fields and name != "id"
)

# Every other field of a booked account is compared here. One that the audit does not work out must have its
# default, so a new field cannot pass unchecked.
_CHECKED_ELSEWHERE = ("id", "quantity", "executions", "changed")
_BLANK_FIGURES = {
    name: BookedAccount._field_defaults.get(name)
    for name in BookedAccount._fields
    if name not in _CHECKED_ELSEWHERE
}
# Any other figure that the block has too is the plain sum of its accounts'.
_NOT_SUMMED = ("average_price", "charges", *REPEATED_FIELDS)
_SUMMED = tuple(name for name in Booking._fields if name in _BLANK_FIGURES and name not in _NOT_SUMMED)

# Release 0.1.0 gave a booking none of these.
_LATER_FIELDS = (
    *BOOKED_TERMS,
    *_SUMMED,
    "quantity",
    "average_price",
    "charges",
    "rounding_difference",
    "order_ids",
    "instruction_ids",
)

# A difference in a figure is of the kind that has the figure's name. One in any other field is in the terms.
_KINDS: dict[str, DifferenceKind] = {kind: kind for kind in get_args(DifferenceKind) if kind != "currency"}
_KINDS["quantity"] = "total"

_Amounts: TypeAlias = dict[str, Fixed]
"""Each account's id leads to its amount."""
_Figures: TypeAlias = dict[str, Any]
"""The name of a field leads to the value that it should have."""


class _Rules(NamedTuple):
    """One way in which a release has worked out money."""

    places: int | None
    """It is None where the block has no currency."""
    is_early: bool
    """Release 0.2.0 gave a held booking the whole of each fill's charges, and handed no minor unit back."""


def is_v1_booking(booking: Booking) -> bool:
    """Says whether a booking has only the fields of release 0.1.0, as a block that uses no others may."""
    if any(
        row.gross is not None or row.net is not None or row.charges or row.tags for row in booking.accounts
    ):
        return False
    return all(getattr(booking, name) in (None, ()) for name in _LATER_FIELDS)


def money_differences(booking: Booking, plan: Plan, kept: Booking | None) -> Iterator[Difference]:
    """Checks the prices, terms and money of a booking whose tickets add up.

    An account whose tickets are the same as in `kept` keeps its spare minor units where it can. The
    booking is right if any release that can have made it would give it.
    """
    found = []
    for rules in _possible_rules(booking, plan, kept):
        found.append(list(_differences_under(rules, booking, plan, kept)))
        if not found[-1]:
            break
    yield from min(found, key=len)


def _possible_rules(booking: Booking, plan: Plan, kept: Booking | None) -> Iterator[_Rules]:
    currency, stated = plan.terms.currency, plan.terms.currency_places
    if not currency:
        yield _Rules(None, is_early=False)
        return
    # Later releases name these engines too, where they give the same result.
    may_be_early = booking.engine_version in EARLIER_ENGINES
    choices = [places_of(currency, stated)]
    if stated is None and was_once_unrounded(currency):
        # A REPLACE of an unrounded booking is unrounded too.
        follows_rounded = kept is not None and kept is not booking and not is_unrounded(kept)
        if may_be_early or (booking.action == "REPLACE" and not follows_rounded):
            choices.append(PLACES)
    for places in choices:
        yield _Rules(places, is_early=False)
        if may_be_early:
            yield _Rules(places, is_early=True)


def _differences_under(
    rules: _Rules, booking: Booking, plan: Plan, kept: Booking | None
) -> Iterator[Difference]:
    values, residuals = _values(booking, plan)
    due: dict[str, _Figures] = {
        row.id: {"average_price": round(values[row.id] / row.quantity), "residual": residuals.get(row.id)}
        for row in booking.accounts
    }
    block: _Figures = {}
    if not is_v1_booking(booking):
        asked = plan.accounts
        for name, prices in due.items():
            account = asked.get(name) or OrderedAccount(name, 0)
            repeated = {field: getattr(account, field) for field in REPEATED_FIELDS}
            due[name] = _BLANK_FIGURES | prices | repeated
        if rules.places is not None:
            for name, cash in _MoneyCalculator(rules, booking, plan, kept).cash(values, residuals).items():
                due[name] |= cash
        block = _block_figures(plan, due, values)
        block["rounding_difference"] = None
        if rules.places is not None and plan.settings.rounds_as_custodian:
            block["rounding_difference"] = _street_gross(plan, ONE // 10**rules.places) - block["gross"]
    if booking.currency_places is not None:
        block["currency_places"] = rules.places
    for row in booking.accounts:
        yield from _compared(row, due[row.id], row.id)
    yield from _compared(booking, block, None)


def changed_differences(booking: Booking, before: Booking | None) -> Iterator[Difference]:
    """Checks each account's `changed`, on whose word a booking system leaves that account alone."""
    # Release 0.1.0 stored no tickets, so what follows one of its bookings may have nothing to compare with.
    involves_v1 = is_v1_booking(booking) or (before is not None and is_v1_booking(before))
    if involves_v1 and all(row.changed for row in booking.accounts):
        return
    had = {}
    if before and all(getattr(before, name) == getattr(booking, name) for name in BOOKED_TERMS):
        had = {row.id: _content(row) for row in before.accounts}
    for row in booking.accounts:
        yield from _compared(row, {"changed": had.get(row.id) != _content(row)}, row.id)


def _content(row: BookedAccount) -> BookedAccount:
    return row._replace(executions=tuple(row.executions), changed=True)


def _values(booking: Booking, plan: Plan) -> tuple[dict[str, Fraction], _Amounts]:
    """Returns each account's quantity times its booked price, and what it is owed if that was rounded."""
    settings, rows = plan.settings, booking.accounts
    if settings.method != Method.AVERAGE_PRICE:
        return {
            row.id: Fraction(sum(each.quantity * each.price for each in row.executions)) for row in rows
        }, {}
    values = dict.fromkeys((row.id for row in rows), Fraction())
    residuals = dict.fromkeys(values, 0) if settings.tick_size else {}
    for pool in plan.pools:
        price = average = average_of(pool.task.levels)
        # The first engine rounded even a price that every fill had.
        is_rounded = len(pool.task.levels) > 1 or booking.engine_version == FIRST_ENGINE
        if is_rounded and (tick := settings.tick_size):
            against_accounts = ceil if booking.key.is_buy else floor
            price = Fraction(against_accounts(average / tick) * tick)
        sizes = pool.sizes if len(plan.pools) > 1 else {row.id: row.quantity for row in rows}
        for name in sizes.keys() & values.keys():
            values[name] += sizes[name] * price
            if residuals:
                residuals[name] += round(abs(price - average) * sizes[name] * settings.point_value / ONE**2)
    if settings.price_places is not None:
        step = ONE // 10**settings.price_places
        for row in rows:
            booked = _to_step(values[row.id] / row.quantity, step, settings.price_rounding)
            values[row.id] = Fraction(booked * row.quantity)
    return values, residuals


class _MoneyCalculator:
    """Works out each account's gross, residual, charges and net, in whole minor units."""

    def __init__(self, rules: _Rules, booking: Booking, plan: Plan, kept: Booking | None) -> None:
        assert rules.places is not None
        self._plan, self._is_early = plan, rules.is_early
        self._sign = 1 if booking.key.is_buy else -1
        self._unit: Fixed = ONE // 10**rules.places
        self._sizes = {row.id: row.quantity for row in booking.accounts}
        asked = plan.accounts
        rank = tie_rule(booking.key, [asked.get(name) or OrderedAccount(name, 0) for name in self._sizes])
        self._ranks = {name: rank(place) for place, name in enumerate(self._sizes)}
        self._kept: list[BookedAccount] = []
        if kept:
            tickets = {row.id: list(row.executions) for row in booking.accounts}
            with_money = [row for row in kept.accounts if row.gross is not None]
            self._kept = [row for row in with_money if list(row.executions) == tickets.get(row.id)]

    def cash(self, values: Mapping[str, Fraction], owed: _Amounts) -> dict[str, _Figures]:
        plan, settings = self._plan, self._plan.settings
        exact = {name: value * settings.point_value / ONE**2 for name, value in values.items()}
        if settings.rounds_as_custodian:
            gross = {name: _to_step(exact[name], self._unit, settings.amount_rounding) for name in exact}
        else:
            gross = self._dealt(exact, {row.id: row.gross for row in self._kept})
        residuals: _Amounts = {}
        if owed:
            total = self._sign * (sum(gross.values()) - _street_gross(plan, self._unit))
            weights = owed if len(plan.pools) > 1 and any(owed.values()) else self._sizes
            residuals = self._dealt(_pro_rata(total, weights), {row.id: row.residual for row in self._kept})
        charges, accrued, found = self._charges(gross), self._accrued(), {}
        for name in self._sizes:
            own = tuple((kind, charges[kind][name]) for kind in sorted(charges))
            net = gross[name] + self._sign * (sum(amount for _, amount in own) - residuals.get(name, 0))
            found[name] = {"gross": gross[name], "residual": residuals.get(name), "charges": own, "net": net}
            if accrued:
                found[name] |= {"accrued": accrued[name], "net": net + accrued[name]}
        return found

    def _accrued(self) -> _Amounts:
        """A held booking that has only part of a fill has that part of its interest."""
        facts = self._plan.facts
        amounts = [
            round(Fraction(fill.accrued * fill.quantity, facts.fills[fill.exec_id].quantity))
            for fill in facts.executions.values()
            if fill.accrued is not None
        ]
        if not amounts:
            return {}
        exact = _pro_rata(_to_step(Fraction(sum(amounts)), self._unit), self._sizes)
        return self._dealt(exact, {row.id: row.accrued for row in self._kept})

    def _charges(self, gross: _Amounts) -> dict[str, Counter[str]]:
        charges: dict[str, Counter[str]] = {}
        # Each time that a type is shared, this gains how much more than its exact part each account got.
        errors: dict[str, list[dict[str, Fraction]]] = {}

        def share(kind: str, total: Fixed) -> None:
            had = {row.id: dict(row.charges).get(kind) for row in self._kept}
            exact = _pro_rata(total, self._sizes)
            dealt = self._dealt(exact, had)
            charges.setdefault(kind, Counter()).update(dealt)
            errors.setdefault(kind, []).append({name: dealt[name] - exact[name] for name in exact})

        for kind, amount in self._on_fills().items():
            share(kind, _to_step(Fraction(amount), self._unit))
        rules = self._plan.terms.charges
        for place, rule in enumerate(rules):
            figures = {**charges, "quantity": self._sizes, "gross": gross}
            bases = figures.get(rule.basis, Counter())
            if rule.scope == "block":
                share(rule.type, self._by_rule(rule, sum(bases.values()), sum(gross.values())))
            else:
                own = {name: self._by_rule(rule, bases[name], gross[name]) for name in self._sizes}
                charges.setdefault(rule.type, Counter()).update(own)
            is_complete = all(later.type != rule.type for later in rules[place + 1 :])
            if is_complete and self._kept and not self._is_early:
                self._hand_back(rule.type, charges[rule.type], errors.get(rule.type, []))
        return charges

    def _on_fills(self) -> Counter[str]:
        """A held booking may have only part of a fill, and then bears that part of its charges."""
        facts, amounts = self._plan.facts, Counter[str]()
        for fill in facts.executions.values():
            whole = fill if self._is_early else facts.fills[fill.exec_id]
            for charge in fill.charges:
                amounts[charge.type] += round(Fraction(charge.amount * fill.quantity, whole.quantity))
        return amounts

    def _hand_back(self, kind: str, amounts: Counter[str], errors: Sequence[Mapping[str, Fraction]]) -> None:
        """Passes minor units between accounts for as long as that brings one nearer to what it had.

        An account stays between its shares all rounded down and all rounded up. If what it had is in that
        range, it moves only towards it.
        """
        unit = self._unit
        had = {row.id: dict(row.charges).get(kind) for row in self._kept}
        takers, givers = [], []
        for name, amount in amounts.items():
            own = [each[name] for each in errors]
            low = amount - unit * sum(1 for error in own if error > 0)
            high = amount + unit * sum(1 for error in own if error < 0)
            before = had.get(name)
            is_free = True
            if before is not None and before in range(low, high + 1, unit):
                is_free, low, high = False, min(amount, before), max(amount, before)
            error, rank = sum(own), self._ranks[name]
            takers += [(is_free, error + moved, rank, name) for moved in range(0, high - amount, unit)]
            givers += [(is_free, moved - error, rank, name) for moved in range(0, amount - low, unit)]
        wanted = max(sum(1 for is_free, *_ in moves if not is_free) for moves in (takers, givers))
        count = min(wanted, len(takers), len(givers))
        for *_, name in sorted(takers)[:count]:
            amounts[name] += unit
        for *_, name in sorted(givers)[:count]:
            amounts[name] -= unit

    def _by_rule(self, rule: ChargeRule, basis: Fixed, gross: Fixed) -> Fixed:
        if rule.above is not None and -rule.above <= gross <= rule.above:
            return 0
        if rule.basis == "amount":
            basis = ONE
        elif rule.basis == "gross":
            basis = abs(gross)
        charge = Fraction(rule.rate * basis, ONE)
        if rule.minimum is not None and charge < rule.minimum:
            charge = Fraction(rule.minimum)
        if rule.maximum is not None and charge > rule.maximum:
            charge = Fraction(rule.maximum)
        if rule.maximum_rate is not None:
            charge = min(charge, Fraction(rule.maximum_rate * abs(gross), ONE))
        return _to_step(charge, lcm(self._unit, rule.step or 1), rule.rounding)

    def _dealt(self, exact: Mapping[str, Fraction], had: Mapping[str, Fixed | None]) -> _Amounts:
        """Rounds the exact parts to minor units that add up to their rounded total.

        A spare unit goes first to an account that `had` one, and last to one that had none. Otherwise the
        largest remainder wins it, and then the tie rule.
        """
        unit = self._unit
        amounts = {name: part // unit * unit for name, part in exact.items()}
        spare = (_to_step(sum(exact.values(), Fraction()), unit) - sum(amounts.values())) // unit

        def turn(name: str) -> tuple[object, ...]:
            was_rounded_up = had.get(name) == amounts[name] + unit
            was_rounded_down = had.get(name) == amounts[name]
            return not was_rounded_up, was_rounded_down, amounts[name] - exact[name], self._ranks[name]

        for name in sorted((name for name in exact if exact[name] != amounts[name]), key=turn)[:spare]:
            amounts[name] += unit
        return amounts


def _street_gross(plan: Plan, unit: Fixed) -> Fixed:
    value = sum(price * lots for price, lots in plan.facts.levels.items())
    return _to_step(Fraction(value * plan.settings.point_value, ONE**2), unit)


def _pro_rata(total: Fixed, weights: _Amounts) -> dict[str, Fraction]:
    whole = sum(weights.values())
    return {name: Fraction(total * weight, whole) for name, weight in weights.items()}


def _to_step(amount: Fraction, step: Fixed, rounding: str = "half-up") -> Fixed:
    steps = abs(amount) / step
    if rounding == "up":
        whole = ceil(steps)
    elif rounding == "down":
        whole = floor(steps)
    else:
        whole = floor(steps + Fraction(1, 2))
    return whole * step if amount > 0 else -whole * step


def _block_figures(plan: Plan, due: Mapping[str, _Figures], values: Mapping[str, Fraction]) -> _Figures:
    """The block has the terms of its orders, and the sum of each of its accounts' amounts."""
    block = {name: getattr(plan.terms, name) for name in BOOKED_TERMS}
    for name in _SUMMED:
        amounts = [own[name] for own in due.values()]
        block[name] = None if None in amounts else sum(amounts)
    charges: Counter[str] = Counter()
    for own in due.values():
        charges.update(dict(own["charges"]))
    block["charges"] = tuple(sorted(charges.items()))
    block["quantity"] = plan.facts.executed
    block["average_price"] = round(sum(values.values(), Fraction()) / plan.facts.executed)
    return block


def _compared(holder: Booking | BookedAccount, due: _Figures, account: str | None) -> Iterator[Difference]:
    for name, right in due.items():
        if (has := getattr(holder, name)) != right:
            who = "the block" if account is None else account_title(account)
            detail = f"{who} has {name.replace('_', ' ')} {value_text(has)}, not {value_text(right)}"
            yield Difference(_KINDS.get(name, "terms"), detail, account)
