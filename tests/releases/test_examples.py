"""Every command prints for a release's examples what that release printed, and exits as it did."""

import json

import pytest

from tests.releases import examples
from tests.releases.history import COMMITS, read, recording

CASES = {
    f"{version}/{name}": case
    for version in COMMITS
    if version != "0.1.0"  # Its output was not recorded.
    for name, case in read(recording(version, "examples.json")).items()
}
# The cases whose result has been corrected since, or whose text for people has grown. Say why beside each.
CORRECTED = set()
# A later release may add fields to an event. Each is named here, so that none comes unnoticed.
ADDED = {"booking": ("currency_places", "order_versions")}


def without_added_fields(line):
    if not line:
        return line
    event = json.loads(line)
    assert line == json.dumps(event)
    return json.dumps({name: it for name, it in event.items() if name not in ADDED.get(event["type"], ())})


@pytest.mark.parametrize("name", [name for name in CASES if name not in CORRECTED])
def test_the_output_and_the_exit_code_are_as_they_were(name):
    now, was = examples.run(CASES[name]), CASES[name]["made"]
    if {"replay", "--json"} <= set(CASES[name]["arguments"]):
        now["output"] = "\n".join(map(without_added_fields, now["output"].split("\n")))
    assert now["output"].split("\n") == was["output"].split("\n")
    assert now == was


def test_every_corrected_case_is_a_recorded_one():
    assert CORRECTED.issubset(CASES)
