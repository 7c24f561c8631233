"""What people call each column of orders and fills, and the words that they write in some."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

from fairfill.schemas.events import Side
from fairfill.schemas.values import plain_name

Spellings: TypeAlias = Mapping[str, Sequence[str]]
"""For each field, groups of headers. A column from an earlier group is chosen over one from a later."""

IGNORE = "ignore"

_BLOCK: Spellings = {
    "product": ("product symbol ticker sym", "instrument security contract stock", "isin cusip sedol ric"),
    "client": ("client clientid", "clientname customer manager"),
    "side": ("side buysell bs", "direction action"),
    "trade_date": ("tradedate tradedt", "date"),
    "block_ref": ("blockref blockid block",),
    "lot_size": ("lotsize roundlot boardlot", "lot"),
    "tick_size": ("ticksize",),
    "multiplier": ("multiplier contractmultiplier",),
    "method": ("method",),
    "quantity_rule": ("quantityrule",),
}
_ANY_QUANTITY = "quantity qty shares size units contracts volume"
ORDERS: Spellings = {
    **_BLOCK,
    "account": (
        "account accountid accountno accountnumber accountcode acct acctid acctno allocaccount",
        "fund fundid fundcode portfolio portfolioid subaccount",
        "accountname fundname portfolioname",
    ),
    "quantity": ("ordered orderqty orderquantity orderedqty orderedquantity", _ANY_QUANTITY, "allocqty"),
    "priority": ("priority",),
    "house": ("house houseaccount",),
    "minimum": ("minimum minqty minquantity minimumquantity",),
}
FILLS: Spellings = {
    **_BLOCK,
    # In a FIX report, Price and OrderQty are the order's; LastPx and LastQty are the fill's.
    "quantity": (
        "lastqty lastshares lastquantity fillqty fillquantity execqty execquantity tradeqty tradequantity",
        "filled filledqty filledquantity executed executedqty executedquantity",
        _ANY_QUANTITY,
    ),
    "price": (
        "lastpx lastprice fillpx fillprice execpx execprice executionprice executedprice tradeprice",
        "price px",
    ),
    "exec_id": ("execid executionid", "fillid tradeid"),
    "kind": ("kind exectype",),
    "ref_exec_id": ("refexecid execrefid",),
}

# They cannot change a split, so they are passed over with no warning, and never taken for a grid's accounts.
_ASIDE = re.compile(
    "(trade|exec|execution|fill|transact)?time(stamp)?|(security|product|instrument)?(name|description)"
    "|currency|ccy|venue|exchange|lastmkt|broker|trader|notes?|remarks?|comments?|orderid|clordid|settle(ment)?date"
    "|limit(price|px)?|notional|commission|fees?"
)
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|totale|totaal)( (qty|quantity|shares))?:?"
    r"|(?P<of>.*) total:?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")

# The digits are FIX's.
SIDE_WORDS: Mapping[str, Side] = {
    **dict.fromkeys(("buy", "b", "bought", "bot", "buytocover", "cover", "1"), "BUY"),
    **dict.fromkeys(("sell", "s", "sold", "sld", "2"), "SELL"),
    **dict.fromkeys(("sellshort", "shortsell", "short", "ss", "5"), "SELL_SHORT"),
}
FLAG_WORDS: Mapping[str, bool] = {
    **dict.fromkeys(("true", "yes", "y", "x", "1", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False),
}
TRADE_WORDS = frozenset(("", "trade", "fill", "filled", "partialfill", "partiallyfilled", "f", "1", "2"))


def word(text: str) -> str:
    return plain_name(unicodedata.normalize("NFKC", text[:256]))


@lru_cache(maxsize=1 << 12)
def folded(text: str) -> str:
    """The same for ids that differ only in case, in the width of their letters or by a final full stop."""
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def field_of(header: str, spellings: Spellings) -> tuple[str, int] | None:
    """The field, and the rank of this spelling of it. `Price (USD)` is a price; `Qty (000s)` is not known."""
    unit = _UNIT.search(header[:256])
    if unit and re.fullmatch(r"[A-Z]{3}|[$€£¥]|(?i:shares|units|contracts)", unit[1][1:-1]):
        header = header[: unit.start()]
    name = word(header)
    for field, groups in spellings.items():
        for rank, group in enumerate(groups):
            if name in group.split():
                return field, rank
    return None


def is_aside(header: str) -> bool:
    return bool(_ASIDE.fullmatch(word(header)))


def is_total(cell: str, *, alone: bool = False) -> bool:
    """`ACME Total` is one too, unless the word must stand alone."""
    found = _TOTAL.fullmatch(cell)
    return found is not None and not (alone and found["of"])


def has_total(cells: Sequence[str]) -> bool:
    # Asked of every fill, so one quick look comes first.
    whole = "".join(cells).lower()
    return ("tota" in whole or "sum" in whole or "gesamt" in whole) and any(map(is_total, cells))
