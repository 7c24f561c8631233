"""What the console lists, and in which order, from the changelog of a desk whose clock the test sets."""

import time
from datetime import date, timedelta
from types import SimpleNamespace

import pytest

from fairfill.web.console.site import site
from fairfill.web.console.watch import snapshot_of
from tests.books.test_surplus import BOOKED, HELD, RECOMMENDED
from tests.books.watched import WatchedDesk, instruction
from tests.consumer.blocks.desk import bust, correct, fill, order, told
from tests.web.pages import Html

TODAY, YESTERDAY = (str(date.today() - timedelta(days)) for days in (0, 1))
HALF, FULL = [order({"a": 4}), fill("x1", 2)], [order({"a": 2}), fill("x1", 2)]


class Console:
    def __init__(self, **defaults):
        self.desk, self.watch = WatchedDesk(**defaults), SimpleNamespace()
        self.client = site(self.watch, 3600, {"localhost", "::1"}).test_client()
        self.send("none", [])

    def send(self, product, events, idle_minutes=0, trade_date=TODAY):
        self.desk.now_s = time.time() - 60 * idle_minutes
        self.desk.send(*(event | {"product": product, "trade_date": trade_date} for event in events))
        self.watch.snapshot = snapshot_of(self.desk.overview, [], time.time())

    def section(self, name, **query):
        html = self.client.get("/", query_string=query).text
        return Html(html.partition(f'<section id="{name}"')[2].partition("</section>")[0])

    def products(self, name, **query):
        return [row[0].split()[1] for row in self.section(name, **query).rows[1:]]


@pytest.mark.parametrize(
    ("events", "when", "why"),
    [
        ([*FULL, fill("x2", 1)], {}, "overfill More was filled than ordered."),
        ([fill("x1", 2)], {}, "order No order stands for it."),
        ([order({"a": 4}, status="COMPLETE", block_executed_quantity="3"), HALF[1]], {}, "fills The orders"),
        ([order({"a": 2}, currency="EUR"), fill("x1", 2, currency="GBX")], {}, "currency It has two"),
        ([*FULL, instruction("override", accounts=[{"id": "z", "quantity": "1"}])], {}, "override Its"),
        (
            [*FULL, correct("x3", "x2", 1)],
            {},
            "trade A correction or a bust waits for its trade. Its earlier",
        ),
        (HALF, {"idle_minutes": 61}, "overdue It is part filled"),
        (HALF[:1], {"trade_date": YESTERDAY}, "past Its trade date has passed"),
    ],
)
def test_a_block_that_needs_attention_says_why(events, when, why):
    console = Console()
    console.send("P", events, **when)

    [_, row] = console.section("attention").rows
    assert row[1].startswith(why)
    assert console.products("trading") == []


@pytest.mark.parametrize(
    ("events", "words"), [(BOOKED, "It is booked."), (HELD, "as much is filled as is now ordered.")]
)
def test_a_surplus_needs_attention_and_its_commands_stay_text(events, words):
    console = Console(**RECOMMENDED)
    console.send("<b>P", events, idle_minutes=300)

    section = console.section("attention")
    [_, (_, why, *_)] = section.rows
    assert (why.split()[0], words in why, "a by 300" in why) == ("surplus", True, True)
    assert (why.count("fairfill override --product '<b>P'"), "b" in section.tags) == (2, False)
    assert "surplus" in console.section("bookings").rows[1][2]


def test_a_full_block_that_is_still_open_is_not_called_part_filled():
    console = Console(**RECOMMENDED)
    console.send("P", [*HELD, told("override", 20, {"a": 300})], idle_minutes=300)

    [_, row] = console.section("attention").rows
    assert row[1].startswith("full An order is still open, and was changed after fills; as much is filled")


def test_what_trading_cannot_mend_comes_first_and_then_the_longest_idle():
    console = Console()
    console.send("quiet", HALF, idle_minutes=300)
    console.send("new", [fill("x1", 2)])
    console.send("old", [fill("x1", 2)], idle_minutes=7)
    console.send("working", HALF, idle_minutes=59)
    console.send("resting", HALF[:1], idle_minutes=300)

    assert console.products("attention") == ["old", "new", "quiet"]
    assert [row[-1] for row in console.section("attention").rows[1:]] == ["7 min", "under 1 min", "5 h"]
    assert console.products("trading") == ["resting", "working"]


def test_the_bookings_are_those_of_one_day_with_their_money():
    console = Console(rebook="least-change")
    terms = {"currency": "JPY", "charges": [{"type": "fee", "basis": "amount", "rate": "7"}]}
    console.send("yen", [order({"a": 9, "b": 3}, **terms), fill("x1", 4, 1500), instruction("close")], 1)
    console.send("held", [*FULL, fill("x2", 1)], 2)
    console.send("bust", [fill("x1", 2), bust("x2", "x1")], 3)
    console.send("old", FULL, trade_date=YESTERDAY)

    assert [row[2:] for row in console.section("bookings").rows[1:]] == [
        ["closed", "2", "12", "4", "1,500.0000", "6,007 JPY"],
        ["open again", "1", "2", "2", "10.0000", ""],
        ["nothing to book", "", "0", "0", "", ""],
    ]
    assert console.products("bookings", date=YESTERDAY) == ["old"]


def test_a_long_list_has_pages_that_leave_nothing_out_and_can_be_searched():
    console, products = Console(), [f"P{number:02}" for number in range(60)]
    for product in products:
        console.send(product, FULL)

    pages = [console.products("bookings", bookings=page) for page in (1, 2, 3, 99, -1)]
    assert sorted(pages[0] + pages[1] + pages[2]) == products
    assert pages[3:] == [pages[2], pages[0]]
    assert "?find=north&amp;bookings=2" in console.section("bookings", find="north").html
    assert console.products("bookings", find="p17 NORTH") == ["P17"]
    assert console.products("bookings", find=console.desk.bookings[5]["booking_id"]) == ["P05"]


@pytest.mark.parametrize("spoilt", [{"read_s": 0}, {"fault": "the broker is away"}])
def test_an_old_snapshot_is_not_called_live(spoilt):
    console = Console()
    assert "Live" in Html(console.client.get("/").text).text

    console.watch.snapshot = console.watch.snapshot._replace(**spoilt)
    text = Html(console.client.get("/").text).text
    assert "Live" not in text
    assert f"have not been read since{': the broker is away' if 'fault' in spoilt else '.'}" in text


@pytest.mark.parametrize(
    ("method", "path", "host", "status"),
    [
        ("GET", "/", "[::1]:9465", 200),
        ("GET", "/", "rebound.example", 400),
        ("GET", "/?date=soon", "localhost", 400),
        ("GET", "/?bookings=x", "localhost", 400),
        ("GET", "/block?product=gone", "localhost", 404),
        ("POST", "/", "localhost", 405),
    ],
)
def test_it_answers_only_what_it_should(method, path, host, status):
    assert Console().client.open(path, method=method, headers={"Host": host}).status_code == status
