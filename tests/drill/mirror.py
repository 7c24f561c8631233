"""The real MirrorMaker 2, with the settings that the manual shows."""

import hashlib
import re
import signal
import subprocess
import sys
from pathlib import Path

from tools.broker.java import JVM_OPTIONS
from tools.broker.tether import Tether
from tools.maven import copy_jars

_POM = Path(__file__).with_name("pom.xml")
_ROOT = _POM.parents[2]
_JARS = _ROOT / ".cache" / "mirror" / hashlib.sha256(_POM.read_bytes()).hexdigest()[:8]
_PAGE = _ROOT / "docs" / "reference" / "recovery.md"
# MirrorMaker asks for three replicas of each of these, and a cluster here has one node.
_REPLICAS = (
    "replication.factor",
    "checkpoints.topic.replication.factor",
    "heartbeats.topic.replication.factor",
    "offset-syncs.topic.replication.factor",
    "offset.storage.replication.factor",
    "status.storage.replication.factor",
    "config.storage.replication.factor",
)


class Mirror:
    """Copies from `east` to `west`. Any `changes` are lines that take the place of the manual's."""

    def __init__(self, east, west, folder, *changes):
        if not _JARS.is_dir():
            print("Fetching MirrorMaker 2 with Maven (first run only)", file=sys.stderr)
            copy_jars(_POM, _JARS)
        [shown] = re.findall(r"```properties\n(.*?)```", _PAGE.read_text(encoding="utf-8"), re.DOTALL)
        addresses = [f"east.bootstrap.servers = {east}", f"west.bootstrap.servers = {west}"]
        lines = [shown, *addresses, *(f"{name} = 1" for name in _REPLICAS), *changes]
        folder.mkdir()
        (folder / "mirror.properties").write_text("\n".join(lines) + "\n")
        java = ["java", *JVM_OPTIONS, f"-Djava.io.tmpdir={folder}", "-cp", str(_JARS / "*")]
        self._log = folder / "log"
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [*java, "org.apache.kafka.connect.mirror.MirrorMaker", "mirror.properties"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._tether = Tether('kill -9 "$1"', str(self._process.pid))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._tether.release()
        self._process.kill()
        self._process.wait()

    def check(self):
        assert self._process.poll() is None, f"MirrorMaker has ended:\n{self._log.read_text()[-3000:]}"

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)
