"""Decides whether two rows of one block, which differ in a column that is not read, can both be its fills.

No list of words can name every status or kind of row. So in a column that says what a row is, a difference
passes only between words that are known to be harmless.
"""

import re

from fairfill.files.sheets.columns import is_instrument_detail, spaced, word
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import RowMeaning, is_currency, kind_of_instrument, meaning_of, side_of

# These say what became of a trade afterwards, or what it did to a position.
NOT_OF_THE_FILL = re.compile(
    "settl|alloc|confirm|match|clear|book|effect|close|position|account|trader|strategy"
)
_NOT_OF_THE_PRICE = re.compile(
    "fee|comm|tax|settl|base|account|result|total|charge|fund|report|conversion|value"
)
_NAMES = re.compile("name|description|broker|trader|venue|exchange|account|fund|portfolio")
_OF_A_PRODUCT = re.compile(r"\b(security|symbol|instrument|ticker|isin|cusip|product|stock|asset|contract)\b")
_OF_A_KIND = re.compile("(record|row|activity|event|trans|transaction|entry)?(type|kind|category|code)?")
_OF_A_SIDE = re.compile("buy|sell|side|direction")
_OF_A_VERSION = re.compile("(trade|exec|fill)?(version|revision)(no|number)?")
_STANDS = re.compile(
    r"^(?!.*\b(not|no|non|nicht)\b).*\b(fill(ed|s)?|executed|traded|part\w*|complete\w*|done|ok|closed"
    r"|(un)?(settled|confirmed|matched|allocated|booked|cleared)|success\w*|valid|(teil)?ausgeführt)\b"
    r"|^(1|2|f|p|pf)$"
)
_DIRECTIONS = (
    re.compile(r"\b(buy|bought|purchase|bid|long|debit|dr)\b"),
    re.compile(r"\b(sell|sold|sale|ask|offer|short|credit|cr)\b"),
)
_STRIKE = r"\$?([0-9]+(?:\.[0-9]+)?)"
_EXPIRY = r"[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{2,4}|[0-9]{1,2} ?[a-z]{3} ?[0-9]{2,4}|\b[0-9]{6}(?=[cp])"
_OPTION = re.compile(
    rf"\b(call|put) (?:[a-z]+ )?{_STRIKE}|(?<![-/0-9]){_STRIKE} (call|put)\b|[0-9]{{6}}([cp])([0-9]{{8}})"
    rf"|(?:{_EXPIRY}) {_STRIKE} ?([cp])\b"
)
_MOST_FIGURES = 200  # A column of words may have this many distinct cells with digits in the sample.

_INSTRUMENTS = "so the two rows may be of different instruments"
_NO_FILL = "so one of the two rows may be no fill"


