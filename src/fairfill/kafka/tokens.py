"""Signs in with a token that a function of the operator's makes, as Amazon MSK's IAM needs."""

import logging
import pkgutil
import time
from collections.abc import Callable
from typing import Any

log = logging.getLogger("fairfill")

_LONGEST_LIFE_S = 100 * 365 * 86_400


class TokenCallback:
    """Checks each token that the operator's function makes, which the client would take on trust."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, config: str | None) -> tuple[Any, ...]:
        """The client calls this on a thread of its own, and tries again after a failure."""
        try:
            return self.fetch(config)
        except ValueError as fault:
            log.error("cannot get a token", extra={"cause": str(fault)})
            raise

    def fetch(self, config: str | None) -> tuple[Any, ...]:
        """Returns a checked token, or raises a ValueError whose text never shows the token."""
        try:
            function: Callable[[str | None], object] = pkgutil.resolve_name(self._name)
            answer = function(config)
        except Exception as fault:
            raise ValueError(f"{self._name} failed with {type(fault).__name__}: {fault}") from None
        match answer:
            case (str(), int() | float() as expiry_s) | (str(), int() | float() as expiry_s, str(), dict()):
                if not 0 < expiry_s - time.time() < _LONGEST_LIFE_S:
                    raise ValueError(f"{self._name} must give an expiry in the future, in seconds since 1970")
                return tuple(answer)
        raise ValueError(
            f"{self._name} must return (token, expiry) or (token, expiry, principal, extensions)"
        )
