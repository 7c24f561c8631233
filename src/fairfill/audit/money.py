"""A booking's prices, terms and money, worked out again from its tickets in plain fractions."""

from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from math import ceil, floor, lcm
from typing import Any, TypeAlias

from fairfill.audit.arithmetic import about, average_of
from fairfill.audit.difference import Difference, Kind
from fairfill.audit.plan import Plan
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.money import ChargeRule
from fairfill.engine.task import FIRST_ENGINE, Method, OrderedAccount
from fairfill.engine.ties import tie_rule
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.schemas.money import places_of

_TERMS = ("currency", "settlement_date", "broker", "tags")
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(_TERMS, "terms"),
    **{kind: kind for kind in ("average_price", "residual", "gross", "charges", "net", "changed")},
    "quantity": "total",
}
_Amounts: TypeAlias = dict[str, Fixed]
"""By account."""


def is_bare(booking: Booking) -> bool:
    """Whether it has only the fields of release 0.1.0, as a block that uses no others may."""
    has_more = any(row.gross is not None or row.net is not None or row.charges for row in booking.accounts)
    return not has_more and (booking.quantity, booking.currency, booking.gross, booking.net) == (None,) * 4


def money_differences(booking: Booking, plan: Plan, kept: Booking | None) -> Iterator[Difference]:
    """Of a booking whose tickets add up. Accounts whose tickets are as in `kept` keep their cents."""
    values, residuals = _values(booking, plan)
    due: dict[str, dict[str, Any]] = {
        row.id: {"average_price": round(values[row.id] / row.quantity), "residual": residuals.get(row.id)}
        for row in booking.accounts
    }
    block: dict[str, Any] = {}
    if not is_bare(booking):
        claims, quantity = plan.claims, plan.facts.executed
        for name, own in due.items():
            own |= {
                "gross": None,
                "charges": (),
                "net": None,
                "tags": claims[name].tags if name in claims else (),
            }
        if plan.terms.currency:
            for name, cash in _Cashier(booking, plan, kept).cash(values, residuals).items():
                due[name] |= cash
        block = {name: getattr(plan.terms, name) for name in _TERMS} | _totals(due)
        block |= {"quantity": quantity, "average_price": round(sum(values.values(), Fraction()) / quantity)}
    for row in booking.accounts:
        yield from _compared(row, due[row.id], row.id)
    yield from _compared(booking, block, None)


def changed_differences(booking: Booking, before: Booking | None) -> Iterator[Difference]:
    """A booking system leaves an account alone on the word of `changed`."""
    # Release 0.1.0 stored no tickets, so what follows one of its bookings may have nothing to compare with.
    if (is_bare(booking) or (before and is_bare(before))) and all(row.changed for row in booking.accounts):
        return
    had = {}
    if before and all(getattr(before, name) == getattr(booking, name) for name in _TERMS):
        had = {row.id: _content(row) for row in before.accounts}
    for row in booking.accounts:
        yield from _compared(row, {"changed": had.get(row.id) != _content(row)}, row.id)


def _content(row: BookedAccount) -> BookedAccount:
    return row._replace(executions=tuple(row.executions), changed=True)


def _values(booking: Booking, plan: Plan) -> tuple[dict[str, Fraction], _Amounts]:
    """Each account's quantity times its booked price, and what it is owed where that price is rounded."""
    settings, rows = plan.settings, booking.accounts
    if settings.method != Method.AVERAGE_PRICE:
        return {row.id: Fraction(sum(lots * price for _, lots, price in row.executions)) for row in rows}, {}
    values = dict.fromkeys((row.id for row in rows), Fraction())
    residuals = dict.fromkeys(values, 0) if settings.tick_size else {}
    for pool in plan.pools:
        price = average = average_of(pool.task.levels)
        # The first engine rounded even a price that every fill had.
        if (tick := settings.tick_size) and (
            len(pool.task.levels) > 1 or booking.engine_version == FIRST_ENGINE
        ):
            price = Fraction((ceil if booking.key.side == "BUY" else floor)(average / tick) * tick)
        sizes = pool.sizes if len(plan.pools) > 1 else {row.id: row.quantity for row in rows}
        for name in sizes.keys() & values.keys():
            values[name] += sizes[name] * price
            if residuals:
                residuals[name] += round(abs(price - average) * sizes[name] * settings.multiplier / ONE**2)
    return values, residuals


