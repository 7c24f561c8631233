"""Records a release by running it: `python -m tests.releases.record VERSION`.

Add the release's commit to history.py first. A recording is never edited, nor made again to pass a test.
It records the surface, the stored state, the output for every example, and what is served on a broker of
its own. The schemas are copied when they change, as tests/schemas/test_compatibility.py demands.
"""

import json
import lzma
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.releases import examples, served
from tests.releases.history import ROOT, recording, unpack
from tests.service import Deployment
from tools.broker import JavaBroker

LARGEST_PLAIN_BYTES = 50_000


def record(version, folder):
    release = unpack(version, folder)

    def printed_by(module):
        command = [sys.executable, "-m", f"tests.releases.{module}"]
        return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | release))

    write(recording(version, "surface.json"), printed_by("surface"))
    for name, story in printed_by("partition").items():
        write(recording(version, f"stories/{name}.json"), story)
    write(recording(version, "examples.json"), examples.recorded(folder, release))
    with JavaBroker() as broker, Deployment(broker.bootstrap_servers, "recorded.", folder) as deployment:
        deployment.environment |= release
        write(
            recording(version, "served.json"), dict(sorted(served.facts(deployment.create_topics()).items()))
        )


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    data = f"{json.dumps(content, indent=0)}\n".encode()
    # The surface stays plain, so that it can be searched for a name.
    if len(data) > LARGEST_PLAIN_BYTES and path.stem != "surface":
        path, data = path.with_suffix(".json.xz"), lzma.compress(data)
    with path.open("xb") as file:
        file.write(data)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(sys.argv[1], Path(scratch))
