"""QuickFIX/J, as a judge of FIX messages that shares no code with fairfill."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tools.maven import maven

_HERE = Path(__file__).parent


def verdicts(messages: Sequence[bytes]) -> list[str]:
    """For each message of 4.2 or 4.4, "valid" or the objection. Each call takes seconds."""
    with tempfile.TemporaryDirectory() as folder:
        goal = "dependency:copy-dependencies", f"-DoutputDirectory={folder}"
        if (resolved := maven("-f", str(_HERE / "pom.xml"), *goal)).returncode:
            raise RuntimeError(f"Maven could not resolve QuickFIX/J:\n{resolved.stdout}{resolved.stderr}")
        command = ["java", "-XX:TieredStopAtLevel=1", "-cp", f"{folder}/*", str(_HERE / "Judge.java")]
        judged = subprocess.run(command, input=b"\n".join(messages), stdout=subprocess.PIPE, check=True)
    return judged.stdout.decode(errors="replace").splitlines()
