import json
import re
from decimal import Decimal

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from fairfill.engine.task import METHODS
from fairfill.web.explain import prices as price_analysis
from tests.audit.runs import BLOCK, bookings_of, outputs_of, run
from tests.events import fill, filled_block, order
from tests.simulation.histories import history
from tests.web.pages import Page

# Small orders, whose rough allocation leaves the two-phase methods much to do.
SWAPPED = [
    order({f"f{n}": 3 + 3 * n for n in range(9)}),
    *(fill(f"x{n}", 5, 100 + n * n % 17) for n in range(27)),
]
# One account must take the lot at 101, whatever the method.
PROBLEM = {
    "multiplier": "50",
    "accounts": [{"id": "big", "ordered": "3"}, {"id": "small", "ordered": "1"}],
    "fills": [{"quantity": "3", "price": "100"}, {"quantity": "1", "price": "101"}],
}


def test_the_page_opens_with_the_answer_in_figures():
    page = Page([PROBLEM])
    assert "Why did big pay more than small? big paid 100.333 and small paid 100.000" in page.text
    assert "On the 3 that big got, the difference comes to 50.00." in page.text
    assert "0.083 (8.31 basis points) above the block's average, which costs it 12.50" in page.text
    assert "small has a single lot" in page.text
    assert "No other split of these quantities is fairer" in page.text
    assert page.row("small")[:6] == ["small", "1", "1", "100.000", "−24.94", "+12.50"]
    assert page.row("low-to-high")[2:5] == ["1.00", "1.00", "100.000"]


def test_the_answer_follows_the_side_and_the_account_asked_for():
    assert "Why did small receive less than big?" in Page([PROBLEM | {"side": "SELL"}]).text
    text = Page([PROBLEM], "--account", "small").text
    assert "Why did small pay less than big?" in text
    assert "saves it 12.50" in text
    assert "is not in this block" in run("explain", [PROBLEM], "--account", "nobody").stderr


@pytest.mark.parametrize(
    ("currency", "words"),
    [
        (None, "under a cent"),
        ("USD", "under a cent"),
        ("GBP", "under a penny"),
        ("JPY", "under 1 JPY"),
        ("KWD", "0.001 KWD"),
        ("XBT", "0.00100 XBT"),
    ],
)
def test_a_difference_is_spoken_in_money(currency, words):
    events = [order({"a": 1, "b": 1}, currency=currency), fill("x1", 1, "10"), fill("x2", 1, "10.001")]
    assert f"the difference comes to {words}." in Page(events).text


def test_the_money_is_the_bookings_to_the_cent():
    rules = [{"type": "commission", "basis": "quantity", "rate": "0.035"}]
    terms = {
        "currency": "USD",
        "charges": rules,
        "settlement_date": "2030-01-02",
        "method": "average-price",
        "tick_size": "0.25",
    }
    events = [BLOCK[0] | terms, *BLOCK[1:]]
    (booking,) = bookings_of(events)
    page = Page([*events, booking])
    at = page.rows.index(["Account", "Gross", "Residual", "commission", "Net"])
    for row, booked in zip(page.rows[at + 1 : at + 5], [*booking["accounts"], booking], strict=True):
        figures = booked["gross"], booked["residual"], booked["charges"][0]["amount"], booked["net"]
        assert row[1:] == [f"{Decimal(figure):,.2f}" for figure in figures]
    for words in ("Booked and verified", "Money, in USD", "It settles on 2030-01-02", "rounded up to a tick"):
        assert words in page.text
    assert "Money" not in Page(events[:-1]).text, "only a booking has money"


