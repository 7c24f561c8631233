"""Sends orders and fills."""

from fairfill.client.config import Config, as_cluster_error, located
from fairfill.client.conversion import checked_input
from fairfill.client.errors import InvalidEvent
from fairfill.client.records import Fill, Order
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import require
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, past_limit, quoted
from fairfill.schemas.events import Input
from fairfill.schemas.parts import PART_BYTES


class Producer:
    """Sends events with the key, the partitioner and the framing that the service expects.

    It connects at the first `send`. Nothing is left queued when that returns, so there is nothing to close.
    """

    def __init__(self, config: Config) -> None:
        self._connection, self._topics = located(config)
        self._sender: Sender | None = None

    def send(self, *events: Order | Fill) -> None:
        """Checks all of the events, sends them, and returns once Kafka has every one.

        After InvalidEvent none was sent. After ClusterError some may have been, and a repeat does no harm.
        """
        checked = [_checked(event) for event in events]
        # A sender is kept only if it succeeds, since one that has failed refuses all else.
        sender, self._sender = self._sender, None
        with as_cluster_error(self._connection):
            sender = sender or self._connected()
            for event in checked:
                sender.send(event)
            sender.finish()
        self._sender = sender

    def _connected(self) -> Sender:
        require(self._connection.admin(), (self._topics.orders, self._topics.fills))
        return Sender(self._connection, self._topics, self._connection.wire())


def _checked(event: Order | Fill) -> Input:
    if not isinstance(event, Order | Fill):
        kind = f"{type(event).__module__}.{type(event).__name__}"
        raise TypeError(f"each argument must be an Order or a Fill of fairfill.client, not {kind}")
    try:
        checked = checked_input(event)
        # Only an order can be too large, since the limits on ids keep a fill small.
        if isinstance(event, Order) and len(Wire().encode(checked)) > PART_BYTES:
            raise past_limit("accounts", PART_BYTES, "bytes; share them among several orders, which add up")
    except Refusal as refusal:
        name = (
            f"order {quoted(event.order_id)}" if isinstance(event, Order) else f"fill {quoted(event.exec_id)}"
        )
        raise InvalidEvent(refusal.field or "", f"{name}: {refusal.detail}") from None
    return checked
