"""Turns the text of a flag or a setting into its value. A parser raises ValueError, which click reports."""

from datetime import date

from fairfill.engine.decimals import INPUT_BOUND, Fixed, from_text
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.limits import check_id
from fairfill.schemas.values import text as unicode_text


def name_text(text: str) -> str:
    """A stray space or line end is dropped, since it would make another group or instance of one name."""
    if not text.strip() or not text.strip().isprintable():
        raise ValueError(f"{quoted(text)} is empty, or has a character that cannot be printed")
    return text.strip()


def iso_date(text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a date; write it as 2026-01-31") from None


def basis_points(text: str) -> Fixed:
    if not 0 <= (value := from_text(text)) < INPUT_BOUND:
        raise ValueError("it must be zero or more")
    return value


def account_id(text: str) -> str:
    _check_as_id("the id", text)
    text.encode()  # This raises for bytes of the command line that could not be decoded.
    return text


def remark(text: str) -> str:
    """Who acted, or why, goes into an event, and so has the bounds of an id."""
    _check_as_id("the text", text)
    return unicode_text(text.strip())


def _check_as_id(what: str, text: str) -> None:
    try:
        check_id(what, text)
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
