"""These are the words that people write in cells: sides, and marks of a row that is not a fill."""

import re
import unicodedata
from collections.abc import Mapping
from enum import Enum, auto
from functools import lru_cache

from fairfill.engine.decimals import PLACES
from fairfill.engine.key import SIDES, Side
from fairfill.schemas.currencies import places_of

FLAG_WORDS: Mapping[str, bool] = {
    **dict.fromkeys(("true", "yes", "y", "x", "1", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False),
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
_UNDOING = r"cancell?(ed|ation|led)?|cxld?|bust(ed)?|revers(al|ed)|void(ed)?|correct(ion|ed)|storno"
# These words undo a side that they follow. `Ca` alone is too short to trust anywhere else.
_UNDONE_SIDE = re.compile(rf"\b({_UNDOING}|correct|corr|rejected|expired)\b|^\w+ (ca|co)$")

_OTHER_CURRENCIES = frozenset(("GBX", "GBp", "ZAC", "ZAc", "ILA", "ILa", "CNH", "USDT", "USDC", "BTC", "ETH"))


class RowMeaning(Enum):
    """A word in a cell may say one of these things about its row."""

    CASH = auto()  # The row is a movement of cash or stock, and never a trade.
    UNDONE = auto()  # The row was cancelled, corrected or refused.
    UNFILLED = auto()  # The row is an order, or a sum of other rows.
    PERHAPS_UNFILLED = auto()  # The row may be an order, if other rows of the column say FILLED.
    PARTLY_FILLED = auto()
    FILLED = auto()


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
        RowMeaning.FILLED: r"fil|fill(ed)?|exec(ut(ed?|ion))?|trade|done|completed?|child",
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
        "bond": "bond bonds",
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


def tells_of_undoing(text: str) -> bool:
    """Tells whether a word that undoes a row is anywhere in the text, as in `Verified Canceled`."""
    return bool(_UNDONE_SIDE.search(_spaced(text)))


@lru_cache(maxsize=1 << 12)
def kind_of_instrument(text: str) -> str | None:
    return _KINDS_OF_INSTRUMENT.get(_spaced(text).replace(" ", ""))


def is_currency(text: str) -> bool:
    """Tells whether the text is a code of ISO 4217, or one of the few others that prices are quoted in."""
    return text in _OTHER_CURRENCIES or (len(text) == 3 and text.isupper() and places_of(text) != PLACES)
