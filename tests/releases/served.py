"""What a running service shows to Kafka, to Prometheus and to probes, as facts like those of surface.py."""

from confluent_kafka.admin import ConfigResource, ResourceType
from prometheus_client.parser import text_string_to_metric_families

from tests.events import fill, order

ROUTES = ("/metrics", "/healthz", "/readyz")


def facts(deployment):
    """The deployment has its topics, and no instance yet."""
    instance = deployment.start().wait_until_ready()
    # A labelled metric has no series until there is something to count.
    deployment.send([order({"a": 1, "b": 2}), fill("x1", 2, 10), fill("x2", 1, 11)])
    for name in ("fairfill_bookings_total", "fairfill_solve_gap_ratio_count"):
        instance.wait_until(lambda name=name: instance.metric(name), name)
    instance.wait_until(lambda: "fairfill_input_lag_records{" in instance.get("/metrics")[1], "the lag")
    found = {f"route {path}": instance.get(path)[0] for path in ROUTES}
    found |= _metrics(instance.get("/metrics")[1])
    prefix = deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    found["group"] = instance.wait_for_log("started")["group_id"].replace(prefix, "PREFIX")
    instance.stop()
    names = [name for name in deployment.admin.list_topics(timeout=30).topics if name.startswith(prefix)]
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    for topic, answer in deployment.admin.describe_configs(resources).items():
        found[f"topic {topic.name.replace(prefix, 'PREFIX')}"] = answer.result()["cleanup.policy"].value
    return found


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
