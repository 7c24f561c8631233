"""Settles a block's currency, and whether its money can be worked out."""

import re

from fairfill.engine.decimals import ONE, to_text
from fairfill.files.messages import Failure
from fairfill.files.sheets.blotter import Group

_CODES_OF_SIGNS = {"€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY", "CNH"), "₹": ("INR",)}
_NO_DOLLARS = frozenset(("GBX", "CHF", *(code for codes in _CODES_OF_SIGNS.values() for code in codes)))


def currency_of(stated: tuple[str, str] | None, filled: Group | None) -> str | None:
    """`stated` is that of a column or of the flag, with its place. A sign beside a price only checks it."""
    units = list(filled.units.items()) if filled else []
    units = [stated, *units] if stated else units
    for at, (unit, place) in enumerate(units[:8]):
        for other, other_place in units[:at]:
            if not _may_be_one(unit, other):
                raise Failure(f"{place}: the block's currency is {unit} here, but {other} at {other_place}")
    return stated[0] if stated else None


def doubt_of(currency: str, multiplier: int | None, filled: Group | None) -> str:
    """Why the money would be wrong, if it would."""
    if not re.fullmatch("[A-Z][A-Z0-9]{2,9}", currency):
        return f"its currency, {currency}, is not a code like USD"
    if filled is None:
        return ""
    for unit, (place, remedy) in filled.charged_in.items():
        if not _may_be_one(unit, currency):
            return f"{place} is in {unit}, not {currency}; leave that charge out with {remedy}"
    if filled.scale and filled.scale[0] != (multiplier or ONE):
        scale, place = filled.scale
        return f"the value at {place} is {to_text(scale)} times quantity × price; add a column Multiplier"
    return filled.doubt


def _may_be_one(first: str, second: str) -> bool:
    sign, code = sorted((first, second), key=str.isalnum)
    if sign == code or sign.isalnum() or not code.isalnum():
        return sign == code
    return code in _CODES_OF_SIGNS[sign] if sign in _CODES_OF_SIGNS else code not in _NO_DOLLARS
