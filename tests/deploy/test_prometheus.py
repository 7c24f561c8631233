"""A real Prometheus, with the shipped configuration, scrapes the real service."""

import json
import re
import subprocess
from contextlib import closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import yaml

from tests.deploy.manual import DEPLOY, ROOT
from tests.events import fill, filled_block
from tests.needs import need
from tests.service import wait_for
from tools.broker import free_port

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/fairfill.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
VARIABLES = {"$job": "fairfill", "$instance": ".*", "$__rate_interval": "10m", "$__range": "10m"}
# The client reads the process_* metrics from /proc.
MEASURABLE = "fairfill_|process_" if Path("/proc/self/stat").exists() else "fairfill_"


@contextmanager
def prometheus(instances, folder):
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    service, bridge = ([{"targets": [f"127.0.0.1:{instance.port}"]}] for instance in instances)
    config["scrape_configs"][0]["static_configs"] = service
    (folder / "bridges.yml").write_text(yaml.safe_dump(bridge))
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    port = free_port()
    flags = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=.",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    server = subprocess.Popen([need("prometheus"), *flags, "--log.level=warn"], cwd=folder)

    def get(path):
        assert server.poll() is None, "Prometheus ended"
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as http:
            try:
                http.request("GET", path)
            except ConnectionError:
                return None, b""
            response = http.getresponse()
            return response.status, response.read()

    def ask(path, **parameters):
        status, body = get(f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    try:
        wait_for(lambda: get("/-/ready")[0] == 200, "Prometheus to start")
        yield ask
    finally:
        server.kill()
        server.wait()


def expanded(query):
    return re.sub(r"\$\w+", lambda found: VARIABLES[found[0]], query)


def trading(block_ref):
    by_price = filled_block(4, 12, block_ref=f"{block_ref}-price")
    by_price[0]["method"] = "price"
    return [*filled_block(4, 12, block_ref=block_ref), *by_price]


def test_every_query_of_the_dashboard_and_the_alerts_finds_data(deployment, tmp_path):
    need("prometheus")
    instance = deployment.start()
    bridge = deployment.start("--sender", "NORTH", "--target", "BROKER", words=("fix", "bridge"))
    with prometheus([instance, bridge], tmp_path) as ask:

        def values(query):
            found = ask("query", query=expanded(query))["result"]
            return [float(series["value"][1]) for series in found if series["value"][1] != "NaN"]

        def expect_data(queries):
            # A scrape that times out on a loaded machine hides every series until the next.
            for query in queries:
                wait_for(partial(values, query), f"data for {query}", timeout_s=30)

        # A rate needs a series to be seen, and then to move.
        deployment.send(trading("first"))
        wait_for(lambda: values('fairfill_bookings_total{action="NEW"} == 2'), "the first bookings")
        wait_for(lambda: values('fairfill_events_total{type="booking"} == 2'), "the first instructions")
        deployment.send([*trading("second"), fill("x1", 1, 100), fill("x1", 1, 101)])
        settled = ("sum(fairfill_bookings_total) == 4", "fairfill_unallocated_blocks == 1")
        settled += ("fairfill_dead_letters_total == 1", "fairfill_input_lag_records == 0")
        wait_for(lambda: all(map(values, settled)), "the second bookings")

        assert len(QUERIES) > 30
        expect_data(query for query in QUERIES if re.search(MEASURABLE, query))
        for variable in DASHBOARD["templating"]["list"][1:]:
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            assert ask(f"label/{label}/values", **{"match[]": expanded(selector)})

        # With its labels, since an alert on a label value that is never served would never fire.
        [group] = ask("rules")["groups"]
        texts = [rule["query"] for rule in group["rules"]]
        texts += [path.read_text() for path in (ROOT / "docs").glob("*.md")]
        named = set(re.findall(rf"\b(?:{MEASURABLE})[a-z_]+(?:\{{[^}}]*=[^}}]*\}})?", " ".join(texts)))
        # The archive's job leaves this one in a file, for the node exporter.
        named.remove("fairfill_archive_success_timestamp_seconds")
        expect_data(name if "{" in name else f"{name} or {name}_count" for name in sorted(named))

        def alerts():
            return {alert["labels"]["alertname"] for alert in ask("alerts")["alerts"]}

        due = {"FairfillDeadLetters", "FairfillFillsUnallocated"}
        wait_for(lambda: due <= alerts(), "the alerts for the conflict and the fill with no order")
        for alert in ask("alerts")["alerts"]:
            assert alert["annotations"]["runbook"].startswith("docs/reference/runbook.md#fairfill")
        assert {
            rule["lastError"] for rule in ask("rules")["groups"][0]["rules"] if "lastError" in rule
        } == set()
