"""What a block's facts call for: whether it is final, on what terms, and who shares which executions."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from fairfill.audit.facts import Facts, disagree, levels_of, stated_fields
from fairfill.audit.periods import (
    NO_TICKETS,
    BookedTickets,
    OrderHistory,
    Pool,
    booked_tickets,
    cut_into_periods,
    history_of,
    sizes_over,
    unfilled,
)
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.quantities import why_unplaced, with_carried
from fairfill.engine.task import (
    DEFAULTED,
    ENGINE_VERSION,
    Method,
    OrderedAccount,
    Rebook,
    Settings,
    Sharing,
    Task,
)
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking, FillEvent, Instruction, Order
from fairfill.schemas.money import Terms

_ORDER_SETTINGS = tuple(name for name in Settings._fields if name in Order._fields)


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
    has_ends: bool = False  # The periods heed the ends of orders' claims.

    @property
    def settings(self) -> Settings:
        return self.task.settings

    @property
    def accounts(self) -> dict[str, OrderedAccount]:
        return {account.id: account for account in self.task.accounts}

    @property
    def surplus(self) -> dict[str, Fixed]:
        """Says how much more than it now orders each account has kept, unless an override names it."""
        override = self.facts.last_instruction("override") if self.task.overrides else None
        named = dict(override.accounts) if override else {}
        ordered = Counter({name: account.ordered for name, account in self.facts.accounts.items()})
        has = Counter(self.task.overrides) if self.periods and named else sizes_over(self.periods)
        exempt = {*named, *(account.id for account in self.task.accounts if account.weight)}
        return {name: lots for name, lots in sorted((has - ordered).items()) if name not in exempt}


class _Capacity(NamedTuple):
    """How the executed quantity compares with what the accounts can take."""

    ordered: Fixed
    room: Fixed  # the same, but with an overridden account counted at its override
    overfill: Fixed  # what was executed beyond both
    excess: Fixed  # the part of the overfill that the error account takes: all of it, or none


def plan_of(
    key: BlockKey,
    facts: Facts,
    defaults: Settings,
    rules: str = ENGINE_VERSION,
    before: Booking | None = None,
) -> Plan:
    """Applies an engine's rules to a block in turn. The defaults must be settings that this engine has.

    `before` is the booking that is to be amended, whose quantities the lottery keeps.
    """
    settings, orders, history = _in_force(facts, defaults, rules)
    terms, currencies = _terms(facts, orders)
    task = Task(key, list(facts.accounts.values()), facts.levels, settings, facts.first_trade, rules=rules)
    if any(account.weight for account in task.accounts):
        task = task._replace(quantity=facts.ordered or None)
    close, override = _standing_close(facts), facts.last_instruction("override")
    given = dict(override.accounts) if override else {}

    booked = booked_tickets(before, facts, task)
    task = task._replace(booked=booked.totals())
    # Under an override the tickets come from one pool, and no longer tell what each period gave.
    task, periods, left_over = _with_periods(task, facts, history, NO_TICKETS if given else booked)
    capacity = _capacity(task, facts, given, is_closed=close is not None)

    short = _why_short(facts, capacity)
    unmet = _why_unmet(given, task, facts, capacity)
    waiting = _why_unsound(task, facts, orders, terms, currencies) or _why_overfilled(facts, capacity)
    if not waiting:
        waiting = unmet if close else short or unmet

    if given and not unmet:
        task = _with_overrides(task, facts, periods, given, facts.executed - capacity.excess)
    task = _with_error_account(task, capacity.excess)

    instructions = []
    if close and (short or (capacity.excess and not facts.complete)):
        instructions.append(close)
    if override and given:
        instructions.append(override)
    plan = Plan(
        facts=facts,
        terms=terms,
        task=task,
        pools=_pools(task, facts, periods, left_over, capacity.excess),
        periods=periods,
        waiting=waiting,
        currencies=currencies,
        instructions=instructions,
        excess=capacity.excess,
        amends=settings.rebook == Rebook.LEAST_CHANGE,
        has_ends=history is not None and history.has_ends,
    )
    return plan if waiting else plan._replace(waiting=why_not_in_pieces(plan))


def why_not_in_pieces(plan: Plan) -> str | None:
    """Says why the executions cannot be placed in minimum pieces. The accounts must have room for them."""
    piece = plan.settings.minimum_piece
    if not piece:
        return None
    if reason := next(filter(None, (why_unplaced(pool.task) for pool in plan.pools)), None):
        return reason
    if left := plan.facts.executed - sizes_over(plan.pools).total():
        return f"{to_text(left)} cannot be placed in pieces of at least {to_text(piece)}"
    return None


def why_disputed(fills: Iterable[FillEvent], settings: Settings) -> str | None:
    """Names an execution whose stated gross is further from its own figures than rounding can explain."""
    for fill in fills:
        if fill.stated_gross is None:
            continue
        per_price = Fraction(fill.quantity * settings.point_value, ONE**2)
        gross = abs(fill.price) * per_price
        price_place = ONE // 10 ** min(max(_places_in(fill.price), 2), 8)
        slack = ONE // 10 ** _places_in(fill.stated_gross) + min(per_price * price_place / 2, gross / 1000)
        if abs(abs(fill.stated_gross) - gross) >= slack:
            return (
                f"execution {quoted(fill.exec_id)} states a gross of {to_text(fill.stated_gross)}, "
                f"and the multiplier and the price type give {to_text(round(gross))}"
            )
    return None


def _places_in(number: Fixed) -> int:
    return len(to_text(number).partition(".")[2])


def _in_force(
    facts: Facts, defaults: Settings, rules: str
) -> tuple[Settings, Sequence[Order], OrderHistory | None]:
    """Returns the settings in force, the orders that state them, and under as-traded the orders' history."""
    settings = _settings(facts, facts.orders, defaults)
    if (
        settings.sharing != Sharing.AS_TRADED
        or not (facts.executed and facts.versions)
        or disagree(facts.orders)
    ):
        return settings, facts.orders, None
    history = history_of(facts, rules)
    # A withdrawal takes nothing back, so the terms that were withdrawn still hold.
    orders = facts.orders or history.last_orders
    return _settings(facts, orders, defaults)._replace(sharing=settings.sharing), orders, history


