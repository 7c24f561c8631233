"""What a standing booking decides of its block's next split: the rules, and under the lottery the lots."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.standing import Lazy
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import (
    ENGINE_VERSION,
    SECOND_ENGINE,
    BookedQuantity,
    QuantityRule,
    Task,
    keeps_quantities,
    rules_matter,
)
from fairfill.schemas.events import Booking


@dataclass(eq=False)
class BookedLots:
    """Reads the booking only when it is asked to. It is good until an execution is corrected or bust."""

    lazy_booking: Lazy[Booking]
    stored_rules: str
    executions: Executions

    @cached_property
    def rules(self) -> str:
        """A block keeps the rules that it was booked under, if they had any part in its booking."""
        if self.stored_rules == SECOND_ENGINE and rules_matter(self._booking.settings):
            return SECOND_ENGINE
        return ENGINE_VERSION

    def bind(self, task: Task) -> bool:
        """Says whether the task must keep the booked quantities, which it does only if they were drawn."""
        if task.rules == SECOND_ENGINE or not keeps_quantities(task.settings):
            return False
        return self._booking.settings.quantity_rule == QuantityRule.LOTTERY

    def holders(self, exec_id: str) -> Mapping[str, Fixed]:
        """Gives each account's ticket of an execution that stands."""
        return self._tickets.get(exec_id, {})

    def with_bust(self, standing: Mapping[str, Fixed]) -> dict[str, BookedQuantity]:
        """Adds what is bust to each account's quantity of some tickets that stand."""
        bust, quantities = self._tickets[None], {}
        for account in standing.keys() | bust.keys():
            lots = max(0, standing.get(account, 0))
            quantities[account] = BookedQuantity(lots + bust[account], lots)
        return quantities

    @cached_property
    def quantities(self) -> dict[str, BookedQuantity]:
        bust = self._tickets[None]
        return {
            row.id: BookedQuantity(row.quantity, row.quantity - bust[row.id])
            for row in self._booking.accounts
        }

    @cached_property
    def _booking(self) -> Booking:
        return self.lazy_booking.get()

    @cached_property
    def _tickets(self) -> dict[str | None, Counter[str]]:
        """The tickets are listed under the id that each execution has now, and under None if it is bust."""
        tickets: dict[str | None, Counter[str]] = {None: Counter()}
        for account in self._booking.accounts:
            for ticket in account.executions:
                fill = self.executions.successor(ticket.exec_id)
                tickets.setdefault(fill.exec_id if fill else None, Counter())[account.id] += ticket.quantity
        return tickets
