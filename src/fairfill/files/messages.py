"""Warnings and failures are worded and printed here, with any user's text made safe for a terminal."""

import shlex
import sys
import unicodedata
from collections.abc import Sequence

from fairfill.engine.key import BlockKey

_MOST_LISTED = 40
_MOST_OFFERED = 8
_progress_is_drawn = False  # There is one terminal, however many reads are open.


class Failure(Exception):
    """A failure ends a command. It names the cause and, where there is one, the fix.

    Its lines may quote a user's text as it came.
    """

    def __init__(self, *lines: str) -> None:
        super().__init__("\n".join(map(plain, lines)))


def warn(message: str) -> None:
    erase_progress()
    print(plain(f"Warning: {message}"), file=sys.stderr)


def draw_progress(line: str) -> None:
    """Writes a line over the last one on the terminal, and leaves the cursor on it."""
    global _progress_is_drawn
    _progress_is_drawn = bool(line)
    sys.stderr.write(f"\r{line}\x1b[K")
    sys.stderr.flush()


def erase_progress() -> None:
    """Clears the line of progress. Call it before printing anything while a read is open."""
    if _progress_is_drawn:
        draw_progress("")


def plain(text: str) -> str:
    """Escapes every character that could move the cursor or turn the text round."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def clipped(text: str, columns: int) -> str:
    text = text[:columns]
    while width_of(text) > columns:
        text = text[:-1]
    return text


def block_title(key: BlockKey) -> str:
    """Names a block for a person. A block from a file may lack any part of its key but the side."""
    forms = (" {}", " for {}", ", {}", " ({})")
    parts = zip(forms, (key.product, key.client, key.trade_date, key.block_ref), strict=True)
    return plain(key.side + "".join(form.format(part) for form, part in parts if part))


def width_of(text: str) -> int:
    """Counts the columns that a text takes on a terminal."""
    if text.isascii():
        return len(text)
    return sum(map(_letter_width, text))


def _letter_width(letter: str) -> int:
    if unicodedata.combining(letter):
        return 0
    return 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1


def file_name(path: str) -> str:
    return "standard input" if path == "-" else path


def and_more(count: int) -> str:
    """Ends a list in a message by saying how many items were left off it, if any were."""
    return f" and {count:,} more" if count > 0 else ""


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(names[:most]) + and_more(len(names) - most)


def shell_flag(name: str, value: str) -> str:
    """Writes a flag for a message to offer, so that it can be pasted into a shell."""
    return f"{name} {shlex.quote(value)}"


def either(flags: Sequence[str]) -> str:
    offered = " or ".join(flags[:_MOST_OFFERED])
    if len(flags) > _MOST_OFFERED:
        return f"{offered} (or one of {len(flags) - _MOST_OFFERED:,} more)"
    return offered
