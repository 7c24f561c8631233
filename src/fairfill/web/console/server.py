"""Runs the console in threads of its own."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from typing import Any

from flask import Flask
from waitress import wasyncore
from waitress.server import create_server

from fairfill.engine.task import Settings
from fairfill.files.messages import Failure, warn
from fairfill.kafka.topics import Cluster
from fairfill.web.console.site import THREADS, site
from fairfill.web.console.watch import Watch

LOOPBACK = "127.0.0.1"


@contextmanager
def console_at(
    host: str,
    port: int,
    cluster: Cluster,
    defaults: Settings,
    overdue_s: float,
    *,
    settings: str = "",
    checks_service: bool = False,
) -> Iterator[str]:
    """Serves the console, and yields its URL once it has read the topics. Port 0 means any free one.

    `settings` are the flags that end each command on its pages. The demo does not ask for `checks_service`,
    since it runs the service itself, on a cluster that does not keep a transaction's offsets.
    """
    with _listener(host, port) as listener:
        address, port, *_ = listener.getsockname()
        hosts = {"localhost", host.lower(), address} if ip_address(address).is_loopback else None
        if hosts is None:
            warn(f"the console has no login, so whoever can reach {host}:{port} sees every account's trades")
        watch = Watch(cluster, defaults)
        with (
            watch.running(checks_service=checks_service),
            serving(site(watch, overdue_s, hosts, settings), listener),
        ):
            yield f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"


def _listener(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as fault:
        raise Failure(f"cannot serve the console on {host}:{port}: {fault}") from None


@contextmanager
def serving(app: Flask, listener: socket.socket) -> Iterator[None]:
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns whenever a request waits.
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app, channels, sockets=[listener], threads=THREADS, max_request_body_size=1024
    )
    thread = threading.Thread(target=server.run, name="console", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown(timeout=3)
        # The loop ends when it has no channel left, and only its own thread may close them.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join()
