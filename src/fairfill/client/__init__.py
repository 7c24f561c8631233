"""Sends orders and fills to fairfill, and reads its bookings. What is named here is the whole library."""

from fairfill.client.config import Config
from fairfill.client.errors import ClusterError, InvalidEvent, OutOfStep
from fairfill.client.producer import Producer
from fairfill.client.records import BookedAccount, BookedExecution, Booking, Fill, Order, OrderedAccount
from fairfill.client.subscriber import Subscriber, read_bookings
from fairfill.engine.problem import ChargeRule

__all__ = [
    "BookedAccount",
    "BookedExecution",
    "Booking",
    "ChargeRule",
    "ClusterError",
    "Config",
    "Fill",
    "InvalidEvent",
    "Order",
    "OrderedAccount",
    "OutOfStep",
    "Producer",
    "Subscriber",
    "read_bookings",
]
