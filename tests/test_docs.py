"""The manual's links lead somewhere, and its examples give what it says."""

import json
import re

import pytest

from fairfill.schemas.money import CHARGE_WORDS
from tests.deploy.manual import ROOT, page, section
from tests.events import fill, order
from tests.service import replayed

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "examples/README.md"]


def prose(path):
    return re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.S)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def cells(name, heading):
    lines = [line for line in section(name, heading).splitlines() if line.startswith("|")]
    return [[cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines]


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for path in PAGES:
        for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', prose(path)):
            to = path.parent / target if target else path
            if not to.exists() or (anchor and anchor not in anchors(to)):
                broken.append(f"{path.name}: {target}#{anchor}")
    assert broken == []


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", prose(ROOT / "README.md")))
    assert {path.name for path in ROOT.glob("docs/*.md")} == linked


@pytest.mark.parametrize(
    ("path", "printed"),
    [("README.md", "0.125 True\n"), ("docs/allocation.md", "a 2 102 204.1\n")],
)
def test_the_python_examples_run(path, printed, capsys):
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / path).read_text(encoding="utf-8"), re.S)
    exec(code, {})
    assert capsys.readouterr().out.startswith(printed)


def test_the_example_rules_give_the_charges_shown():
    examples = [row for row in cells("money.md", "Charges") if row[0].startswith("{")]
    assert examples
    for rules, traded, charges in examples:
        quantity, price = traded.split(" at ")
        ordered = order({"a": quantity}, currency="USD", charges=json.loads(f"[{rules}]"))
        booking = replayed([ordered, fill("x1", quantity, price)])[-1]
        assert ", ".join("{type} {amount}".format(**each) for each in booking["charges"]) == charges
    assert f"{', '.join(CHARGE_WORDS[:-1])} or {CHARGE_WORDS[-1]}" in " ".join(page("money.md").split())


def test_the_example_of_sharing_gives_the_tickets_shown():
    examples = cells("rules.md", "Who shares a fill")[2:]
    assert examples
    for sharing, *shown in examples:
        events = [
            order({"a": 100}, sharing=sharing),
            fill("x1", 60, 10, time="2026-03-02T10:00:00Z"),
            order({"b": 100}, order_id="o2", time="2026-03-02T11:00:00Z"),
            fill("x2", 140, 12, time="2026-03-02T12:00:00Z"),
        ]
        tickets = [account["executions"] for account in replayed(events)[-1]["accounts"]]
        assert [", and ".join("{quantity} at {price}".format(**it) for it in own) for own in tickets] == shown
