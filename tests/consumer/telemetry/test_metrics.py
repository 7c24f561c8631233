import subprocess

from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Histogram, generate_latest

from fairfill.consumer.telemetry.histograms import BatchHistogram
from fairfill.consumer.telemetry.metrics import BatchMetrics, Metrics, Solve
from fairfill.schemas.errors import REASONS
from tests.deploy.manual import rows_titled
from tests.needs import need

KIND = {"method": "best-fit", "effort": "full"}


def fresh():
    return Metrics({"version": "1", "engine_version": "1"}, REASONS, lambda: True)


def busy():
    metrics = fresh()
    batch_metrics = BatchMetrics(
        events=[("fill", "accepted")] * 2 + [("order", "stale")],
        produced_ms=[99_000, 101_000, -1],
        allocations=[("best-fit", "FINAL")] * 2,
        solves=[
            Solve("best-fit", "full", "optimal", True, 3, 0.5, 0.25, 0.125, 0.0),
            Solve("best-fit", "full", "budget", False, 40, 1.0, 0.5, 0.25, 0.001),
        ],
        bookings=["NEW"],
        dead_letters=["conflict"],
        forgotten=4,
    )
    metrics.count_commit(batch_metrics, 0.02, now_s=100)
    metrics.show_lag({("fills", 0): 7})
    return metrics


def test_a_commit_counts_all_that_its_batch_did():
    value = busy().registry.get_sample_value
    assert value("fairfill_events_total", {"type": "fill", "outcome": "accepted"}) == 2
    assert value("fairfill_allocations_total", {"method": "best-fit", "status": "FINAL"}) == 2
    assert value("fairfill_bookings_total", {"action": "NEW"}) == 1
    assert value("fairfill_dead_letters_total", {"reason": "conflict"}) == 1
    assert value("fairfill_transactions_total", {"result": "committed"}) == 1
    assert value("fairfill_forgotten_blocks_total") == 4
    assert value("fairfill_solves_total", KIND | {"stop_reason": "budget"}) == 1
    assert value("fairfill_optimal_solves_total", KIND) == 1
    assert value("fairfill_swaps_total", KIND) == 43
    assert value("fairfill_solve_swaps_bucket", KIND | {"le": "5.0"}) == 1
    assert value("fairfill_solve_duration_seconds_sum", KIND) == 1.5
    assert value("fairfill_solve_objective_ratio_sum", KIND | {"stage": "before"}) == 0.75
    assert value("fairfill_solve_objective_ratio_sum", KIND | {"stage": "after"}) == 0.375
    assert value("fairfill_solve_gap_ratio_bucket", KIND | {"le": "0.0"}) == 1


def test_latency_leaves_out_a_missing_timestamp_and_is_never_negative():
    value = busy().registry.get_sample_value
    assert value("fairfill_input_to_commit_seconds_count") == 2
    assert value("fairfill_input_to_commit_seconds_sum") == 1


def test_the_counters_of_faults_start_at_zero_so_that_the_first_shows_as_an_increase():
    value = fresh().registry.get_sample_value
    assert {value("fairfill_dead_letters_total", {"reason": reason}) for reason in REASONS} == {0}
    assert value("fairfill_transactions_total", {"result": "fatal"}) == 0
    assert value("fairfill_rebalances_total", {"event": "lost"}) == 0


def test_a_partition_that_is_given_up_shows_no_lag():
    metrics, place = busy(), {"topic": "fills", "partition": "0"}
    assert metrics.registry.get_sample_value("fairfill_input_lag_records", place) == 7
    metrics.show_lag({})
    assert metrics.registry.get_sample_value("fairfill_input_lag_records", place) is None


def test_the_names_follow_the_rules_of_prometheus():
    text = generate_latest(busy().registry)
    done = subprocess.run(
        [need("promtool", "prometheus"), "check", "metrics"], input=text, capture_output=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def test_the_manual_lists_every_metric_with_its_labels():
    suffixes = {"counter": "_total", "info": "_info"}
    served = {
        family.name + suffixes.get(family.type, ""): set(family.samples[0].labels) - {"le"}
        for family in busy().registry.collect()
        if not family.name.startswith("process_")
    }
    documented = rows_titled("reference/metrics.md", "Metric")
    assert {name: set(labels) for [name], labels, *_ in documented} == served


@given(st.lists(st.lists(st.integers(-1, 12), max_size=8), max_size=4))
def test_a_batch_histogram_agrees_with_the_clients_own(batches):
    ours, theirs = CollectorRegistry(), CollectorRegistry()
    batched = BatchHistogram("h", "", (), (0, 1, 5), ours)
    single = Histogram("h", "", buckets=(0, 1, 5), registry=theirs)
    for batch in batches:
        batched.observe((), batch)
        for value in batch:
            single.observe(value)

    def samples(registry):
        [family] = registry.collect()
        return [sample[:3] for sample in family.samples if sample.name != "h_created"]

    assert samples(ours) == samples(theirs)
