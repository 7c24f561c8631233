"""Says what an audit could not test, and why."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from fairfill.audit.marks import MarkKey, Marks
from fairfill.audit.scope import Scope
from fairfill.files.messages import listed
from fairfill.schemas.errors import quoted

ENOUGH_DAYS = 30  # With fewer, even a scheme that wins every day may raise no flag.
_NAMED = 3


class Gap(NamedTuple):
    kind: str
    detail: str


def gaps_in(
    scope: Scope,
    marks: Marks,
    *,
    unmeasured: int,
    days: Mapping[str, int],
    accounts: Mapping[str, int],
    knows_defaults: bool,
) -> Iterator[Gap]:
    """`days` and `accounts` have each client's counts. `unmeasured` counts the blocks that lack records."""
    if not knows_defaults:
        yield Gap("defaults", "Whether the bookings followed the service's settings, since none were given.")
    if unmeasured:
        yield Gap("records", f"The cash of blocks that are pending or incomplete: {unmeasured:,}.")
    yield from _clock_gaps(scope)
    if marks.lacking:
        yield Gap(
            "marks",
            "Price moves after the last fill, where --marks gave no mark. "
            f"Cash is valued at the product's last fill of the day for {_days_of(marks.lacking)}.",
        )
    if marks.doubtful:
        yield Gap(
            "doubtful_marks",
            "Whether the marks are in the unit of the fills. "
            f"They are far apart for {_days_of(marks.doubtful)}.",
        )
    if few := sorted(quoted(client) for client, count in days.items() if count < ENOUGH_DAYS):
        yield Gap(
            "few_days",
            f"Patterns in daily cash, which take some {ENOUGH_DAYS} trade dates to show. "
            f"These clients have fewer: {listed(few, _NAMED)}.",
        )
    if alone := sorted(quoted(client) for client, count in accounts.items() if count == 1):
        yield Gap(
            "one_account",
            "First-day returns, which are compared only within a client. "
            f"These clients have one account: {listed(alone, _NAMED)}.",
        )


def _clock_gaps(scope: Scope) -> Iterator[Gap]:
    if scope.producer_timed:
        yield Gap(
            "producer_clock",
            f"Backdating, since records of {', '.join(sorted(scope.producer_timed))} were written without "
            "message.timestamp.type=LogAppendTime. Their producers' timestamps are believed.",
        )
    if scope.untimed:
        yield Gap(
            "received_at",
            "Backdating of the orders and instructions that have no received_at, "
            f"whose own times are believed: {scope.untimed:,}.",
        )


def _days_of(keys: Collection[MarkKey]) -> str:
    return listed([f"{quoted(key.product)} on {key.trade_date}" for key in sorted(keys)], _NAMED)
