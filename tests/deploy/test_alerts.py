import re
import subprocess

import yaml

from tests.deploy.manual import DEPLOY, page, section
from tests.needs import need

RUNBOOK = "reference/runbook.md"
FOLDER = DEPLOY / "prometheus"
[GROUP] = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
RULES = {rule["alert"]: rule for rule in GROUP["rules"]}


def promtool(*arguments):
    done = subprocess.run(
        [need("promtool", "prometheus"), *arguments], cwd=FOLDER, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_prometheus_takes_the_configuration_and_the_rules():
    promtool("check", "config", "prometheus.yml")


def test_each_alert_fires_when_it_should_and_only_then():
    promtool("test", "rules", "alerts_test.yml")


def test_each_alert_has_a_case_that_fires_and_one_that_does_not():
    tests = yaml.safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]
    cases = {
        (case["alertname"], bool(case["exp_alerts"])) for test in tests for case in test["alert_rule_test"]
    }
    assert cases == {(name, fires) for name in RULES for fires in (True, False)}


def test_each_alert_has_a_runbook_entry_and_points_to_it():
    assert re.findall(r"^### (Fairfill\w+)$", page(RUNBOOK), re.M) == list(RULES)
    for name, rule in RULES.items():
        assert rule["annotations"]["runbook"] == f"docs/{RUNBOOK}#{name.lower()}"
        assert section(RUNBOOK, name).lower().lstrip().startswith(rule["labels"]["severity"])