class _Cashier:
    def __init__(self, booking: Booking, plan: Plan, kept: Booking | None) -> None:
        self._plan, self._sign = plan, 1 if booking.key.side == "BUY" else -1
        self._unit: Fixed = ONE // 10 ** places_of(plan.terms.currency or "", plan.terms.currency_places)
        self._sizes = {row.id: row.quantity for row in booking.accounts}
        claims = plan.claims
        rank = tie_rule(booking.key, [claims.get(name) or OrderedAccount(name, 0) for name in self._sizes])
        self._ranks = {name: rank(place) for place, name in enumerate(self._sizes)}
        tickets = {row.id: list(row.executions) for row in booking.accounts}
        self._kept = [
            row
            for row in (kept.accounts if kept else ())
            if row.gross is not None and list(row.executions) == tickets.get(row.id)
        ]

    def cash(self, values: Mapping[str, Fraction], owed: _Amounts) -> dict[str, dict[str, Any]]:
        plan, scale = self._plan, Fraction(self._plan.settings.multiplier, ONE**2)
        exact = {name: value * scale for name, value in values.items()}
        gross = self._dealt(exact, {row.id: row.gross for row in self._kept})
        residuals: _Amounts = {}
        if owed:
            street = sum(price * lots for price, lots in plan.facts.levels.items()) * scale
            total = self._sign * (sum(gross.values()) - _to_step(street, self._unit))
            weights = owed if len(plan.pools) > 1 and any(owed.values()) else self._sizes
            residuals = self._dealt(_pro_rata(total, weights), {row.id: row.residual for row in self._kept})
        charges, found = self._charges(gross), {}
        for name in self._sizes:
            own = tuple((kind, charges[kind][name]) for kind in sorted(charges))
            net = gross[name] + self._sign * (sum(amount for _, amount in own) - residuals.get(name, 0))
            found[name] = {"gross": gross[name], "residual": residuals.get(name), "charges": own, "net": net}
        return found

    def _charges(self, gross: _Amounts) -> dict[str, Counter[str]]:
        charges: dict[str, Counter[str]] = {}

        def share(kind: str, total: Fixed) -> None:
            had = {row.id: dict(row.charges).get(kind) for row in self._kept}
            charges.setdefault(kind, Counter()).update(self._dealt(_pro_rata(total, self._sizes), had))

        on_fills: Counter[str] = Counter()
        for kind, amount in (
            charge for fill in self._plan.facts.executions.values() for charge in fill.charges
        ):
            on_fills[kind] += amount
        for kind, amount in on_fills.items():
            share(kind, _to_step(Fraction(amount), self._unit))
        for rule in self._plan.terms.charges:
            bases = {"quantity": self._sizes, "gross": gross}.get(rule.basis) or charges.get(
                rule.basis, Counter()
            )
            if rule.scope == "block":
                share(rule.type, self._by_rule(rule, sum(bases.values()), sum(gross.values())))
            else:
                own = {name: self._by_rule(rule, bases[name], gross[name]) for name in self._sizes}
                charges.setdefault(rule.type, Counter()).update(own)
        return charges

    def _by_rule(self, rule: ChargeRule, basis: Fixed, gross: Fixed) -> Fixed:
        basis = ONE if rule.basis == "amount" else abs(gross) if rule.basis == "gross" else basis
        charge = Fraction(rule.rate * basis, ONE)
        if rule.minimum is not None and charge < rule.minimum:
            charge = Fraction(rule.minimum)
        if rule.maximum is not None and charge > rule.maximum:
            charge = Fraction(rule.maximum)
        if rule.maximum_rate is not None:
            charge = min(charge, Fraction(rule.maximum_rate * abs(gross), ONE))
        return _to_step(charge, lcm(self._unit, rule.step or 1), rule.rounding)

    def _dealt(self, exact: Mapping[str, Fraction], had: Mapping[str, Fixed | None]) -> _Amounts:
        """In minor units that add up to the rounded total."""
        unit = self._unit
        amounts = {name: part // unit * unit for name, part in exact.items()}
        spare = (_to_step(sum(exact.values(), Fraction()), unit) - sum(amounts.values())) // unit

        def turn(name: str) -> tuple[object, ...]:
            standing = (
                0 if had.get(name) == amounts[name] + unit else 2 if had.get(name) == amounts[name] else 1
            )
            return standing, amounts[name] - exact[name], self._ranks[name]

        for name in sorted((name for name in exact if exact[name] != amounts[name]), key=turn)[:spare]:
            amounts[name] += unit
        return amounts


def _pro_rata(total: Fixed, weights: _Amounts) -> dict[str, Fraction]:
    whole = sum(weights.values())
    return {name: Fraction(total * weight, whole) for name, weight in weights.items()}


def _to_step(amount: Fraction, step: Fixed, rounding: str = "half-up") -> Fixed:
    steps = abs(amount) / step
    whole = (
        ceil(steps) if rounding == "up" else floor(steps if rounding == "down" else steps + Fraction(1, 2))
    )
    return whole * step if amount > 0 else -whole * step


def _totals(due: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    totals: dict[str, Any] = {}
    for name in ("gross", "residual", "net"):
        amounts = [own[name] for own in due.values()]
        totals[name] = None if None in amounts else sum(amounts)
    charges: Counter[str] = Counter()
    for own in due.values():
        charges.update(dict(own["charges"]))
    return totals | {"charges": tuple(sorted(charges.items()))}


def _compared(
    holder: Booking | BookedAccount, due: Mapping[str, Any], account: str | None
) -> Iterator[Difference]:
    for name, right in due.items():
        if (has := getattr(holder, name)) != right:
            who = "the block" if account is None else about(account)
            detail = f"{who} has {name.replace('_', ' ')} {shown(has)}, not {shown(right)}"
            yield Difference(_KINDS[name], detail, account)


def shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return to_text(value)
    if isinstance(value, tuple) and value:
        return "(" + ", ".join(f"{name} {shown(each)}" for name, each in value) + ")"
    return quoted(value) if isinstance(value, str) else "none"
