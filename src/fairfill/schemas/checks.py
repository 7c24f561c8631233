"""The rules that orders, fills and settings must meet, whichever way they came in."""

from collections.abc import Callable, Container, Sequence
from decimal import Context, Decimal, InvalidOperation
from functools import lru_cache
from typing import Any

from fairfill.engine.decimals import INPUT_BOUND, Fixed, to_text
from fairfill.engine.key import BlockKey, Side
from fairfill.engine.money import Charge
from fairfill.engine.task import CHOICES, OrderedAccount, Settings
from fairfill.schemas.errors import invalid, past_limit, quoted
from fairfill.schemas.events import CACHED_BLOCKS, INSTRUCTION_ACTIONS, FillEvent, Input, Instruction, Order
from fairfill.schemas.foreign import is_plain, own_fill, own_order
from fairfill.schemas.limits import (
    MAX_ACCOUNTS,
    MAX_ID_CHARACTERS,
    MAX_SWAPS,
    check_id,
    check_places,
    check_price,
    check_quantity,
    check_time,
)
from fairfill.schemas.money import Terms, check_tags, checked_charges, checked_currency, checked_terms
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US
from fairfill.schemas.values import choice, converted

_PLAIN = Context(prec=28, traps=[InvalidOperation])  # A caller's own context may round or trap otherwise.


def check_account(account: OrderedAccount, others: Container[str], at: str = "") -> None:
    check_id(f"{at}id", account.id)
    if account.weight is None and account.position is None:
        check_quantity(f"{at}ordered", account.ordered)
    else:
        _check_weighted(account, at)
    check_quantity(f"{at}minimum", account.minimum, may_be_zero=True)
    if account.priority is not None and not -(2**31) <= account.priority < 2**31:
        raise invalid(f"{at}priority", "must fit 32 bits")
    if account.tags:
        check_tags(f"{at}tags", account.tags)
    if account.id in others:
        raise invalid(f"{at}id", f"{quoted(account.id)} is listed twice")


def _check_weighted(account: OrderedAccount, at: str) -> None:
    if account.weight is None:
        raise invalid(f"{at}position", "needs a weight")
    if account.ordered:
        raise invalid(f"{at}weight", "cannot be combined with ordered; an account states one of the two")
    check_quantity(f"{at}weight", account.weight)
    check_price(f"{at}position", account.position or 0)
    if account.house:
        raise invalid(f"{at}house", "cannot be combined with a weight, since no weighted client is ever full")
    if account.position and account.minimum:
        raise invalid(f"{at}minimum", "cannot be combined with a position, which closes at any size")


def check_accounts_agree(accounts: Sequence[OrderedAccount], piece: Fixed | None) -> None:
    """Checks the accounts of one order against each other, and against its minimum piece."""
    for index, account in enumerate(accounts):
        if (account.weight is None) != (accounts[0].weight is None):
            raise invalid(
                f"accounts[{index}].{'ordered' if account.weight is None else 'weight'}",
                f"all the accounts must state ordered, or all a weight, and {quoted(account.id)} differs "
                f"from {quoted(accounts[0].id)}",
            )
        if piece and 0 < account.ordered < piece:
            raise invalid(
                f"accounts[{index}].ordered",
                f"{quoted(account.id)} orders {to_text(account.ordered)}, "
                f"which is less than the minimum_piece of {to_text(piece)}",
            )


def check_size(quantity: Fixed | None, piece: Fixed | None) -> None:
    """Checks the quantity of a weighted order."""
    check_quantity("quantity", quantity)
    if quantity and piece and quantity < piece:
        raise invalid("quantity", f"is less than the minimum_piece of {to_text(piece)}")


@lru_cache(maxsize=CACHED_BLOCKS)
def checked_key(product: str, client: str, side: Side, trade_date: str, block_ref: str) -> BlockKey:
    """The cache saves the checks, and also lets all the fills of a block share one key."""
    check_id("product", product)
    check_id("client", client)
    check_id("block_ref", block_ref, may_be_empty=True)
    return BlockKey(product, client, side, trade_date, block_ref)


def checked_order(order: Order) -> Order:
    """The accounts come back sorted by id, so that a repeat that lists them otherwise is still a repeat."""
    check_id("order_id", order.order_id)
    if not 1 <= order.version < 2**31:
        raise invalid("version", f"must be from 1 to {2**31 - 1}")
    if not order.accounts and order.status != "WITHDRAWN":
        raise invalid("accounts", "is empty")
    if len(order.accounts) > MAX_ACCOUNTS:
        raise past_limit("accounts", MAX_ACCOUNTS, "accounts")
    if not is_plain(order):
        order = own_order(order)
        check_accounts_agree(order.accounts, order.minimum_piece)
        check_size(order.quantity, order.minimum_piece)
    seen: set[str] = set()
    for index, account in enumerate(order.accounts):
        check_account(account, seen, f"accounts[{index}].")
        seen.add(account.id)
    check_quantity("block_executed_quantity", order.block_executed_quantity, may_be_zero=True)
    check_time(order.time_us)
    for field in ("entered_by", "reason"):
        check_id(field, getattr(order, field) or "", may_be_empty=True)
    terms = checked_terms(terms_of(order))._asdict()
    return order._replace(accounts=tuple(sorted(order.accounts)), **_checked_choices(order), **terms)


def terms_of(order: Order) -> Terms:
    return Terms._make([getattr(order, field) for field in Terms._fields])


