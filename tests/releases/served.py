"""What the service, the bridge and the console show to Kafka and over HTTP, as facts like surface.py's."""

import os
import subprocess
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from confluent_kafka.admin import ConfigResource, ResourceType
from prometheus_client.parser import text_string_to_metric_families

from tests.events import KEY, fill, order
from tests.service import FAIRFILL

ROUTES = ("/metrics", "/healthz", "/readyz")


def facts(deployment):
    """The deployment has its topics, and no instance yet."""
    prefix = deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    found = _service(deployment, prefix)
    found |= {f"console {name}": value for name, value in _console(deployment)}
    found |= {f"bridge {name}": value for name, value in _bridge(deployment, prefix).items()}
    return found | dict(_topics(deployment, prefix))


def _service(deployment, prefix):
    instance = deployment.start().wait_until_ready()
    # A labelled metric has no series until there is something to count.
    deployment.send([order({"a": 1, "b": 2}), fill("x1", 2, 10), fill("x2", 1, 11)])
    for name in ("fairfill_bookings_total", "fairfill_solve_gap_ratio_count"):
        instance.wait_until(lambda name=name: instance.metric(name), name)
    return _shown_before_stopping(instance, prefix)


def _bridge(deployment, prefix):
    flags = ("--client", "north", "--sender", "NORTH", "--target", "BROKER")
    instance = deployment.start(*flags, instance_id="bridge", words=("fix", "bridge")).wait_until_ready()
    instance.wait_for_log("instructed")
    instance.wait_until(lambda: instance.metric("fairfill_transaction_duration_seconds_count"), "a commit")
    return _shown_before_stopping(instance, prefix)


def _shown_before_stopping(instance, prefix):
    instance.wait_until(lambda: "fairfill_input_lag_records{" in instance.get("/metrics")[1], "the lag")
    found = {f"route {path}": instance.get(path)[0] for path in ROUTES}
    found |= _metrics(instance.get("/metrics")[1])
    found["group"] = instance.wait_for_log("started")["group_id"].replace(prefix, "PREFIX")
    instance.stop()
    return found


def _console(deployment):
    block = f"block?{urlencode(KEY)}"
    paths = {
        "/": "",
        "/?date&find": f"?date={KEY['trade_date']}&find=north",
        "/?date that is none": "?date=soon",
        "/live.js": "live.js",
        "/block": block,
        "/block?account": f"{block}&account=a",
        "/block?only": f"{block}&only=a",
        "/block that is unknown": f"{block}&block_ref=unknown",
    }
    command, environment = [*FAIRFILL, "console", "--port", "0"], os.environ | deployment.environment
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as console:
        try:
            address = console.stdout.readline().split()[-1]
            assert address.startswith("http://127.0.0.1:")
            return [(f"route {name}", _answer(address + path)) for name, path in paths.items()]
        finally:
            console.kill()


def _answer(url):
    try:
        response = build_opener(ProxyHandler({})).open(url, timeout=60)
    except HTTPError as error:
        response = error
    with response:
        return [response.status, response.headers.get_content_type()]


def _topics(deployment, prefix):
    names = [name for name in deployment.admin.list_topics(timeout=30).topics if name.startswith(prefix)]
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    for topic, answer in deployment.admin.describe_configs(resources).items():
        yield f"topic {topic.name.replace(prefix, 'PREFIX')}", answer.result()["cleanup.policy"].value


def _metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples if family.name.startswith("fairfill_") else ():
            yield f"metric {sample.name}", family.type
            yield f"metric {sample.name} labels", sorted(sample.labels)
            # Alerts select by these values. Versions, places and the engine's ways of stopping may vary.
            for label in sample.labels.keys() - {
                "version",
                "engine_version",
                "topic",
                "partition",
                "stop_reason",
            }:
                yield f"metric {sample.name} {label}={sample.labels[label]}", True
