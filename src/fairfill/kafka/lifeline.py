"""Tells a client that will never reach Kafka again from an outage, and both from a login that is refused.

A broker that stops cleanly can answer that the cluster has no brokers. librdkafka then forgets them all, and
may never go back to the bootstrap servers (its issue 5301). It reports nothing, so the client looks just as
it does in an outage. Only a new client can tell the two apart, and that is the scout's job.
"""

import logging
import threading
import time
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from fairfill.kafka.clock import SYSTEM_CLOCK, Clock

log = logging.getLogger("fairfill")

LOGIN_FAILURES = (KafkaError._AUTHENTICATION, KafkaError._SSL)

_CHECK_EVERY_S = 2.0
_CUT_OFF_CHECK_EVERY_S = 1.0
# A question may queue behind a fetch. It is waited for, since the client leaks memory with every timeout.
_ANSWER_S = 0.6
# A sound client tries to connect every 2 s, so it has had two tries by then.
_RECONNECT_S = 4.0
_SCOUT_PAUSE_S = 3.0
# With the pauses this makes a minute, which is far longer than a new password takes to reach every broker.
_MOST_REFUSALS = 20


class Reception(NamedTuple):
    """This is how Kafka received a new client. With neither an answer nor a refusal, it was silent."""

    is_answered: bool = False
    refusal: str | None = None


class Scout:
    """Tries Kafka with a new client when another is in trouble. It makes one at a time, on its own thread."""

    def __init__(self, reach: Callable[[], Reception]) -> None:
        self.logins = 0
        self.last = Reception()
        self._reach = reach
        self._refusals = 0  # These are since the last login. Silence neither adds to them nor ends them.
        self._is_out = threading.Lock()

    def send(self) -> None:
        if self._is_out.acquire(blocking=False):
            threading.Thread(target=self._go, name="scout", daemon=True).start()

    def note(self, error: KafkaError) -> None:
        """Every client reports here, since its older connections may work while each new one is refused."""
        if error.code() in LOGIN_FAILURES:
            self.send()

    def lasting_refusal(self) -> str | None:
        return self.last.refusal if self._refusals >= _MOST_REFUSALS else None

    def _go(self) -> None:
        try:
            while True:
                self._try()
                time.sleep(_SCOUT_PAUSE_S)
                if not self._refusals:
                    return
        finally:
            self._is_out.release()

    def _try(self) -> None:
        self.last = self._reach()
        if self.last.refusal:
            if not self._refusals:
                log.error("cannot log in to Kafka", extra={"cause": self.last.refusal})
            self._refusals += 1
        elif self.last.is_answered:
            if self._refusals:
                log.info("logged in to Kafka again")
            self._refusals = 0
            self.logins += 1


class Lifeline:
    """Tells the owner of a long-lived client when to make it again. An outage alone is never a reason."""

    def __init__(self, scout: Scout, role: str, clock: Clock = SYSTEM_CLOCK) -> None:
        self._scout = scout
        self._role = role
        self._clock = clock
        self._check_at = clock.monotonic() + _CHECK_EVERY_S
        self._logins_before: int | None = None  # The scout had made so many when the client was cut off.
        self._lost_at = inf

    @property
    def is_cut_off(self) -> bool:
        return self._logins_before is not None

    def note_life(self) -> None:
        """The client has heard from a broker, so it need not be held up by a question."""
        self._check_at = self._clock.monotonic() + _CHECK_EVERY_S
        self._logins_before, self._lost_at = None, inf

    def is_lost(self, client: AdminClient | Consumer, topic: str) -> bool:
        """Tells whether the client stays cut off though a new one is answered.

        After True it watches the client's successor. The topic is any that the client may describe.
        """
        now = self._clock.monotonic()
        if now < self._check_at:
            return False
        if is_connected(client, topic, 0 if self.is_cut_off else _ANSWER_S):
            self.note_life()
            return False
        self._check_at = now + _CUT_OFF_CHECK_EVERY_S
        if self._logins_before is None:
            self._logins_before = self._scout.logins
        self._scout.send()
        if not self._scout.last.is_answered or self._scout.logins == self._logins_before:
            self._lost_at = inf
            return False
        self._lost_at = min(self._lost_at, now + _RECONNECT_S)
        if now < self._lost_at:
            return False
        log.warning("replacing a client that has lost its brokers", extra={"client": self._role})
        self.note_life()
        return True


def is_connected(client: AdminClient | Consumer, topic: str, wait_s: float = _ANSWER_S) -> bool:
    """Tells whether any broker is up. A question that was sent can time out, but does not fail like this."""
    try:
        client.list_topics(topic, timeout=wait_s)
    except KafkaException as fault:
        return bool(fault.args[0].code() != KafkaError._TRANSPORT)
    return True