class DifferenceCheck:
    def __init__(self, sheet: Sheet, flags: list[int]) -> None:
        """Picks the columns to watch. `flags` are columns of yes and no, watched even if they hold digits."""
        self._sheet = sheet
        self._names = names = [word(cell) for cell in sheet.header.cells]
        header = sheet.header.cells
        unread = sorted([*sheet.others, *sheet.incidental])
        self._details = [at for at in unread if is_instrument_detail(header[at])]
        if "product" not in sheet.columns:
            self._details += [at for at in unread if _OF_A_PRODUCT.search(spaced(header[at]))]
        self._codes = [
            at
            for at, name in enumerate(names)
            if name in ("isin", "cusip") and at not in (*sheet.ignored, *sheet.columns.values())
        ]
        self.versions = [at for at in unread if _OF_A_VERSION.fullmatch(names[at]) and sheet.role == "fills"]
        # These unread columns hold words, as opposed to figures.
        self.word_columns = [
            at for at in unread if at not in self._details and (at in flags or self._holds_words(at))
        ]
        # Their words may say what a row is, unless the column only names someone or something.
        self.descriptive = [
            at for at in self.word_columns if at in sheet.others and not _NAMES.search(names[at])
        ]
        self._currencies = [at for at in self.word_columns if self._holds_currencies(at)]
        self._options = [
            at
            for at in unread
            if at in self.word_columns or any(map(_option_in, set(sheet.values(at)[:100])))
        ]
        self.columns = sorted(
            {*self._details, *self._codes, *self.versions, *self.word_columns, *self._options}
        )

    def fault(self, column: int, ours: str, theirs: str, *, is_cumulative: bool) -> str | None:
        """Says why two cells that differ put their rows in doubt, or returns None if they do not.

        A cumulative quantity is what was filled, whatever the status says.
        """
        kinds = {kind_of_instrument(ours), kind_of_instrument(theirs)} - {None}
        is_descriptive, are_both_written = column in self.descriptive, bool(ours and theirs)
        if column in self._details or (is_descriptive and len(kinds) == 2):
            return _INSTRUMENTS
        if (column in self._codes and are_both_written) or self._are_other_options(column, ours, theirs):
            return _INSTRUMENTS
        if column in self._currencies and are_both_written:
            return "so the two prices may be in different currencies"
        if not is_descriptive or self._sheet.role != "fills":
            return None
        if "side" not in self._sheet.columns and self._are_opposed(column, ours, theirs):
            return "so one of the two rows may be a buy and the other a sell"
        if column in self._sheet.wanted or NOT_OF_THE_FILL.search(self._names[column]):
            return None
        if self.is_status(column):
            return None if is_cumulative or (is_known_status(ours) and is_known_status(theirs)) else _NO_FILL
        is_kind = self._names[column] and _OF_A_KIND.fullmatch(self._names[column])
        if is_kind and RowMeaning.FILLED in (meaning_of(ours), meaning_of(theirs)):
            return (
                None if all(is_known_status(cell) or side_of(cell) for cell in (ours, theirs)) else _NO_FILL
            )
        return None

    def is_status(self, column: int) -> bool:
        return bool(re.search("status|state(?!ment)", self._names[column]))

    def _are_other_options(self, column: int, ours: str, theirs: str) -> bool:
        """Tells whether two cells describe different options, as where each has its stock's symbol."""
        return column in self._options and bool(ours and theirs) and _option_in(ours) != _option_in(theirs)

    def _are_opposed(self, column: int, ours: str, theirs: str) -> bool:
        header, cells = self._sheet.header.cells[column], {ours.lower(), theirs.lower()}
        ways = {tuple(bool(way.search(spaced(cell))) for way in _DIRECTIONS) for cell in cells}
        # These are the initials of Kauf, Achat and Compra, each beside that of its opposite.
        is_listed = cells in ({"k", "v"}, {"a", "v"}, {"c", "v"}) and "/" in header
        is_named = bool(_OF_A_SIDE.search(self._names[column])) and "maker" not in self._names[column]
        return is_listed or is_named or ways == {(True, False), (False, True)}

    def _holds_words(self, column: int) -> bool:
        """Tells whether a column holds words. Times, ids and sums have a digit in every cell."""
        cells = {row.cells[column] for row in self._sheet.sample}
        figures = sum(bool(re.search("[0-9]", cell)) for cell in cells)
        if len(cells) > _MOST_FIGURES and not any(" " in cell or meaning_of(cell) for cell in cells):
            return False  # These are ids that are written in letters.
        is_coded = self.is_status(column) and not re.search("time|date|id$", self._names[column])
        all_have_digits = 0 < figures == len(cells - {""})
        return figures <= _MOST_FIGURES and (is_coded or not all_have_digits)

    def _holds_currencies(self, column: int) -> bool:
        codes = set(self._sheet.values(column))
        # A column with no header gives the currency of the one before it.
        owner = self._names[column] or self._names[column - 1]
        are_codes = all(is_currency(code) or is_currency(code.upper()) for code in codes)
        return bool(codes) and are_codes and not _NOT_OF_THE_PRICE.search(owner)


def is_known_status(status: str) -> bool:
    """Tells whether a status is empty or known. One that undoes its row is refused by another check."""
    return (
        not status
        or meaning_of(status) not in (None, RowMeaning.CASH)
        or bool(_STANDS.search(status[:256].lower().replace("_", " ")))
    )


def _option_in(text: str) -> tuple[str, ...]:
    """Returns the right, the strike and the expiry of the option that a text describes, if any."""
    text = text[:256].lower()
    if (found := _OPTION.search(text)) is None:
        return ()
    return *filter(None, found.groups()), *re.findall(_EXPIRY, text)[:1]
