"""A throwaway PostgreSQL on loopback, from the programs that are installed."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.broker.node import LOOPBACK, free_port
from tools.broker.tether import Tether

_START_SECONDS = 60


def programs() -> Path | None:
    """Finds the folder of the server's programs, which Debian keeps off the PATH."""
    if initdb := shutil.which("initdb"):
        return Path(initdb).resolve().parent
    return max((path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None)


@dataclass(frozen=True)
class Postgres:
    """It asks for no password."""

    programs: Path
    port: int
    user: str = "postgres"

    @property
    def url(self) -> str:
        return f"postgresql://{LOOPBACK}:{self.port}/postgres?user={self.user}"

    def psql(self, script: str, **variables: str) -> str:
        """Runs the script, and returns its rows with no heading. An error raises RuntimeError."""
        settings = [f"--set={name}={value}" for name, value in {"ON_ERROR_STOP": "1", **variables}.items()]
        command = [str(self.programs / "psql"), "--no-psqlrc", "--no-align", "--tuples-only", *settings]
        url = f"{self.url}&client_encoding=UTF8"
        done = subprocess.run([*command, url], input=script, capture_output=True, encoding="utf-8")
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout


@contextmanager
def postgres() -> Iterator[Postgres]:
    folder = programs()
    if folder is None:
        raise RuntimeError("install PostgreSQL; on Debian or Ubuntu: apt-get install postgresql")
    server = Postgres(folder, free_port())
    # PostgreSQL refuses to run as root.
    owner = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="fairfill-postgres-") as home, tempfile.TemporaryFile() as log:
        if owner:
            shutil.chown(home, owner)
        initdb = [str(folder / "initdb"), "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        done = subprocess.run([*initdb, "-U", server.user, "data"], cwd=home, user=owner, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"PostgreSQL could not make its storage:\n{done.stderr.decode()}")
        command = [str(folder / "postgres"), "-D", "data", "-h", LOOPBACK, "-p", str(server.port), "-k", ""]
        process = subprocess.Popen(command, cwd=home, user=owner, stdout=log, stderr=log)
        tether = Tether('kill -QUIT "$1"; sleep 1; rm -rf "$2"', str(process.pid), home)
        try:
            deadline = time.monotonic() + _START_SECONDS
            while subprocess.run([str(folder / "pg_isready"), "--quiet", "--dbname", server.url]).returncode:
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RuntimeError(f"PostgreSQL did not start:\n{log.read().decode()[-3000:]}")
                time.sleep(0.05)
            yield server
        finally:
            tether.release()
            process.send_signal(signal.SIGQUIT)  # Unlike a kill, this ends its children too.
            process.wait()
