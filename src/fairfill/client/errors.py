"""Each of the client's errors calls for another response: mend the event, try again, or get back in step."""


class InvalidEvent(ValueError):
    """The event is not sound. `field` names the fault's place, such as `accounts[2].ordered`."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field

    def __str__(self) -> str:
        return str(self.args[1])


class ClusterError(Exception):
    """Kafka or the registry cannot be used now, or not with this Config. It is safe to try again."""


class OutOfStep(Exception):
    """To read on from this position could miss a booking.

    `reason` is `another_cluster`, `another_topic`, `deleted`, `truncated`, `incomplete` or `unreadable`.
    """

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.args[1]}; see 'Get back in step' in docs/booking-system.md"
