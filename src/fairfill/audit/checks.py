"""Checks one booking against one plan, and checks the settings and the sources that a booking names."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fairfill.audit.arithmetic import arithmetic_differences
from fairfill.audit.difference import Difference, value_text
from fairfill.audit.facts import Facts
from fairfill.audit.money import is_v1_booking, money_differences
from fairfill.audit.plan import Plan
from fairfill.audit.recompute import Holdings, against_amendment, against_fresh, holdings_of, size_differences
from fairfill.engine.solver import needs_latest_engine
from fairfill.engine.task import (
    EARLIER_ENGINES,
    ENGINE_VERSION,
    Effort,
    Method,
    Rebook,
    Settings,
    Split,
)
from fairfill.schemas.checks import checked_settings
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking

# The second engine's rules give every split that the first gave.
KNOWN_ENGINES = (*EARLIER_ENGINES, ENGINE_VERSION)
_COUNTS = ("max_swaps", "price_places")  # Any other number among the settings is a decimal.


class CheckResult(NamedTuple):
    differences: Sequence[Difference]
    stage: int = 0  # Of several plans, the likeliest is the one whose checks reach the highest stage.
    splits: Sequence[Holdings] = ()  # one for each pool, if the booking's tickets are right


def usable_settings(settings: Settings) -> tuple[Settings, str | None]:
    """Returns the settings if this engine has them, and otherwise the stock settings and the reason."""
    try:
        if settings.effort not in tuple(Effort):
            raise Refusal("invalid", f"{quoted(settings.effort)} is not known", "effort")
        return checked_settings(settings), None
    except Refusal as refusal:
        return Settings(error_account=settings.error_account), refusal.detail


def check_booking(booking: Booking, plan: Plan, before: Booking | None) -> CheckResult:
    """Runs the checks in stages, the cheap ones first. `before` is the booking that this one replaced."""
    if not booking.accounts:
        return CheckResult([Difference("total", f"the {booking.action} has no accounts")], 1)
    if found := arithmetic_differences(booking, plan):
        return CheckResult(found, 1)
    can_recompute = booking.engine_version in KNOWN_ENGINES
    if can_recompute and len(plan.pools) > 1 and (found := size_differences(booking, plan)):
        return CheckResult(found, 2)
    kept = before if plan.settings.rebook == Rebook.LEAST_CHANGE else None
    money = list(money_differences(booking, plan, kept))
    if not can_recompute:
        return CheckResult(money, 3)
    found, splits = _recomputed(booking, plan, before)
    if found:
        return CheckResult([*found, *money], 3)
    # A booking that is compared with itself was made earlier, when another engine may have been enough.
    if before is not booking and booking.engine_version in EARLIER_ENGINES and _is_latest(plan, splits):
        detail = (
            f"the booking names engine {booking.engine_version}, but follows engine {ENGINE_VERSION}'s rules"
        )
        money.append(Difference("engine", detail))
    return CheckResult(money, 4, list(map(holdings_of, splits)))


def _recomputed(booking: Booking, plan: Plan, before: Booking | None) -> tuple[list[Difference], list[Split]]:
    if not (before and plan.amends):
        return against_fresh(booking, plan)
    found, splits = against_amendment(booking, plan, before)
    # Release 0.1.0 stored no tickets, so its booking may have been past amending.
    if found and is_v1_booking(before):
        unlike_fresh, fresh_splits = against_fresh(booking, plan)
        if not unlike_fresh:
            return [], fresh_splits
    return found, splits


def _is_latest(plan: Plan, splits: Sequence[Split]) -> bool:
    if plan.has_ends or any(split.engine_version == ENGINE_VERSION for split in splits):
        return True
    return bool(plan.task.overrides) and any(needs_latest_engine(pool.task) for pool in plan.periods)


def settings_differences(booking: Booking, settings: Settings) -> Iterator[Difference]:
    """Compares every setting but the error account.

    That one is the service's, and a booking that it takes no part in outlives a change of it.
    """
    for name, named, due in zip(Settings._fields, booking.settings, settings, strict=True):
        if named != due and name != "error_account":
            has, should = (str(it) if name in _COUNTS and it else value_text(it) for it in (named, due))
            yield Difference("settings", f"the booking names {name} {has}, the orders {should}")


def label_differences(booking: Booking, facts: Facts) -> Iterator[Difference]:
    """Checks what a booking says of itself, which must hold whenever it was made."""
    if booking.engine_version in KNOWN_ENGINES:
        if fault := usable_settings(booking.settings)[1]:
            yield Difference(
                "settings", f"the booking names a setting that its engine does not have: {fault}"
            )
        ran, asked = booking.method, booking.settings.method
        if ran != asked and (ran, asked) != (Method.PRICE, Method.VALUE):
            yield Difference(
                "settings", f"the booking names method {quoted(ran)}, its settings {quoted(asked)}"
            )
    for kind, named, known in (
        ("order", booking.order_ids, {order.order_id for order in facts.versions}),
        ("instruction", booking.instruction_ids, {each.instruction_id for each in facts.instructions}),
    ):
        if unknown := set(named) - known:
            yield Difference(
                "source", f"the booking names {kind} {quoted(min(unknown))}, which is not in the records"
            )


def source_differences(booking: Booking, plan: Plan) -> Iterator[Difference]:
    """Checks the orders and instructions that a booking names.

    A change in these lists alone gives no REPLACE, so this holds only if no input has followed the booking.
    """
    orders = plan.facts.versions if plan.periods else plan.facts.orders
    for kind, named, due in (
        ("orders", booking.order_ids, {order.order_id for order in orders}),
        ("instructions", booking.instruction_ids, {each.instruction_id for each in plan.instructions}),
    ):
        if set(named) != due and not is_v1_booking(booking):
            has, should = (", ".join(map(quoted, sorted(names)[:10])) or "none" for names in (named, due))
            yield Difference("source", f"the booking names the {kind} {has}, not {should}")
