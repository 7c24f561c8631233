"""The rules of conftest.py and needs.py, seen from a pytest run of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SAMPLE = """
import os
import pytest
from tests.needs import need

@pytest.fixture
def browser():
    pass

def test_tool():
    need("promtool", install="prometheus")

def test_shared(bootstrap_servers):
    assert bootstrap_servers == "given-by-the-shell"

def test_own(own_broker):
    pass

def test_page(browser):
    pass

def test_settings():
    assert "FAIRFILL_TOPIC_PREFIX" not in os.environ
"""


@pytest.fixture
def run_sample(tmp_path):
    """Runs SAMPLE on a machine with no programs at all."""
    (tmp_path / "test_sample.py").write_text(SAMPLE)

    def run(*arguments, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("FAIRFILL_")}
        bare = {"CI": "", "PATH": str(tmp_path), "PYTHONPATH": str(Path(__file__).parents[2])}
        options = ["-p", "tests.conftest", "-o", "markers=kafka", "-rs", "--color=no"]
        return subprocess.run(
            [sys.executable, "-m", "pytest", *options, *arguments],
            cwd=tmp_path,
            env={**inherited, **bare, **variables},
            capture_output=True,
            text=True,
        ).stdout

    return run


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", "2 passed, 3 skipped"), ("true", "1 failed, 2 passed, 2 errors")]
)
def test_a_missing_tool_skips_for_a_user_and_fails_under_ci(run_sample, ci, outcome):
    report = run_sample(CI=ci)
    assert outcome in report
    assert "install prometheus" in report
    assert "start Docker, or install Java 17" in report


def test_the_shell_chooses_the_broker_but_not_the_settings_of_the_service(run_sample):
    shell = {"FAIRFILL_TEST_BOOTSTRAP_SERVERS": "given-by-the-shell", "FAIRFILL_TOPIC_PREFIX": "prod."}
    assert "2 passed, 3 deselected" in run_sample("-k", "shared or settings", **shell)


def test_using_a_broker_marks_a_test_kafka(run_sample):
    assert "2 skipped, 3 deselected" in run_sample("-m", "kafka")


def test_using_a_browser_marks_a_test_slow(run_sample):
    assert "1 passed, 4 deselected" in run_sample("-m", "slow")
