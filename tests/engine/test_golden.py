import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from fairfill.engine.task import ENGINE_VERSION, FIRST_ENGINE, SECOND_ENGINE

HERE = Path(__file__).parent


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_results_change_only_with_the_engine_version_and_never_with_the_hash_seed(hash_seed):
    run = subprocess.run(
        [sys.executable, "-m", "tests.engine.golden"],
        cwd=HERE.parents[1],
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
        capture_output=True,
        check=True,
    )
    recorded = json.loads((HERE / "golden.json").read_text())
    assert list(recorded) == [FIRST_ENGINE, SECOND_ENGINE, ENGINE_VERSION]
    assert json.loads(run.stdout) == recorded, (
        "If the change is meant, raise ENGINE_VERSION, and add what `python -m tests.engine.golden` prints "
        "to golden.json. The digests of a released version stay as they are."
    )
