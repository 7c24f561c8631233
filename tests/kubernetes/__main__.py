"""Applies the manifests to a real API server, in namespaces that enforce Pod Security `restricted`."""

import json
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.deploy.manual import DEPLOY, ROOT
from tests.kubernetes.server import api_server

LAST_RELEASE, LAST_RELEASE_COMMIT = "0.2.0", "7009d1c"
WORKLOADS = {"fairfill", "fairfill-console", "fairfill-fix"}


def restricted_namespace(kubectl, name):
    """Returns a kubectl that works in a new namespace, and that fails at any warning."""
    kubectl("create", "namespace", name)
    kubectl("label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted")
    # No controller runs here to make it.
    kubectl("create", "serviceaccount", "default", "--namespace", name)
    return partial(kubectl, "--namespace", name, "--warnings-as-errors")


def with_components(folder):
    """Uncomments every component of a copy of the manifests, as an operator would."""
    listing = folder / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("# components:", "components:").replace("# - ", "- "))
    return folder


def last_release(folder):
    archive = subprocess.run(
        ["git", "archive", LAST_RELEASE_COMMIT, "deploy/kubernetes"], cwd=ROOT, capture_output=True
    )
    assert archive.returncode == 0, f"the checkout needs its history, for the manifests of {LAST_RELEASE}"
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder / "deploy/kubernetes"


def found(kubectl, kinds, *flags):
    return json.loads(kubectl("get", kinds, "--output=json", *flags).stdout)["items"]


def name_of(thing):
    return thing["metadata"]["name"]


def pod_of(workload):
    template = workload["spec"]["template"]
    metadata = {"name": name_of(workload), "labels": template["metadata"]["labels"]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]}


def create_pods(kubectl, expected):
    """Pod Security refuses only pods, and never a workload, so each template is made into one."""
    workloads = found(kubectl, "statefulsets,deployments")
    assert set(map(name_of, workloads)) == expected, list(map(name_of, workloads))
    for workload in workloads:
        kubectl("create", "--filename=-", stdin=json.dumps(pod_of(workload)))


def shared(kubectl):
    """Lists each selector that does not match just its namesake, and each Secret that is not a pod's own."""
    faults = []
    for thing in found(kubectl, "statefulsets,deployments,services,poddisruptionbudgets,servicemonitors"):
        selector = thing["spec"]["selector"]
        labels = ",".join(f"{key}={value}" for key, value in selector.get("matchLabels", selector).items())
        kind = "services" if thing["kind"] == "ServiceMonitor" else "pods"
        matched = list(map(name_of, found(kubectl, kind, "--selector", labels)))
        if matched != [name_of(thing)]:
            faults.append(f"{thing['kind']} {name_of(thing)} selects {matched}")
    for pod in found(kubectl, "pods"):
        [container] = pod["spec"]["containers"]
        [secret] = (source["secretRef"]["name"] for source in container["envFrom"] if "secretRef" in source)
        if secret != name_of(pod):
            faults.append(f"Pod {name_of(pod)} reads the Secret {secret}")
    return faults


def suffixed(base, suffix):
    """Returns an overlay that does nothing but rename."""
    folder = base.with_name(f"overlay{suffix}")
    folder.mkdir()
    (folder / "kustomization.yaml").write_text(f"resources: [../{base.name}]\nnameSuffix: {suffix}\n")
    return folder


def check_base(kubectl):
    kubectl("apply", "--kustomize", DEPLOY / "kubernetes")
    create_pods(kubectl, WORKLOADS - {"fairfill-fix"})
    print("The base applies as shipped, and its pods are admitted.")

    [service] = found(kubectl, "statefulsets")
    pod = pod_of(service)
    pod["metadata"]["name"] = "lax"
    del pod["spec"]["containers"][0]["securityContext"]["capabilities"]
    refusal = kubectl("create", "--filename=-", stdin=json.dumps(pod), check=False).stderr
    assert 'violates PodSecurity "restricted' in refusal, f"admission let a lax pod pass: {refusal}"
    print("  It can fail: the same pod is refused if it keeps its capabilities.")


