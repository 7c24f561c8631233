"""Refuses fills that correct or bust others, whether a column says so or only the id."""

import re

from fairfill.files.messages import Failure
from fairfill.files.sheets.columns import IGNORE, spaced, word
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.schemas.amending import AMENDING_FIELDS
from fairfill.schemas.errors import quoted
from fairfill.schemas.stated import NO_AMENDMENTS

# `a.b.01.02` is the second version of `a.b.01.01`, and `x7-CORR` corrects `x7`.
# But `order.1` and `order.2` are two fills.
_COUNTED = re.compile(r"(.+\.[0-9]{2})\.[0-9]{2}")
_ENDING = re.compile(r"([-._/ ](c|r|x|cor|corr|rev|cxl|amend|bust)[0-9]{0,2}|\.[0-9]{1,2})$", re.IGNORECASE)
_AMENDS = re.compile("^[gh]$|trade|bust|correct")
_ID_HEADER = re.compile(r"\b(id|ref|reference)$|(exec|trade|fill)id$")
_OF_AN_EARLIER_FILL = re.compile(
    "(orig|original|prev|previous|ref|corrected|cancell?ed|replaced)(trade|exec|execution|fill|deal)(id|ref|no)"
)
_NOT_A_FILLS_ID = re.compile("ord|account|client|con|security|parent")


class AmendmentCheck:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        header, unread = sheet.header.cells, sheet.others
        marking = [(sheet.columns.get("kind"), "exectype"), (sheet.columns.get("ref_exec_id"), "execrefid")]
        marking += [(at, word(header[at])) for at in unread if word(header[at]) in AMENDING_FIELDS]
        self._marking = [(at, AMENDING_FIELDS[name]) for at, name in marking if at is not None]
        ids = [
            at
            for at in unread
            if _ID_HEADER.search(spaced(header[at])) and not _NOT_A_FILLS_ID.search(word(header[at]))
        ]
        ids = [at for at in ids if any(map(_COUNTED.fullmatch, sheet.values(at)))]
        self._references: list[int] = []
        if "exec_id" in sheet.columns:
            self._references = [at for at in unread if _OF_AN_EARLIER_FILL.fullmatch(word(header[at]))]
            ids += [sheet.columns["exec_id"], *self._references]
        # For each column of ids, this has the first row with each id.
        self.rows: dict[int, dict[str, int]] = {at: {} for at in ids}
        self.columns = [at for at, _ in self._marking]

    def refuse_marked(self, row: SheetRow) -> None:
        for at, harmless in self._marking:
            if word(cell := row.cells[at]) not in harmless:
                fault = f"{quoted(cell)} is no plain trade; {NO_AMENDMENTS}"
                if "trade" in harmless and not _AMENDS.search(word(cell)):
                    remedy = self._sheet.where_flag(at, cell)
                    fault += f"; a row that changes no fill can be left out with {remedy}"
                raise self._sheet.failure(row.number, at, fault)

    def finish(self) -> None:
        """Ids are judged at the end, since a correction may be listed before its trade."""
        for at, rows in self.rows.items():
            if at in self._references:
                self._refuse_references(at)
                continue
            versions: dict[str, str] = {}
            marked = [name for name in rows if not name.isalnum()]
            if len(marked) == len(rows) and len({name[-3:] for name in marked}) == 1:
                continue  # Every id is a first version.
            for name in marked:
                if not (ending := _ENDING.search(name, len(name) - 9)):
                    continue
                if found := _COUNTED.fullmatch(name):
                    if (other := versions.setdefault(found[1], name)) != name:
                        raise self._correction(at, max(name, other), min(name, other))
                elif (stem := name[: ending.start()]) and stem in rows:
                    raise self._correction(at, name, stem)

    def _refuse_references(self, column: int) -> None:
        sheet = self._sheet
        exec_at = sheet.columns["exec_id"]
        for name, row in self.rows[column].items():
            if name and (earlier := self.rows[exec_at].get(name, row)) != row:
                raise sheet.failure(
                    row,
                    column,
                    f"{quoted(name)} is the fill in row {earlier}, which this row may correct or cancel; "
                    f"if so, leave that one out with {sheet.where_flag(exec_at, name)}, "
                    f"and if both stand, give {sheet.column_flag(IGNORE, column)}",
                )

    def _correction(self, column: int, later: str, earlier: str) -> Failure:
        sheet, rows = self._sheet, self.rows[column]
        return sheet.failure(
            rows[later],
            column,
            f"{quoted(later)} may be a correction of {quoted(earlier)} in row {rows[earlier]}; "
            f"if so, leave that one out with {sheet.where_flag(column, earlier)}, "
            f"and if both stand, give {sheet.column_flag(IGNORE, column)}",
        )