def _settings(facts: Facts, orders: Sequence[Order], defaults: Settings) -> Settings:
    """The orders overrule the service's defaults. Once any version has asked for as-traded, it stays."""
    chosen = {name: getattr(defaults, name) for name in DEFAULTED}
    chosen |= stated_fields(orders, _ORDER_SETTINGS)
    if any(order.sharing == Sharing.AS_TRADED for order in facts.versions):
        chosen["sharing"] = Sharing.AS_TRADED.value
    if "tick_size" in chosen:
        chosen.pop("price_places", None)
    return Settings(**chosen)


def _terms(facts: Facts, orders: Sequence[Order]) -> tuple[Terms, list[str]]:
    """Returns the block's terms, and every currency that its orders or its fills state."""
    stated = {order.currency for order in orders} | {fill.currency for fill in facts.executions.values()}
    currencies = sorted(filter(None, stated))
    terms = Terms(**stated_fields(orders, Terms._fields))
    return terms._replace(currency=min(currencies, default=None)), currencies


def _with_periods(
    task: Task, facts: Facts, history: OrderHistory | None, booked: BookedTickets
) -> tuple[Task, list[Pool], list[FillEvent]]:
    """Returns the task, the pools of its periods if it has any, and the fills that no period had room for.

    An account keeps what its periods gave it, so in the task it counts as having ordered at least that.
    """
    if history is None or not _has_periods(history, facts):
        return task, [], []
    periods, left_over = cut_into_periods(facts, history, task, booked)
    ordered = Counter({name: account.ordered for name, account in facts.accounts.items()})
    room = sizes_over(periods) | ordered
    accounts = [history.listed[name]._replace(ordered=room[name]) for name in sorted({*room, *ordered})]
    return task._replace(accounts=accounts), periods, left_over


def _has_periods(history: OrderHistory, facts: Facts) -> bool:
    stood = sum(bool(period.accounts) for period in history.periods)
    is_overfilled = facts.executed > facts.ordered and not facts.is_unsized
    return history.has_ends or stood > 1 or (stood == 1 and is_overfilled)


def _standing_close(facts: Facts) -> Instruction | None:
    last = facts.last_instruction("close", "reopen")
    return last if last and last.action == "close" else None


def _capacity(task: Task, facts: Facts, given: Mapping[str, Fixed], *, is_closed: bool) -> _Capacity:
    """The error account takes an overfill once no order is to come, unless an override names that account."""
    ordered = max(facts.ordered, sum(account.ordered for account in task.accounts))
    if facts.is_unsized:
        ordered = facts.executed
    room = sum(given.values()) + sum(each.ordered for each in task.accounts if each.id not in given)
    if any(each.weight and each.id not in given for each in facts.accounts.values()):
        room = max(ordered, sum(given.values()))
    overfill = max(0, facts.executed - max(ordered, room))
    error_account = task.settings.error_account
    can_take = bool(error_account) and error_account not in given
    orders_are_done = bool(task.accounts) and (facts.complete or is_closed)
    return _Capacity(ordered, room, overfill, overfill if can_take and orders_are_done else 0)


