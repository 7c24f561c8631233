"""What the console lists, and in which order, from the changelog of a desk whose clock the test sets."""

import csv
import html
import io
import re
import time
from collections import Counter
from datetime import date, timedelta
from types import SimpleNamespace

import pytest

from fairfill.books.backlog import Backlog, Owner, UnreadPartition
from fairfill.schemas.statement import digest_of
from fairfill.web.console.blocks import listed_blocks
from fairfill.web.console.service import ServiceCheck
from fairfill.web.console.site import site
from fairfill.web.console.watch import Snapshot
from tests.audit.runs import run
from tests.books.test_surplus import BOOKED, HELD, RECOMMENDED
from tests.books.watched import WatchedDesk, instruction
from tests.consumer.blocks.desk import bust, correct, fill, order, told
from tests.web.pages import Html

TODAY, YESTERDAY = (str(date.today() - timedelta(days)) for days in (0, 1))
HALF, FULL = [order({"a": 4}), fill("x1", 2)], [order({"a": 2}), fill("x1", 2)]


class Console:
    def __init__(self, **defaults):
        self.desk = WatchedDesk(**defaults)
        self.watch = SimpleNamespace(
            snapshot=Snapshot({}, [], time.time()), service=ServiceCheck(time.time())
        )
        self.app = site(self.watch, 3600, {"localhost", "::1", "127.0.0.1"}, "--config recommended")
        self.client = self.app.test_client()

    def send(self, product, events, idle_minutes=0, trade_date=TODAY, **key):
        self.desk.now_s = time.time() - 60 * idle_minutes
        self.desk.send(*(event | {"product": product, "trade_date": trade_date} | key for event in events))
        blocks = listed_blocks(self.desk.overview, self.watch.snapshot.blocks)
        self.watch.snapshot = Snapshot(blocks, [], time.time())

    def page(self, path="/", **query):
        return Html(self.client.get(path, query_string=query).text)

    def section(self, name, path="/", **query):
        whole = self.page(path, **query).html
        return Html(whole.partition(f'<section id="{name}"')[2].partition("</section>")[0])

    def products(self, name, **query):
        return [row[0].split()[1] for row in self.section(name, **query).rows[1:]]


def link_in(page, words):
    return html.unescape(re.search(rf'href="([^"]*)"[^>]*>{words}', page.html)[1])


