"""The bookings that stand and the blocks that wait, as files or an archive have them."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from fairfill.books.standing import Books
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.bookings import quantities_booked
from fairfill.consumer.blocks.status import WaitingFor, outstanding
from fairfill.consumer.replay import Replay
from fairfill.engine.key import BlockKey
from fairfill.engine.task import DEFAULTED, Settings
from fairfill.files.archive import is_archive, open_archive
from fairfill.files.json.events import read_events
from fairfill.files.messages import Failure, file_name
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, Event, Input
from fairfill.schemas.ledger import Ledger


class RecordedBooks:
    """Gathers sources, which may overlap and may come in any order.

    `defaults` are the service's, for the days that no archive has. With None, no input is read at all.
    """

    def __init__(self, admits: Callable[[BlockKey], bool], defaults: Settings | None) -> None:
        self._admits = admits
        self._defaults = defaults
        self._ledger = Ledger()
        self._days: dict[str, tuple[Replay, Settings]] = {}
        self._with_inputs: set[BlockKey] = set()
        # An archive has every input that its deployment had, though a recovery may have adopted more blocks.
        self._archived: set[BlockKey] = set()
        # These are the archived days that are known to lack something.
        self.broken_days: list[str] = []

    def read(self, paths: Iterable[str], encoding: str | None, trade_date: str | None) -> Books:
        # Archives go first, so that each of their days gets its own settings.
        for path in sorted(dict.fromkeys(paths), key=is_archive, reverse=True):
            if is_archive(path):
                self._read_archive(path, trade_date)
            else:
                self._read_file(path, encoding)
        try:
            self._ledger.check_whole()
        except Refusal as refusal:
            raise Failure(refusal.detail) from None
        latest = sorted(self._ledger.all_latest(), key=lambda booking: booking.key)
        for booking in latest:
            _check_sums(booking)
        waits = dict.fromkeys(self._archived, True)  # Those with no input wait for theirs.
        waits |= {key: self._waits(key) for key in self._with_inputs}
        return Books(latest, waits)

    def _read_file(self, path: str, encoding: str | None) -> None:
        for number, _, event in read_events(path, encoding):
            try:
                if isinstance(event, Refusal):
                    raise event
                self._add(event, self._defaults)
            except Refusal as refusal:
                raise Failure(f"{file_name(path)}, line {number}: {refusal.detail}") from None

    def _read_archive(self, path: str, trade_date: str | None) -> None:
        for day in open_archive(path, lambda name: trade_date in (None, name)):
            if day.trade_date is None:
                continue
            if day.manifest.faults:
                self.broken_days.append(day.trade_date)
            try:
                for booking in day.bookings():
                    self._add(booking, None)
            except Refusal as refusal:
                raise Failure(f"{day.folder}: {refusal.detail}") from None
            if self._defaults is not None:
                booked = (each.key for each in self._ledger.all_latest())
                self._archived.update(key for key in booked if key.trade_date == day.trade_date)
                for found in day.inputs():
                    self._add(found.event, day.settings)

    def _add(self, event: Event, defaults: Settings | None) -> None:
        if isinstance(event, Booking) and self._admits(event.key):
            self._ledger.add(event)
        elif isinstance(event, Input) and defaults is not None and self._admits(event.key):
            if event.key.trade_date not in self._days:
                self._days[event.key.trade_date] = Replay(defaults), defaults
            replay, _ = self._days[event.key.trade_date]
            # What a replay refuses, the service set aside as a dead letter.
            with suppress(Refusal):
                replay.add(event)
                self._with_inputs.add(event.key)

    def _waits(self, key: BlockKey) -> bool:
        replay, defaults = self._days[key.trade_date]
        return _block_waits(replay.block(key), self._ledger.latest(key), defaults)


def _block_waits(block: Block, latest: Booking | None, defaults: Settings) -> bool:
    """Says whether a block waits, given one that was replayed from its inputs and has published nothing."""
    if latest is None or latest.action == "CANCEL":
        return outstanding(block, defaults) is not None
    # A booked block keeps the defaults that it was booked under.
    booked_under = Settings(**{name: getattr(latest.settings, name) for name in DEFAULTED})
    is_final = outstanding(block, booked_under) == WaitingFor.SERVICE
    if not is_final or block.executions.awaits_trade():
        return True
    return quantities_booked(latest) != block.executions.quantities()


def _check_sums(booking: Booking) -> None:
    """A file can be cut or edited, and then its rows and its totals would tell two stories."""
    name, accounts = quoted(booking.booking_id), booking.accounts
    if booking.action == "CANCEL":
        return
    if not accounts:
        raise Failure(f"booking {name} has no account")
    if len({account.id for account in accounts}) < len(accounts):
        raise Failure(f"booking {name} has an account twice")
    for field in ("quantity", "gross", "accrued", "net"):
        total = getattr(booking, field)
        if total is not None and total != sum(getattr(account, field) or 0 for account in accounts):
            raise Failure(f"the {field} of booking {name} is not the sum of its accounts'")