def check_overlays(kubectl, today):
    for folder in today, today.with_name("kubernetes-staging"), suffixed(today, "-b"):
        kubectl("apply", "--kustomize", folder)
    create_pods(kubectl, {name + suffix for name in WORKLOADS for suffix in ("", "-staging", "-b")})
    assert not (faults := shared(kubectl)), "\n".join(faults)
    print("With the bridge and monitoring, the base and two overlays share no pod, Service or Secret.")

    jobs = found(kubectl, "cronjobs")
    assert len(jobs) == 3, list(map(name_of, jobs))
    for job in jobs:
        pod = pod_of(job | {"spec": job["spec"]["jobTemplate"]["spec"]})
        kubectl("create", "--filename=-", stdin=json.dumps(pod))
    assert not (faults := shared(kubectl)), "\n".join(faults)
    print("Each has a nightly job, whose pod is admitted and reads a Secret of its own.")

    [rules, *_] = found(kubectl, "prometheusrules")
    rules["spec"]["groups"][0]["rules"][0]["lables"] = {}
    refusal = kubectl("replace", "--filename=-", stdin=json.dumps(rules), check=False).stderr
    assert "unknown field" in refusal, f"a misspelt field passed: {refusal}"
    print("  It can fail: a rule with a misspelt field is refused.")


def check_upgrade(kubectl, old, today):
    kubectl("apply", "--kustomize", old)
    kubectl("apply", "--kustomize", today)
    create_pods(kubectl, WORKLOADS)
    assert not (faults := shared(kubectl)), "\n".join(faults)
    print(f"Today's manifests apply over those of {LAST_RELEASE}, and their pods are admitted.")

    [service, _] = found(kubectl, "statefulsets")
    service["spec"]["selector"]["matchLabels"]["more"] = "yes"
    service["spec"]["template"]["metadata"]["labels"]["more"] = "yes"
    refusal = kubectl("apply", "--filename=-", stdin=json.dumps(service), check=False).stderr
    assert "Forbidden" in refusal, f"a new selector passed: {refusal}"
    print("  It can fail: an upgrade that changes a selector is refused.")


def check_old_overlay(kubectl, old, today):
    for folder in old, suffixed(old, "-old"):
        kubectl("apply", "--kustomize", folder)
    create_pods(kubectl, {name + suffix for name in WORKLOADS for suffix in ("", "-old")})
    faults = shared(kubectl)
    assert "Service fairfill selects ['fairfill', 'fairfill-old']" in faults, faults
    assert "Pod fairfill-old reads the Secret fairfill" in faults, faults
    print(f"The search for sharing can fail: it finds {len(faults)} faults in an overlay of {LAST_RELEASE}.")

    overlay = suffixed(today, "-old")
    assert "Forbidden" in kubectl("apply", "--kustomize", overlay, "--dry-run=server", check=False).stderr
    names = [f"{name}-old" for name in WORKLOADS]
    kubectl("delete", "statefulset,deployment", *names, "--ignore-not-found")
    kubectl("apply", "--kustomize", overlay)
    print("  Such an overlay takes today's manifests once its workloads are deleted.")


def main():
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory(prefix="fairfill-kubernetes-") as name:
        folder = Path(name)
        today = with_components(shutil.copytree(DEPLOY, folder / "today") / "kubernetes")
        old = with_components(last_release(folder))
        with api_server(folder) as kubectl:
            version = json.loads(kubectl("get", "--raw", "/version").stdout)["gitVersion"]
            print(f"Kubernetes {version} is serving on loopback.")
            kubectl("apply", "--filename", Path(__file__).with_name("definitions.yaml"))
            kubectl("wait", "--for=condition=Established", "customresourcedefinitions", "--all")
            check_base(restricted_namespace(kubectl, "base"))
            check_overlays(restricted_namespace(kubectl, "overlays"), today)
            check_upgrade(restricted_namespace(kubectl, "upgrade"), old, today)
            check_old_overlay(restricted_namespace(kubectl, "old-overlay"), old, today)


if __name__ == "__main__":
    try:
        main()
    except (AssertionError, OSError, subprocess.SubprocessError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
