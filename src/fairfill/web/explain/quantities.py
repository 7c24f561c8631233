"""Works out why an account got the quantity that it did. Nothing here names another account."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import grid_of
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import Method, OrderedAccount, QuantityRule, Task
from fairfill.engine.weights import to_close
from fairfill.schemas.events import FillEvent, Order
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.explain.prices import TWO_PHASE


class AccountPeriod(NamedTuple):
    """Under as-traded, this is one period of the block as one account saw it."""

    first_us: int | None
    last_us: int | None
    average: Fixed
    percent: Fixed  # This much was filled of what all the accounts lacked.
    lacked: Fixed
    got: Fixed


class LateEntry(NamedTuple):
    """Under as-traded, these are the average prices before an account had an order, and from then on."""

    order_time_us: int | None
    average_before: Fixed
    average_since: Fixed | None  # It is None if nothing has been filled since.


class WeightedShare(NamedTuple):
    """A weighted account's share is what it closes of its position, and then its part of what is opened."""

    closable: Fixed  # The trade goes against this much of its position.
    any_closed: bool  # It goes against some account's position.
    only_closes: bool  # All that was filled went to close the accounts' positions.
    total_weight: Fixed | None  # It is None on the page for the account's owner.


class QuantityExplanation(NamedTuple):
    """An account's peers are those that it shared with: the clients' or the house's, less any overridden."""

    account: OrderedAccount
    got: Fixed
    reason: str  # The template has a sentence for each.
    percent: Fixed = 0  # This much of its peers' orders was filled.
    share: Fixed | None = None  # This is the same part of its own order.
    served_apart: str = ""  # It names what was served ahead of its peers, or behind them.
    periods: Sequence[AccountPeriod] = ()
    late: LateEntry | None = None
    weighted: WeightedShare | None = None


def explain_quantity(block: ExplainedBlock, name: str, got: Fixed) -> QuantityExplanation:
    account = block.ordered.get(name) or OrderedAccount(name, 0)
    due = {share.id: share.quantity for share in block.split.accounts}
    late = _late_entry(block, name)
    if reason := _simple_reason(block, account, got, due.get(name, 0)):
        return QuantityExplanation(account, got, reason, late=None if reason == "differs" else late)
    if block.periods:
        periods = [_account_period(name, task, fills) for task, fills in block.periods]
        return QuantityExplanation(account, got, "as-traded", periods=periods, late=late)
    if name in block.task.overrides:
        return QuantityExplanation(account, got, "as-traded, overridden")
    explain = _by_weight if account.weight else _pro_rata
    return explain(block.task, account, got, due)


def _late_entry(block: ExplainedBlock, name: str) -> LateEntry | None:
    """Returns None unless some fills were shared before any order named the account."""
    if not (block.history and block.periods):
        return None
    orders = [event for event in block.history.verdict.inputs.values() if isinstance(event, Order)]
    times = [order.time_us for order in orders if any(account.id == name for account in order.accounts)]
    before: Counter[Fixed] = Counter()
    since: Counter[Fixed] = Counter()
    for task, _ in block.periods:
        takes_part = since or any(account.id == name for account in task.accounts)
        (since if takes_part else before).update(task.levels)
    if not (times and before):
        return None
    first_us = None if None in times else min(filter(None, times), default=None)
    return LateEntry(first_us, round(average_of(before)), round(average_of(since)) if since else None)


def _simple_reason(block: ExplainedBlock, account: OrderedAccount, got: Fixed, due: Fixed) -> str | None:
    """Returns the reason for a quantity that did not come from sharing a partial fill."""
    if block.behind:
        return "behind"
    if got != due:
        return "differs"
    if not block.task.levels:
        return "unfilled"
    if block.split.why_unplaced:
        return "unplaced"
    if account.id in block.overridden:
        return "override"
    if got == account.ordered > 0:
        return "full"
    if account.id == block.task.settings.error_account and got > account.ordered and not account.weight:
        return "overfill"
    return None


def _pro_rata(
    task: Task, account: OrderedAccount, got: Fixed, due: Mapping[str, Fixed]
) -> QuantityExplanation:
    peers = [each for each in task.accounts if each.house == account.house and each.id not in task.overrides]
    filled = sum(due.get(peer.id, 0) for peer in peers)
    ordered = sum(peer.ordered for peer in peers)
    if not (filled and account.ordered):
        comes_last = account.house and not task.overrides
        return QuantityExplanation(account, got, "house" if comes_last else "nothing left")
    is_exact = got * ordered == account.ordered * filled
    return QuantityExplanation(
        account=account,
        got=got,
        reason="exact" if is_exact else _rounding_reason(task, account, got, peers, filled),
        percent=100 * ONE * filled // ordered,
        share=account.ordered * filled // ordered,
        served_apart=_served_apart(task, account, peers),
    )


