"""Apache Kafka as a child process on the local Java."""

import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from tools.broker import jars
from tools.broker.node import (
    HEAP_OPTIONS,
    LOOPBACK,
    READY_LOG_LINE,
    BrokerError,
    check_port_is_free,
    free_port,
    server_properties,
)
from tools.broker.tether import Tether

_CLUSTER_ID = "ZmFpcmZpbGwtZGV2LWthZg"  # any 16 bytes in base64
_START_SECONDS = 120
_STOP_SECONDS = 60
JVM_OPTIONS = (
    *HEAP_OPTIONS,
    # On few cores, the optimising compiler and a concurrent collector cost more than they return.
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",  # logs READY_LOG_LINE
)


class JavaBroker:
    """One KRaft node on loopback. `with` starts it, and on leaving ends it and deletes its data.

    In between, `stop` or `kill` and then `start` restart it with the same data and ports.

    `listeners` are security protocols to serve beside PLAINTEXT, such as "SASL_SSL", each on a port of
    its own (see `address`). `properties` add to or override the server's. `format_arguments` go to
    `kafka-storage format`, for example `["--add-scram", "SCRAM-SHA-256=[name=a,password=b]"]`.
    """

    def __init__(
        self,
        port: int | None = None,
        *,
        controller_port: int | None = None,
        listeners: Sequence[str] = (),
        properties: Mapping[str, str] | None = None,
        format_arguments: Sequence[str] = (),
    ) -> None:
        self._ports = {"PLAINTEXT": port or free_port()}
        for protocol in listeners:
            self._ports[protocol] = free_port(other_than=self._ports.values())
        controller_port = controller_port or free_port(other_than=self._ports.values())
        self._properties = {**server_properties(self._ports, controller_port), **(properties or {})}
        self._format_arguments = format_arguments
        self._home: Path | None = None
        self._running: tuple[subprocess.Popen[bytes], Tether] | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def bootstrap_servers(self) -> str:
        return self.address("PLAINTEXT")

    def address(self, protocol: str) -> str:
        return f"{LOOPBACK}:{self._ports[protocol]}"

    def log(self) -> str:
        """The broker's warnings and errors since it last started."""
        return (self._home / "log").read_text(errors="replace") if self._home else ""

    @property
    def data(self) -> Path:
        """The folder of its logs of records."""
        if self._home is None:
            raise BrokerError("the broker has not been started")
        return self._home / "data"

    def start(self) -> None:
        """Return once the broker serves clients."""
        self.launch()
        self.wait_until_ready()

    def format(self) -> Path:
        """Make its storage, unless it has some."""
        if self._home is None:
            for port in self._ports.values():
                check_port_is_free(port)
            classpath = jars.classpath()
            self._home = Path(tempfile.mkdtemp(prefix="fairfill-kafka-"))
            self._format(classpath, self._home)
        return self._home

    def launch(self) -> None:
        if self._running:
            raise BrokerError("the broker is already running")
        home = self.format()
        for port in self._ports.values():
            check_port_is_free(port)
        self._launch(jars.classpath(), home, "kafka.Kafka", "server.properties")

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while READY_LOG_LINE not in self.log():
            if not self._running or self._running[0].poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise self._failure("did not start")
            time.sleep(0.05)

    def wait(self) -> None:
        """Block while the broker runs. It never ends of its own accord unless it has failed."""
        self.reap()
        raise self._failure("stopped")

    def stop(self) -> None:
        """Shut down cleanly, as an operator would."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        """End the process with no warning, as a crash would."""
        self._end(signal.SIGKILL)

    def freeze(self) -> None:
        """Leave its connections open and answer nothing, as when its host or its network goes."""
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal(signal.SIGCONT)

    def close(self) -> None:
        """End the broker and delete its data."""
        self.kill()
        if self._home:
            shutil.rmtree(self._home)
            self._home = None

    def reap(self, timeout_seconds: float | None = None) -> None:
        """Block until the process has ended."""
        if self._running:
            process, tether = self._running
            process.wait(timeout_seconds)
            tether.release()
            self._running = None

    def _format(self, classpath: str, home: Path) -> None:
        properties = {"log.dirs": str(home / "data"), **self._properties}
        write_properties(home / "server.properties", properties)
        arguments = ["--cluster-id", _CLUSTER_ID, "--config", "server.properties", *self._format_arguments]
        process = self._launch(classpath, home, "kafka.tools.StorageTool", "format", *arguments)
        self.reap(_START_SECONDS)
        if process.returncode:
            raise self._failure("could not format its storage")

    def _launch(self, classpath: str, home: Path, *arguments: str) -> subprocess.Popen[bytes]:
        with (home / "log").open("wb") as log:
            process = subprocess.Popen(
                # The codecs unpack native libraries into tmpdir, and a killed JVM leaves them there.
                ["java", *JVM_OPTIONS, f"-Djava.io.tmpdir={home}", "-cp", classpath, *arguments],
                cwd=home,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C is for the parent to act on
            )
        self._running = process, Tether('kill -9 "$1"; sleep 1; rm -rf "$2"', str(process.pid), str(home))
        return process

    def _signal(self, number: int) -> None:
        if self._running:
            self._running[0].send_signal(number)

    def _end(self, signal_number: int) -> None:
        self._signal(signal_number)
        self.reap(_STOP_SECONDS)

    def _failure(self, what: str) -> BrokerError:
        lines = [line for line in self.log().splitlines() if not line.startswith("\t")]  # no stack frames
        return BrokerError("\n".join([f"Kafka {what}. Its log ends:", *lines[-20:]]))


def write_properties(path: Path, properties: Mapping[str, str]) -> None:
    path.write_text("".join(f"{name}={_escaped(value)}\n" for name, value in properties.items()))


def _escaped(value: str) -> str:
    """A properties file is Latin-1 with one line to a value, while a PEM key has many."""
    units = memoryview(value.encode("utf-16")[2:]).cast("H")
    return "".join(
        chr(unit) if 32 <= unit < 127 and unit != ord("\\") else f"\\u{unit:04x}" for unit in units
    )
