"""These are the words that people write in cells: sides, and marks of a row that is not a fill."""

import re
import unicodedata
from collections.abc import Mapping
from enum import Enum, auto
from functools import lru_cache

from fairfill.engine.decimals import PLACES
from fairfill.engine.key import SIDES, Side
from fairfill.files.sheets.rows import EMPTY_CELLS
from fairfill.schemas.currencies import places_of

FLAG_WORDS: Mapping[str, bool] = {
    **dict.fromkeys(("true", "yes", "y", "x", "1", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False),
}

# These are the headers of columns of yes and no, each with the answer that undoes a row.
UNDONE_IF = {
    **dict.fromkeys(("cancelled", "canceled", "iscancelled", "iscanceled", "cxl", "storno", "deleted"), True),
    **dict.fromkeys(("busted", "bust", "void", "voided", "reversed", "reversal", "rejected"), True),
    **dict.fromkeys(("active", "isactive", "valid"), False),
}

# The digits are FIX's.
_SIDE_CODES: Mapping[str, Side] = {
    **dict.fromkeys(
        ("b", "bc", "bo", "bto", "btc", "cover", "buytocover", "buytoopen", "buytoclose", "1"), "BUY"
    ),
    **dict.fromkeys(("s", "sl", "sto", "stc", "selltoopen", "selltoclose", "2"), "SELL"),
    **dict.fromkeys(("sellshort", "shortsell", "short", "ss", "sshort", "5"), "SELL_SHORT"),
}
_SIDE_PHRASE = re.compile(
    r"((you|market|limit|stop|trailing|trade|stock|option|order|advanced|margin) )*"
    r"((?P<SELL_SHORT>short (sale|sell)|(sell|sold) short|sold short sale)"
    r"|(?P<BUY>buy|bought|bot|purchased?|kauf|achat|koop|compra|acquisto)"
    r"|(?P<SELL>sell|sold|sld|sale|verkauf|vente|verkoop|venta|vendita))( |$)"
)
_UNDOING = r"cancell?(ed|ation|led)?|cxld?|bust(ed)?|revers(al|ed)|void(ed)?|correct(ion|ed)?|storno"
# These words undo a side that they follow. `Ca` alone is too short to trust anywhere else.
_UNDONE_SIDE = re.compile(rf"\b({_UNDOING}|corr|rejected|expired)\b|^\w+ (ca|co)$")
_STANDS = re.compile(
    r"^(?!.*\b(not|no|non|nicht)\b).*\b(fill(ed|s)?|executed|traded|part\w*|complete\w*|done|ok|closed"
    r"|settlement|(un)?(settled|confirmed|matched|allocated|booked|cleared)|success\w*|valid|(teil)?ausgeführt)\b"
    r"|^(1|2|f|p|pf)$"
)
_TYPES_OF_ORDER = re.compile(
    r"((market|mkt|limit|lmt|stop|stp|cash|margin|spot|regular|block|maker|taker) ?)+"
)
_STRIKE = r"\$?([0-9]+(?:\.[0-9]+)?)"
_DATE = r"[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{2,4}"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_EXPIRY = rf"{_DATE}|\b[0-9]{{1,2}} ?(?:{_MONTHS}) ?[0-9]{{2,4}}(?![0-9/.])|\b[0-9]{{6}}(?=[cp])"
_OPTION = re.compile(
    rf"\b(call|put) (?:[a-z]+ )?{_STRIKE}|(?<![-/0-9]){_STRIKE} (call|put)\b|[0-9]{{6}}([cp])([0-9]{{8}})"
    rf"|(?:{_EXPIRY}) {_STRIKE} ?([cp])\b"
)
_COUPON_AND_MATURITY = re.compile(rf"[0-9] ?% ([a-z]+ )?({_DATE}|20[0-9]{{2}}\b)")

_CODES_OF_SIGNS = {"€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY", "CNH"), "₹": ("INR",)}
_NO_DOLLARS = frozenset(("GBX", "CHF", *(code for codes in _CODES_OF_SIGNS.values() for code in codes)))
_OTHER_CURRENCIES = frozenset(("GBX", "GBp", "ZAC", "ZAc", "ILA", "ILa", "CNH", "USDT", "USDC", "BTC", "ETH"))


class RowMeaning(Enum):
    """A word in a cell may say one of these things about its row."""

    CASH = auto()  # The row is a movement of cash or stock, and never a trade.
    UNDONE = auto()  # The row was cancelled, corrected or refused.
    UNFILLED = auto()  # The row is an order, or a sum of other rows.
    PERHAPS_UNFILLED = auto()  # The row may be an order, if other rows of the column say FILLED.
    PARTLY_FILLED = auto()
    FILLED = auto()
    AMENDS = auto()  # A field of FIX marks the row as no plain trade.
    # Only --word gives these.
    TRADE = auto()
    SKIP = auto()
    REVERSAL = auto()  # The row undoes an equal trade, so neither stands.