def _by_weight(
    task: Task, account: OrderedAccount, got: Fixed, due: Mapping[str, Fixed]
) -> QuantityExplanation:
    peers = [each for each in task.accounts if each.weight and each.id not in task.overrides]
    # An error account that has a weight may also have taken an overfill, which was not shared.
    filled = sum(due.get(peer.id, 0) - peer.ordered for peer in peers)
    if not filled:
        return QuantityExplanation(account, got, "nothing left")
    against = to_close(peers, task.key)
    closing = {peer.id: against.get(j, 0) for j, peer in enumerate(peers)}
    only_closes = filled <= sum(closing.values())
    closed = dict.fromkeys(closing, 0) if only_closes else closing
    # What is left to round is shared as if the accounts had ordered their positions, or else their weights.
    sizes = closing if only_closes else {peer.id: peer.weight or 0 for peer in peers}
    as_orders = {peer.id: peer._replace(ordered=sizes[peer.id]) for peer in peers}
    rest, whole, name = filled - sum(closed.values()), sum(sizes.values()), account.id
    if any(peer.ordered for peer in peers if peer.id == name):
        return QuantityExplanation(account, got, "weight and overfill")
    reason = "exact"
    if (got - closed[name]) * whole != sizes[name] * rest:
        reason = _rounding_reason(task, as_orders[name], got, list(as_orders.values()), rest, closed)
    return QuantityExplanation(
        account=account,
        got=got,
        reason=reason,
        percent=100 * ONE * rest // whole if only_closes else 0,
        share=closed[name] + sizes[name] * rest // whole,
        served_apart="overrides" if task.overrides else "",
        weighted=WeightedShare(
            closable=closing[name],
            any_closed=any(closing.values()),
            only_closes=only_closes,
            total_weight=sum(peer.weight or 0 for peer in peers),
        ),
    )


def _served_apart(task: Task, account: OrderedAccount, peers: Sequence[OrderedAccount]) -> str:
    if task.overrides:
        return "overrides"
    if account.house:
        return "clients"
    return "house" if len(peers) < len(task.accounts) else ""


def _rounding_reason(
    task: Task,
    account: OrderedAccount,
    got: Fixed,
    peers: Sequence[OrderedAccount],
    filled: Fixed,
    closed: Mapping[str, Fixed] = {},
) -> str:
    """Names what took the account's quantity away from its exact share.

    `closed` is what each weighted account got for its position, before `filled` was shared.
    """
    settings = task.settings
    if settings.minimum_piece:
        return _piece_reason(settings.minimum_piece, account, peers, filled, closed)
    # To learn whether the minimums mattered, the quantities are worked out again without them.
    accounts = [each._replace(minimum=None) for each in task.accounts]
    best_fit = settings._replace(method=Method.BEST_FIT.value)
    by_rule = quantities_of(task._replace(accounts=accounts, settings=best_fit))
    if got != by_rule[account.id] and any(peer.minimum for peer in peers):
        fell_short = account.minimum and by_rule[account.id] < account.minimum
        return "own minimum" if fell_short else "other minimums"
    if grid_of(task).lot != settings.lot_size:
        return "odd lots"
    if settings.quantity_rule != QuantityRule.LARGEST_REMAINDER:
        return settings.quantity_rule
    if settings.method in TWO_PHASE and not account.weight:
        return "two-phase"
    shared = {peer.id: by_rule[peer.id] - closed.get(peer.id, 0) for peer in peers}
    return "tie" if _was_tied(account, peers, filled, settings.lot_size, shared) else settings.quantity_rule


def _piece_reason(
    piece: Fixed,
    account: OrderedAccount,
    peers: Sequence[OrderedAccount],
    filled: Fixed,
    closed: Mapping[str, Fixed],
) -> str:
    whole = sum(peer.ordered for peer in peers)
    needy = (peer for peer in peers if peer.ordered and closed.get(peer.id, 0) < piece)
    below = {peer.id for peer in needy if peer.ordered * filled < piece * whole}
    if account.id in below:
        return "own piece"
    return "other pieces" if below else "pieces"


def _was_tied(
    account: OrderedAccount,
    peers: Sequence[OrderedAccount],
    filled: Fixed,
    lot: Fixed,
    quantities: Mapping[str, Fixed],
) -> bool:
    """Says whether, of the peers with this account's remainder, some were rounded up and some were not."""
    denominator = sum(peer.ordered for peer in peers) * lot
    own_remainder = account.ordered * filled % denominator
    rounded_up = set()
    for peer in peers:
        whole_lots, remainder = divmod(peer.ordered * filled, denominator)
        if remainder == own_remainder:
            rounded_up.add(quantities[peer.id] > whole_lots * lot)
    return len(rounded_up) > 1


def _account_period(name: str, task: Task, fills: Sequence[FillEvent]) -> AccountPeriod:
    lacked = {account.id: account.ordered for account in task.accounts}
    filled = sum(task.levels.values())
    return AccountPeriod(
        first_us=fills[0].time_us,
        last_us=fills[-1].time_us,
        average=round(average_of(task.levels)),
        percent=100 * ONE * filled // (sum(lacked.values()) or filled),
        lacked=lacked.get(name, 0),
        got=quantities_of(task)[name] if name in lacked else 0,
    )
