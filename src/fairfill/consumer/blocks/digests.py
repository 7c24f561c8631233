"""Digests of what was solved and of what was booked.

A standing booking is compared by its digests for as long as it stands, so what a release has hashed is hashed
in the same way for ever. A field that is added later needs no edit here. It enters the digest wherever it is
not at its default, so a change to it is always seen, and a block that does not use it keeps its digest.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.task import OrderedAccount, Rebook, Task
from fairfill.schemas.events import BookedAccount

# These are the fields of release 0.1.0, in the order in which it hashed them.
V1_ACCOUNT_FIELDS = ("id", "ordered", "priority", "house", "minimum")
V1_SETTINGS_FIELDS = (
    "method",
    "start",
    "quantity_rule",
    "epsilon",
    "max_swaps",
    "lot_size",
    "tick_size",
    "multiplier",
    "error_account",
    "effort",
)
_V1_BOOKED_FIELDS = ("id", "quantity", "average_price", "residual", "executions")

# `task_digest` hashes each of these in a way of its own. The periods stand for `sharing`.
# The rules are not hashed, since a block keeps them for as long as it is booked.
_ACCOUNT_FIELDS = (*V1_ACCOUNT_FIELDS, "tags")
_SETTINGS_FIELDS = (*V1_SETTINGS_FIELDS, "rebook", "rebook_tolerance_bps", "sharing")
_TASK_FIELDS = ("key", "accounts", "levels", "settings", "first_trade", "overrides", "rules")
_LATER_ACCOUNT_DEFAULTS = OrderedAccount("", 0)[len(_ACCOUNT_FIELDS) :]


def task_digest(task: Task, ordered: Sequence[OrderedAccount], periods: Iterable[Period]) -> str:
    """Digests all that the engine is given. `ordered` is what the standing orders ask for."""
    settings = task.settings
    content: list[object] = [
        _account_rows(ordered),
        sorted(task.levels.items()),
        attrgetter(*V1_SETTINGS_FIELDS)(settings),
    ]
    is_least_change = settings.rebook == Rebook.LEAST_CHANGE
    optional = {
        "first_trade": task.first_trade,
        "overrides": sorted(task.overrides.items()),
        "periods": [
            (each.start_us, _account_rows(each.accounts), *each.ended, *each.orders) for each in periods
        ],
        "tags": [(account.id, account.tags) for account in task.accounts if account.tags],
        "tolerance": str(settings.rebook_tolerance_bps) if is_least_change else None,
        "settings": _added_values(settings, _SETTINGS_FIELDS),
        "task": _added_values(task, _TASK_FIELDS),
    }
    if used := {name: value for name, value in optional.items() if value}:
        content.append(used)
    return _digest(content)


def accounts_digest(accounts: Iterable[BookedAccount]) -> str:
    """Digests the tickets and prices of a booking, which is all that a booking of the first schema has."""
    return _digest(list(map(attrgetter(*_V1_BOOKED_FIELDS), accounts)))


def _account_rows(accounts: Sequence[OrderedAccount]) -> list[tuple[object, ...]]:
    rows = list(map(attrgetter(*V1_ACCOUNT_FIELDS), accounts))
    for index, account in enumerate(accounts):
        if account[len(_ACCOUNT_FIELDS) :] != _LATER_ACCOUNT_DEFAULTS:
            rows[index] += _added_values(account, _ACCOUNT_FIELDS)
    return rows


def _added_values(record: Any, known: tuple[str, ...]) -> tuple[tuple[str, object], ...]:
    """Gives the name and value of each field of a named tuple that is neither known nor at its default."""
    added = []
    for name in _added_fields(record._fields, known):
        value = getattr(record, name)
        if value != record._field_defaults[name]:
            added.append((name, sorted(value.items()) if isinstance(value, Mapping) else value))
    return tuple(added)


@cache
def _added_fields(fields: tuple[str, ...], known: tuple[str, ...]) -> list[str]:
    return [name for name in fields if name not in known]


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()[:32]
