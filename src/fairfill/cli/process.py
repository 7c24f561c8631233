"""What a process that hosts the service needs around it: signals, and a port for its metrics."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version

from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.consumer.telemetry.server import serving
from fairfill.engine.task import ENGINE_VERSION
from fairfill.formats.failure import Failure
from fairfill.schemas.errors import REASONS

VERSIONS = {"version": version("fairfill"), "engine_version": ENGINE_VERSION}
_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """Set by SIGTERM or Ctrl-C. A second one ends the process at once, which is as safe as any crash."""
    stop = threading.Event()

    def on_signal(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    before = [signal.signal(number, on_signal) for number in _SIGNALS]
    try:
        yield stop
    finally:
        for number, handler in zip(_SIGNALS, before, strict=True):
            signal.signal(number, handler)


@contextmanager
def telemetry(host: str, port: int) -> Iterator[tuple[Metrics, Health, int]]:
    health = Health()
    metrics = Metrics(VERSIONS, REASONS, lambda: health.why_unready() is None)
    with ExitStack() as stack:
        try:
            port = stack.enter_context(serving(host, port, metrics.registry, health))
        except OSError as fault:
            raise Failure(
                f"cannot serve metrics on {host}:{port} ({fault.strerror}); choose another --metrics-port "
                "or --metrics-host"
            ) from None
        yield metrics, health, port
