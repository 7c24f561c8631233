"""Earlier releases, taken from git's history and run by this interpreter with today's dependencies."""

import json
import lzma
import subprocess
from pathlib import Path

from tests.needs import need, unavailable

ROOT = Path(__file__).parents[2]
COMMITS = {
    "0.1.0": "9cb720dc648da90c68786f0e7df9e2b6a92db231",
    "0.2.0": "7009d1c5bdb23921e9ff87f9d1b489e5ef4f5dee",
}
LAST = list(COMMITS)[-1]


def recording(version, name):
    return Path(__file__).with_name(version) / name


def read(path):
    """A large recording is compressed, and has `.xz` after its name."""
    if not path.exists():
        path = path.with_name(f"{path.name}.xz")
    data = path.read_bytes()
    return json.loads(lzma.decompress(data) if path.suffix == ".xz" else data)


def numbers(version):
    return tuple(map(int, version.split(".")[:3]))


def schemas_of(version):
    """The folder with that version's .avsc files. A release that changed none has no folder of its own."""
    folders = {numbers(folder.name): folder for folder in (ROOT / "tests/schemas/released").iterdir()}
    return folders[max(since for since in folders if since <= numbers(version))]


def unpack(version, folder):
    """Returns the variables under which `python -m fairfill` and `import fairfill` are that release."""
    commit = COMMITS[version]
    command = [need("git"), "-C", ROOT, "archive", commit, "src", "examples", "pyproject.toml"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        unavailable(f"this checkout lacks commit {commit}, which is {version}: fetch the whole history")
    subprocess.run([need("tar"), "-xf", "-", "-C", folder], input=archive.stdout, check=True)
    # The program asks its package's metadata for its version, and would otherwise be told today's.
    metadata = folder / "src" / f"fairfill-{version}.dist-info" / "METADATA"
    metadata.parent.mkdir()
    metadata.write_text(f"Metadata-Version: 2.1\nName: fairfill\nVersion: {version}\n")
    return {"PYTHONPATH": str(folder / "src")}
