"""Makes a block's stored state from what a lost deployment left of it: its inputs, and its last booking."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from fairfill.consumer.blocks.adoption import adopted
from fairfill.consumer.blocks.block import Block, repeat_of
from fairfill.consumer.blocks.revision import revise
from fairfill.consumer.blocks.status import status_of
from fairfill.consumer.changelog.payloads import as_stored
from fairfill.consumer.changelog.records import PARTITION_KEY, Entry
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, FillEvent, Input, Order
from fairfill.schemas.revisions import events_in


class Fate(StrEnum):
    """What the new deployment will do with a block when it starts."""

    ADOPT = auto()
    """Its booking stands, and nothing is published."""
    AMEND = auto()
    """Its booking is replaced or cancelled, for inputs that came after it."""
    WAIT = auto()
    """It lacks inputs that it once had. Any booking stands until they are sent again."""
    BOOK = auto()
    """It is final, and no booking of it stands."""
    OPEN = auto()
    """It is not final, and no booking of it stands."""


class Sourced(NamedTuple):
    source: str
    event: Input


class RecoveredBlock(NamedTuple):
    fate: Fate
    entries: list[Entry]
    taken: list[Input]
    """The inputs, each of them once."""
    refused: list[Input]
    """The old deployment refused these too, as far as the sources show."""


class Recovery(NamedTuple):
    partitions: int
    first_revision: int
    defaults: Settings
    now_s: float

    def block(self, key: BlockKey, inputs: Sequence[Sourced], booking: Booking | None) -> RecoveredBlock:
        """`booking` is the one with the highest revision. Raises Refusal if the sources disagree."""
        store = BlockStore(self.partitions)
        store.first_revision = self.first_revision
        stands = booking if booking and booking.action != "CANCEL" else None
        taken, refused = self._accept(store, inputs, (stands.settings if stands else self.defaults).sharing)
        block = store.block(key) or Block(key)
        standing = None
        if stands:
            _check_tickets(stands, block)
            standing = adopted(block, stands, self.defaults)
        if booking:
            block = store.adopt(key, max(1, events_in(booking.revision)), standing, self.now_s)
        fate = self._settle(store, block)
        # A booking that is confirmed has been written twice, and only its last form need be stored.
        latest = dict(store.take_entries())
        del latest[PARTITION_KEY]
        return RecoveredBlock(fate, list(latest.items()), taken, refused)

    def _accept(
        self, store: BlockStore, inputs: Sequence[Sourced], sharing: str
    ) -> tuple[list[Input], list[Input]]:
        taken: list[Input] = []
        refused: dict[Input, None] = {}
        for _, event in inputs:
            try:
                outcome, _ = store.accept(event, self.now_s, sharing)
            except Refusal:
                refused[event] = None
                continue
            if outcome != "repeat":
                taken.append(event)
        if refused:
            _check_sources_agree(inputs)
        return taken, list(refused)

    def _settle(self, store: BlockStore, block: Block) -> Fate:
        """A revision that only keeps the adopted booking counts as published. The service makes the rest."""
        if block.lacks_booked_inputs():
            return Fate.WAIT
        if block.standing is None:
            if block.may_lack_inputs():
                return Fate.WAIT
            return Fate.BOOK if status_of(block, self.defaults).is_final else Fate.OPEN
        revision = revise(block, self.defaults)
        if revision.booking:
            return Fate.AMEND
        assert revision.standing is not None
        store.mark_published(block, as_stored(revision.standing))
        return Fate.WAIT if block.may_lack_inputs() else Fate.ADOPT


def _check_sources_agree(inputs: Sequence[Sourced]) -> None:
    """A topic keeps an event that reused an id. The first one stood, so each source must begin with that."""
    first: dict[tuple[object, ...], Sourced] = {}
    seen: set[tuple[object, ...]] = set()
    for source, event in inputs:
        name = _id_of(event)
        known = first.setdefault(name, Sourced(source, event))
        if (source, name) not in seen:
            seen.add((source, name))
            try:
                repeat_of(known.event, event)
            except Refusal as refusal:
                raise Refusal("conflict", f"{known.source} and {source} disagree: {refusal.detail}") from None


def _id_of(event: Input) -> tuple[object, ...]:
    if isinstance(event, FillEvent):
        return "fill", event.exec_id
    if isinstance(event, Order):
        return "order", event.order_id, event.version
    return "instruction", event.instruction_id


def _check_tickets(booking: Booking, block: Block) -> None:
    name = f"booking {quoted(booking.booking_id)}"
    if booking.booking_id != f"B-{booking.key.digest()}-{booking.revision}":
        raise Refusal("malformed", f"{name} does not have the id that its block and its revision give")
    if not booking.accounts:
        raise Refusal("malformed", f"{name} has no accounts")
    for account in booking.accounts:
        if account.quantity <= 0 or account.quantity != sum(each.quantity for each in account.executions):
            raise Refusal("malformed", f"in {name}, the executions of {quoted(account.id)} do not add up")
        for ticket in account.executions:
            fill = block.executions.fills.get(ticket.exec_id)
            if fill and fill.price != ticket.price:
                raise Refusal(
                    "conflict", f"{name} and the fills differ in the price of {quoted(fill.exec_id)}"
                )
