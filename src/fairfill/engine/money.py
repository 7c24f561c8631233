"""A booking's money: gross, residual, charges and net, in minor units that add up exactly.

Every figure of the block is worked out exactly and rounded once. Each account then gets its own exact part
rounded down, and the minor units that are left go to the largest remainders. So the accounts always add up
to the block, and none is a minor unit or more from its exact part.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from math import lcm
from typing import NamedTuple

from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Method, OrderedAccount, Share, Split
from fairfill.engine.ties import tie_rule

BASES = ("amount", "quantity", "gross")
SCOPES = ("block", "account")
ROUNDINGS = ("half-up", "up", "down")


class Charge(NamedTuple):
    type: str
    amount: Fixed


class ChargeRule(NamedTuple):
    type: str
    basis: str
    rate: Fixed
    scope: str = SCOPES[0]
    minimum: Fixed | None = None
    maximum: Fixed | None = None
    maximum_rate: Fixed | None = None
    rounding: str = ROUNDINGS[0]
    step: Fixed | None = None


class Tariff(NamedTuple):
    """What it takes, beside the split, to work out a block's money."""

    places: int  # of the currency's minor unit
    stated: Mapping[str, Fixed] = {}  # the charges on the fills, summed by type
    rules: Sequence[ChargeRule] = ()


class Cash(NamedTuple):
    """Of one account, or of the block."""

    gross: Fixed
    residual: Fixed | None
    charges: tuple[Charge, ...]  # by type
    net: Fixed


def cash_of(
    key: BlockKey,
    split: Split,
    accounts: Iterable[OrderedAccount],
    tariff: Tariff,
    kept: Mapping[str, Cash] = {},
) -> dict[str, Cash]:
    """For each account that gets something. Those in `kept` keep their figures if the totals allow."""
    shares = [share for share in split.accounts if share.quantity]
    if not shares:
        return {}
    ordered = {account.id: account for account in accounts}
    rank = tie_rule(key, [ordered.get(share.id) or OrderedAccount(share.id, 0) for share in shares])
    unit, sign = 10 ** (PLACES - tariff.places), 1 if key.is_buy else -1
    sizes, before = [share.quantity for share in shares], [kept.get(share.id) for share in shares]
    quantity = sum(sizes)

    def shared(
        total: Fixed, parts: Sequence[int], over: int, figure: Callable[[Cash], Fixed | None]
    ) -> list[Fixed]:
        """Each part, divided by `over`, is an account's exact share of the total."""
        divided = [divmod(part, over * unit) for part in parts]
        amounts = [units * unit for units, _ in divided]

        def claim(j: int) -> tuple[object, ...]:
            had = figure(cash) if (cash := before[j]) else None
            return (had == amounts[j]) - (had == amounts[j] + unit), -divided[j][1], rank(j)

        spare = (total - sum(amounts)) // unit
        for j in sorted((j for j, (_, rest) in enumerate(divided) if rest), key=claim)[:spare]:
            amounts[j] += unit
        assert sum(amounts) == total, "the accounts do not add up to the block"
        return amounts

    def by_quantity(total: Fixed, figure: Callable[[Cash], Fixed | None]) -> list[Fixed]:
        return shared(total, [total * size for size in sizes], quantity, figure)

    values = [Fraction(value * split.settings.multiplier, ONE**2) for value in values_of(split).values()]
    over = lcm(*(value.denominator for value in values))
    parts = [value.numerator * (over // value.denominator) for value in values]
    gross = rounded(sum(parts), over, unit)
    grosses = shared(gross, parts, over, lambda cash: cash.gross)

    residuals: Sequence[Fixed | None] = [None] * len(shares)
    if shares[0].residual is not None:
        street = _traded(split) * quantity * split.settings.multiplier
        owed = sign * (gross - rounded(street, split.executed_quantity * ONE**2, unit))
        # Periods differ in their rounding, so there each account is owed what its own periods left.
        weights = [0 if share.value is None else share.residual or 0 for share in shares]
        weights = weights if any(weights) else sizes
        residuals = shared(
            owed, [owed * weight for weight in weights], sum(weights), lambda cash: cash.residual
        )

    charges: dict[str, list[Fixed]] = {}

    def charge(name: str, amounts: Sequence[Fixed]) -> None:
        charges[name] = [
            one + other for one, other in zip(charges.get(name, [0] * len(shares)), amounts, strict=True)
        ]

    def charged(name: str) -> Callable[[Cash], Fixed | None]:
        return lambda cash: dict(cash.charges).get(name)

    for name, amount in tariff.stated.items():
        # Lots that nobody ordered keep their part of the fills' charges.
        charge(name, by_quantity(rounded(amount * quantity, split.executed_quantity, unit), charged(name)))
    for rule in tariff.rules:
        bases = {"quantity": sizes, "gross": grosses}.get(rule.basis) or charges.get(
            rule.basis, [0] * len(shares)
        )
        if rule.scope == "block":
            charge(rule.type, by_quantity(_by_rule(rule, sum(bases), gross, unit), charged(rule.type)))
        else:
            charge(rule.type, [_by_rule(rule, *pair, unit) for pair in zip(bases, grosses, strict=True)])

    found = {}
    for j, share in enumerate(shares):
        own = tuple(Charge(name, charges[name][j]) for name in sorted(charges))
        net = grosses[j] + sign * (sum(amount for _, amount in own) - (residuals[j] or 0))
        found[share.id] = Cash(grosses[j], residuals[j], own, net)
    return found


def total_of(cash: Iterable[Cash]) -> Cash:
    """Of at least one account."""
    grosses, residuals, charges, nets = zip(*cash, strict=True)
    by_type = (Charge(same[0].type, sum(each.amount for each in same)) for same in zip(*charges, strict=True))
    return Cash(sum(grosses), None if residuals[0] is None else sum(residuals), tuple(by_type), sum(nets))


def values_of(split: Split) -> dict[str, Fraction | int]:
    """Each account's quantity times its booked price, and never from an average rounded to 12 places."""
    traded = _traded(split)

    def value(share: Share) -> Fraction | int:
        if share.value is not None:
            return share.value
        if split.method != Method.AVERAGE_PRICE:
            return sum(price * quantity for price, quantity in share.lines)
        if share.residual is not None:
            return share.quantity * (share.average_price or 0)
        return Fraction(share.quantity * traded, split.executed_quantity)

    return {share.id: value(share) for share in split.accounts if share.quantity}


def rounded(amount: int, over: int, step: int, rounding: str = "half-up") -> Fixed:
    """The quotient as a multiple of the step. Its size is rounded, so a half goes away from zero."""
    whole = over * step
    lift = {"half-up": whole, "up": 2 * whole - 1, "down": 0}[rounding]
    return (2 * abs(amount) + lift) // (2 * whole) * (step if amount >= 0 else -step)


def _traded(split: Split) -> int:
    lines = (line for share in split.accounts for line in share.lines)
    return sum(price * quantity for price, quantity in (*lines, *split.unallocated_lines))


def _by_rule(rule: ChargeRule, basis: Fixed, gross: Fixed, unit: Fixed) -> Fixed:
    amount = rule.rate * {"amount": ONE, "gross": abs(gross)}.get(rule.basis, basis)
    if rule.minimum is not None:
        amount = max(amount, rule.minimum * ONE)
    if rule.maximum is not None:
        amount = min(amount, rule.maximum * ONE)
    if rule.maximum_rate is not None:
        amount = min(amount, rule.maximum_rate * abs(gross))
    # A step that is no whole number of minor units is widened until it is.
    return rounded(amount, ONE, lcm(rule.step or unit, unit), rule.rounding)
