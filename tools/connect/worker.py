"""Kafka Connect in standalone mode, as a child process that is given connectors through its REST API."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request

from tools.broker.java import JVM_OPTIONS, write_properties
from tools.broker.node import LOOPBACK, free_port
from tools.broker.tether import Tether
from tools.maven import copy_jars
from tools.registry.gate import DIRECT

_POM = Path(__file__).with_name("pom.xml")
_CACHE = _POM.parents[2] / ".cache" / "connect" / hashlib.sha256(_POM.read_bytes()).hexdigest()[:8]
_START_SECONDS = 300
_BYTES = "org.apache.kafka.connect.converters.ByteArrayConverter"
_PROPERTIES = {
    "key.converter": _BYTES,
    "value.converter": _BYTES,
    "offset.storage.file.filename": "offsets",
    "offset.flush.interval.ms": "1000",
    "config.providers": "env",
    "config.providers.env.class": "org.apache.kafka.common.config.provider.EnvVarConfigProvider",
}


@dataclass(frozen=True)
class ConnectWorker:
    url: str
    process: subprocess.Popen[bytes]
    log: Path

    def add(self, connector: Mapping[str, Any]) -> None:
        """Takes a connector's `name` and `config`, as Connect's REST API does."""
        self._call("/connectors", connector)

    def check(self) -> None:
        """Raises RuntimeError if the worker, a connector or a task has failed."""
        for name, about in self._call("/connectors?expand=status").items():
            for part in about["status"]["connector"], *about["status"]["tasks"]:
                if part["state"] == "FAILED":
                    raise RuntimeError(f"connector {name} has failed:\n{_without_frames(part['trace'])}")

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError, RuntimeError):
                self._call("/health")
                return
            time.sleep(0.2)
        said = _without_frames(self.log.read_text(errors="replace"))
        raise RuntimeError(f"Kafka Connect did not start. Its log ends:\n{said[-3000:]}")

    def _call(self, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = Request(self.url + path, data, {"Content-Type": "application/json"})
        try:
            with DIRECT.open(request, timeout=120) as response:
                return json.load(response)
        except HTTPError as error:
            raise RuntimeError(f"Kafka Connect refuses {path}: {error.read().decode()}") from None


@contextmanager
def connect_worker(
    bootstrap_servers: str, plugins: Sequence[str], environment: Mapping[str, str] | None = None
) -> Iterator[ConnectWorker]:
    """Each plugin is a profile of `pom.xml`. A connector reads `environment` as `${env:NAME}`."""
    classpath, port = _jars("runtime") / "*", free_port()
    with tempfile.TemporaryDirectory(prefix="fairfill-connect-") as folder:
        home = Path(folder)
        (home / "plugins").mkdir()
        for name in plugins:
            (home / "plugins" / name).symlink_to(_jars(name))
        url = f"http://{LOOPBACK}:{port}"
        own = {"bootstrap.servers": bootstrap_servers, "listeners": url, "plugin.path": str(home / "plugins")}
        write_properties(home / "worker.properties", _PROPERTIES | own)
        java = ["java", *JVM_OPTIONS, f"-Djava.io.tmpdir={home}", "-cp", str(classpath)]
        with (home / "log").open("wb") as log:
            process = subprocess.Popen(
                [*java, "org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties"],
                cwd=home,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        tether = Tether('kill -9 "$1"; sleep 1; rm -rf "$2"', str(process.pid), folder)
        try:
            worker = ConnectWorker(url, process, home / "log")
            worker.wait_until_ready()
            yield worker
        finally:
            tether.release()
            process.kill()
            process.wait()


def _jars(profile: str) -> Path:
    folder = _CACHE / profile
    if not folder.is_dir():
        print(f"Fetching Kafka Connect's {profile} with Maven (first run only)", file=sys.stderr)
        copy_jars(_POM, folder, "-P", profile)
    return folder


def _without_frames(log: str) -> str:
    return "\n".join(line for line in log.splitlines() if not line.startswith("\t"))
