"""An admin client is shared by many owners and threads, so it is replaced behind their backs."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from threading import Lock
from typing import Any

from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]

from fairfill.kafka.lifeline import Lifeline


class LastingAdmin:
    """Passes every call of AdminClient on to a client, and makes another when that has lost its brokers."""

    def __init__(self, client: AdminClient, make: Callable[[], AdminClient], lifeline: Lifeline) -> None:
        self._client = client
        self._make = make
        self._lifeline = lifeline
        # Every owner looks up its topics first, and again after a failure. The lifeline asks about the last.
        self._topic: str | None = None
        # A client is kept until it has settled its answers, since its end would leave them open for good.
        self._owed: list[tuple[Future[Any], AdminClient]] = []
        self._lock = Lock()

    def list_topics(self, topic: str | None = None, timeout: float = -1) -> ClusterMetadata:
        self._topic = topic or self._topic
        return self._current().list_topics(topic, timeout=timeout)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def _call(self, name: str, /, *arguments: Any, **options: Any) -> Any:
        client = self._current()
        result = getattr(client, name)(*arguments, **options)
        answers = result.values() if isinstance(result, dict) else [result]
        with self._lock:
            self._owed += [(answer, client) for answer in answers if isinstance(answer, Future)]
        return result

    def _current(self) -> AdminClient:
        with self._lock:
            self._owed = [(answer, client) for answer, client in self._owed if not answer.done()]
            self._client.poll(0)  # This hands its errors to the scout.
            if self._topic and self._lifeline.is_lost(self._client, self._topic):
                self._client = self._make()
            return self._client
