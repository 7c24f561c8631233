import re
import subprocess

import yaml

from tests.deploy.manual import DEPLOY, page, section
from tests.needs import need

RUNBOOK = "reference/runbook.md"
FOLDER = DEPLOY / "prometheus"
ALERTS = (FOLDER / "alerts.yml").read_text()
[GROUP] = yaml.safe_load(ALERTS)["groups"]
RULES = {rule["alert"]: rule for rule in GROUP["rules"] if "alert" in rule}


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
        link = '{{ query "fairfill:runbook:info" | first | label "url" }}#' + name.lower()
        assert rule["annotations"]["runbook"] == link
        assert rule["annotations"]["description"], "the first step, for a pager that can open no link"
        assert section(RUNBOOK, name).lower().lstrip().startswith(rule["labels"]["severity"])


def test_one_setting_makes_a_link_absolute(tmp_path):
    assert ALERTS.count(f"docs/{RUNBOOK}") == 1
    url = "https://wiki.example/runbook"
    (tmp_path / "alerts.yml").write_text(ALERTS.replace(f"docs/{RUNBOOK}", url))
    cases = yaml.safe_load((FOLDER / "alerts_test.yml").read_text().replace(f"docs/{RUNBOOK}", url))
    cases["tests"] = cases["tests"][:1]
    assert f"{url}#fairfilldown" in str(cases)
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    promtool("test", "rules", tmp_path / "cases.yml")


def test_the_shipped_configuration_has_no_bridge_to_miss():
    _, bridge = yaml.safe_load((FOLDER / "prometheus.yml").read_text())["scrape_configs"]
    assert bridge == {"job_name": "fairfill-fix", "file_sd_configs": [{"files": ["bridges.yml"]}]}
    assert not (FOLDER / "bridges.yml").exists()


def test_the_prometheus_rule_has_the_same_rules():
    written = yaml.safe_load((DEPLOY / "kubernetes/monitoring/rules.yaml").read_text())
    assert written["spec"] == {"groups": [GROUP]}, "run `make rules`"
