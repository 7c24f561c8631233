"""Messages that quote a user's text, made safe for a terminal, and the failure that ends a command."""

import unicodedata

from fairfill.engine.key import BlockKey


class Failure(Exception):
    """Names the cause and, where there is one, the fix. The lines may quote a user's text as it came."""

    def __init__(self, *lines: str) -> None:
        super().__init__("\n".join(map(plain, lines)))


def plain(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def clipped(text: str, columns: int) -> str:
    text = text[:columns]
    while width_of(text) > columns:
        text = text[:-1]
    return text


def block_title(key: BlockKey) -> str:
    """A block from a file may lack any part of its key but the side."""
    forms = (" {}", " for {}", ", {}", " ({})")
    parts = zip(forms, (key.product, key.client, key.trade_date, key.block_ref), strict=True)
    return plain(key.side + "".join(form.format(part) for form, part in parts if part))


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )
