"""Java, and the broker's jars, which Maven resolves once into the checkout's cache."""

import hashlib
import re
import shutil
import subprocess
import sys

from tools.broker.node import KAFKA_VERSION, POM, BrokerError
from tools.maven import copy_jars

_CACHE = POM.parents[2] / ".cache" / "kafka"
_JARS = _CACHE / f"{KAFKA_VERSION}-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}"
_OLDEST_JAVA = 17


def missing_tools() -> list[str]:
    """What must still be installed before the broker can run on Java."""
    missing = []
    if _java_version() < _OLDEST_JAVA:
        missing.append(f"Java {_OLDEST_JAVA} or later")
    if not _JARS.is_dir() and not shutil.which("mvn"):
        missing.append("Maven")
    return missing


def classpath() -> str:
    if missing := missing_tools():
        raise BrokerError(f"to run Kafka, install {' and '.join(missing)}")
    if not _JARS.is_dir():
        _resolve()
    return str(_JARS / "*")


def _java_version() -> int:
    try:
        banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    except OSError:
        return 0
    found = re.search(r'version "(\d+)', banner)
    return int(found[1]) if found else 0


def _resolve() -> None:
    print(f"Fetching Apache Kafka {KAFKA_VERSION} with Maven (first run only)", file=sys.stderr)
    try:
        copy_jars(POM, _JARS)
    except RuntimeError as fault:
        raise BrokerError(str(fault)) from None
