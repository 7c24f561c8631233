"""Tells the values of fairfill's newest fields from a producer's own data under the same names.

Release 0.2.0 passed over these fields, whatever they held, and what it took must not become a dead letter.
So a codec refuses none of their values. It leaves its Refusal in the field, and this module settles it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from operator import itemgetter
from typing import Any

from fairfill.engine.decimals import INPUT_BOUND, ONE
from fairfill.engine.rounding import ROUNDINGS
from fairfill.engine.task import PRICE_TYPES, Method, OrderedAccount, PriceType
from fairfill.schemas.errors import Refusal, invalid, warn_once
from fairfill.schemas.events import FillEvent, Order
from fairfill.schemas.limits import check_places, check_price, check_quantity
from fairfill.schemas.values import choice, converted, plain_name

_check_threshold = partial(check_quantity, may_be_zero=True)
_newest_fields = itemgetter(slice(Order._fields.index("quantity"), None))
_NOTHING = _newest_fields((None,) * len(Order._fields))
_is_strict = ContextVar("is_strict", default=False)


@contextmanager
def strictly() -> Iterator[None]:
    """Refuses each value that would be ignored with a warning, for a caller who can only mean it as ours."""
    token = _is_strict.set(True)
    try:
        yield
    finally:
        _is_strict.reset(token)


def is_plain(order: Order) -> bool:
    """Says quickly that an order has none of these fields, as most have not."""
    if _newest_fields(order) != _NOTHING or any(rule.above is not None for rule in order.charges):
        return False
    return all(account.weight is None and account.position is None for account in order.accounts)


def own_order(order: Order) -> Order:
    """Drops the values that are not fairfill's. In an order that plainly means them, it refuses a bad one."""
    accounts = tuple(own_account(account, f"accounts[{n}].") for n, account in enumerate(order.accounts))
    is_weighted = any(account.weight is not None for account in accounts)
    quantity = _readable("quantity", order.quantity) if is_weighted else None
    return _own_settings(order._replace(accounts=accounts, quantity=quantity), is_weighted=is_weighted)


def own_account(account: OrderedAccount, at: str = "") -> OrderedAccount:
    if account.weight is None and account.position is None:
        return account
    if account.ordered:
        return account._replace(weight=None, position=None)
    _readable(f"{at}weight", account.weight)
    _readable(f"{at}position", account.position)
    return account


def _own_settings(order: Order, *, is_weighted: bool) -> Order:
    price_type = _own("price_type", order.price_type, _choice_of(PRICE_TYPES), is_meant=False)
    is_percent = price_type == PriceType.PERCENT
    if is_percent and order.multiplier == ONE // 100:
        warn_once("an order has price_type percent and multiplier 0.01, so its prices are divided twice")
    places = _own("price_places", order.price_places, check_places, is_meant=is_weighted or is_percent)
    if places is not None and order.method and plain_name(order.method) != plain_name(Method.AVERAGE_PRICE):
        _ignore("price_places", "the order's method is not average-price")
        places = None
    is_meant = is_weighted or is_percent or places is not None
    charges = tuple(
        rule._replace(above=_own(f"charges[{n}].above", rule.above, _check_threshold, is_meant=is_meant))
        for n, rule in enumerate(order.charges)
    )
    return order._replace(
        minimum_piece=_own("minimum_piece", order.minimum_piece or None, check_quantity, is_meant=is_meant),
        price_type=price_type,
        price_places=places,
        price_rounding=_rounding("price_rounding", order.price_rounding, places),
        amount_rounding=_rounding("amount_rounding", order.amount_rounding, places),
        charges=charges,
    )


def own_fill(fill: FillEvent) -> FillEvent:
    if _is_sound(fill.accrued) and _is_sound(fill.stated_gross):
        return fill
    return fill._replace(
        accrued=_own("accrued", fill.accrued, check_price, is_meant=False),
        stated_gross=_own("stated_gross", fill.stated_gross, check_price, is_meant=False),
    )


def _is_sound(amount: object) -> bool:
    return amount is None or (type(amount) is int and -INPUT_BOUND < amount < INPUT_BOUND)


def _rounding(field: str, value: object, places: int | None) -> Any:
    if value is not None and places is None:
        _ignore(field, "it needs price_places under average-price")
        return None
    return _own(field, value, _choice_of(ROUNDINGS), is_meant=True)


def _ignore(field: str, cause: str) -> None:
    if _is_strict.get():
        raise invalid(field, f"would be ignored, since {cause}")
    warn_once(f"{field} is ignored, since {cause}")


def _choice_of(names: tuple[str, ...]) -> Callable[[str, Any], Any]:
    return partial(converted, convert=choice(names))


def _own(field: str, value: object, check: Callable[[str, Any], Any], *, is_meant: bool) -> Any:
    """`check` raises a Refusal for a bad value, and may give the value's one spelling."""
    if value is None:
        return None
    try:
        return check(field, _readable(field, value)) or value
    except Refusal:
        if is_meant or _is_strict.get():
            raise
        # The value itself is left out, or each new one would be warned of again.
        known = f"; its values are {' and '.join(PRICE_TYPES)}" if field == "price_type" else ""
        warn_once(f"{field} has a value that fairfill does not read, and is ignored{known}")
        return None


def _readable(field: str, value: object) -> Any:
    if isinstance(value, Refusal):
        raise invalid(field, value.fault)
    return value
