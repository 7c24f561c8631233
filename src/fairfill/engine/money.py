"""A booking's money: gross, residual, charges, accrued interest and net, in minor units that add up.

Every figure of the block is worked out exactly and rounded once. Each account then gets its own exact part
rounded down, and the minor units that are left go to the largest remainders. So the accounts always add up
to the block, and none is a minor unit or more from its exact part. Only with `price_places` is each
account's gross rounded on its own, as its custodian will round it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from math import lcm
from operator import add
from typing import NamedTuple

from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.rounding import ROUNDINGS
from fairfill.engine.rounding import rounded as rounded
from fairfill.engine.task import Method, OrderedAccount, Share, Split
from fairfill.engine.ties import TieRule, tie_rule

BASES = ("amount", "quantity", "gross")
SCOPES = ("block", "account")

MONEY_ENGINE = "3"
"""A booking names at least this version of the engine if an earlier one could give it other money."""

# A price's trailing zeros are lost, and its furthest places may be the noise of a float.
_COARSEST_PRICE_PLACE, _FINEST_PRICE_PLACE = ONE // 10**2, ONE // 10**8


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
    above: Fixed | None = None


class Tariff(NamedTuple):
    """A tariff is what it takes, beside the split, to work out a block's money."""

    places: int  # of the currency's minor unit
    stated: Mapping[str, Fixed] = {}  # the charges on the fills, summed by type
    rules: Sequence[ChargeRule] = ()
    accrued: Fixed | None = None  # summed over the fills that state it


class Cash(NamedTuple):
    """These are the amounts of one account, or of the whole block."""

    gross: Fixed
    residual: Fixed | None
    charges: tuple[Charge, ...]  # by type
    net: Fixed
    accrued: Fixed | None = None


def cash_of(
    key: BlockKey, split: Split, accounts: Iterable[OrderedAccount], tariff: Tariff
) -> dict[str, Cash]:
    """Works out the amounts of each account that gets something."""
    return amended_cash_of(key, split, accounts, tariff, {})[0]


def amended_cash_of(
    key: BlockKey, split: Split, accounts: Iterable[OrderedAccount], tariff: Tariff, kept: Mapping[str, Cash]
) -> tuple[dict[str, Cash], bool]:
    """Works out each account's amounts, and lets those in `kept` keep their figures if the totals allow.

    It also says whether the result needs `MONEY_ENGINE`.
    """
    shares = [share for share in split.accounts if share.quantity]
    if not shares:
        return {}, False
    ordered = {account.id: account for account in accounts}
    rank = tie_rule(key, [ordered.get(share.id) or OrderedAccount(share.id, 0) for share in shares])
    divider = _AmountDivider(split, shares, 10 ** (PLACES - tariff.places), rank, kept)
    sign = 1 if key.is_buy else -1

    grosses = divider.grosses()
    residuals = divider.residuals(sum(grosses), sign)
    charges = sorted(divider.charges(tariff, grosses).items())
    accrued = divider.accrued(tariff.accrued)
    found = {}
    for j, share in enumerate(shares):
        own = tuple(Charge(name, by_account[j]) for name, by_account in charges)
        net = grosses[j] + sign * (sum(charge.amount for charge in own) - (residuals[j] or 0))
        found[share.id] = Cash(grosses[j], residuals[j], own, net + (accrued[j] or 0), accrued[j])
    has_newest_fields = tariff.accrued is not None or any(rule.above is not None for rule in tariff.rules)
    return found, divider.has_handed_back or has_newest_fields


def rounding_difference(split: Split, gross: Fixed, places: int) -> Fixed | None:
    """Gives the street's gross less the block's, where each account's was rounded on its own."""
    if not split.settings.rounds_as_custodian:
        return None
    return _street_gross(split, 10 ** (PLACES - places)) - gross