def checked_instruction(instruction: Instruction) -> Instruction:
    for field in ("instruction_id", "action", "entered_by", "reason"):
        check_id(field, getattr(instruction, field))
    check_time(instruction.time_us)
    action = converted("action", instruction.action, choice(INSTRUCTION_ACTIONS))
    accounts = instruction.accounts
    if accounts and action != "override":
        raise invalid("accounts", f"is set on a {action}; only an override has accounts")
    if len(accounts) > MAX_ACCOUNTS:
        raise past_limit("accounts", MAX_ACCOUNTS, "accounts")
    seen: set[str] = set()
    for index, (name, quantity) in enumerate(accounts):
        check_id(f"accounts[{index}].id", name)
        check_quantity(f"accounts[{index}].quantity", quantity, may_be_zero=True)
        if name in seen:
            raise invalid(f"accounts[{index}].id", f"{quoted(name)} is listed twice")
        seen.add(name)
    return instruction._replace(action=action, accounts=tuple(sorted(accounts)))


def checked_settings(settings: Settings) -> Settings:
    if not 0 <= settings.max_swaps <= MAX_SWAPS:
        raise invalid("max_swaps", f"must be from 0 to {MAX_SWAPS}")
    try:
        least_gain = epsilon(settings.epsilon)
    except ValueError as fault:
        raise invalid("epsilon", str(fault)) from None
    return settings._replace(epsilon=least_gain, **_checked_choices(settings))


def _checked_choices(stated: Order | Settings) -> dict[str, Any]:
    """Checks the settings that an order may state, and gives each choice in its one spelling."""
    for field in ("lot_size", "tick_size", "multiplier", "minimum_piece"):
        check_quantity(field, getattr(stated, field))
    if stated.price_places is not None:
        check_places("price_places", stated.price_places)
        if stated.tick_size is not None:
            raise invalid("price_places", "cannot be combined with tick_size, since each rounds the price")
    check_quantity("rebook_tolerance_bps", stated.rebook_tolerance_bps, may_be_zero=True)
    return {
        field: converted(field, getattr(stated, field), choice(names)) for field, names in CHOICES.items()
    }


@lru_cache(maxsize=1 << 12)
def _checked_money(
    currency: str | None, charges: tuple[Charge, ...]
) -> tuple[str | None, tuple[Charge, ...]]:
    return checked_currency(currency), checked_charges(charges)


def checked_fill(fill: FillEvent, *, may_lack_id: bool = False) -> FillEvent:
    """A codec leaves None for a quantity or a price that is not given, which only a BUST may lack."""
    _, exec_id, quantity, price, kind, ref_exec_id, time_us, currency, charges, accrued, gross = fill
    if len(exec_id) > MAX_ID_CHARACTERS or not exec_id.strip():
        check_id("exec_id", exec_id, may_be_empty=may_lack_id and not exec_id)
    if kind == "BUST":
        # A FIX bust repeats the terms of its trade, and they mean nothing here.
        fill = fill._replace(quantity=0, price=0, currency=None, charges=(), accrued=None, stated_gross=None)
    elif quantity is None or price is None:
        raise invalid("quantity" if quantity is None else "price", "is required")
    elif not (0 < quantity < INPUT_BOUND and abs(price) < INPUT_BOUND):
        check_quantity("quantity", quantity)
        check_price("price", price)
    elif currency is not None or charges:
        money = _checked_money(currency, tuple(charges))
        if money != (currency, charges):
            fill = fill._replace(currency=money[0], charges=money[1])
    if kind != "TRADE" or ref_exec_id is not None:
        _check_reference(kind, exec_id, ref_exec_id)
    if time_us is not None and not MIN_TIME_US <= time_us <= MAX_TIME_US:
        check_time(time_us)
    return fill if accrued is None and gross is None else own_fill(fill)


def _check_reference(kind: str, exec_id: str, ref_exec_id: str | None) -> None:
    """A correction or a bust must name another fill, and a trade must name none."""
    if kind == "TRADE":
        # It is most likely a correction that lacks its kind, and as a trade it would count twice.
        raise invalid("ref_exec_id", "is set on a TRADE; only a CORRECT or a BUST refers to another fill")
    if ref_exec_id is None:
        raise invalid("ref_exec_id", f"is required on a {kind}")
    if ref_exec_id == exec_id:
        raise invalid("ref_exec_id", f"names the {kind} itself, which needs an exec_id of its own")
    if len(ref_exec_id) > MAX_ID_CHARACTERS or not ref_exec_id.strip():
        check_id("ref_exec_id", ref_exec_id)


CHECKS: dict[type, Callable[[Any], Input]] = {
    Order: checked_order,
    FillEvent: checked_fill,
    Instruction: checked_instruction,
}


def difference(known: Input, event: Input) -> str:
    """Names the fields in which two events with one id differ."""
    pairs = zip(known._fields, known, event, strict=True)
    return ", ".join(field.removesuffix("_us") for field, first, second in pairs if first != second)


def epsilon(text: str) -> str:
    """Each value gets one spelling, since a standing booking's settings are compared as text."""
    try:
        value = Decimal(text, _PLAIN)
    except InvalidOperation:
        raise ValueError(f"{quoted(text)} is not a number") from None
    if not value.is_finite() or not (value == 0 or Decimal("1e-100") <= value <= Decimal("1e100")):
        raise ValueError("it must be 0, or from 1e-100 to 1e100")
    return str(_PLAIN.normalize(value.copy_abs()))
