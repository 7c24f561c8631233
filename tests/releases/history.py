"""Earlier releases, taken from git's history and run by this interpreter with today's dependencies."""

import subprocess
from pathlib import Path

from tests.needs import need, unavailable

ROOT = Path(__file__).parents[2]
COMMITS = {"0.1.0": "9cb720dc648da90c68786f0e7df9e2b6a92db231"}


def recording(version, name):
    return Path(__file__).with_name(version) / name


def unpack(version, folder):
    """Returns the variables under which `python -m fairfill` and `import fairfill` are that release."""
    commit = COMMITS[version]
    command = [need("git"), "-C", ROOT, "archive", commit, "src", "pyproject.toml"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        unavailable(f"this checkout lacks commit {commit}, which is {version}: fetch the whole history")
    subprocess.run([need("tar"), "-xf", "-", "-C", folder], input=archive.stdout, check=True)
    # The program asks its package's metadata for its version, and would otherwise be told today's.
    metadata = folder / "src" / f"fairfill-{version}.dist-info" / "METADATA"
    metadata.parent.mkdir()
    metadata.write_text(f"Metadata-Version: 2.1\nName: fairfill\nVersion: {version}\n")
    return {"PYTHONPATH": str(folder / "src")}
