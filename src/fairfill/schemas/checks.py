"""The rules that an order or a fill must meet, whichever form it came in."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from functools import lru_cache

from fairfill.schemas.decimals import INPUT_BOUND, TOO_LARGE, Fixed, to_text
from fairfill.schemas.errors import MAX_ACCOUNTS, MAX_ID_CHARACTERS, invalid, past_limit, quoted
from fairfill.schemas.events import (
    CACHED_BLOCKS,
    METHODS,
    QUANTITY_RULES,
    STARTS,
    BlockKey,
    FillEvent,
    Order,
    OrderedAccount,
)
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US


def check_id(field: str, text: str, *, may_be_empty: bool = False) -> None:
    if len(text) > MAX_ID_CHARACTERS:
        raise past_limit(field, MAX_ID_CHARACTERS, "characters")
    if not (may_be_empty or text.strip()):
        raise invalid(field, "is empty")


def check_price(field: str, value: Fixed) -> None:
    if not -INPUT_BOUND < value < INPUT_BOUND:
        raise invalid(field, TOO_LARGE)


def check_quantity(field: str, value: Fixed | None, *, may_be_zero: bool = False) -> None:
    if value is None or 0 < value < INPUT_BOUND or (may_be_zero and value == 0):
        return
    check_price(field, value)
    raise invalid(field, f"must be {'zero or more' if may_be_zero else 'positive'}, not {to_text(value)}")


def check_accounts(accounts: Sequence[OrderedAccount]) -> None:
    if len(accounts) > MAX_ACCOUNTS:
        raise past_limit("accounts", MAX_ACCOUNTS, "accounts")
    seen: set[str] = set()
    for index, account in enumerate(accounts):
        check_id(f"accounts[{index}].id", account.id)
        check_quantity(f"accounts[{index}].ordered", account.ordered)
        check_quantity(f"accounts[{index}].minimum", account.minimum, may_be_zero=True)
        if account.priority is not None and not -(2**31) <= account.priority < 2**31:
            raise invalid(f"accounts[{index}].priority", "must fit 32 bits")
        if account.id in seen:
            raise invalid(f"accounts[{index}].id", f"{quoted(account.id)} is listed twice")
        seen.add(account.id)


@lru_cache(maxsize=CACHED_BLOCKS)
def checked_key(key: BlockKey) -> BlockKey:
    """Cached, which also lets all the fills of a block share one key."""
    check_id("product", key.product)
    check_id("client", key.client)
    check_id("block_ref", key.block_ref, may_be_empty=True)
    return key


def checked_order(order: Order) -> Order:
    """With its accounts by id, so that a repeat in another order is still a repeat."""
    check_id("order_id", order.order_id)
    if not 1 <= order.version < 2**31:
        raise invalid("version", f"must be from 1 to {2**31 - 1}")
    if not order.accounts and order.status != "WITHDRAWN":
        raise invalid("accounts", "is empty")
    check_accounts(order.accounts)
    check_quantity("lot_size", order.lot_size)
    check_quantity("block_executed_quantity", order.block_executed_quantity, may_be_zero=True)
    check_quantity("tick_size", order.tick_size)
    check_quantity("multiplier", order.multiplier)
    for field, value, choices in (
        ("method", order.method, METHODS),
        ("start", order.start, STARTS),
        ("quantity_rule", order.quantity_rule, QUANTITY_RULES),
    ):
        if value is not None and value not in choices:
            raise invalid(field, f"{quoted(value)} is not one of {', '.join(choices)}")
    return order._replace(accounts=tuple(sorted(order.accounts)))


def checked_fill(fill: FillEvent) -> FillEvent:
    _, exec_id, quantity, price, kind, ref_exec_id, time_us = fill
    check_id("exec_id", exec_id)
    if kind != "BUST" and not (0 < quantity < INPUT_BOUND and abs(price) < INPUT_BOUND):
        check_quantity("quantity", quantity)
        check_price("price", price)
    if kind == "TRADE":
        # Most likely a correction that lacks its kind; as a trade it would count twice.
        if ref_exec_id is not None:
            raise invalid("ref_exec_id", "is set on a TRADE; only a CORRECT or a BUST refers to another fill")
    elif ref_exec_id is None:
        raise invalid("ref_exec_id", f"is required on a {kind}")
    elif ref_exec_id == exec_id:
        raise invalid("ref_exec_id", f"names the {kind} itself, which needs an exec_id of its own")
    else:
        check_id("ref_exec_id", ref_exec_id)
    if time_us is not None and not MIN_TIME_US <= time_us <= MAX_TIME_US:
        raise invalid("time", "is outside the years 1 to 9999")
    return fill


def epsilon(text: str) -> str:
    """One spelling for each value, since a standing booking's settings are compared as text."""
    try:
        value = Decimal(text)
    except InvalidOperation:
        raise ValueError(f"{quoted(text)} is not a number") from None
    if not value.is_finite() or not (value == 0 or Decimal("1e-100") <= value <= Decimal("1e100")):
        raise ValueError("it must be 0, or from 1e-100 to 1e100")
    return str(abs(value).normalize())
