"""Cuts an output that is too big for one record into numbered parts, and joins them again."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from operator import attrgetter
from typing import TypeVar

from fairfill.engine.task import Share
from fairfill.schemas.events import AllocationEvent, BookedAccount, Booking, DeadLetter, OrderVersion, Output
from fairfill.schemas.limits import MAX_ID_CHARACTERS

# Kafka's default cap is about 1,048,000. The rest is room for a key and the fields that every part repeats.
PART_BYTES = 900_000

# These are the most that Avro takes, ids aside. Sizes are bounded rather than measured, so that `replay`
# cuts where the service does. An account's lines always fit one part, since a block's prices are limited.
_LINE_BYTES = 36
_ACCOUNT_BYTES = 80
_VERSION_BYTES = 7
_ID_BYTES = 4 * MAX_ID_CHARACTERS
_LINES = attrgetter("lines")

Row = TypeVar("Row")


def in_parts(output: Output, part_bytes: int = PART_BYTES) -> Sequence[Output]:
    pieces: Sequence[Output]
    if _surely_fits(output, part_bytes):
        return (output,)
    if isinstance(output, AllocationEvent):
        pieces = _allocation_pieces(output, part_bytes)
    elif isinstance(output, Booking):
        pieces = _booking_pieces(output, part_bytes)
    else:
        pieces = _dead_letter_pieces(output, part_bytes)
    if len(pieces) == 1:
        return pieces
    return [pieces[index]._replace(part=index + 1, parts=len(pieces)) for index in range(len(pieces))]


def _surely_fits(output: Output, part_bytes: int) -> bool:
    """Most outputs would fit even if every id were of the longest, and so need no look at their ids."""
    if isinstance(output, AllocationEvent):
        accounts = output.split.accounts
        lines = len(output.split.unallocated_lines) + sum(map(len, map(_LINES, accounts)))
        return len(accounts) * (_ACCOUNT_BYTES + _ID_BYTES) + lines * _LINE_BYTES <= part_bytes
    if isinstance(output, Booking):
        rows = sum(1 + len(account.executions) for account in output.accounts)
        names_orders = bool(output.order_ids or output.order_versions)
        return not names_orders and rows * (_ACCOUNT_BYTES + _ID_BYTES) <= part_bytes
    return False


def _id_bytes(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode())


def _packed(rows: Iterable[tuple[Row, int]], part_bytes: int, used: int = 0) -> list[list[Row]]:
    groups: list[list[Row]] = [[]]
    for row, size in rows:
        if used and used + size > part_bytes:
            groups.append([])
            used = 0
        groups[-1].append(row)
        used += size
    return groups


def _allocation_pieces(allocation: AllocationEvent, part_bytes: int) -> list[AllocationEvent]:
    split = allocation.split
    sizes = [_ACCOUNT_BYTES + _id_bytes(row.id) + _LINE_BYTES * len(row.lines) for row in split.accounts]
    unallocated = _LINE_BYTES * len(split.unallocated_lines)
    if unallocated + sum(sizes) <= part_bytes:
        return [allocation]
    groups = _packed(zip(split.accounts, sizes, strict=True), part_bytes, unallocated)
    return [
        allocation._replace(
            split=split._replace(accounts=group, unallocated_lines=[] if index else split.unallocated_lines)
        )
        for index, group in enumerate(groups)
    ]


def _booking_pieces(booking: Booking, part_bytes: int) -> list[Booking]:
    def pieces(account: BookedAccount) -> Iterator[tuple[BookedAccount, int]]:
        texts = [account.id, *(name for name, _ in account.charges), *chain(*account.tags)]
        head = _ACCOUNT_BYTES + sum(map(_id_bytes, texts)) + _LINE_BYTES * (len(texts) - 1)
        if booking.order_ids:
            head += _LINE_BYTES  # A booking that names its orders may also give each account's money.
        sizes = [_LINE_BYTES + 2 + _id_bytes(ticket.exec_id) for ticket in account.executions]
        if head + sum(sizes) <= part_bytes:
            yield account, head + sum(sizes)
            return
        for group in _packed(zip(account.executions, sizes, strict=True), part_bytes - head):
            yield account._replace(executions=group), part_bytes

    rows: list[tuple[str | OrderVersion | BookedAccount, int]] = []
    rows += ((name, 2 + _id_bytes(name)) for name in booking.order_ids)
    rows += ((each, _VERSION_BYTES + _id_bytes(each.order_id)) for each in booking.order_versions)
    rows += (piece for account in booking.accounts for piece in pieces(account))
    return [
        booking._replace(
            order_ids=tuple(row for row in group if isinstance(row, str)),
            order_versions=tuple(row for row in group if isinstance(row, OrderVersion)),
            accounts=[row for row in group if isinstance(row, BookedAccount)],
        )
        for group in _packed(rows, part_bytes)
    ]


def _dead_letter_pieces(letter: DeadLetter, part_bytes: int) -> list[DeadLetter]:
    key, value = letter.source.key, letter.source.value
    key_size = len(key or b"")

    def piece(start: int) -> DeadLetter:
        end = start + part_bytes
        source = letter.source._replace(
            key=key and key[start:end],
            value=value and value[max(0, start - key_size) : max(0, end - key_size)],
        )
        return letter._replace(source=source)

    return [piece(start) for start in range(0, max(1, key_size + len(value or b"")), part_bytes)]


def joined(outputs: Iterable[Output]) -> Iterator[Output]:
    """Joins parts, which may be mixed with other outputs'. An output that lacks a part is left out."""
    waiting: dict[str, list[Output]] = {}
    for output in outputs:
        if output.parts == 1:
            yield output
            continue
        name = _identity(output)
        if output.part == 1:
            waiting[name] = []
        pieces = waiting.get(name, [])
        if output.part == len(pieces) + 1:
            pieces.append(output)
            if output.part == output.parts:
                yield _whole(waiting.pop(name))._replace(part=1, parts=1)


def _identity(output: Output) -> str:
    if isinstance(output, DeadLetter):
        return output.dead_letter_id
    return output.event_id if isinstance(output, AllocationEvent) else output.booking_id


def _whole(pieces: list[Output]) -> Output:
    first = pieces[0]
    if isinstance(first, AllocationEvent):
        shares: list[Share] = [
            row for piece in pieces if isinstance(piece, AllocationEvent) for row in piece.split.accounts
        ]
        return first._replace(split=first.split._replace(accounts=shares))
    if isinstance(first, Booking):
        return whole_booking([piece for piece in pieces if isinstance(piece, Booking)])
    sources = [piece.source for piece in pieces if isinstance(piece, DeadLetter)]
    key = None if first.source.key is None else b"".join(source.key or b"" for source in sources)
    value = None if first.source.value is None else b"".join(source.value or b"" for source in sources)
    return first._replace(source=first.source._replace(key=key, value=value))


def whole_booking(parts: Sequence[Booking]) -> Booking:
    """Joins all of a booking's parts, which are in order. An account may go on from one to the next."""
    rows = (row for part in parts for row in part.accounts)
    runs = (list(run) for _, run in groupby(rows, key=lambda row: row.id))
    accounts = [run[0]._replace(executions=[each for row in run for each in row.executions]) for run in runs]
    return parts[0]._replace(
        accounts=accounts,
        order_ids=tuple(name for part in parts for name in part.order_ids),
        order_versions=tuple(each for part in parts for each in part.order_versions),
        part=1,
        parts=1,
    )
