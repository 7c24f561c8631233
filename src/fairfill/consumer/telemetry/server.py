"""Serves /metrics, /healthz and /readyz."""

import logging
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler

from fairfill.consumer.telemetry.health import Health


@contextmanager
def serving(host: str, port: int, metrics: CollectorRegistry, health: Health) -> Iterator[int]:
    """Yields the port, which the system chooses if asked for 0. Raises OSError if it cannot be had."""
    checks = {"/healthz": health.why_dead, "/readyz": health.why_unready}

    class Handler(MetricsHandler):
        registry = metrics
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path in checks:
                fault = checks[path]()
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK, fault or "ok")
            else:
                self._reply(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")

        def _reply(self, status: HTTPStatus, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def server_bind(self) -> None:
            TCPServer.server_bind(self)  # HTTPServer's own looks the host up in DNS, which can hang.

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A scraper that hangs up is not worth a traceback among the JSON logs."""
            if not isinstance(sys.exception(), OSError):
                logging.getLogger("fairfill").exception("a bug failed a request for metrics or health")

    with Server((host, port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="telemetry", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
