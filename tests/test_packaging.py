import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from tests.needs import need

ROOT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tracked():
    """What a clone would hold. A file that was never added to git must not make a wheel work."""
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    names = run(need("git"), "ls-files", "-z", cwd=ROOT).split("\0")
    return [name for name in names if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def wheel(tracked, tmp_path_factory):
    source, dist = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("dist")
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", dist, ".", cwd=source)
    shutil.rmtree(source)
    [built] = dist.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The command, in an environment that holds only the wheel and what it depends on."""
    folder = tmp_path_factory.mktemp("venv")
    venv.create(folder, symlinks=True)
    install = ["install", "--no-compile", "--constraint", ROOT / "constraints.txt", wheel]
    run(*PIP, "--python", folder / "bin" / "python", *install, cwd=folder)
    return folder / "bin" / "fairfill"


def test_the_wheel_holds_all_of_the_package_and_nothing_else(tracked, wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {name.removeprefix("src/") for name in tracked if name.startswith("src/")}
    assert any(name.endswith(".avsc") for name in packed)


def test_the_wheel_finds_its_recommended_settings_by_name(installed, tmp_path):
    flags = ("--json", "--config", "recommended")
    outputs = run(installed, "replay", ROOT / "examples/day.jsonl", *flags, cwd=tmp_path).splitlines()
    assert json.loads(outputs[-1])["settings"]["rebook"] == "least-change"


def test_the_wheel_knows_time_zones_on_a_system_that_has_none(installed, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONTZPATH", "")
    flags = ("--client", "northwind", "--time-zone", "Pacific/Auckland")
    fills = run(installed, "fix", "read", ROOT / "examples/drop-copy.log", *flags, cwd=tmp_path).splitlines()
    assert json.loads(fills[0])["trade_date"] == "2026-12-15", "14:30 UTC is the next day there"


def test_the_wheel_and_its_runtime_dependencies_alone_run_the_demo(installed, tmp_path):
    shown = run(installed, "demo", cwd=tmp_path)

    assert "NEW" in shown, "a booking, read back from its topic"
    assert "swaps" in shown.lower(), "the metrics, read back from /metrics"
