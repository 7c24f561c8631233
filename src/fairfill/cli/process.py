"""Gives the service or the bridge what a process needs: signals, logs and a port for probes."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version

from fairfill.cli.cluster import as_failure, current_cluster
from fairfill.cli.setting_table import PROCESS
from fairfill.cli.settings import Decorator, setting_options, unknown_variables
from fairfill.consumer.telemetry import logs
from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.consumer.telemetry.server import serving
from fairfill.engine.task import ENGINE_VERSION
from fairfill.files.messages import Failure
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import REASONS

log = logging.getLogger("fairfill")

VERSIONS = {"version": version("fairfill"), "engine_version": ENGINE_VERSION}
_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def process_options(metrics_port: int) -> Decorator:
    return setting_options(PROCESS, metrics_port={"default": metrics_port})


@contextmanager
def hosting(name: str, log_level: str, secrets: list[str]) -> Iterator[tuple[ExitStack, threading.Event]]:
    """Yields a stack for what must be closed, and the signal to stop. A failure ends as a line of the log."""
    logs.configure(sys.stderr, log_level, secrets)
    if unknown := unknown_variables():
        log.warning("these variables are not settings, and are ignored", extra={"variables": unknown})
    try:
        with as_failure(secrets), stop_signal() as stop, ExitStack() as stack:
            yield stack, stop
    except Failure as failure:
        log.error(str(failure))
        raise SystemExit(2) from None
    except Exception:
        log.exception(
            f"a bug stopped the {name}; nothing is lost, and a restart goes on from the last commit"
        )
        raise SystemExit(2) from None
    log.info("stopped")


@contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """SIGTERM or Ctrl-C sets the event. A second one ends the process at once, as safely as any crash."""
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
    health = Health(login_refusal=partial(_login_refusal, current_cluster()))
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


def _login_refusal(cluster: Cluster | None) -> str | None:
    if cluster is None:
        return None
    refusal = cluster.connection.scout.last.refusal
    return refusal and logs.redacted(refusal, cluster.connection.secrets())
