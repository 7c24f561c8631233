"""Tells whether two reports are of one instrument, so that a block never pools two that share a symbol."""

from collections.abc import Mapping
from typing import TypeAlias

from fairfill.engine.decimals import to_text
from fairfill.fix.numbers import number
from fairfill.fix.pricing import TagGetter
from fairfill.schemas.errors import Refusal, invalid, quoted

Instrument: TypeAlias = Mapping[str, str]
"""Maps each thing that reports say of an instrument to its value. After a colon comes whose word it is."""

_TERM_TAGS = ("200", "201", "202", "205", "223", "461", "541")
INSTRUMENT_TAGS = ("22", "48", "49", "64", "65", "107", "167", *_TERM_TAGS)
_SECURITY_ID, _KIND = "SecurityID (48)", "kind"
# A sender may leave these out or word them freely, so they count for nothing against an equal SecurityID.
_WEAK = (_KIND, "SecurityDesc (107)", "SecurityType (167)")
_CUSIP, _ISIN, _RIC = "1", "4", "5"
_PUT_OR_CALL = {"0": "put", "1": "call", "OP": "put", "OC": "call"}
# A unit of these is seldom worth its price: they are futures, options and the common kinds of bond.
_SCALED_TYPES = frozenset((
    "FUT", "OPT", "FOP", "OOF", "MLEG",
    "CORP", "CB", "EUCORP", "EUSOV", "TBOND", "TNOTE", "TBILL", "TIPS", "UST", "USTB", "GO", "MBS", "ABS",
))  # fmt: skip
_MOST_FACTS = 100


def instrument_in(get: TagGetter) -> dict[str, str]:
    sender = get("49") or ""
    facts = _terms_in(get) if any(map(get, _TERM_TAGS)) else {}
    facts[f"{_KIND}:{sender}"] = "with an expiry or a strike" if facts else "with neither"
    if security := get("48"):
        source = get("22") or ""
        issuer = source if source in (_CUSIP, _ISIN) else f"{source} {sender}"
        # What follows the dot in a RIC names the venue.
        facts[f"{_SECURITY_ID}:{issuer}"] = security.partition(".")[0] if source == _RIC else security
    if suffix := get("65"):
        facts["SymbolSfx (65)"] = suffix
    if settlement := get("64"):
        facts["SettlDate (64)"] = settlement.replace("-", "")
    if description := get("107"):
        facts[f"SecurityDesc (107):{sender}"] = " ".join(description.upper().split())
    if security_type := get("167"):
        facts[f"SecurityType (167):{sender}"] = security_type
    return facts


def _terms_in(get: TagGetter) -> dict[str, str]:
    month = get("200") or ""
    terms = {
        "expiry month (200)": month[:6],
        "expiry (541 or 205)": _expiry(get, month),
        "PutOrCall (201)": _PUT_OR_CALL.get(get("201") or (get("461") or "")[:2], ""),
        "StrikePrice (202)": _plain(get("202")),
        "CouponRate (223)": _plain(get("223")),
    }
    return {name: value for name, value in terms.items() if value}


def _expiry(get: TagGetter, month: str) -> str:
    if stated := get("541"):
        return stated.replace("-", "")
    if day := get("205"):
        return month[:6] + day.zfill(2)
    return month if len(month) > 6 else ""


def _plain(text: str | None) -> str:
    """Gives a number one spelling. Engines send 0 for a strike or a coupon that there is not."""
    try:
        return to_text(value) if text and (value := number("", text)) else ""
    except Refusal:
        return text or ""


def is_described(instrument: Instrument) -> bool:
    """Tells whether the reports say anything of the instrument but its symbol."""
    return any(not name.startswith(_KIND) for name in instrument)


def needs_a_scale(get: TagGetter) -> bool:
    """Tells whether a report is of a kind of instrument whose gross is seldom quantity × price."""
    if get("167"):
        return get("167") in _SCALED_TYPES
    return bool(_plain(get("202")) or _plain(get("223")) or get("200"))


def merged(known: Instrument, stated: Instrument, product: str) -> Instrument:
    """Adds what a report says to what its block's earlier ones said, or refuses another instrument."""
    shared = [name for name in stated if name in known]
    has_same_id = any(name.startswith(_SECURITY_ID) and known[name] == stated[name] for name in shared)
    for name in shared:
        if known[name] != stated[name] and not (has_same_id and name.startswith(_WEAK)):
            raise invalid(
                "product",
                f"{quoted(product)} would pool two instruments: the {name.partition(':')[0]} is "
                f"{quoted(stated[name])} here, and {quoted(known[name])} on an earlier fill; "
                f"tell them apart with --product {_remedy(known, stated)}",
            )
    return {**stated, **known} if len(known) < _MOST_FACTS else known


def _remedy(known: Instrument, stated: Instrument) -> str:
    """Suggests every tag that describes either instrument, so that the advice pools no third one."""
    names = " ".join(name.partition(":")[0] for name in (*known, *stated))
    places = {
        "(48)": "{48?}",
        "(107)": "{107?}",
        "(167)": "{167?}",
        "(65)": "{65?}",
        "(200)": "{200?}",
        "(541": "{541 or 205?}",
        "(201)": "{201 or 461?}",
        "(202)": "{202?}",
        "(223)": "{223?}",
        "(64)": "{64?}",
    }
    return "'" + " ".join(["{55?}", *(place for mark, place in places.items() if mark in names)]) + "'"
