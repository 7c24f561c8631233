"""Python functions that are written for one schema, since walking the schema for each record is slow.

Their source holds only fairfill's own words and numbered names. Whatever comes from a producer's schema is
handed over as a constant, and so can never be run.
"""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any


class Program:
    def __init__(self, **names: object) -> None:
        self._namespace: dict[str, Any] = dict(names)
        self._numbers = count()

    def variable(self) -> str:
        return f"v{next(self._numbers)}"

    def constant(self, value: object) -> str:
        """Returns the name by which the source can refer to the value."""
        name = f"c{next(self._numbers)}"
        self._namespace[name] = value
        return name

    def compiled(self, parameters: str, body: Iterable[str]) -> Callable[..., Any]:
        exec("\n".join([f"def function({parameters}):", *indented(body)]), self._namespace)
        function: Callable[..., Any] = self._namespace.pop("function")
        return function


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines] or ["    pass"]
