"""Every check of one booking against one plan, the cheap ones first."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fairfill.audit.arithmetic import arithmetic_differences
from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts
from fairfill.audit.money import is_bare, money_differences, shown
from fairfill.audit.plan import Plan
from fairfill.audit.recompute import Holdings, against_amendment, against_fresh, size_differences
from fairfill.engine.task import ENGINE_VERSION, FIRST_ENGINE, Effort, Method, Rebook, Settings
from fairfill.schemas.checks import checked_settings
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking

# This engine gives every split that the first gave.
KNOWN_ENGINES = (FIRST_ENGINE, ENGINE_VERSION)


class Outcome(NamedTuple):
    differences: Sequence[Difference]
    passed: int = 0  # how many stages; of several plans, the likeliest is the one that gets furthest
    splits: Sequence[Holdings] = ()  # of each pool, where they are as booked


def usable(settings: Settings) -> tuple[Settings, str | None]:
    """With the reason, the stock settings stand in for ones that this engine does not have."""
    try:
        if settings.effort not in tuple(Effort):
            raise Refusal("invalid", f"{quoted(settings.effort)} is not known", "effort")
        return checked_settings(settings), None
    except Refusal as refusal:
        return Settings(error_account=settings.error_account), refusal.detail


def checked(booking: Booking, plan: Plan, before: Booking | None) -> Outcome:
    """`before` is the booking that it replaced."""
    if found := arithmetic_differences(booking, plan):
        return Outcome(found, 1)
    can_recompute = booking.engine_version in KNOWN_ENGINES
    if can_recompute and len(plan.pools) > 1 and (found := size_differences(booking, plan)):
        return Outcome(found, 2)
    kept = before if plan.settings.rebook == Rebook.LEAST_CHANGE else None
    money = list(money_differences(booking, plan, kept))
    if not can_recompute:
        return Outcome(money, 3)
    if before and plan.amends:
        found, splits = against_amendment(booking, plan, before)
        # Release 0.1.0 stored no tickets, so its booking may have been past amending.
        if found and is_bare(before) and not (fresh := against_fresh(booking, plan))[0]:
            found, splits = fresh
    else:
        found, splits = against_fresh(booking, plan)
    return Outcome([*found, *money], 3) if found else Outcome(money, 4, splits)


def settings_differences(booking: Booking, settings: Settings) -> Iterator[Difference]:
    """The error account is the service's, and a booking that it takes no part in outlives a change of it."""
    for name, named, due in zip(Settings._fields, booking.settings, settings, strict=True):
        if named != due and name != "error_account":
            yield Difference("settings", f"the booking names {name} {shown(named)}, the orders {shown(due)}")


def label_differences(booking: Booking, facts: Facts) -> Iterator[Difference]:
    """Of what a booking says of itself, whenever it was made."""
    if booking.engine_version in KNOWN_ENGINES:
        if fault := usable(booking.settings)[1]:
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
    """Only of a booking that no input has followed, since these lists alone give no REPLACE."""
    orders = plan.facts.versions if plan.periods else plan.facts.orders
    for kind, named, due in (
        ("orders", booking.order_ids, {order.order_id for order in orders}),
        ("instructions", booking.instruction_ids, {each.instruction_id for each in plan.instructions}),
    ):
        if set(named) != due and not is_bare(booking):
            has, should = (", ".join(map(quoted, sorted(names)[:10])) or "none" for names in (named, due))
            yield Difference("source", f"the booking names the {kind} {has}, not {should}")
