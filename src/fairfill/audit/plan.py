"""What a block's facts call for: whether it is final, on what terms, and who shares which executions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fairfill.audit.facts import Facts, levels_of, stated
from fairfill.audit.periods import Pool, Timeline, cut, sizes_over, timeline_of, unfilled
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Effort, Method, OrderedAccount, Rebook, Settings, Sharing, Task
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import FillEvent, Instruction, Order
from fairfill.schemas.money import Terms

ORDER_SETTINGS = tuple(name for name in Settings._fields if name in Order._fields)


class Plan(NamedTuple):
    facts: Facts
    terms: Terms
    task: Task  # all the executions as one pool, with the error account as if it had ordered the overfill
    pools: Sequence[Pool]  # what is solved: that one, or one for each period
    periods: Sequence[Pool] = ()  # empty unless `as-traded` parts the fills; an override pools them again
    waiting: str | None = None  # why the block is not final
    currencies: Sequence[str] = ()
    instructions: Sequence[Instruction] = ()  # those that make a difference
    excess: Fixed = 0  # what the error account takes
    amends: bool = False  # A standing booking is amended, and not made afresh.

    @property
    def settings(self) -> Settings:
        return self.task.settings

    @property
    def claims(self) -> dict[str, OrderedAccount]:
        return {account.id: account for account in self.task.accounts}


def plan_of(key: BlockKey, facts: Facts, defaults: Settings) -> Plan:
    """The defaults are settings that this engine has. The orders rule where they speak."""
    orders, executed, timeline = facts.orders, facts.executed, None
    settings = _in_force(defaults, facts, orders)
    if settings.sharing == Sharing.AS_TRADED and executed and facts.versions:
        timeline = timeline_of(facts)
        # A withdrawal takes nothing back, so the terms that were withdrawn still hold.
        orders = orders or timeline.last_orders
        settings = _in_force(defaults, facts, orders)._replace(sharing=settings.sharing)
    task = Task(key, list(facts.claims.values()), facts.levels, settings, facts.first_trade)
    periods: list[Pool] = []
    overfill: list[FillEvent] = []
    if timeline and _has_periods(timeline, facts):
        periods, overfill = cut(facts, timeline, task)
        room = sizes_over(periods) | Counter({name: claim.ordered for name, claim in facts.claims.items()})
        task = task._replace(
            accounts=[timeline.listed[name]._replace(ordered=room[name]) for name in sorted(room)]
        )

    close, override = facts.ruling("close", "reopen"), facts.ruling("override")
    close = close if close and close.action == "close" else None
    given = dict(override.accounts) if override else {}
    ordered = sum(account.ordered for account in task.accounts)
    capacity = sum(given.values()) + sum(each.ordered for each in task.accounts if each.id not in given)
    over, errors = max(0, executed - max(ordered, capacity)), settings.error_account
    excess = over if errors and errors not in given and task.accounts and (facts.complete or close) else 0

    terms = Terms(**{name: value for name in Terms._fields if (value := stated(orders, name)) is not None})
    fills = list(facts.executions.values())
    currencies = sorted(
        filter(None, {order.currency for order in orders} | {fill.currency for fill in fills})
    )
    filled = f"{to_text(executed)} filled of {to_text(ordered)} ordered"
    short = _why_short(facts, filled) if executed < ordered else None
    unmet = _why_unmet(given, task, executed - excess, capacity) if given else None
    waiting: str | None
    if not task.accounts:
        waiting = f"no order stands, with {to_text(executed)} filled"
    elif len(currencies) > 1:
        waiting = f"it has more than one currency: {', '.join(map(quoted, currencies))}"
    elif fills and not currencies and (terms.charges or any(fill.charges for fill in fills)):
        waiting = "it has charges and no currency"
    elif over > excess:
        waiting = f"{filled}, and the rest is unallocated"
    else:
        waiting = (None if close else short) or unmet

    if given and not unmet:
        task = task._replace(
            overrides=_overridden(task, periods, given, executed - excess) if periods else given
        )
    if errors and (excess or errors in task.overrides):
        task = _with_error_account(task, errors, excess)
    pools = [Pool(task, fills)]
    if periods and not task.overrides:
        takers = [OrderedAccount(errors, excess)] if errors and excess else []
        rest = Pool(task._replace(accounts=takers, levels=levels_of(overfill)), overfill)
        pools = [*periods, rest] if overfill else periods
    shaping = (close if short or (excess and not facts.complete) else None, override if given else None)
    terms = terms._replace(currency=min(currencies, default=None))
    amends = settings.rebook == Rebook.LEAST_CHANGE
    instructions = [each for each in shaping if each]
    return Plan(facts, terms, task, pools, periods, waiting, currencies, instructions, excess, amends)


def _in_force(defaults: Settings, facts: Facts, orders: Sequence[Order]) -> Settings:
    settings = defaults._replace(lot_size=ONE, tick_size=None, multiplier=ONE, effort=Effort.FULL.value)
    asked = {name: value for name in ORDER_SETTINGS if (value := stated(orders, name)) is not None}
    if any(order.sharing == Sharing.AS_TRADED for order in facts.versions):
        asked["sharing"] = Sharing.AS_TRADED.value
    return settings._replace(**asked)


def _has_periods(timeline: Timeline, facts: Facts) -> bool:
    stood = sum(bool(accounts) for _, accounts in timeline.periods)
    return stood > 1 or (stood == 1 and facts.executed > facts.ordered)


def _why_short(facts: Facts, filled: str) -> str | None:
    if not facts.complete:
        return f"{filled}, and an order is still open"
    said = max(order.block_executed_quantity or 0 for order in facts.orders)
    if facts.received < said:
        return f"the orders state {to_text(said)} executed, and {to_text(facts.received)} has come"
    return None


def _why_unmet(given: Mapping[str, Fixed], task: Task, quantity: Fixed, capacity: Fixed) -> str | None:
    if unknown := given.keys() - {task.settings.error_account, *(account.id for account in task.accounts)}:
        return f"an override names account {quoted(min(unknown))}, which no order has"
    if sum(given.values()) > quantity:
        return f"an override gives out {to_text(sum(given.values()))} of {to_text(quantity)}"
    if quantity > capacity:
        return f"an override leaves room for {to_text(capacity)} of {to_text(quantity)}"
    return None


def _overridden(
    task: Task, periods: Sequence[Pool], given: Mapping[str, Fixed], quantity: Fixed
) -> dict[str, Fixed]:
    """Under as-traded the others share the rest by what their periods gave them, then by what they lack."""
    had, others = sizes_over(periods), [account for account in task.accounts if account.id not in given]
    holders = [
        account._replace(ordered=had[account.id], minimum=None) for account in others if had[account.id]
    ]
    by_rule = task._replace(settings=task.settings._replace(method=Method.BEST_FIT.value))
    left = quantity - sum(given.values())
    first = min(left, sum(account.ordered for account in holders))
    sizes = sizes_over(
        Pool(by_rule._replace(accounts=accounts, levels={ONE: lots}), ())
        for accounts, lots in ((holders, first), (unfilled(others, had), left - first))
        if lots
    )
    return {account.id: sizes[account.id] for account in others} | dict(given)


def _with_error_account(task: Task, name: str, excess: Fixed) -> Task:
    claims = {account.id: account for account in task.accounts}
    own = claims.get(name) or OrderedAccount(name, 0)
    claims[name] = own._replace(ordered=own.ordered + excess)
    overrides = {other: lots + excess * (other == name) for other, lots in task.overrides.items()}
    return task._replace(accounts=list(claims.values()), overrides=overrides)
