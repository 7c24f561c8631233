"""Lays bookings out as a row of named cells for each account. CSV and custodians' files both write these."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure, block_title
from fairfill.schemas.account_bookings import rows_of
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking
from fairfill.text.allocation_rows import BLOCK_ROUNDING, Cell

CHARGE, TAG = "charges.", "tags."

# These are the columns of the CSV, each with the kind of format that a layout writes it in.
COLUMNS = {
    "product": "text",
    "client": "text",
    "side": "side",
    "trade_date": "date",
    "block_ref": "text",
    "account": "text",
    "booking_id": "text",
    "revision": "count",
    "quantity": "quantity",
    "average_price": "price",
    "currency": "text",
    "gross": "amount",
    "residual": "amount",
    "charges": "amount",
    "accrued": "amount",
    "net": "amount",
    "settlement_date": "date",
    "broker": "text",
    BLOCK_ROUNDING: "amount",
}
FIELDS = COLUMNS | {"block_id": "text"}
# Every row has a cell for each of these, so accounts that all had tags of their own would fill the disk.
_MOST_NAMED_COLUMNS = 1000


class BookingRow(NamedTuple):
    block: int
    """This is the place of its booking in the list. Blocks that `allocate` splits may share a key."""
    key: BlockKey
    account: str
    cells: Mapping[str, Cell]

    def get(self, name: str) -> Cell:
        """Gives a field, a charge or a tag. A bare name that is no field's is that of a tag."""
        if name in FIELDS or name.startswith((CHARGE, TAG)):
            return self.cells.get(name)
        return self.cells.get(TAG + name)

    def title(self) -> str:
        return f"{block_title(self.key)}, account {quoted(self.account)}"


def booking_rows(bookings: Sequence[Booking]) -> list[BookingRow]:
    types = {charge.type for booking in bookings for charge in booking.charges}
    _check_count(len(types), "types of charge")
    # A booking with money has none of a charge that it does not list. Of one with no money nothing is known.
    no_charges = {CHARGE + name: 0 for name in types}
    rows = []
    for number, booking in enumerate(bookings):
        shared = _block_cells(booking) | (no_charges if booking.net is not None else {})
        for account, flat in zip(booking.accounts, rows_of(booking), strict=True):
            cells = shared | {
                "account": flat.account,
                "quantity": flat.quantity,
                "average_price": flat.average_price,
                "gross": flat.gross,
                "residual": flat.residual,
                "charges": flat.charges,
                "accrued": flat.accrued,
                "net": flat.net,
            }
            cells.update((CHARGE + charge.type, charge.amount) for charge in account.charges)
            cells.update((TAG + name, value) for name, value in account.tags)
            rows.append(BookingRow(number, booking.key, account.id, cells))
    return rows


def _block_cells(booking: Booking) -> dict[str, Cell]:
    cells: dict[str, Cell] = booking.key._asdict()
    cells.update((TAG + name, value) for name, value in booking.tags)
    return cells | {
        "trade_date": _date(booking.key.trade_date),
        "block_id": booking.key.digest(),
        "booking_id": booking.booking_id,
        "revision": booking.revision * ONE if booking.booking_id else None,
        "currency": booking.currency,
        "settlement_date": _date(booking.settlement_date),
        "broker": booking.broker,
        BLOCK_ROUNDING: booking.rounding_difference,
    }


def _date(text: str | None) -> date | None:
    return date.fromisoformat(text) if text else None


def cell_table(rows: Sequence[BookingRow]) -> list[Sequence[Cell]]:
    """Gives a header and the rows. A column for each type of charge and each tag follows the fixed ones."""
    named = {name for row in rows for name in row.cells} - FIELDS.keys()
    _check_count(len(named), "types of charge and names of tags")
    header = [*COLUMNS, *sorted(named)]
    return [header, *([row.cells.get(name) for name in header] for row in rows)]


def split_by(rows: Iterable[BookingRow], name: str) -> dict[str, list[BookingRow]]:
    """Groups the rows by a tag or a field. A row that has no value would be in no file, so it is refused."""
    groups: dict[str, list[BookingRow]] = {}
    for row in rows:
        value = row.get(name)
        if isinstance(value, int):
            raise Failure(f"--split-by takes a tag, or a field such as client; {quoted(name)} is a number")
        if not value:
            tags = sorted(each.removeprefix(TAG) for each in row.cells if each.startswith(TAG))
            known = f"its tags are {', '.join(tags)}" if tags else "it has no tags"
            raise Failure(f"{row.title()} has no {quoted(name)} to split by; {known}")
        groups.setdefault(str(value), []).append(row)
    return dict(sorted(groups.items()))


def _check_count(count: int, what: str) -> None:
    if count > _MOST_NAMED_COLUMNS:
        raise Failure(f"the bookings have more than {_MOST_NAMED_COLUMNS:,} {what}; choose fewer blocks")
