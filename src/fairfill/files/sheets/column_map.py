"""A column map says which field each column of a table holds. Once it is made, reading uses nothing else."""

from collections.abc import Iterable

from fairfill.files.messages import Failure, either, warn
from fairfill.files.sheets import headers
from fairfill.files.sheets.headers import CHARGES, IGNORE, REPEATABLE, TERMS, VALUES, HeaderMatch
from fairfill.files.sheets.table import CHOSEN, NEEDED, Table

UNREAD = ""
GRID = "grid"  # The header of such a column is an account or a product, and its cells are quantities.
GRID_TOTAL = "grid total"
_FOUND = 99  # This is the rank of a column that was found by its values.


class ColumnMap:
    def __init__(self, fields: Iterable[str]) -> None:
        self.fields = tuple(fields)
        self._firsts = {field: at for at, field in reversed(list(enumerate(self.fields)))}

    def __contains__(self, field: str) -> bool:
        return field in self._firsts

    def __getitem__(self, field: str) -> int:
        return self._firsts[field]

    def get(self, field: str) -> int | None:
        return self._firsts.get(field)

    def has_any(self, *fields: str) -> bool:
        return not self._firsts.keys().isdisjoint(fields)

    def all_of(self, *fields: str) -> list[int]:
        return [at for at, field in enumerate(self.fields) if field in fields]


class Claims:
    """These are the columns' claims to fields, which inference weighs and then freezes into a map."""

    def __init__(self, table: Table) -> None:
        self.table, self.header = table, table.header.cells
        self._claims = table.matches(self.header)
        if table.role == "fills":
            # A charge or a value that --column names displaces those that only a header does.
            chosen = {found.field for found in self._claims if found and found.field in (*CHARGES, *VALUES)}
            for at in self.unclaimed():
                field = headers.charge_kind(self.header[at]) or headers.value_kind(self.header[at])
                if field and field not in chosen and not (field in VALUES and "value" in chosen):
                    self.give(field, at)

    def of(self, field: str) -> list[int]:
        """Returns the columns that claim a field, with the best claim first."""
        ranked = [(found.rank, at) for at, found in enumerate(self._claims) if found and found.field == field]
        return [at for _, at in sorted(ranked)]

    def best(self, field: str) -> int | None:
        return next(iter(self.of(field)), None)

    def need(self, field: str) -> int:
        if (at := self.best(field)) is None:
            missing = [one for one in NEEDED[self.table.role] if not self.of(one)]
            if self.of("weight"):
                missing = [field]
            flags = " ".join(f"--column {one}=HEADER" for one in missing)
            if self.table.role == "orders" and "quantity" in missing:
                flags += ", or if it has shares of the whole, with --column weight=HEADER"
            fault = f"no {' or '.join(missing)} column among {self.table.titles()}"
            raise self.failure(fault, f"name {'them' if missing[1:] else 'it'} with {flags}")
        return at

    def is_chosen(self, field: str) -> bool:
        return HeaderMatch(field, CHOSEN) in self._claims

    def unclaimed(self) -> list[int]:
        return [at for at, found in enumerate(self._claims) if found is None]

    def give(self, field: str, column: int) -> None:
        """Gives a column a field, and takes it from any other unless several may hold it."""
        if field not in (*REPEATABLE, GRID, GRID_TOTAL):
            self.release(self.of(field))
        self._claims[column] = HeaderMatch(field, _FOUND)

    def adopt(self, field: str, column: int, reason: str) -> None:
        """Gives a column a field because of the values in it, and warns of that."""
        self.give(field, column)
        warn(f"{self.table.name}: the {field} is read from column {self.table.title(column)}, {reason}")

    def release(self, columns: Iterable[int]) -> None:
        for at in columns:
            self._claims[at] = None

    def settle(self) -> None:
        """Leaves each field with its best column, and refuses columns whose claims are equal."""
        table = self.table
        for field in dict.fromkeys(found.field for found in self._claims if found):
            at, *rest = self.of(field)
            if not rest or field in (*REPEATABLE, IGNORE):
                continue
            equals = [one for one in (at, *rest) if self._claims[one] == self._claims[at]]
            # A rival currency is still watched, and the terms change no figure.
            is_vital = field not in ("currency", *TERMS)
            if is_vital and len(equals) > 1:
                fault = f"columns {table.title(at)} and {table.title(rest[0])} could each be the {field}"
                choices = either([table.column_flag(field, one) for one in equals])
                raise self.failure(fault, f"choose with {choices}")
            if is_vital and not self.is_chosen(field) and table.role != "marks" and self.differ(at, rest[0]):
                warn(f"{table.name}: the {field} is read from {table.title(at)}, not {table.title(rest[0])}")
            self.release(rest)

    def failure(self, fault: str, advice: str, column: int | None = None) -> Failure:
        """Words a fault of the header. No flag can name a column of marks."""
        whole = fault if self.table.role == "marks" else f"{fault}; {advice}"
        return self.table.failure(self.table.header.number, column, whole)

    def differ(self, first: int, second: int) -> bool:
        return any(row.cells[first] != row.cells[second] for row in self.table.rows)

    def frozen(self) -> ColumnMap:
        return ColumnMap(found.field if found else UNREAD for found in self._claims)
