"""A throwaway Kubernetes API server and its etcd, on loopback. There is no node, so no pod ever runs."""

import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

from tests.deploy.manual import ROOT
from tests.service import wait_for
from tools.broker import free_port
from tools.broker.node import LOOPBACK

PROGRAMS = ("etcd", "kube-apiserver", "kubectl")
PACKAGES = ("etcd", "kubernetes-server=1.34", "kubernetes-client=1.34")
PREFIX = ROOT / ".cache/kubernetes"


def find_programs():
    """Returns the path of each, and first installs them into the checkout if any is missing."""
    path = os.pathsep.join([str(PREFIX / "bin"), os.environ["PATH"]])
    if not all(shutil.which(name, path=path) for name in PROGRAMS):
        assert shutil.which("micromamba"), f"install {', '.join(PROGRAMS)}, or micromamba to fetch them with"
        print(f"Installing {', '.join(PROGRAMS)} from conda-forge into {PREFIX}")
        channel = ["--override-channels", "--channel", "conda-forge"]
        command = ["micromamba", "create", "--quiet", "--yes", "--prefix", PREFIX, *channel, *PACKAGES]
        subprocess.run(command, check=True)
    return {name: shutil.which(name, path=path) for name in PROGRAMS}


@contextmanager
def api_server(folder):
    """Yields a function that runs kubectl against this server, and that knows of no other."""
    programs, token = find_programs(), secrets.token_hex()
    # The shell's KUBECONFIG, ETCD_* and proxies must not reach these programs.
    environment = {"HOME": str(folder), "PATH": os.environ["PATH"]}
    ports = set()
    while len(ports) < 3:
        ports.add(free_port())
    client_port, peer_port, api_port = ports
    clients, peers = f"http://{LOOPBACK}:{client_port}", f"http://{LOOPBACK}:{peer_port}"
    (folder / "tokens.csv").write_text(f"{token},tester,tester,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", folder / "accounts.key"], check=True, capture_output=True)
    _write_kubeconfig(folder, api_port, token)
    flags = {
        "etcd": [
            "--data-dir=etcd",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        ],
        "kube-apiserver": [
            f"--etcd-servers={clients}",
            f"--bind-address={LOOPBACK}",
            f"--advertise-address={LOOPBACK}",
            f"--secure-port={api_port}",
            "--endpoint-reconciler-type=none",  # An endpoint may not be on loopback.
            "--cert-dir=certificates",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.0.0.0/24",
            f"--service-account-issuer=https://{LOOPBACK}:{api_port}",
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
        ],
    }

    def kubectl(*arguments, stdin=None, check=True):
        command = [programs["kubectl"], "--kubeconfig", folder / "kubeconfig", *arguments]
        done = subprocess.run(
            command, input=stdin, env=environment, capture_output=True, text=True, timeout=120
        )
        assert not check or done.returncode == 0, f"kubectl {' '.join(map(str, arguments))}: {done.stderr}"
        return done

    with ExitStack() as stack:
        servers = {}
        for name, own in flags.items():
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            command = [programs[name], *own]
            servers[name] = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
            stack.callback(servers[name].wait)
            stack.callback(servers[name].kill)

        def is_ready():
            for name, server in servers.items():
                assert server.poll() is None, (folder / f"{name}.log").read_text()[-2000:]
            return kubectl("get", "--raw", "/readyz", check=False).returncode == 0

        wait_for(is_ready, "the API server to start", timeout_s=180)
        yield kubectl


def _write_kubeconfig(folder, port, token):
    cluster = {
        "server": f"https://{LOOPBACK}:{port}",
        "certificate-authority": str(folder / "certificates/apiserver.crt"),
    }
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "throwaway", "cluster": cluster}],
        "users": [{"name": "tester", "user": {"token": token}}],
        "contexts": [{"name": "throwaway", "context": {"cluster": "throwaway", "user": "tester"}}],
        "current-context": "throwaway",
    }
    (folder / "kubeconfig").write_text(json.dumps(config))
