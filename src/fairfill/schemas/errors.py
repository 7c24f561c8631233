"""Why an event is set aside."""

import logging
import reprlib
from functools import lru_cache
from typing import Literal, TypeAlias, get_args

Reason: TypeAlias = Literal[
    "null_value",
    "not_avro",
    "unknown_schema",
    "malformed",
    "invalid",
    "limit_exceeded",
    "conflict",
    "expired",
    "internal_error",
    "rejected",
]
REASONS: tuple[Reason, ...] = get_args(Reason)

# Messages from several layers lead to this procedure.
RECOVER = "see 'Recover' in docs/operations.md, on making a new deployment with `fairfill recover`"


class Refusal(Exception):
    """The event can never be taken as it is. Where one field is at fault, `field` is its path."""

    def __init__(self, reason: Reason, fault: str, field: str | None = None) -> None:
        self.reason: Reason = reason
        self.fault = fault
        self.field = field
        super().__init__(self.detail)

    @property
    def detail(self) -> str:
        """A person reads the field and its fault as one line. Code reads `field`, and never this."""
        return self.fault if self.field is None else f"{self.field}: {self.fault}"


class RegistryUnavailable(Exception):
    """The schema registry gave no answer that settles anything. The record may well be sound."""


class SchemaRejected(Exception):
    """The registry answered, and will not take or does not have one of our schemas."""


def invalid(field: str, fault: str) -> Refusal:
    return Refusal("invalid", fault, field)


def past_limit(field: str, limit: int, unit: str) -> Refusal:
    return Refusal("limit_exceeded", f"more than the limit of {limit:,} {unit}", field)


def quoted(value: object) -> str:
    """Shortens and escapes a user's value for a message."""
    if isinstance(value, list | dict):
        value = reprlib.repr(value)  # It may nest too deeply to print whole.
    text = repr(value) if isinstance(value, str) else repr(str(value))[1:-1]
    return text if len(text) <= 60 else f"{text[:57]}..."


@lru_cache(maxsize=256)
def warn_once(message: str) -> None:
    """A doubt about a producer would otherwise be logged again for each of its records."""
    logging.getLogger("fairfill").warning(message)
