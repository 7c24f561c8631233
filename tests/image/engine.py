"""Docker or Podman, through the command line that they share."""

import json
import shutil
import ssl
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from tools.broker import docker
from tools.broker.tether import Tether

IMAGE = "localhost/fairfill"
_DEBIAN_BASE = "localhost/fairfill-debian-base"
_RUN_OPTIONS = (
    "--pull=never",
    "--network=host",  # The brokers listen on loopback alone.
    "--no-healthcheck",  # Podman cannot schedule it without systemd, and would say so in the service's log.
    # As the Compose file and the manifests confine it.
    *("--read-only", "--cap-drop=ALL", "--security-opt=no-new-privileges"),
    # Podman otherwise asks for higher limits than some hosts grant.
    *("--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024"),
)


def find_engine():
    if docker.engine_answers():
        return "docker"
    assert shutil.which("podman"), "nothing here can build an image. Start Docker, or install Podman."
    return "podman"


def build(engine, on_debian):
    options = [f"--build-arg=BASE={_debian_base(engine)}"] if on_debian else []
    if engine == "podman":
        options.append("--format=docker")  # Podman's own format drops the health check.
    show(engine, "build", "--network=host", *options, f"--tag={IMAGE}", Path(__file__).parents[2])


@contextmanager
def container(engine, environment):
    """Yields a name, and the command that runs the image under it. It is gone once the block ends."""
    name = f"fairfill-{uuid.uuid4().hex[:12]}"
    variables = [f"--env={key}={value}" for key, value in environment.items()]
    tether = Tether('"$1" rm --force "$2"', engine, name)
    try:
        yield name, [engine, "run", f"--name={name}", *_RUN_OPTIONS, *variables, IMAGE]
    finally:
        subprocess.run([engine, "rm", "--force", name], capture_output=True)
        tether.release()


def check_health(engine, name):
    """Runs the image's own check, once, in the container of that name."""
    [about] = json.loads(subprocess.check_output([engine, "image", "inspect", IMAGE]))
    check = about["Config"].get("Healthcheck") or about.get("Healthcheck")  # Docker's place, then Podman's
    assert check, "the image has no health check"
    show(engine, "exec", name, *check["Test"][1:])


def show(*command):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    assert done.returncode == 0, f"`{' '.join(map(str, command))}` exited with {done.returncode}"


def _debian_base(engine):
    """For a machine that reaches Debian's packages but no registry of images. It is made only once."""
    if subprocess.run([engine, "image", "inspect", _DEBIAN_BASE], capture_output=True).returncode == 0:
        return _DEBIAN_BASE
    assert shutil.which("mmdebstrap"), "--debian-base needs mmdebstrap; install it"
    options = ["--variant=minbase", "--include=python3-pip,python3-venv,python-is-python3,ca-certificates"]
    # Such a machine often reaches its package index through a proxy with a private certificate authority.
    if trusted := ssl.get_default_verify_paths().cafile:
        options.append(f"--customize-hook=upload '{trusted}' /etc/ssl/certs/ca-certificates.crt")
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "base.tar")
        show("mmdebstrap", *options, "bookworm", archive)  # Its Python is 3.11, like the usual base's.
        show(engine, "import", archive, _DEBIAN_BASE)
    return _DEBIAN_BASE