@pytest.mark.parametrize(
    ("events", "when", "why"),
    [
        ([*FULL, fill("x2", 1)], {}, "overfill More was filled than ordered."),
        ([fill("x1", 2)], {}, "order No order stands for it."),
        ([order({"a": 4}, status="COMPLETE", block_executed_quantity="3"), HALF[1]], {}, "fills Its orders"),
        ([order({"a": 2}, currency="EUR"), fill("x1", 2, currency="GBX")], {}, "currency It has two"),
        ([*FULL, instruction("override", accounts=[{"id": "z", "quantity": "1"}])], {}, "override Its"),
        (
            [*FULL, correct("x3", "x2", 1)],
            {},
            "trade A correction names a trade that has not come. Its earlier",
        ),
        (HALF, {"idle_minutes": 61}, "overdue It is part filled"),
        (HALF[:1], {"trade_date": YESTERDAY}, "past Its trade date has passed"),
    ],
)
def test_a_block_that_needs_attention_says_why_and_what_to_do(events, when, why):
    console = Console()
    console.send("P", events, **when)

    [_, row] = console.section("attention").rows
    assert row[1].startswith(why)
    key = f"--product P --client north --side BUY --trade-date {when.get('trade_date', TODAY)} --block-ref ''"
    assert re.search(rf"Next: .+ fairfill [a-z ]+ {key} .*--config recommended", row[1])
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
    assert (why.count("fairfill override --product '<b>P'"), "<b>P" in section.html) == (2, False)
    assert "surplus" in console.section("bookings").rows[1][1]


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

    assert [[row[1], *row[3:]] for row in console.section("bookings").rows[1:]] == [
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
    pager = console.section("bookings", find="north")
    assert link_in(pager, "Last") == "?find=north&bookings=3#bookings"
    assert '<input type="hidden" name="find" value="north">' in pager.html
    assert '<input type="number" name="bookings" value="1" min="1" max="3">' in pager.html
    assert console.products("bookings", find="p17 NORTH") == ["P17"]
    assert console.products("bookings", find=console.desk.bookings[5]["booking_id"]) == ["P05"]


def test_a_search_finds_accounts_accents_other_dates_and_bookings_that_have_ended():
    console = Console()
    console.send("Nestlé", [order({"Søren Trust": 2}), fill("x1", 2)], trade_date=YESTERDAY)
    console.send("ACME", [*FULL, correct("c1", "x1", 2, 11)])
    _, ended, standing = (booking["booking_id"] for booking in console.desk.bookings)

    for find in ("nestle", "NESTLÉ", "Nestle\u0301", "soren", "trust north"):
        assert console.products("bookings", find=find) == ["Nestlé"]
    assert console.section("accounts", find="soren north").rows[1:] == [["Søren Trust", "north"]]
    assert console.section("accounts", find="north").rows == []
    for find in (ended, standing, standing[:12]):
        assert console.products("bookings", find=find) == ["ACME"]
        assert ("That booking does not stand" in console.page(find=find).text) == (find == ended)
    assert console.products("bookings", find=standing[2:6]) == [], "a short word would be in many ids"


def test_the_way_back_to_the_lists_keeps_the_search_the_date_and_the_page():
    console = Console()
    console.send("P", FULL, trade_date=YESTERDAY)
    view = {"date": YESTERDAY, "find": "a", "bookings": "2"}
    account = link_in(console.section("accounts", **view), "<bdi>a")
    back = f"./?date={YESTERDAY}&find=a&bookings=2"
    assert link_in(Html(console.client.get(account).text), "All blocks") == back
    block = link_in(console.section("bookings", **view), "Buy").replace("product=P", "product=gone")
    assert link_in(Html(console.client.get(block).text), "← All blocks") == back


@pytest.fixture(scope="module")
def day():
    console = Console()
    fee = [{"type": "fee", "basis": "quantity", "rate": "1"}]
    both = {"a": 6, "=b": 4}
    console.send("bought", [order(both, currency="USD", charges=fee), fill("x1", 10, 100)])
    console.send("bought", [correct("c1", "x1", 10, 200)])
    console.send("sold", [order(both, currency="USD", charges=fee), fill("x1", 10, 50)], side="SELL_SHORT")
    console.send("Nestlé", [order(both, currency="JPY"), fill("x1", 10, 1500)], side="SELL")
    console.send("bare", FULL)
    console.send("open", HALF)
    console.send("bust", [order(both, currency="USD"), fill("x1", 10), bust("b1", "x1")], client="south")
    console.send("theirs", [order(both, currency="USD"), fill("x1", 10)], client="west")
    console.send("old", [order(both, currency="USD"), fill("x1", 10)], trade_date=YESTERDAY)
    return console


def test_an_account_has_its_bookings_of_the_day_and_its_net_cash(day):
    page = day.page("/account", client="north", account="a")
    assert "Net cash, JPY+9,000 receives 9,000, pays 0" in page.text
    assert "Net cash, USD−912.00 receives 294.00, pays 1,206.00" in page.text
    assert (
        "The cash leaves out 1 booking with no currency. It may change, with 1 block still open." in page.text
    )
    assert [row[2:] for row in day.section("booked", "/account", client="north", account="a").rows[1:]] == [
        ["6", "1,500.0000", "9,000", "0", "9,000 JPY"],
        ["2", "10.0000", "", "", ""],
        ["6", "200.0000", "1,200.00", "6.00", "1,206.00 USD"],
        ["6", "50.0000", "300.00", "6.00", "294.00 USD"],
    ]
    assert "Net cash, USD−60.00" in Html(day.client.get(link_in(page, YESTERDAY)).text).text


def test_the_statement_has_each_clients_totals_and_digest(day):
    page = day.page("/statement")
    ended = {booking["replaces"] for booking in day.desk.bookings}
    ids = [
        booking["booking_id"]
        for booking in day.desk.bookings
        if (booking["client"], booking["trade_date"]) == ("north", TODAY)
        and booking["booking_id"] not in ended
    ]
    assert [f"north 1 waiting 4 booked SHA-256 {digest_of(ids)}"] in page.rows
    assert ["", "Buy", "10", "2,000.00", "10.00", "2,010.00 USD"] in page.rows
    assert "west complete 1 booked" in page.text


def test_the_csv_is_that_of_fairfill_bookings(day):
    printed = run("bookings", day.desk.bookings, "--csv", "--trade-date", TODAY)
    served = day.client.get("/bookings.csv")
    assert served.data == printed.stdout_bytes
    assert f"bookings-{TODAY}.csv" in served.headers["Content-Disposition"]

    own = day.client.get("/bookings.csv?client=north&account==b").data.decode("utf-8-sig")
    rows = [(row["product"], row["account"], row["net"]) for row in csv.DictReader(io.StringIO(own))]
    assert rows == [("Nestlé", "'=b", "6000"), ("bought", "'=b", "804"), ("sold", "'=b", "196")]


def unread(**fields):
    owners = Counter({Owner("P", "north"): 3})
    return Backlog(
        1, [UnreadPartition("fills", 0, 4, 7, False, int(time.time() - 330) * 1000, owners, **fields)]
    )


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ({"is_stopped": True}, "The service is not running. Nothing more will be booked"),
        ({"backlog": unread()}, "Input is waiting unread by the service: about 3 records, for"),
        ({"backlog": unread(is_for_bridge=True)}, "Input is waiting unread by the FIX bridge"),
        ({"backlog": Backlog(1, [])}, "Input is waiting unread by the service. What is below"),
        ({"fault": "no answer"}, "It is not known whether the service keeps up. no answer"),
        ({"checked_s": 0}, "It is not known whether the service keeps up."),
    ],
)
def test_it_is_not_called_live_unless_the_service_keeps_up(found, words):
    console = Console()
    console.send("P", FULL)
    console.watch.service = console.watch.service._replace(**found)
    page = console.page()
    assert (words in page.text, "Live" in page.text) == (True, False)
    assert ("input may wait" in page.text) == bool("backlog" in found and found["backlog"].unread)
    assert "north not known to be complete" in console.section("clients", "/statement").text


