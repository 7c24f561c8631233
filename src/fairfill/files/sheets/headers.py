"""These are the headers that people give to the columns of orders and fills."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from fairfill.engine.key import Side
from fairfill.files.sheets.words import is_currency, side_of, spells_a_side
from fairfill.schemas.values import plain_name

HeaderNames: TypeAlias = Mapping[str, Sequence[str]]
"""Each field has groups of headers. A column from an earlier group is chosen over one from a later."""


class HeaderMatch(NamedTuple):
    field: str
    rank: int  # This is the index of the header's group, so the lowest rank has the best claim.


IGNORE = "ignore"
TERMS = ("broker", "settlement_date")  # These change no figure, so a doubt about one stops nothing.
CHARGES = ("commission", "fee")
VALUES = ("gross", "net", "value")  # A `value` is the gross or the net, whichever it proves to be.
# These are not read into a block. They only show whether a row belongs in it.
WATCHED = ("kind", "remark", "instrument")
# Several columns may hold each of these fields.
REPEATABLE = (*CHARGES, *VALUES, *WATCHED, "tag", "fee_currency", "other_currency", "fx_rate", "id")

_BLOCK: HeaderNames = {
    "product": (
        "product symbol ticker sym",
        "instrument security contract stock",
        "isin cusip sedol ric",
        "symb tradingsymbol",
    ),
    "client": ("client clientid", "clientname customer manager"),
    "side": ("side buysell bs", "direction action"),
    "trade_date": ("tradedate tradedt", "date"),
    "block_ref": ("blockref blockid block",),
    "lot_size": ("lotsize roundlot boardlot", "lot"),
    "tick_size": ("ticksize",),
    "multiplier": ("multiplier contractmultiplier",),
    "method": ("method",),
    "quantity_rule": ("quantityrule",),
    "price_type": ("pricetype",),
    "minimum_piece": ("minimumpiece minpiece mindenomination minimumdenomination",),
    "price_places": ("priceplaces",),
    "price_rounding": ("pricerounding",),
    "amount_rounding": ("amountrounding",),
    "broker": ("broker executingbroker",),
    "settlement_date": ("settlementdate settledate",),
    "currency": (
        "pricecurrency priceccy currencyprice currencypriceshare tradecurrency tradeccy localcurrency",
        "currency ccy curr currencycode currencyprimary",
        "quotecurrency",
    ),
    **dict.fromkeys(WATCHED, ()),
}
_ANY_QUANTITY = "quantity qty shares size units contracts volume"
OF_A_BOND = ("par", "face", "paramount", "faceamount")  # A quantity so headed has its price in percent.
ORDERS: HeaderNames = {
    **_BLOCK,
    "account": (
        "account accountid accountno accountnumber accountcode acct acctid acctno allocaccount",
        "fund fundid fundcode portfolio portfolioid subaccount",
        "accountname fundname portfolioname",
    ),
    "quantity": (
        "ordered orderqty orderquantity orderedqty orderedquantity",
        _ANY_QUANTITY,
        "allocqty",
        *OF_A_BOND,
    ),
    "lot_size": (*_BLOCK["lot_size"], "increment minincrement"),
    "priority": ("priority",),
    "house": ("house houseaccount",),
    "minimum": ("minimum minqty minquantity minimumquantity",),
    "weight": ("weight weighting allocationweight ratio",),
    "position": ("position currentposition openingposition",),
    "block_quantity": ("blockquantity blockqty blocksize",),
    "tag": ("custodian",),
}
FILLS: HeaderNames = {
    **_BLOCK,
    # In a FIX report, Price and OrderQty are the order's; LastPx and LastQty are the fill's.
    "quantity": (
        "lastqty lastshares lastquantity fillqty fillquantity execqty execquantity tradeqty tradequantity",
        "filled filledqty filledquantity executed executedqty executedquantity",
        "qtyfilled quantityfilled filledshares sharesfilled filledsize qtyexecuted quantityexecuted",
        _ANY_QUANTITY,
        "noofshares numberofshares quantitytransacted tradedqty vol lots",
        *OF_A_BOND,
    ),
    "price": (
        "lastpx lastprice fillpx fillprice execpx execprice executionprice executedprice tradeprice",
        "price px",
        "avgprice averageprice avgpx avgfillprice averagefillprice avgexecprice avgexecutionprice "
        "filledprice filledavgprice avgfilledprice averagefilledprice tradedprice avgtradedprice "
        "priceexecuted executeprice pricepaid",
        "tprice unitprice shareprice priceshare pricepershare priceperunit priceattransaction dealprice",
    ),
    "exec_id": ("execid executionid", "fillid tradeid"),
    "ref_exec_id": ("refexecid execrefid",),
    "accrued": ("accrued accruedinterest accruedint accruedinterestamt accruedamount accint",),
    # These are known by the patterns below, or by their cells.
    **dict.fromkeys((*CHARGES, *VALUES, "fee_currency", "other_currency", "fx_rate", "id"), ()),
    **dict.fromkeys(("account", "time", "remaining", "original_id", "version"), ()),
}
MARKS: HeaderNames = {
    **{field: _BLOCK[field] for field in ("product", "trade_date", "currency")},
    "price": ("price px", "mark markprice", "settlementprice settleprice", "close closeprice closingprice"),
}
# Some ranks in FILLS say more about a column than which field it holds.
LAST_QUANTITY_RANK = 0  # The quantity is that of one fill.
CUMULATIVE_QUANTITY_RANKS = (1, 2)  # The quantity may be all that an order has filled.
PLAIN_PRICE_RANK = 1  # The price may be a fill's, or an order's limit.
AVERAGE_PRICE_RANK = 2  # The price is what was paid, perhaps over several fills.

# These are never taken for a grid's accounts, and may differ within a block.
_INCIDENTAL = re.compile(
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
_CODE = re.compile(r"(?:[ (\[]|\bin )([A-Z]{3})[)\]]?$")
_CHARGE = re.compile(
    r"(?P<commission>commissions?\b|\b(comm?s?|brokerage)\b)|\b(fees?|tax(es)?|duty|levy|charges?|costs)\b"
)
_NO_CHARGE = re.compile(
    r"%|\b(currency(?! conversion)|ccy|rate|type|unit|asset|coin|id|pct|bps|per|withholding|lot"
    r"|code|incl\w*|excl\w*|net|after|before|price|account|status|date|year)\b"
)
_VALUE = re.compile(
    r"(?P<gross>(gross|principal|notional)(amount|amt|value|proceeds)?|(trade|local)(value|money)|consideration)"
    r"|(?P<net>(net|settlement)(amount|amt|value|proceeds|cost|consideration|cash|money|total)|net)"
    r"|(?P<value>(total)?(amount|amt|value|proceeds|cost|consideration)|(sub)?total)"
)
# Rows that differ in one of these are not of one instrument.
CONTRACT_TERM = re.compile(
    r"(option)?(strike\w*|exp(iry|iration)?(date|month)?)|maturity(date|monthyear)?|coupon"
    r"|(contract|delivery)month|put(or)?call|call(or)?put|option(type|right)"
)
_INSTRUMENT_DETAIL = re.compile(
    f"{CONTRACT_TERM.pattern}|month|pc|cp|right|pair|asset|coin|underlying(symbol)?"
)
_FILLED_SO_FAR = re.compile(
    r"(?=.*\b(cum\w*|filled|executed|done|dealt)\b)(?=.*\b(qty|quantity|shares|size|vol\w*)\b)|(done|dealt)$"
)
_OTHER_HEADERS = ("header", "type", "status", "account", "code", "balance", "datetime", "total", "mark")


def word(text: str) -> str:
    """Reduces a header or a cell to its bare letters and digits, in lower case."""
    return plain_name(unicodedata.normalize("NFKC", text[:256]))


@lru_cache(maxsize=1 << 12)
def folded(text: str) -> str:
    """Reduces an id so that case, the width of letters and a final full stop make no difference."""
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def columns_named(name: str, header: Sequence[str]) -> list[int]:
    """Returns the columns that a flag means. The closest spelling wins, and `#3` is the third column."""
    name = unicodedata.normalize("NFC", name)
    for form in (str, str.casefold, word):
        if found := [at for at, cell in enumerate(header) if form(name) and form(cell) == form(name)]:
            return found
        if re.fullmatch("#[1-9][0-9]{0,5}", name):
            number = int(name[1:])
            return [number - 1] if number <= len(header) else []
    return []


def field_of(header: str, header_names: HeaderNames) -> HeaderMatch | None:
    """Finds the field that a header names. `Price (USD)` is a price, but `Qty (000s)` is not known."""
    unit = _UNIT.search(header[:256])
    if unit and re.fullmatch(r"[A-Z]{3}|[$€£¥]|(?i:shares|units|contracts)", unit[1][1:-1]):
        header = header[: unit.start()]
    name = word(header)
    for field, groups in header_names.items():
        for rank, group in enumerate(groups):
            if name in group and name in group.split():
                return HeaderMatch(field, rank)
    return None


def rank_of(header: str, field: str) -> int | None:
    """Returns the rank of a header's claim to a field of the fills, if it has one."""
    found = field_of(header, FILLS)
    return found.rank if found and found.field == field else None