def _why_unsound(
    task: Task, facts: Facts, orders: Sequence[Order], terms: Terms, currencies: Sequence[str]
) -> str | None:
    """Names what keeps the block waiting however much is filled."""
    if not task.accounts:
        return f"no order stands, with {to_text(facts.executed)} filled"
    if disagree(orders):
        return "a weighted order stands beside another, and they do not both have weights and a quantity"
    if len(stated_fields(orders, ("tick_size", "price_places"))) > 1:
        return "one order states tick_size, and another price_places"
    if len(currencies) > 1:
        return f"it has more than one currency: {', '.join(map(quoted, currencies))}"
    fills = facts.executions.values()
    if fills and not currencies and (terms.charges or any(fill.charges for fill in fills)):
        return "it has charges and no currency"
    accrued = sum(fill.accrued or 0 for fill in fills)
    if accrued and not currencies:
        return "it has accrued interest and no currency"
    return why_disputed(fills, task.settings)


def _why_overfilled(facts: Facts, capacity: _Capacity) -> str | None:
    if capacity.overfill > capacity.excess:
        return f"{_filled_text(facts, capacity)}, and the rest is unallocated"
    return None


def _why_short(facts: Facts, capacity: _Capacity) -> str | None:
    """Says why more fills are expected. A close overrules this."""
    if facts.executed >= capacity.ordered and not facts.is_unsized:
        return None
    if not facts.complete:
        return f"{_filled_text(facts, capacity)}, and an order is still open"
    stated = max(order.block_executed_quantity or 0 for order in facts.orders)
    if facts.received < stated:
        return f"the orders state {to_text(stated)} executed, and {to_text(facts.received)} has come"
    return None


def _why_unmet(given: Mapping[str, Fixed], task: Task, facts: Facts, capacity: _Capacity) -> str | None:
    """Says why the quantities that an override gives cannot be booked."""
    if not given:
        return None
    quantity = facts.executed - capacity.excess
    if unknown := given.keys() - {task.settings.error_account, *(account.id for account in task.accounts)}:
        return f"an override names account {quoted(min(unknown))}, which no order has"
    if sum(given.values()) > quantity:
        return f"an override gives out {to_text(sum(given.values()))} of {to_text(quantity)}"
    if quantity > capacity.room:
        return f"an override leaves room for {to_text(capacity.room)} of {to_text(quantity)}"
    return None


def _filled_text(facts: Facts, capacity: _Capacity) -> str:
    if facts.is_unsized:
        return f"{to_text(facts.executed)} filled"
    return f"{to_text(facts.executed)} filled of {to_text(capacity.ordered)} ordered"


def _with_overrides(
    task: Task, facts: Facts, periods: Sequence[Pool], given: Mapping[str, Fixed], quantity: Fixed
) -> Task:
    """Fixes the quantities that an override gives.

    With periods it fixes the other accounts' too. They share the rest first by what their periods gave them,
    and then by what they still lack.
    """
    if not periods:
        return task._replace(overrides=given)
    had, others = sizes_over(periods), [account for account in task.accounts if account.id not in given]
    holders = [
        account._replace(ordered=had[account.id], minimum=None, weight=None, position=None)
        for account in others
        if had[account.id]
    ]
    by_rule = task._replace(settings=task.settings._replace(method=Method.BEST_FIT.value), quantity=None)
    left = quantity - sum(given.values())
    first = min(left, sum(account.ordered for account in holders))
    beyond = {name: was.less(had[name]) for name, was in task.booked.items()}
    sizes: Counter[str] = Counter()
    if first:
        sizes.update(Pool(by_rule._replace(accounts=holders, levels={ONE: first}), ()).sizes)
    if left > first:
        standing = [account for account in facts.accounts.values() if account.id not in given]
        wanting = unfilled(standing, had, task.key.is_buy)
        rest = by_rule._replace(
            accounts=wanting, levels={ONE: left - first}, booked=beyond, holders=frozenset(sizes)
        )
        sizes.update(Pool(rest, ()).sizes)
    return task._replace(overrides={account.id: sizes[account.id] for account in others} | dict(given))


def _with_error_account(task: Task, excess: Fixed) -> Task:
    """Adds the error account, where it has a part, as if it had ordered the excess."""
    name = task.settings.error_account
    if not name or not (excess or name in task.overrides):
        return task
    accounts = {account.id: account for account in task.accounts}
    own = accounts.get(name) or OrderedAccount(name, 0)
    accounts[name] = own._replace(ordered=own.ordered + excess)
    overrides = dict(task.overrides)
    if name in overrides:
        overrides[name] += excess
    return task._replace(accounts=list(accounts.values()), overrides=overrides)


def _pools(
    task: Task, facts: Facts, periods: Sequence[Pool], left_over: Sequence[FillEvent], excess: Fixed
) -> Sequence[Pool]:
    """Each period is a pool, and so is what they leave. With none, or with an override, there is one pool."""
    if not periods or task.overrides:
        return [Pool(task, list(facts.executions.values()))]
    if not left_over:
        return periods
    error_account = task.settings.error_account
    takers = [OrderedAccount(error_account, excess)] if error_account and excess else []
    last = task._replace(accounts=takers, levels=levels_of(left_over), quantity=None)
    return [*periods, Pool(with_carried(last, sizes_over(periods)), left_over)]