@pytest.mark.parametrize("untimed", ["c1", "x2", "x1 x2 x3 c1"])
def test_fills_run_forwards_though_some_have_no_time(untimed):
    fills = [fill(f"x{n}", 4, 100 + n, time=f"2026-01-02T10:0{n}:00Z") for n in (1, 2, 3)]
    fills += [fill("c1", 4, 99, kind="CORRECT", ref_exec_id="x1", time="2026-01-02T17:00:00Z")]
    page = Page(
        [BLOCK[0], *(each | {"time": None} if each["exec_id"] in untimed else each for each in fills)]
    )
    assert [row[0] for row in page.rows if row[0] in ("c1", "x2", "x3")] == ["c1", "x2", "x3"]
    drawn = [
        (float(x), -float(y)) for x, y in re.findall(r'cx="(.*?)" cy="(.*?)" r=".*?" class="fill"', page.html)
    ]
    assert drawn == sorted(drawn) == sorted(drawn, key=lambda place: place[1])
    assert len(drawn) == 3
    assert ("Fills, one after another" in page.text) == ("x2" in untimed)


def test_a_fixed_rule_is_not_passed_off_as_fair():
    text = Page([PROBLEM], "--method", "low-to-high").text
    assert "big comes before small. That is a fixed rule" in text
    assert "is not the fairest here: best-fit reaches 0.333" in text
    assert "No other split" not in text


def test_average_price_says_that_nobody_paid_more():
    page = Page([PROBLEM | {"method": "average-price", "tick_size": "0.5"}])
    assert "No. Every account paid 100.500." in page.text
    assert page.row("big")[5] == "+37.50"


def test_a_two_phase_page_charts_every_swap_down_to_the_published_spread():
    events = SWAPPED
    last = [output for output in outputs_of(events, "--method", "price") if output["type"] == "allocation"][
        -1
    ]
    page = Page(events, "--method", "price")
    assert 1 < last["swaps"] < 290
    points = re.findall(r'points="([^"]*)" class="descent"', page.html)
    assert len(set(points[-1].split())) == last["swaps"] + 1
    heights = [float(point.split(",")[1]) for point in points[-2].split()]
    assert heights == sorted(heights)
    assert Decimal(page.row("price")[2]) == pytest.approx(Decimal(last["spread"]), rel=Decimal("0.005"))
    assert "before the swaps" in page.text
    assert "lower bound" in page.text


def test_real_bookings_are_shown_with_their_history():
    events = [*BLOCK, fill("c1", 4, "891", kind="CORRECT", ref_exec_id="x1")]
    new, replace = bookings_of(events)
    page = Page(events + outputs_of(events))
    assert "Booked and verified" in page.text
    assert ["4", "New", new["booking_id"], "12", "890.708"] in page.rows
    assert ["5", "Replace", replace["booking_id"], "12", "891.042"] in page.rows
    assert "correction c1" in page.text
    replayed = Page(events)
    assert "Replayed, not booked" in replayed.text
    assert replayed.rows[:-1] == page.rows[:-1]


def test_a_booking_that_differs_is_shown_as_booked_and_not_defended():
    (booking,) = bookings_of(BLOCK, "--method", "high-to-low")
    booking["settings"]["method"] = booking["method"] = "best-fit"
    page = Page([*BLOCK, booking])
    assert Decimal(page.row("a")[3]) == Decimal(booking["accounts"][0]["average_price"]) == 892
    assert "Differs from the records" in page.text
    assert "proven" not in page.text
    assert "differ" in page.warnings
    assert "recomputation differs" in Page([*BLOCK, booking | {"engine_version": "0"}]).text


def test_every_kind_of_block_gets_a_page():
    blocks = {}
    for event in history(5, 45, conflicts=True):
        blocks.setdefault(
            (event["product"], event["client"], event["side"], "block_ref" in event), []
        ).append(event)
    texts = [
        Page(events, "--method", METHODS[number % len(METHODS)], "--error-account", "errors").text
        for number, events in enumerate(blocks.values())
    ]
    for words in ("Provisional", "Nothing filled", "Why did", "unallocated"):
        assert any(words in text for text in texts)
    assert not any("Differs" in text for text in texts)


