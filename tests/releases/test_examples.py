"""Every command prints for a release's examples what that release printed, and exits as it did."""

import json
import re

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
CORRECTED = {
    # The report of `verify` has gained the acts of discretion, and says what it did not test.
    "0.2.0/verify-day-other-settings",
    *(
        f"0.2.0/verify-{example}{settings}-{form}"
        for example in ("day", "drop-copy")
        for settings in ("", "-recommended")
        for form in ("text", "json")
    ),
}
# The page of `explain` has been designed again, so only its figures are held.
PAGES = sorted(name for name, case in CASES.items() if "<!DOCTYPE html>" in case["made"]["output"])
# The late cash is now that of every act of discretion, and an as-traded order with no time is a reservation.
CORRECTED_IN_A_REPORT = {"engine_version", "late_cash_by_currency", "result", "reservations"}
# A later release may add fields to an event. Each is named here, so that none comes unnoticed.
ADDED = {"booking": ("currency_places", "order_versions")}


def without_added_fields(line):
    if not line:
        return line
    event = json.loads(line)
    assert line == json.dumps(event)
    return json.dumps({name: it for name, it in event.items() if name not in ADDED.get(event["type"], ())})


def without_order_ids(made):
    """Tag 11 held fairfill's own order id, which the broker never saw. The length and checksum follow it."""
    return made | {"output": re.sub("\x01(9|10|11)=[^\x01]+", "\x01\\1=", made["output"])}


@pytest.mark.parametrize("name", [name for name in CASES if name not in CORRECTED.union(PAGES)])
def test_the_output_and_the_exit_code_are_as_they_were(name):
    now, was = examples.run(CASES[name]), CASES[name]["made"]
    if {"replay", "--json"} <= set(CASES[name]["arguments"]):
        now["output"] = "\n".join(map(without_added_fields, now["output"].split("\n")))
    if CASES[name]["arguments"][:2] == ["fix", "write"]:
        now, was = without_order_ids(now), without_order_ids(was)
    assert now["output"].split("\n") == was["output"].split("\n")
    assert now == was


def without_corrected_keys(report):
    return json.loads(
        report, object_hook=lambda it: {k: v for k, v in it.items() if k not in CORRECTED_IN_A_REPORT}
    )


@pytest.mark.parametrize("name", sorted(CORRECTED))
def test_a_report_that_has_grown_still_says_all_else_that_it_did(name):
    now, was = examples.run(CASES[name]), CASES[name]["made"]
    assert now | {"output": ""} == was | {"output": ""}
    if name.endswith("-json"):
        assert without_corrected_keys(was["output"]).items() <= without_corrected_keys(now["output"]).items()
    else:
        assert now["output"].partition("\n")[0] == was["output"].partition("\n")[0]


def figures_in_tables(page):
    cells = re.findall(r"<td.*?</td>", page, re.S)
    return set(re.findall(r"-?\d[\d,]*\.\d+", re.sub(r"<.*?>", " ", " ".join(cells), flags=re.S)))


@pytest.mark.parametrize("name", PAGES)
def test_a_page_still_has_every_price_and_amount_that_it_had(name):
    now, was = examples.run(CASES[name]), CASES[name]["made"]
    assert now | {"output": ""} == was | {"output": ""}
    assert set() < figures_in_tables(was["output"]) <= figures_in_tables(now["output"])


def test_every_corrected_case_is_a_recorded_one():
    assert CORRECTED.issubset(CASES)