_MEANINGS = {
    meaning: re.compile(pattern)
    for meaning, pattern in {
        RowMeaning.CASH: r"((cash|stock|qualified|non qualified|ordinary|special|reinvest|reverse|forward"
        r"|credit|debit|margin|bank|internal|wire|security|staking) )*"
        r"(dividends?|dividende|div|distribution|interest|deposit|withdrawal|transfer(red|in|out)?"
        r"|journal(ed)?|split|spin ?off|merger|reinvestment|reinvest shares|withholding|money movement"
        r"|corporate action|receive deliver|rewards?|capital gains?)"
        r"( (in|out|received|paid|tax|income|reinvestment|shares|ordinary|dividend|of assets|on cash))*",
        RowMeaning.UNDONE: r"((trade|order|partially|part|user) ?)?"
        rf"({_UNDOING}|rejected|expired|deleted|failed)( (trade|order|by \w+))?",
        RowMeaning.UNFILLED: r"working|unfilled|not filled|pending ?(new|cancel|replace|submit)"
        r"|(pre ?)?submitted|closed ?lot|sub ?total|(\w+ )?summary",
        RowMeaning.PERHAPS_UNFILLED: r"new|open|active|pending|placed|accepted|ack|acknowledged|queued|sent"
        r"|chg|changed?|modif(y|ied)|replaced?|amend(ed)?|triggered|order|parent|allocation",
        RowMeaning.PARTLY_FILLED: r"part(ial(ly)?|ly)? ?(fill(ed)?|executed)|partial",
        RowMeaning.FILLED: r"fil|fill(ed)?|exec(ut(ed?|ion))?|(exch ?|block )?trade|fracshare"
        r"|done|completed?|child",
    }.items()
}
_KINDS_OF_INSTRUMENT = {
    name: kind
    for kind, names in {
        "share": "stock stocks stk equity equities share shares etf cs",
        "option": "option options opt fop equityoption futureoption equityandindexoptions",
        "call": "call calls ce",
        "put": "put puts pe",
        "future": "future futures fut",
        "bond": "bond bonds bill bills tbill fixedincome",
        "combination": "bag combo mleg",
        "warrant": "warrant warrants war",
        "cfd": "cfd cfds",
    }.items()
    for name in names.split()
}


def _spaced(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text[:256]).lower()))


@lru_cache(maxsize=1 << 12)
def side_of(text: str) -> Side | None:
    """Reads a side from a code, a word, or a sentence that starts with one: `BC`, `YOU BOUGHT …`."""
    words = _spaced(text)
    if text.startswith("-") or _UNDONE_SIDE.search(words):
        return None
    if side := _SIDE_CODES.get(words.replace(" ", "")):
        return side
    found = _SIDE_PHRASE.match(words)
    return next((side for side in SIDES if found[side]), None) if found else None


def spells_a_side(text: str) -> bool:
    """Tells whether the text would be taken for a side under any header, as `S` and `1` would not."""
    return bool(_SIDE_PHRASE.match(_spaced(text)))


@lru_cache(maxsize=1 << 12)
def meaning_of(text: str, *, is_side: bool = False) -> RowMeaning | None:
    """Returns what a whole cell says of its row. In the column of sides, a sentence's start is enough."""
    words = _spaced(text)
    if is_side and _UNDONE_SIDE.search(words):
        return RowMeaning.UNDONE
    if is_side and (found := _MEANINGS[RowMeaning.CASH].match(words)):
        rest = words[found.end() :]
        if not rest or rest.startswith(" "):
            return RowMeaning.CASH
    return next((meaning for meaning, form in _MEANINGS.items() if form.fullmatch(words)), None)


@lru_cache(maxsize=1 << 12)
def tells_of_undoing(text: str) -> bool:
    """Tells whether a word that undoes a row is anywhere in the text, as in `Verified Canceled`."""
    return bool(_UNDONE_SIDE.search(_spaced(text)))


@lru_cache(maxsize=1 << 12)
def is_known_kind(text: str) -> bool:
    """Tells whether a word in a column of kinds or of statuses is one whose meaning is known."""
    words = _spaced(text)
    if meaning_of(text) or side_of(text) or kind_of_instrument(text):
        return True
    return bool(_STANDS.search(words) or _TYPES_OF_ORDER.fullmatch(words))


@lru_cache(maxsize=1 << 12)
def option_in(text: str) -> tuple[str, ...]:
    """Returns the right, the strike and the expiry of the option that a text describes, if any."""
    text = text[:256].lower()
    if (found := _OPTION.search(text)) is None:
        return ()
    return *filter(None, found.groups()), *re.findall(_EXPIRY, text)[:1]


def contract_in(text: str) -> str | None:
    """Returns `bond`, `future` or `option` if a text names or describes one."""
    kind = kind_of_instrument(text)
    if kind in ("call", "put") or option_in(text):
        return "option"
    if _COUPON_AND_MATURITY.search(text[:256].lower()):
        return "bond"
    return kind if kind in ("bond", "future", "option") else None


@lru_cache(maxsize=1 << 12)
def kind_of_instrument(text: str) -> str | None:
    return _KINDS_OF_INSTRUMENT.get(_spaced(text).replace(" ", ""))


def is_currency(text: str) -> bool:
    """Tells whether the text is a code of ISO 4217, or one of the few others that prices are quoted in."""
    return text in _OTHER_CURRENCIES or (len(text) == 3 and text.isupper() and places_of(text) != PLACES)


def currency_code(text: str) -> str:
    """Puts a code in upper case, except where case matters: GBp is pence, and ZAc is South African cents."""
    return {"GBp": "GBX", "ZAc": "ZAC", "ILa": "ILA"}.get(text, text.upper())


def may_be_one_currency(first: str, second: str) -> bool:
    """Compares two currencies, each of which is a code such as USD or a sign such as $."""
    if first.isalnum() == second.isalnum():
        return first == second
    sign, code = sorted((first, second), key=str.isalnum)
    return code in _CODES_OF_SIGNS[sign] if sign in _CODES_OF_SIGNS else code not in _NO_DOLLARS


def is_unstated(text: str) -> bool:
    """Tells whether a cell is empty, or says only that there is nothing to put in it."""
    return text in EMPTY_CELLS or text.lower() in ("n/a", "na", "n.a.", "nan", "null", "none", "nil")
