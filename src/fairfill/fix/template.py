"""A template is a setting that is constant or is taken from what is read: `north`, `{48}`, `{55}-{200}`."""

import re
from collections.abc import Callable

from fairfill.schemas.errors import Refusal, quoted

_PLACE = re.compile(r"\{([^{}]*)\}")


class Template:
    """In a template, `{a or b}` is the first of the two that is there, and `{a?}` may be absent."""

    def __init__(self, text: str) -> None:
        """Parses the text, or raises ValueError."""
        self.text = text
        self._start, *rest = _PLACE.split(text)
        self._places = [
            ([name.strip() for name in place.removesuffix("?").split(" or ")], place.endswith("?"), after)
            for place, after in zip(rest[::2], rest[1::2], strict=True)
        ]
        self.names = frozenset(name for names, _, _ in self._places for name in names)
        if "" in self.names or {"{", "}"} & set(_PLACE.sub("", text)):
            raise ValueError(f"{quoted(text)} has braces that do not hold a name")
        if not text.isprintable():
            raise ValueError(f"{quoted(text)} has a character that cannot be printed")

    def filled(self, value_of: Callable[[str], str | None]) -> str:
        text = self._start
        for names, is_optional, after in self._places:
            for name in names:
                if value := value_of(name):
                    text += value
                    break
            else:
                if not is_optional:
                    raise Refusal("invalid", f"there is no {' or '.join(names)} for {quoted(self.text)}")
            text += after
        return text