@pytest.mark.parametrize("spoilt", [{"read_s": 0}, {"fault": "the broker is away"}])
def test_an_old_snapshot_is_not_called_live(spoilt):
    console = Console()
    assert "Live" in Html(console.client.get("/").text).text

    console.watch.snapshot = console.watch.snapshot._replace(**spoilt)
    text = Html(console.client.get("/").text).text
    assert "Live" not in text
    assert f"have not been read since{': the broker is away' if 'fault' in spoilt else '.'}" in text
    assert console.client.get("/bookings.csv").status_code == 503


@pytest.mark.parametrize(
    ("method", "path", "host", "status"),
    [
        ("GET", "/", "[::1]:9465", 200),
        ("GET", "/", "rebound.example", 400),
        ("GET", "/?date=soon", "localhost", 400),
        ("GET", "/?bookings=x", "localhost", 400),
        ("GET", "/block?product=gone", "localhost", 404),
        ("GET", "/account?client=north&account=nobody", "localhost", 404),
        ("GET", "/bookings.csv?date=%0d%0aX:1", "localhost", 400),
        ("POST", "/", "localhost", 405),
    ],
)
def test_it_answers_only_what_it_should(method, path, host, status):
    assert Console().client.open(path, method=method, headers={"Host": host}).status_code == status