def is_incidental(header: str) -> bool:
    """Tells whether a header names something that may differ within a block, such as a time or a venue."""
    return bool(_INCIDENTAL.fullmatch(word(header)))


def is_instrument_detail(header: str) -> bool:
    """Tells whether a header names something that tells instruments apart, such as a strike."""
    return bool(_INSTRUMENT_DETAIL.fullmatch(word(header)))


def is_status(header: str) -> bool:
    return bool(re.search("status|state(?!ment)", word(header)))


def is_cumulative(header: str) -> bool:
    """Tells whether a header names all that an order has filled so far."""
    return rank_of(header, "quantity") in CUMULATIVE_QUANTITY_RANKS or bool(
        _FILLED_SO_FAR.match(spaced(header))
    )


def is_known(header: str) -> bool:
    """Tells whether tables of any kind are known to have such a column."""
    is_usual = is_incidental(header) or word(header) in _OTHER_HEADERS
    return is_usual or bool(field_of(header, FILLS) or value_kind(header))


def spaced(header: str) -> str:
    """Puts a header in lower case with a space between its words, so `IBCommission` is `ib commission`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", header[:256]).lower()


def unit_in(header: str) -> str:
    """Returns the currency code that ends a header, as in `Price (USD)` and `Value EUR`."""
    found = _CODE.search(header[:256])
    return found[1] if found and is_currency(found[1]) else ""


def side_in(header: str) -> Side | None:
    """Returns the side that a header of quantities names, as `Shares Sold` does, if it names just one."""
    sides = {side_of(part) for part in re.split(r"\W+", spaced(header)) if spells_a_side(part)}
    return sides.pop() if len(sides) == 1 else None


def charge_kind(header: str) -> str | None:
    """Returns `commission` or `fee` for a header that names a charge."""
    words = spaced(header)
    if (found := _CHARGE.search(words)) is None or _NO_CHARGE.search(words):
        return None
    return "commission" if found["commission"] else "fee"


def value_kind(header: str) -> str | None:
    """Returns the one of VALUES that a header names, if any."""
    found = _VALUE.fullmatch(word(_CODE.sub("", header[:256]) if unit_in(header) else header))
    return next((kind for kind in VALUES if found[kind]), None) if found else None


def is_total(cell: str, *, alone: bool = False) -> bool:
    """Tells whether a cell labels a total. `ACME Total` does, unless the word must stand alone."""
    found = _TOTAL.fullmatch(cell)
    return found is not None and not (alone and found["of"])


def has_total(cells: Sequence[str]) -> bool:
    # This is asked of every fill, so one quick look comes first.
    whole = "".join(cells).lower()
    return ("tota" in whole or "sum" in whole or "gesamt" in whole) and any(map(is_total, cells))