@pytest.mark.parametrize(
    ("lot", "prices", "times"),
    [
        ("1", ("-1", "1"), ("0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z")),
        ("0.000000000001", ("0.000000000001", "0.000000000002"), (None, "2026-01-02T10:00:00Z")),
        ("1e15", ("999999999999999999", "0.5"), ("2026-01-02T10:00:00Z", "2026-01-04T10:00:00Z")),
        ("1", ("0", "0"), (None, None)),
    ],
)
@pytest.mark.parametrize("accounts", [1, 30])
def test_extreme_figures_are_drawn_within_their_charts(lot, prices, times, accounts):
    ordered = [{"id": f"a{n}", "ordered": str(2 * Decimal(lot))} for n in range(accounts)]
    fills = [
        {"quantity": str(accounts * Decimal(lot)), "price": price, "time": time}
        for price, time in zip(prices, times, strict=True)
    ]
    html = Page([{"lot_size": lot, "accounts": ordered, "fills": fills}], "--method", "high-to-low").html
    centres = [float(place) for place in re.findall(r' c[xy]="([^"]*)"', html)]
    assert 0 < min(centres) <= max(centres) < 820


def test_ids_stay_text_and_the_page_needs_nothing_else():
    markup = '"><script src=x></script><img onerror=y>&amp;'
    key = {"product": markup, "client": "</title>\u202e", "block_ref": "</style><a href=z>"}
    events = [order({markup: 3, "</text></svg>": 1}, order_id=markup, **key)]
    page = Page([*events, fill(markup, 3, 100, **key), fill("<b>", 1, 101, **key)])
    assert page.row(markup)
    assert not {"script", "img", "a", "link"} & set(page.tags)
    assert not {"src", "href", "onerror"} & page.attributes
    assert not re.search("\u202e|url\\(|@import|https?:", page.html)


def test_the_page_of_a_big_block_with_a_long_history_stays_small(monkeypatch):
    monkeypatch.setattr(price_analysis, "_SWAPPED_LINES", 5000)
    events = filled_block(700, 1500)
    events += [
        fill(f"c{n}", events[1]["quantity"], 100 + n % 2, kind="CORRECT", ref_exec_id="x0") for n in range(99)
    ]
    page = Page(events, "--method", "high-to-low", "--account", "fund-400")
    assert len(page.html) < 250_000
    assert page.row("fund-400")
    for words in ("199 more not listed", "Some steps are merged", "cut short", "1,480 more not listed"):
        assert words in page.text


def test_past_its_bound_a_trace_covers_the_first_swaps_and_says_so(monkeypatch):
    monkeypatch.setattr(price_analysis, "_TRACED_LINES", 1000)
    assert "The charts cover the first " in Page(SWAPPED, "--method", "price").text


@pytest.mark.parametrize("records", [[PROBLEM], BLOCK])
def test_several_blocks_are_listed_as_the_options_that_choose_one(records):
    both = records + [record | {"block_ref": "late day"} for record in records]
    done = run("explain", both, "--output", "-")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.splitlines()[1:] == ["  --block-ref ''", "  --block-ref 'late day'"]
    assert "late day" in Page(both, "--block-ref", "late day").text
    assert "late day" not in Page(both, "--block-ref", "").text
    assert "no block matches" in run("explain", both, "--side", "sell").stderr


def test_the_page_is_written_in_utf8_and_never_over_an_input(tmp_path):
    source, target = tmp_path / "block.json", tmp_path / "block.html"
    source.write_text(json.dumps(PROBLEM | {"product": "Nestlé"}, indent=2), encoding="utf-16")

    def explain(output):
        return CliRunner().invoke(main, ["explain", str(source), "--output", str(output)])

    assert "is an input" in explain(source).stderr
    assert "cannot write" in explain(tmp_path / "absent" / "block.html").stderr
    assert explain(target).exit_code == 0
    assert "Nestlé" in target.read_text(encoding="utf-8")


def test_an_unreadable_line_is_an_error_since_it_may_be_a_fill():
    done = run("explain", [*BLOCK, fill("x4", 1, "1,5")], "--output", "-")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "line 5: price" in done.stderr


def test_the_method_comes_from_a_flag_and_never_from_the_settings_file(tmp_path):
    (config := tmp_path / "fairfill.toml").write_text('method = "price"')
    assert Page(SWAPPED, "--config", str(config)).html == Page(SWAPPED).html
    assert Page(SWAPPED, "--method", "price").html != Page(SWAPPED).html
