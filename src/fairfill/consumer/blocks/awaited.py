"""The inputs that an adopted booking names, and that its block has yet to be sent."""

from collections.abc import Callable, Container

from fairfill.consumer.blocks.executions import Executions
from fairfill.schemas.events import Booking


class AwaitedInputs:
    """Each input is struck off once it has come, so asking after every event is no pass over them all."""

    def __init__(self, booking: Booking) -> None:
        self._exec_ids = list({ticket.exec_id for row in booking.accounts for ticket in row.executions})
        self._order_ids = list(booking.order_ids)
        self._instruction_ids = list(booking.instruction_ids)

    def lacks_executions(self, executions: Executions) -> bool:
        """A correction counts only with the trade that it leads to."""
        return _any_left(self._exec_ids, executions.is_attached)

    def lacks_orders(self, order_ids: Container[str]) -> bool:
        return _any_left(self._order_ids, order_ids.__contains__)

    def lacks_instructions(self, instruction_ids: Container[str]) -> bool:
        return _any_left(self._instruction_ids, instruction_ids.__contains__)


def _any_left(ids: list[str], has_come: Callable[[str], bool]) -> bool:
    while ids and has_come(ids[-1]):
        ids.pop()
    return bool(ids)
