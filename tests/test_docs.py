"""The manual's links lead somewhere, and its examples give what it says."""

import json
import re
import tomllib
from decimal import Decimal

import pytest

from fairfill.consumer.blocks.booking_rule import RULE, Finality
from fairfill.schemas.money import CHARGE_WORDS
from tests.deploy.manual import ROOT, followed, page, scripts, section
from tests.events import fill, order
from tests.service import replayed
from tools.reference.pages import TABLES, refreshed

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "examples/README.md"]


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
    linked = set(re.findall(r"\]\((docs/[\w/.-]+\.md)", prose(ROOT / "README.md")))
    assert {path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md")} == linked


@pytest.mark.parametrize("name", TABLES)
def test_the_generated_tables_are_up_to_date(name):
    written = page(f"reference/{name}")
    assert written == refreshed(written, TABLES[name]()), "run `python -m tools.reference`"


def test_the_generator_replaces_a_stale_table_and_keeps_the_prose():
    stale = "Before.\n<!-- generated: a -->\n| old |\n<!-- end -->\nAfter.\n"
    assert refreshed(stale, {"a": "| new |\n"}) == stale.replace("| old |\n", "\n| new |\n\n")
    with pytest.raises(ValueError, match="has places for"):
        refreshed(stale, {"a": "", "b": ""})


@pytest.mark.parametrize(
    ("path", "printed"),
    [("README.md", "0.125 True\n"), ("docs/reference/methods.md", "a 2 102 204.1\n")],
)
def test_the_python_examples_run(path, printed, capsys):
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / path).read_text(encoding="utf-8"), re.S)
    exec(code, {})
    assert capsys.readouterr().out.startswith(printed)


def test_the_example_rules_give_the_charges_shown():
    examples = [row for row in cells("reference/money.md", "Charges") if row[0].startswith("{")]
    assert examples
    for rules, traded, charges in examples:
        quantity, price = traded.split(" at ")
        ordered = order({"a": quantity}, currency="USD", charges=json.loads(f"[{rules}]"))
        booking = replayed([ordered, fill("x1", quantity, price)])[-1]
        assert ", ".join("{type} {amount}".format(**each) for each in booking["charges"]) == charges
    words = f"{', '.join(CHARGE_WORDS[:-1])} or {CHARGE_WORDS[-1]}"
    assert words in " ".join(page("reference/money.md").split())


def test_the_example_of_sharing_gives_the_tickets_shown():
    examples = cells("reference/rules.md", "Who shares a fill")[2:]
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


def test_the_booking_rule_is_the_codes_table_in_words():
    finality = {
        "final": Finality.FINAL,
        "open": Finality.OPEN,
        "open, and a booked execution is corrected or bust": Finality.OPEN_AMENDED,
        "open, and every booked execution is bust": Finality.OPEN_BUST,
        "incomplete": Finality.INCOMPLETE,
    }
    shown = {
        (state, finality[block]): tuple(action.replace(" ", "_") for action in actions)
        for state, block, *actions in cells("reference/rules.md", "Bookings")[2:]
    }
    assert shown == RULE


def one_block(*flags):
    """Returns the allocations and the bookings of the block in booking.md, each by its revision."""
    events = map(json.loads, (ROOT / "examples/one-block.jsonl").read_text().splitlines())
    outputs = replayed(events, "--config", "recommended", *flags)
    return [
        {output["revision"]: output for output in outputs if output["type"] == kind}
        for kind in ("allocation", "booking")
    ]


def test_the_worked_block_has_the_allocations_shown():
    allocations, _ = one_block()
    shown = cells("booking.md", "The fills")[2:]
    assert len(shown) == 3
    for revision, event, *shares, waiting_for in shown:
        allocation = allocations[int(revision)]
        given = [(account["quantity"], account["average_price"]) for account in allocation["accounts"]]
        given.append((allocation["executed_quantity"], allocation["average_price"]))
        assert shares == [f"{quantity} at {Decimal(price):.4f}" for quantity, price in given]
        assert event.startswith(allocation["trigger"]["id"])
        assert waiting_for == (allocation["waiting_for"] or "nothing")
    assert allocations[4]["optimal"]
    assert f"distances, {Decimal(allocations[4]['spread']):.4f}," in " ".join(page("booking.md").split())


def test_the_worked_block_has_the_bookings_shown():
    _, bookings = one_block()
    for heading, booking in zip(("The booking", "A correction", "A bust"), bookings.values(), strict=True):
        assert cells("booking.md", heading)[2:] == [booked_row(account) for account in booking["accounts"]]


def booked_row(account):
    [commission] = account["charges"]
    amounts = account["gross"], commission["amount"], account["net"]
    return [
        account["id"],
        ", ".join("{quantity} of {exec_id}".format(**ticket) for ticket in account["executions"]),
        *(f"{Decimal(amount):,.2f}" for amount in amounts),
        "yes" if account["changed"] else "no",
    ]


def test_the_worked_block_gets_the_actions_shown_under_each_way_of_rebooking():
    shown = cells("booking.md", "The close")[2:]
    assert len(shown) == 2
    for rebook, *actions in shown:
        _, bookings = one_block("--rebook", rebook)
        given = {revision: booking["action"] for revision, booking in bookings.items()}
        assert given == {
            revision: action for revision, action in enumerate(actions, 4) if action != "nothing"
        }


@pytest.mark.parametrize(
    ("name", "heading", "printed"),
    [
        ("files-and-fix.md", "From two spreadsheets", "filled 9200 of 9200"),
        ("files-and-fix.md", "From a broker's statement", "562245.00"),
        ("files-and-fix.md", "From your own program", '"NEW"'),
        ("auditing.md", "A page for one client", "income.html"),
    ],
)
def test_a_recipe_runs_as_written(name, heading, printed, tmp_path):
    done = followed(scripts(section(name, heading)), tmp_path)
    assert printed in done.stdout + done.stderr


def test_the_recipe_for_one_average_price_gives_the_figures_shown(tmp_path):
    recipe = section("files-and-fix.md", "At one average price")
    growth, income = json.loads(followed(f"{scripts(recipe).strip()} --json", tmp_path).stdout)["accounts"]
    words = " ".join(recipe.split())
    assert f"booked at {Decimal(growth['average_price']):.2f}," in words
    assert f"`growth` is owed {growth['residual']} and `income` {income['residual']}." in words


def test_the_layout_shown_is_the_examples():
    [shown] = re.findall(r"```toml\n(.*?)```", page("files-and-fix.md"), re.S)
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "examples/broker.toml").read_text())
