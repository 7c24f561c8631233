"""Why an account got the quantity that it did. Nothing here names another account."""

from collections.abc import Sequence
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import grid_of
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import Method, OrderedAccount, QuantityRule, Task
from fairfill.schemas.events import FillEvent
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.explain.workings import TWO_PHASE


class Period(NamedTuple):
    """Of as-traded, as one account saw it."""

    first_us: int | None
    last_us: int | None
    average: Fixed
    percent: Fixed  # how much of what all the accounts lacked was filled
    lacked: Fixed
    got: Fixed


class Quota(NamedTuple):
    account: OrderedAccount
    got: Fixed
    reason: str  # The template has a sentence for each.
    percent: Fixed = 0  # how much was filled of the orders that it shared with
    share: Fixed | None = None  # that much of its own order
    first: str = ""  # what was served ahead of those orders, or behind them
    periods: Sequence[Period] = ()


def quota_of(block: ExplainedBlock, name: str, got: Fixed) -> Quota:
    task, account = block.task, block.ordered.get(name) or OrderedAccount(name, 0)
    due = {share.id: share.quantity for share in block.split.accounts}
    if block.behind or got != due.get(name, 0):
        return Quota(account, got, "behind" if block.behind else "differs")
    if not task.levels:
        return Quota(account, got, "unfilled")
    if name in block.overridden:
        return Quota(account, got, "override")
    if got == account.ordered > 0:
        return Quota(account, got, "full")
    if name == task.settings.error_account and got > account.ordered:
        return Quota(account, got, "overfill")
    if block.periods:
        return Quota(account, got, "as-traded", periods=[_period(name, *each) for each in block.periods])
    if name in task.overrides:
        return Quota(account, got, "as-traded, overridden")

    peers = [each for each in task.accounts if each.house == account.house and each.id not in task.overrides]
    filled, ordered = sum(due.get(each.id, 0) for each in peers), sum(each.ordered for each in peers)
    if not (filled and account.ordered):
        return Quota(account, got, "house" if account.house and not task.overrides else "nothing left")
    first = (
        "overrides"
        if task.overrides
        else "clients"
        if account.house
        else "house" * (len(peers) < len(task.accounts))
    )
    reason = (
        "exact" if got * ordered == account.ordered * filled else _rounding(task, account, got, peers, filled)
    )
    return Quota(
        account, got, reason, 100 * ONE * filled // ordered, account.ordered * filled // ordered, first
    )


def _rounding(
    task: Task, account: OrderedAccount, got: Fixed, peers: Sequence[OrderedAccount], filled: Fixed
) -> str:
    """To learn whether the minimums mattered, the quantities are worked out again without them."""
    settings = task.settings
    plain = [each._replace(minimum=None) for each in task.accounts]
    by_rule = quantities_of(
        task._replace(accounts=plain, settings=settings._replace(method=Method.BEST_FIT.value))
    )
    if got != by_rule[account.id] and any(each.minimum for each in peers):
        return (
            "own minimum" if account.minimum and by_rule[account.id] < account.minimum else "other minimums"
        )
    if grid_of(task).lot != settings.lot_size:
        return "odd lots"
    if settings.quantity_rule != QuantityRule.LARGEST_REMAINDER:
        return settings.quantity_rule
    if settings.method in TWO_PHASE:
        return "two-phase"
    whole = sum(each.ordered for each in peers) * settings.lot_size
    own = account.ordered * filled % whole
    ups = {
        by_rule[each.id] > each.ordered * filled // whole * settings.lot_size
        for each in peers
        if each.ordered * filled % whole == own
    }
    return "tie" if len(ups) > 1 else settings.quantity_rule


def _period(name: str, task: Task, fills: Sequence[FillEvent]) -> Period:
    lacked = {account.id: account.ordered for account in task.accounts}
    percent = 100 * ONE * sum(task.levels.values()) // (sum(lacked.values()) or sum(task.levels.values()))
    got = quantities_of(task)[name] if name in lacked else 0
    return Period(
        fills[0].time_us, fills[-1].time_us, round(average_of(task.levels)), percent, lacked.get(name, 0), got
    )