def gives_gross(quantity: Fixed, price: Fixed, point_value: Fixed | Fraction, stated: Fixed) -> bool:
    """Says whether a fill's own figures give the gross that its source states, but for rounding.

    The source may have cut the gross at its last place, and rounded the price that it shows. Only sizes are
    compared, since sources differ in which side they write as negative.
    """
    per_price, scale = quantity * point_value.numerator, ONE * ONE * point_value.denominator
    exact = abs(price) * per_price
    gap = abs(abs(stated) * scale - exact)
    if not gap:
        return True
    price_place = min(max(_last_place(price), _FINEST_PRICE_PLACE), _COARSEST_PRICE_PLACE)
    return gap < _last_place(stated) * scale + min(per_price * price_place // 2, exact // 1000)


def _last_place(value: Fixed) -> Fixed:
    place = ONE
    while value % place:
        place //= 10
    return place


class _Shared(NamedTuple):
    """A charge that was shared by quantity, and what each account got of it."""

    total: Fixed
    amounts: Sequence[Fixed]


class _AmountDivider:
    """Divides each of a block's amounts among its accounts. Every list is in the order of the shares."""

    def __init__(
        self, split: Split, shares: Sequence[Share], unit: Fixed, rank: TieRule, kept: Mapping[str, Cash]
    ) -> None:
        self._split, self._shares, self._unit, self._rank = split, shares, unit, rank
        self._sizes = [share.quantity for share in shares]
        self._quantity = sum(self._sizes)
        self._before = {j: kept[share.id] for j, share in enumerate(shares) if share.id in kept}
        self.has_handed_back = False

    def grosses(self) -> list[Fixed]:
        settings = self._split.settings
        scale, per = settings.point_value.numerator, settings.point_value.denominator * ONE**2
        if settings.rounds_as_custodian:
            exact = (share.quantity * (share.average_price or 0) * scale for share in self._shares)
            return [rounded(value, per, self._unit, settings.amount_rounding) for value in exact]
        values = [Fraction(value * scale, per) for value in values_of(self._split).values()]
        over = lcm(*(value.denominator for value in values))
        parts = [value.numerator * (over // value.denominator) for value in values]
        had = {j: cash.gross for j, cash in self._before.items()}
        return self._divided(rounded(sum(parts), over, self._unit), parts, over, had)

    def residuals(self, gross: Fixed, sign: int) -> Sequence[Fixed | None]:
        """Where the average price is rounded, the accounts are owed what that rounding cost them."""
        split, shares = self._split, self._shares
        if shares[0].residual is None:
            return [None] * len(shares)
        owed = sign * (gross - _street_gross(split, self._unit))
        # Periods differ in their rounding, so there each account is owed what its own periods left.
        weights = [0 if share.value is None else share.residual or 0 for share in shares]
        if not any(weights):
            weights = self._sizes
        had = {j: cash.residual for j, cash in self._before.items()}
        return self._divided(owed, [owed * weight for weight in weights], sum(weights), had)

    def accrued(self, stated: Fixed | None) -> Sequence[Fixed | None]:
        if stated is None:
            return [None] * len(self._sizes)
        total = rounded(stated * self._quantity, self._split.executed_quantity, self._unit)
        had = {j: cash.accrued for j, cash in self._before.items()}
        return self._divided(total, [total * size for size in self._sizes], self._quantity, had)

    def charges(self, tariff: Tariff, grosses: list[Fixed]) -> dict[str, list[Fixed]]:
        """The charges on the fills come first. Each rule then adds to its type, and may build on another."""
        charges: dict[str, list[Fixed]] = {}
        shared: defaultdict[str, list[_Shared]] = defaultdict(list)

        def share(charge_type: str, total: Fixed) -> list[Fixed]:
            amounts = self._by_quantity(charge_type, total)
            shared[charge_type].append(_Shared(total, amounts))
            return amounts

        for name, amount in tariff.stated.items():
            # Lots that nobody ordered keep their part of the fills' charges.
            total = rounded(amount * self._quantity, self._split.executed_quantity, self._unit)
            charges[name] = share(name, total)
        nothing = [0] * len(grosses)
        last_rules = {rule.type: place for place, rule in enumerate(tariff.rules)}
        for place, rule in enumerate(tariff.rules):
            bases = {**charges, "quantity": self._sizes, "gross": grosses}.get(rule.basis, nothing)
            if rule.scope == "block":
                added = share(rule.type, _by_rule(rule, sum(bases), sum(grosses), self._unit))
            else:
                added = [_by_rule(rule, *pair, self._unit) for pair in zip(bases, grosses, strict=True)]
            charges[rule.type] = list(map(add, charges.get(rule.type, nothing), added))
            if self._before and place == last_rules[rule.type]:
                self._hand_back(rule.type, charges[rule.type], shared[rule.type])
        return charges

    def _hand_back(self, charge_type: str, amounts: list[Fixed], shared: Sequence[_Shared]) -> None:
        """Moves minor units in `amounts` until the accounts have what they had, as far as can be.

        A booking shows only the sum of a type that has several sources, and not who had each one's spare
        units. So they are shared first, and then trade places, each staying within its own roundings.
        """
        gains = self._possible_moves(charge_type, amounts, shared, 1)
        losses = self._possible_moves(charge_type, amounts, shared, -1)
        for (gain_is_needless, gainer), (loss_is_needless, loser) in zip(gains, losses, strict=False):
            if gain_is_needless and loss_is_needless:
                break
            amounts[gainer] += self._unit
            amounts[loser] -= self._unit
            self.has_handed_back = True

    def _possible_moves(
        self, charge_type: str, amounts: Sequence[Fixed], shared: Sequence[_Shared], sign: int
    ) -> list[tuple[bool, int]]:
        """Lists an account once for each minor unit that it could gain, or with a negative `sign` lose.

        Moves towards what an account had come first. The rest are needless, and are those of the accounts
        that change in any case. Of either kind, the account that is furthest from its exact part goes first.
        """
        moves = []
        for j, size in enumerate(self._sizes):
            # These say how far each share is from its exact part, times the block's quantity.
            shortfalls = [sign * (total * size - parts[j] * self._quantity) for total, parts in shared]
            ahead = sum(1 for shortfall in shortfalls if shortfall > 0)
            behind = sum(1 for shortfall in shortfalls if shortfall < 0)
            had = dict(self._before[j].charges).get(charge_type) if j in self._before else None
            units, is_needless = ahead, True
            if had is not None:
                wanted, odd = divmod(sign * (had - amounts[j]), self._unit)
                if -behind <= wanted <= ahead and not odd:
                    units, is_needless = wanted, False
            for earlier in range(units):
                shortfall = sum(shortfalls) - earlier * self._unit * self._quantity
                moves.append((is_needless, -shortfall, self._rank(j), j))
        return [(is_needless, j) for is_needless, _, _, j in sorted(moves)]

    def _by_quantity(self, charge_type: str, total: Fixed) -> list[Fixed]:
        had = {j: dict(cash.charges).get(charge_type) for j, cash in self._before.items()}
        return self._divided(total, [total * size for size in self._sizes], self._quantity, had)

    def _divided(
        self, total: Fixed, parts: Sequence[int], over: int, had: Mapping[int, Fixed | None]
    ) -> list[Fixed]:
        """Each part, divided by `over`, is an account's exact share of the total.

        A spare minor unit goes first to an account that `had` one, and last to one that had none.
        """
        unit, rank = self._unit, self._rank
        divided = [divmod(part, over * unit) for part in parts]
        amounts = [units * unit for units, _ in divided]

        def turn(j: int) -> tuple[object, ...]:
            before = had.get(j)
            was_rounded_up, was_rounded_down = before == amounts[j] + unit, before == amounts[j]
            return not was_rounded_up, was_rounded_down, -divided[j][1], rank(j)

        spare = (total - sum(amounts)) // unit
        for j in sorted((j for j, (_, rest) in enumerate(divided) if rest), key=turn)[:spare]:
            amounts[j] += unit
        assert sum(amounts) == total, "the accounts do not add up to the block"
        return amounts


def total_of(cash: Iterable[Cash]) -> Cash:
    """Adds up the amounts of the accounts, of which there must be at least one."""
    grosses, residuals, charges, nets, accrued = zip(*cash, strict=True)
    by_type = (Charge(same[0].type, sum(each.amount for each in same)) for same in zip(*charges, strict=True))
    return Cash(
        gross=sum(grosses),
        residual=None if residuals[0] is None else sum(residuals),
        charges=tuple(by_type),
        net=sum(nets),
        accrued=None if accrued[0] is None else sum(accrued),
    )


def values_of(split: Split) -> dict[str, Fraction | int]:
    """Gives each account's quantity times its booked price exactly, before any rounding to places."""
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


def booked_value(split: Split) -> Fraction | int:
    """Adds up the accounts' quantities times their booked prices, as `price_places` has rounded them."""
    if split.settings.rounds_as_custodian:
        return sum(share.quantity * (share.average_price or 0) for share in split.accounts)
    return sum(values_of(split).values())


def _street_gross(split: Split, unit: Fixed) -> Fixed:
    """Lots that nobody ordered keep their part."""
    point, allocated = split.settings.point_value, split.executed_quantity - split.unallocated_quantity
    street = _traded(split) * allocated * point.numerator
    return rounded(street, split.executed_quantity * ONE**2 * point.denominator, unit)


def _traded(split: Split) -> int:
    lines = (line for share in split.accounts for line in share.lines)
    return sum(price * quantity for price, quantity in (*lines, *split.unallocated_lines))


def _by_rule(rule: ChargeRule, basis: Fixed, gross: Fixed, unit: Fixed) -> Fixed:
    if rule.above is not None and abs(gross) <= rule.above:
        return 0
    amount = rule.rate * {"amount": ONE, "gross": abs(gross)}.get(rule.basis, basis)
    if rule.minimum is not None:
        amount = max(amount, rule.minimum * ONE)
    if rule.maximum is not None:
        amount = min(amount, rule.maximum * ONE)
    if rule.maximum_rate is not None:
        amount = min(amount, rule.maximum_rate * abs(gross))
    # A step that is no whole number of minor units is widened until it is.
    return rounded(amount, ONE, lcm(rule.step or unit, unit), rule.rounding)
