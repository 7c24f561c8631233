"""Flags for a message to offer, written so that they can be pasted into a shell."""

import shlex
from collections.abc import Sequence

_MOST_OFFERED = 8


def flag(name: str, value: str) -> str:
    return f"{name} {shlex.quote(value)}"


def either(flags: Sequence[str]) -> str:
    more = f" (or one of {len(flags) - _MOST_OFFERED:,} more)" * (len(flags) > _MOST_OFFERED)
    return " or ".join(flags[:_MOST_OFFERED]) + more
