"""What can be checked of the image, the Compose file and the manifests with no engine and no cluster."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from fairfill.cli.archive import archive
from fairfill.cli.bridge import bridge
from fairfill.cli.console import console
from fairfill.cli.process import telemetry
from fairfill.cli.run import run
from fairfill.cli.settings import unknown_variables
from fairfill.cli.statement import statement
from tests.deploy.manual import DEPLOY, ROOT
from tests.needs import need, unavailable
from tools.broker.docker import IMAGE

KUBERNETES = DEPLOY / "kubernetes"
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def read(path):
    return yaml.safe_load(path.read_text())


SERVICES = read(DEPLOY / "compose.yaml")["services"]
POD = read(KUBERNETES / "statefulset.yaml")["spec"]["template"]["spec"]
POD_VARIABLES = dict(re.findall(r"^(\w+)=(.*)$", (KUBERNETES / "fairfill.env").read_text(), re.MULTILINE))


def lint(program, *arguments):
    path = shutil.which(program, path=Path(sys.executable).parent) or unavailable(
        f"{program} is not installed"
    )
    done = subprocess.run([path, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def settings_from(variables, monkeypatch):
    """The settings file is read from where the image takes it."""
    [(source, folder)] = re.findall(r"^COPY (src/\S+\.toml) (\S+)$", DOCKERFILE, re.MULTILINE)
    in_image = {folder + Path(source).name: str(ROOT / source)}
    for name, value in variables.items():
        monkeypatch.setenv(name, in_image.get(value, value))
    assert unknown_variables() == []
    return run.make_context("run", []).params


def test_the_compose_file_follows_its_specification():
    lint("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


@pytest.fixture(scope="module")
def built():
    """The manifests as `kubectl apply -k` would send them."""
    done = subprocess.run([need("kustomize"), "build", KUBERNETES], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), "it warns there of fields that are deprecated"
    return done.stdout


def test_every_manifest_is_in_the_kustomization():
    listing = read(KUBERNETES / "kustomization.yaml")
    listed = {*listing["resources"], *listing["configurations"], "kustomization.yaml"}
    assert listed == {path.name for path in KUBERNETES.glob("*.yaml")}


def test_the_built_manifests_follow_the_kubernetes_schemas(built, tmp_path):
    (tmp_path / "built.yaml").write_text(built)
    lint("kubernetes-validate", "--strict", tmp_path / "built.yaml")


def test_a_built_pod_has_the_pushed_image_and_the_generated_settings(built):
    objects = {each["kind"]: each for each in yaml.safe_load_all(built)}
    pod, settings = objects["StatefulSet"]["spec"]["template"]["spec"], objects["ConfigMap"]
    [image] = read(KUBERNETES / "kustomization.yaml")["images"]
    assert pod["containers"][0]["image"] == f"{image['newName']}:{image['newTag']}"
    assert settings["data"] == POD_VARIABLES
    assert pod["containers"][0]["envFrom"][0]["configMapRef"]["name"] == settings["metadata"]["name"]
    assert pod["volumes"][0]["configMap"]["name"] == settings["metadata"]["name"]
    assert settings["metadata"]["name"] != "fairfill", "without its hash, new settings would roll no pod"


def test_the_manifests_name_the_image_of_this_release():
    [image] = read(KUBERNETES / "kustomization.yaml")["images"]
    assert image["newTag"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_the_images_health_check_follows_healthz(monkeypatch):
    [line] = [line for line in DOCKERFILE.splitlines() if line.startswith("    CMD")]
    command = [sys.executable, *json.loads(line.split(maxsplit=1)[1])[1:]]
    with telemetry("127.0.0.1", 0) as (_, _, port):
        environment = os.environ | {"FAIRFILL_METRICS_PORT": str(port)}
        assert subprocess.run(command, env=environment).returncode == 0
        monkeypatch.setattr("fairfill.consumer.telemetry.health.STUCK_S", -1)
        assert subprocess.run(command, env=environment).returncode == 1


def test_compose_publishes_ports_on_loopback_only():
    hosts = {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", ())}
    assert hosts == {"127.0.0.1"}


def test_the_console_is_published_where_it_listens_and_no_further(built):
    name, *flags = SERVICES["console"]["command"]
    given = console.make_context(name, flags).params
    assert (given["host"], SERVICES["console"]["ports"]) == ("0.0.0.0", [f"127.0.0.1:9465:{given['port']}"])

    objects = {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(built)}
    pod, service = objects["Deployment", "fairfill-console"], objects["StatefulSet", "fairfill"]
    [own], [theirs] = (each["spec"]["template"]["spec"]["containers"] for each in (pod, service))
    assert (own["image"], own["envFrom"][0]) == (theirs["image"], theirs["envFrom"][0])
    assert console.make_context(own["args"][0], own["args"][1:]).params["host"] == "127.0.0.1"
    assert pod["spec"]["selector"] != service["spec"]["selector"]


def test_the_bridge_of_compose_has_valid_settings_and_is_scraped(monkeypatch):
    service = SERVICES["fix-bridge"]
    settings_from(service["environment"], monkeypatch)
    port = bridge.make_context("bridge", service["command"][2:]).params["metrics_port"]
    assert read(DEPLOY / "prometheus/bridges.example.yml") == [{"targets": [f"fix-bridge:{port}"]}]
    mount = "./prometheus/bridges.example.yml:/etc/prometheus/bridges.yml:ro"
    assert mount in SERVICES["prometheus"]["volumes"]


def test_the_bridge_is_built_with_the_image_and_settings_once_its_line_is_uncommented(tmp_path):
    folder = shutil.copytree(KUBERNETES, tmp_path / "kubernetes")
    listing = folder / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("# - fix-bridge", "- fix-bridge"))
    subprocess.run([need("kustomize"), "build", folder, "--output", tmp_path / "built.yaml"], check=True)
    lint("kubernetes-validate", "--strict", tmp_path / "built.yaml")
    pods = {
        each["metadata"]["name"]: each["spec"]["template"]["spec"]["containers"][0]
        for each in yaml.safe_load_all((tmp_path / "built.yaml").read_text())
        if each["kind"] == "StatefulSet"
    }
    own, theirs = pods["fairfill-fix"], pods["fairfill"]
    assert (own["image"], own["envFrom"][0]) == (theirs["image"], theirs["envFrom"][0])
    assert (own["args"], own["env"][1]["value"]) == (["fix", "bridge"], str(own["ports"][0]["containerPort"]))


@pytest.fixture
def both(tmp_path):
    """One build of the example overlay and its base, which has every component and a group id of its own."""
    base = shutil.copytree(DEPLOY, tmp_path / "deploy") / "kubernetes"
    listing = base / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("# - ", "- "))
    with (base / "fairfill.env").open("a") as variables:
        variables.write("FAIRFILL_GROUP_ID=production\n")
    base.with_name("kustomization.yaml").write_text("resources: [kubernetes, kubernetes-staging]")
    built = subprocess.check_output([need("kustomize"), "build", base.parent])
    return {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(built)}


def test_each_deployment_selects_its_own_pods_and_reads_its_own_secrets(both):
    for (kind, name), each in both.items():
        text = json.dumps(each)
        labels = re.findall(r'"app.kubernetes.io/name": "(.*?)"', text)
        secrets = re.findall(r'"secretRef": {"name": "(.*?)"', text)
        assert set(labels) == (
            set() if kind in ("ConfigMap", "PrometheusRule", "PersistentVolumeClaim") else {name}
        )
        assert secrets == ([name] if kind in ("StatefulSet", "Deployment", "CronJob") else [])
    assert ("StatefulSet", "fairfill-fix-staging") in both
    assert [name for kind, name in both if kind == "PrometheusRule"] == ["fairfill"]


@pytest.mark.parametrize("name", ["fairfill-archive", "fairfill-archive-staging"])
def test_each_nightly_job_has_its_own_volume_and_its_services_settings(both, name, tmp_path):
    pod = both["CronJob", name]["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    [own] = pod["containers"]
    [theirs] = both["StatefulSet", name.replace("-archive", "")]["spec"]["template"]["spec"]["containers"]
    assert (own["image"], own["envFrom"][0]) == (theirs["image"], theirs["envFrom"][0])
    assert pod["volumes"][1]["persistentVolumeClaim"] == {"claimName": name}
    (tmp_path / "job.yaml").write_text(
        yaml.safe_dump_all([both["CronJob", name], both["PersistentVolumeClaim", name]])
    )
    lint("kubernetes-validate", "--strict", tmp_path / "job.yaml")


@pytest.mark.parametrize("failing", ["archive", "statement", "neither"])
def test_the_nightly_job_takes_both_steps_and_fails_if_either_does(failing):
    job = read(KUBERNETES / "archive/cronjob.yaml")["spec"]["jobTemplate"]["spec"]
    *shell, script = job["template"]["spec"]["containers"][0]["command"]
    stand_ins = f'fairfill() {{ echo "$@"; [ "$1" != {failing} ]; }}; date() {{ echo 2026-12-14; }}\n'
    done = subprocess.run([*shell, stand_ins + script], capture_output=True, text=True)
    assert done.returncode == (0 if failing == "neither" else 1)
    kept, stated = (line.split() for line in done.stdout.splitlines())
    assert archive.make_context(kept[0], kept[1:]).params["folder"] == Path("/archive")
    assert statement.make_context(stated[0], stated[1:]).params["publish"]


def test_the_example_overlay_has_topics_and_a_group_of_its_own(both, monkeypatch):
    [container] = both["StatefulSet", "fairfill-staging"]["spec"]["template"]["spec"]["containers"]
    variables = both["ConfigMap", container["envFrom"][0]["configMapRef"]["name"]]["data"]
    settings = settings_from(variables, monkeypatch)
    assert (settings["topic_prefix"], settings["group_id"]) == ("fairfill-staging.", None)


@pytest.mark.parametrize("suffix", ["", "-staging"])
def test_a_bridges_job_is_named_after_its_services(both, suffix):
    [rule] = both["ServiceMonitor", f"fairfill-fix{suffix}"]["spec"]["endpoints"][0]["relabelings"]
    replacement = re.sub(r"\$\{(\d)\}", r"\\\1", rule["replacement"])
    assert re.fullmatch(rule["regex"], f"fairfill-fix{suffix}").expand(replacement) == f"fairfill{suffix}-fix"


def test_the_services_of_compose_find_one_another(monkeypatch):
    settings = settings_from(SERVICES["fairfill"]["environment"], monkeypatch)
    assert (
        f"://{settings['bootstrap_servers']},"
        in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    assert SERVICES["kafka"]["image"] == IMAGE, "the release that the tests run on"
    scrape, _ = read(DEPLOY / "prometheus/prometheus.yml")["scrape_configs"]
    assert scrape["static_configs"] == [{"targets": [f"fairfill:{settings['metrics_port']}"]}]
    [provider] = read(DEPLOY / "grafana/provisioning/dashboards/fairfill.yaml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


@pytest.mark.parametrize("probe", ["startupProbe", "livenessProbe", "readinessProbe"])
def test_only_readiness_depends_on_kafka(probe):
    """Or an outage, or a long restore, would become a loop of restarts."""
    path = POD["containers"][0][probe]["httpGet"]["path"]
    assert path == ("/readyz" if probe == "readinessProbe" else "/healthz")


def test_a_pod_runs_under_its_own_name_with_settings_that_are_valid(monkeypatch):
    [container] = POD["containers"]
    variables = {variable["name"]: variable for variable in container["env"]}
    assert variables["FAIRFILL_INSTANCE_ID"]["valueFrom"]["fieldRef"]["fieldPath"] == "metadata.name"
    assert POD["enableServiceLinks"] is False
    assert f"USER {POD['securityContext']['runAsUser']}:" in DOCKERFILE
    settings = settings_from(POD_VARIABLES, monkeypatch)
    assert settings["metrics_port"] == container["ports"][0]["containerPort"]


@pytest.mark.parametrize("variables", [SERVICES["fairfill"]["environment"], POD_VARIABLES])
def test_compose_and_kubernetes_run_with_the_recommended_settings(variables, monkeypatch):
    settings = settings_from(variables, monkeypatch)
    chosen = [settings[name] for name in ("rebook", "sharing", "quantity_rule", "output_schema")]
    assert chosen == ["least-change", "as-traded", "lottery", "latest"]
