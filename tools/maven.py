"""Runs Maven, one at a time: it does not lock its local repository, which parallel tests share."""

import fcntl
import subprocess
import tempfile
from pathlib import Path


def maven(*arguments: str, cwd: Path | str | None = None) -> subprocess.CompletedProcess[str]:
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return subprocess.run(["mvn", "-B", "-q", *arguments], cwd=cwd, capture_output=True, text=True)


def copy_jars(pom: Path, folder: Path, *arguments: str) -> None:
    """Fills a new folder with the jars that the pom needs to run, or raises RuntimeError."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Renamed into place when whole, so an interrupted or concurrent run never sees half the jars.
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        staged = Path(scratch, "jars")
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", f"-DoutputDirectory={staged}"]
        done = maven("-f", str(pom), *goal, *arguments)
        if done.returncode:
            raise RuntimeError(f"Maven could not resolve the jars of {pom}:\n{done.stdout}{done.stderr}")
        try:
            staged.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
