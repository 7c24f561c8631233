"""Works out what a report's price means: which tag has it, its currency, and what a point is worth."""

import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from fairfill.engine import decimals
from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.money import rounded
from fairfill.fix.numbers import number
from fairfill.schemas.currencies import places_of
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.money import checked_currency

TagGetter: TypeAlias = Callable[[str], str | None]

PRICING_TAGS = ("15", "55", "120", "167", "228", "231", "423", "442", "460")
# Under these codes of PriceType (423), LastPx is the price of a unit. The later ones only name its tick.
_UNIT_PRICES = frozenset((None, "2", "3", "10", "11", *map(str, range(13, 21))))
_PERCENT_OF_PAR, _SPREAD = "1", "6"
_FX_TYPES = ("FOR", "FXSPOT", "FXFWD", "FXNDF", "FXSWAP")
_PAIR = re.compile(r"([A-Z]{3,5})([/._-]?)([A-Z]{3,4})\b")
_ANY_PRODUCT = ""


class Pricing(NamedTuple):
    is_at_par: bool  # LastPx is a yield or the like, and the price is in LastParPx (669).
    factor: Fixed | None  # A price is multiplied by this as it is read.
    scale: Fraction | None  # The report says that its gross is this times quantity × price.
    currency: str | None


def price_factors(text: str) -> dict[str, Fixed]:
    """Parses a setting such as `0.01` or `ES=0.01|ZN=1`, or raises ValueError."""
    factors: dict[str, Fixed] = {}
    for each in filter(str.strip, text.split("|")):
        product, _, stated = (part.strip() for part in each.rpartition("="))
        try:
            factor = decimals.from_text(stated)
        except ValueError as fault:
            raise ValueError(f"{quoted(stated)} {fault}") from None
        if factor <= 0:
            raise ValueError(f"{quoted(stated)} is not above zero")
        if factors.setdefault(product, factor) != factor:
            raise ValueError(f"{quoted(each)} contradicts an earlier factor")
    return factors


def pricing_of(get: TagGetter, product: str, factors: Mapping[str, Fixed]) -> Pricing:
    price_type = get("423") or None
    if price_type == _SPREAD and get("442") == "3":
        price_type = None  # The price of a futures spread is a difference, and is paid like any price.
    is_percent = price_type not in _UNIT_PRICES
    is_at_par = is_percent and price_type != _PERCENT_OF_PAR
    factor = _factor(factors, product, get("55") or "") if factors else None
    return Pricing(is_at_par, factor, _scale(get, is_percent), _money_currency(get))


def _factor(factors: Mapping[str, Fixed], product: str, symbol: str) -> Fixed:
    for name in (product, symbol, _ANY_PRODUCT):
        if name in factors:
            return factors[name]
    raise invalid("--price-factor", f"has none for {quoted(product)}; add one, even if it is 1")


def _scale(get: TagGetter, is_percent: bool) -> Fraction | None:
    scale = Fraction(1, 100) if is_percent else None
    for tag, name in ("228", "Factor"), ("231", "ContractMultiplier"):
        if not get(tag):
            continue
        stated = number(f"{name} ({tag})", get(tag))
        if stated < 0:
            raise invalid(f"{name} ({tag})", "is negative")
        if stated:
            scale = (scale or 1) * Fraction(stated, ONE)
    return scale


def currency_pair(symbol: str) -> tuple[str, str] | None:
    """Splits a symbol such as EUR/USD or EURUSD into the currency that is bought and the one that is paid."""
    if not (found := _PAIR.match(symbol.upper())):
        return None
    base, separator, quote = found.groups()
    is_paid_in_money = places_of(quote) != PLACES or quote in ("USDT", "USDC")
    return (base, quote) if separator == "/" or is_paid_in_money else None


def _money_currency(get: TagGetter) -> str | None:
    """Gives the currency of quantity × price. In FX, tag 15 is that of the quantity."""
    stated, settled = checked_currency(get("15")), checked_currency(get("120"))
    is_fx = get("167") in _FX_TYPES or (get("460") == "4" and get("167") is None)
    pair = currency_pair(get("55") or "")
    if pair is None:
        if not is_fx:
            return stated
        return None if settled == stated else settled
    base, quote = pair
    if stated == base or (is_fx and stated is None):
        return quote
    if stated == quote and (is_fx or settled == base):
        raise invalid(
            "Currency (15)",
            f"says that the quantity is in {quote}, and the price is for one {base}; "
            f"send the fill with its quantity in {base}",
        )
    return stated


def price_in(values: Mapping[str, str], pricing: Pricing, quantity: Fixed) -> Fixed:
    if not pricing.is_at_par:
        price = number("LastPx (31)", values.get("31"), quantity)
        return price if pricing.factor is None else displayed(price, pricing)
    if not values.get("669"):
        raise invalid(
            "LastParPx (669)", f"is missing, and under PriceType (423) {quoted(values['423'])} 31 is no price"
        )
    return displayed(number("LastParPx (669)", values["669"], quantity), pricing)


def displayed(price: Fixed, pricing: Pricing) -> Fixed:
    return price if pricing.factor is None else rounded(price * pricing.factor, ONE, 1)


def is_whole_order(values: Mapping[str, str], quantity: Fixed) -> bool:
    """Tells whether a report's totals are its own. Before FIX 5.0 they may be those of the order so far."""
    return values["8"].startswith("FIXT") or number("CumQty (14)", values.get("14") or "0") <= quantity


def gross_in(values: Mapping[str, str], pricing: Pricing, quantity: Fixed, value: int) -> Fixed | None:
    """Gives the gross that a report states or implies, where `value` is its quantity × price."""
    implied = None
    if pricing.scale is not None:
        times, over = pricing.scale.as_integer_ratio()
        implied = rounded(value * times, ONE * over, 1)
    if not (stated := values.get("381")):
        return implied
    gross = abs(number("GrossTradeAmt (381)", stated))
    if not gross or not is_whole_order(values, quantity):
        return implied
    if gross == quantity and pricing.currency != checked_currency(values.get("15")):
        return implied  # In FX, this is the amount in the quantity's currency.
    # Some senders give quantity × price whatever the contract is worth, or leave out the display factor.
    bare = abs(value) // ONE
    if implied is not None and pricing.scale != 1 and _is_near(gross, bare):
        return implied
    if pricing.factor not in (None, ONE) and _is_near(displayed(gross, pricing), bare):
        return implied
    return gross if value >= 0 else -gross


def net_agrees(net: Fixed, before_charges: Fixed, costs: Fixed, currency: str | None) -> bool:
    """Tells whether a report's amounts give its net. A broker rounds each, and may bill charges apart."""
    slack: Fixed = 3 * 10 ** (PLACES - min(places_of(currency or ""), 2))
    return min(abs(net - abs(before_charges + costs)), abs(net - abs(before_charges))) <= slack


def _is_near(first: Fixed, second: Fixed) -> bool:
    return abs(first - second) <= ONE // 100 + second // 1_000_000
