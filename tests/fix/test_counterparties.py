"""What real counterparties send, read by `fix read` and by `allocate`."""

import json
import random
from decimal import Decimal

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from fairfill.files.fix import seen
from fairfill.fix import cum_qty
from fairfill.fix.log import LogScanner
from tests.fix.broker import message, report
from tests.fix.test_reading import NEXT_DAY, read, with_flags

FIRST, SECOND = "64031:M:9001TN0000017", "64031:M:9002TN0000018"
SWEEP = "1362=2|1363=a|1364=10|1365=25|1363=b|1364=12|1365=75"


@pytest.fixture
def allocate(tmp_path):
    def run(*messages, fix=(), product="ACME", **columns):
        rows = (
            ["Symbol", "Side", "Account", "Qty", *columns],
            [product, "Buy", "a", "1000", *columns.values()],
        )
        (tmp_path / "orders.csv").write_text("".join(",".join(row) + "\n" for row in rows))
        flags = [word for setting in fix for word in ("--fix", setting)]
        files = "--orders", tmp_path / "orders.csv", "--fills", "-"
        done = CliRunner().invoke(main, ["allocate", *files, "--json", *flags], input=b"\n".join(messages))
        assert done.exit_code in (0, 2), done.exception
        done.blocks = [json.loads(line) for line in done.stdout.splitlines()]
        return done

    return run


class TestShortReferences:
    TRADES = report(f"17={FIRST}"), report(f"17={SECOND}|32=7")

    @pytest.mark.parametrize("prefix", ["", "{49}:"])
    @pytest.mark.parametrize("day", ["20261214", NEXT_DAY])
    def test_the_last_nine_characters_find_a_trade_and_then_its_correction(self, prefix, day):
        correction = report("17=64031:M:9003TC0000001|20=2|150=G|19=TN0000017|31=11", day=day)
        bust = report("17=64031:M:9004TC0000002|20=1|150=H|19=TC0000001|31=11", day=day)
        done = read(*self.TRADES, correction, bust, bust, flags=with_flags("--exec-id-prefix", prefix))
        first, _, corrected, *_ = done.of("exec_id")
        assert done.of("ref_exec_id")[2:] == [first, corrected, corrected]
        assert set(done.of("trade_date")) == {"2026-12-14"}

    def test_a_bust_that_comes_first_waits_for_its_trade(self):
        done = read(report("17=64031:M:9003TC0000001|150=H|19=TN0000017"), *self.TRADES)
        assert done.of("ref_exec_id") == [None, FIRST, None]

    def test_a_correction_may_end_as_its_trade_does(self):
        changes = [f"17=64031:M:900{n}TN0000017|150={kind}|19=TN0000017" for n, kind in enumerate("GH", 5)]
        assert read(*self.TRADES, *map(report, changes * 2)).of("ref_exec_id")[2:] == [FIRST] * 4

    def test_of_two_trades_that_end_alike_a_bust_takes_the_one_that_it_repeats_or_is_refused(self):
        twins = report(f"17={FIRST}"), report("17=other:TN0000017|32=5")
        bust = "17=b|150=H|19=TN0000017"
        assert read(*twins, report(f"{bust}|32=5")).of("ref_exec_id")[2] == "other:TN0000017"
        assert "alike" in read(*twins, report(f"{bust}|32=|31="), code=2).said

    def test_another_brokers_trade_is_not_taken(self):
        bust = report("49=OTHER|17=64031:M:9003TC0000001|150=H|19=TN0000017|75=20261214")
        done = read(*self.TRADES, bust, flags=with_flags("--exec-id-prefix", "{49}:"), code=2)
        assert "does not give its whole id" in done.said

    def test_allocate_leaves_out_the_bust_trade(self, allocate):
        done = allocate(*self.TRADES, report("17=b|150=H|19=TN0000017"))
        assert done.blocks[0]["executed_quantity"] == "7"

    @pytest.mark.parametrize(("changes", "code"), [("150=H", 2), ("150=G|31=3", 2), ("150=H|31=3", 0)])
    def test_allocate_refuses_a_change_that_may_be_of_a_fill_that_stands(self, allocate, changes, code):
        assert allocate(report(), report(f"17=b|19=lost|75=20261214|{changes}")).exit_code == code


class TestEnvelopes:
    @staticmethod
    def wrapped(inner, length=None):
        data = b"<RTRF>" + inner + b"</RTRF>"
        return message([(35, "n"), (212, length or len(data)), (213, data)])

    @pytest.mark.parametrize("delimiter", [b"\x01", b"|", b"^A"])
    @pytest.mark.parametrize("length", [None, 7, 999])
    @pytest.mark.parametrize("body_length", [b"9=", b"9=1"])
    def test_a_wrapped_report_is_read_whatever_the_lengths(self, delimiter, length, body_length):
        log = [self.wrapped(report(f"17={name}"), length) for name in "ab"]
        log = [each.replace(b"\x019=", b"\x01" + body_length).replace(b"\x01", delimiter) for each in log]
        done = read(*log)
        assert (done.of("exec_id"), "Passed over" in done.said) == (["a", "b"], False)

    def test_the_log_may_come_in_pieces_that_end_anywhere(self):
        log = b"\n".join(self.wrapped(report(f"17={name}"), 7) for name in "ab").decode()
        for at in range(len(log)):
            assert [found.values["17"] for _, found in LogScanner([log[:at], log[at:]])] == ["a", "b"]

    def test_a_report_in_fixml_is_not_passed_over_in_silence(self, allocate):
        assert "FIXML" in allocate(report(), self.wrapped(b"<FIXML><ExecRpt/></FIXML>")).stderr

    def test_the_report_may_have_a_delimiter_of_its_own(self):
        assert read(self.wrapped(report().replace(b"\x01", b"|"))).of("exec_id") == ["x1"]

    @pytest.mark.parametrize("inner", [report()[:-30], report().replace(b"\x01", b"&#x01;")])
    def test_a_wrapped_report_that_is_damaged_is_not_passed_over(self, inner):
        wrapped = self.wrapped(inner).rpartition(b"10=")[0] if b"&" not in inner else self.wrapped(inner)
        assert "fills may be missing" in read(wrapped, code=2).said


class TestPriceFactors:
    def test_a_factor_is_by_product_or_symbol_or_for_all_and_a_bust_still_finds_its_trade(self):
        log = [
            report(f"49=CME|17={name}|55={name[:2]}|107={name}|31=113700")
            for name in ("ESZ6", "ZNZ6", "CLZ6")
        ]
        bust = report("49=CME|17=b|150=H|19=ESZ6|55=ES|107=ESZ6|31=113700", day=NEXT_DAY)
        done = read(
            *log, bust, flags=with_flags("--product", "{107}", "--price-factor", "ES=0.01|ZNZ6=1|0.001")
        )
        assert (done.of("price"), "Warning" in done.said) == (["1137", "113700", "113.7", None], False)

    @pytest.mark.parametrize(
        ("factors", "cause"),
        [("ES=0.01", "has none for 'ACME'"), ("0", "above zero"), ("ES=1|ES=2", "contradicts")],
    )
    def test_no_factor_is_assumed(self, factors, cause):
        assert cause in read(report(), flags=with_flags("--price-factor", factors), code=2).said

    def test_cmes_prices_with_no_factor_are_warned_of_and_give_no_money(self, allocate):
        log = report("49=CME|15=USD|31=113700"), report("49=CME|15=USD|17=x2|31=113700")
        assert read(*log).said.count("--price-factor") == 1
        bare, told = allocate(*log), allocate(*log, fix=["price-factor=0.01"])
        assert (bare.blocks[0].get("gross"), "--fix price-factor=" in bare.stderr) == (None, True)
        assert told.blocks[0]["gross"] == "227400"


class TestInstruments:
    @pytest.mark.parametrize(
        ("first", "second"),
        [
            ("48=1", "48=2"),
            ("200=202612|205=18", "200=202612|205=24"),
            ("200=202612|541=20261218", "200=202612|541=20261224"),
            ("200=20261218", "200=202612|541=20261224"),
            ("200=202612", "200=202703"),
            ("201=1|202=20", "201=0|202=20"),
            ("461=OCXXXX", "461=OPXXXX"),
            ("202=20", "202=21"),
            ("48=1|64=20261216", "48=1|64=20270316"),
            ("107=ESZ6", "107=ESH7"),
            ("167=CS", "167=OPT"),
            ("", "202=20"),
            ("202=20", ""),
        ],
    )
    def test_two_are_never_pooled_and_the_advice_tells_them_apart(self, first, second):
        log = report(first), report(f"17=x2|{second}")
        refused = read(*log, code=2)
        assert (refused.of("exec_id"), "would pool two instruments" in refused.said) == (["x1"], True)
        advised = refused.said.splitlines()[-1].partition("--product ")[2].strip("'")
        assert len(set(read(*log, flags=with_flags("--product", advised)).of("product"))) == 2

    @pytest.mark.parametrize(
        ("first", "second"),
        [
            ("202=20|200=202612|205=8", "202=20.00|541=20261208"),
            ("48=1|200=202612|107=Dec", "48=1|107=December"),
            ("48=US1|22=4", "48=1|22=1"),
            ("48=VOD.L|22=5", "48=VOD.CHI|22=5"),
            ("48=1|167=CS", "49=OTHER|48=2|167=ETF"),
            ("202=0", ""),
            ("64=20261215", "64=20261216|75=20261215"),
            ("201=1", "201=0|54=2"),
        ],
    )
    def test_one_that_is_described_in_two_ways_or_is_in_another_block_is_read(self, first, second):
        assert len(read(report(first), report(f"17=x2|{second}")).fills) == 2

    @pytest.mark.parametrize("room", [0, 10**6])
    def test_what_a_later_report_adds_counts_against_a_third_from_memory_or_disk(self, monkeypatch, room):
        monkeypatch.setattr(seen, "_INSTRUMENTS_IN_MEMORY", room)
        log = report("200=202612"), report("17=2|200=202612|205=18"), report("17=3|200=202612|205=24")
        assert read(*log, code=2).of("exec_id") == ["x1", "2"]

    def test_allocate_refuses_with_its_own_flag(self, allocate):
        done = allocate(report("202=20"), report("17=x2|202=21"))
        assert (done.exit_code, "--fix product='{55?} {202?}'" in done.stderr) == (2, True)


class TestSweeps:
    @pytest.mark.parametrize("last", ["32=75|31=12", "32=100|31=11.5", "32=|31="])
    def test_each_part_is_a_fill_with_its_share_of_the_money(self, last):
        done = read(report(f"{last}|14=100|12=2|13=3|381=11500|159=8", SWEEP))
        assert done.of("exec_id", "quantity", "price", "stated_gross", "accrued") == [
            ("x1 part a", "25", "10", "2500", "2"),
            ("x1 part b", "75", "12", "9000", "6"),
        ]
        assert [charge["amount"] for [charge] in done.of("charges")] == ["0.5", "1.5"]
        assert "Warning" not in done.said

    def test_a_rounded_gross_is_shared_in_its_own_places(self):
        parts = "1362=2|1363=a|1364=1.00123456|1365=3|1363=b|1364=1.00234567|1365=4"
        assert read(report("32=4|381=7.01", parts)).of("stated_gross") == ["3", "4.01"]

    def test_parts_that_say_no_more_than_the_report_stay_one_fill(self):
        assert read(report("", SWEEP.replace("=12", "=10"))).of("exec_id", "quantity") == [("x1", "100")]

    @pytest.mark.parametrize(
        ("changes", "more", "quantity", "average"),
        [
            ("150=H|19=x1|32=75|31=12", "", "100", "20"),
            ("150=H|19=a|32=25", "", "175", "16.571428571429"),
            ("150=H|19=x1|32=25", "1362=1|1363=a|1364=10|1365=25", "175", "16.571428571429"),
            ("150=G|19=b|32=75|31=10", "", "200", "15"),
            ("150=G|19=x1", SWEEP.replace("=12", "=10"), "200", "15"),
        ],
    )
    def test_a_bust_or_a_correction_is_of_the_whole_or_of_a_part(
        self, allocate, changes, more, quantity, average
    ):
        change = report(f"17=c|{changes}", more, day=NEXT_DAY)
        [block] = allocate(report("32=75", SWEEP), report("17=x2|31=20"), change, change).blocks
        assert (block["executed_quantity"], block["average_price"]) == (quantity, average)

    def test_the_parts_of_two_reports_may_have_the_same_ids(self, allocate):
        assert allocate(report("", SWEEP), report("17=x2", SWEEP)).blocks[0]["executed_quantity"] == "200"

    @pytest.mark.parametrize(
        ("changes", "more", "cause"),
        [
            ("32=60", SWEEP, "neither a part"),
            ("", SWEEP.replace("1362=2", "1362=3"), "is '3', and 2 follow"),
            ("", SWEEP.replace("=b", "=a"), "differ"),
            ("", SWEEP.replace("|1364=10", ""), "FillPx (1364): is missing"),
            ("150=G|19=x1", "", "do not list the same parts"),
        ],
    )
    def test_parts_in_doubt_are_refused(self, changes, more, cause):
        assert cause in read(report("", SWEEP), report(f"17=x2|{changes}", more), code=2).said


class TestMoney:
    @pytest.mark.parametrize(
        ("changes", "price", "gross"),
        [
            ("", "10", None),
            ("231=50", "10", "50000"),
            ("231=0", "10", None),
            ("381=100000", "10", "100000"),
            ("231=50|381=1000", "10", "50000"),
            ("231=50|31=-2|381=10000", "-2", "-10000"),
            ("423=1|31=98.5", "98.5", "98.5"),
            ("423=1|31=98.5|228=0.5", "98.5", "49.25"),
            ("423=1|31=98.5|231=1000|381=98.5", "98.5", "98.5"),
            ("423=9|31=4.25|669=98.5", "98.5", "98.5"),
            ("423=6|442=3", "10", None),
            # Before FIX 5.0, 381 may be the order's total so far.
            ("14=300|381=3000", "10", None),
            ("14=300|381=150000|231=50", "10", "50000"),
        ],
    )
    def test_a_fill_has_the_gross_that_its_report_states_or_implies(self, changes, price, gross):
        assert read(report(changes)).of("price", "stated_gross") == [(price, gross)]
        assert read(report(changes), flags=with_flags("--no-gross")).of("stated_gross") == [None]

    @pytest.mark.parametrize("price_type", "456789")
    def test_a_yield_or_the_like_is_never_a_price(self, price_type):
        assert "LastParPx (669): is missing" in read(report(f"423={price_type}"), code=2).said

    def test_a_bond_has_its_interest_and_a_commission_on_what_it_costs(self, allocate):
        bond = report("15=USD|32=1000|31=98|423=1|159=12.5|12=0.001|13=2")
        for columns in ({}, {"Multiplier": "0.01"}):
            [block] = allocate(bond, **columns).blocks
            assert (block["gross"], block["net"]) == ("980", "993.48")

    @pytest.mark.parametrize(
        ("changes", "columns", "gross"),
        [
            ("231=50", {}, "50000"),
            ("231=50", {"Multiplier": "5"}, None),
            ("381=50000", {}, None),
            ("381=50000", {"Multiplier": "50"}, "50000"),
            ("167=FUT", {}, None),
            ("167=FUT", {"Multiplier": "50"}, "50000"),
            ("167=FUT|381=1000", {}, "1000"),
            ("118=1007", {}, None),
            ("118=1007|12=7|13=3", {}, "1000"),
            ("118=50000", {}, None),
            ("118=50000", {"Multiplier": "50"}, "50000"),
        ],
    )
    def test_allocate_gives_the_brokers_money_or_says_why_it_gives_none(
        self, allocate, changes, columns, gross
    ):
        done = allocate(report(f"15=USD|{changes}"), **columns)
        assert (done.blocks[0].get("gross"), "no money is shown" in done.stderr) == (gross, gross is None)

    @pytest.mark.parametrize(
        ("changes", "currency"),
        [
            ("55=EUR/USD|15=EUR|120=USD|167=FXSPOT", "USD"),
            ("55=USDJPY|15=USD", "JPY"),
            ("55=USD/INR|15=USD|120=USD|167=FXNDF", "INR"),
            ("55=BTC-USD|15=BTC", "USD"),
            ("55=BTC/USD|15=USD", "USD"),
            ("55=123|15=EUR|120=USD|167=FOR", "USD"),
            ("55=123|15=EUR|167=FOR", None),
            ("55=SAP|15=EUR|120=USD", "EUR"),
            ("55=USDABC|15=USD", "USD"),
        ],
    )
    def test_the_currency_is_that_of_the_money(self, changes, currency):
        assert read(report(changes)).of("currency") == [currency]

    @pytest.mark.parametrize(
        ("changes", "cause"),
        [("15=USD|167=FOR", "quantity is in USD"), ("15=EUR|12=1|13=3", "charge is in 'EUR'")],
    )
    def test_fx_whose_money_would_be_wrong_is_refused(self, changes, cause):
        assert cause in read(report(f"55=EUR/USD|{changes}"), code=2).said

    def test_commissions_may_come_as_a_group(self):
        group = "2639=2|2640=1.5|2641=2|2642=1|2646=0.015|2640=2|2641=3|2642=3|2643=USD"
        for total in ("", "12=3.5|13=3"):
            assert read(report(f"15=USD|{total}", group)).of("charges") == [
                [{"type": "commission", "amount": "3.5"}]
            ]
        assert "is not the total" in read(report("15=USD|12=1|13=3", group), code=2).said
        assert "a charge is in 'USD'" in read(report("15=EUR", group), code=2).said

    def test_fifteen_digits_are_rounded_to_twelve_places_unless_that_would_show(self):
        [fill] = read(report("31=1.23456789012345|12=0.333333333333333|13=3")).fills
        assert (fill["price"], fill["charges"][0]["amount"]) == ("1.234567890123", "0.333333333333")
        assert "12 decimal places" in read(report("31=0.0000123456789012345|32=90000000000"), code=2).said


class TestLostTrades:
    @staticmethod
    def filled(*totals):
        return [report(f"17=x{total}|14={total}") for total in totals]

    @pytest.mark.parametrize(
        "log",
        [
            filled(100, 300),
            filled(100, 100, 300),
            [report("17=0|150=0|14=0|32=0"), *filled(200)],
            [*filled(100), report("17=end|150=3|14=200|32=0")],
        ],
    )
    def test_a_gap_in_cum_qty_is_told_and_stops_allocate(self, allocate, log):
        assert "with no report of those 100" in read(*log).said
        refused, forced = allocate(*log), allocate(*log, fix=["incomplete=true"])
        assert (refused.exit_code, refused.stdout, "CumQty" in refused.stderr) == (2, "", True)
        assert (forced.exit_code, "CumQty" in forced.stderr) == (0, True)

    @pytest.mark.parametrize(
        "log",
        [
            filled(100, 300, 200),
            [*filled(100, 200), report("17=c|150=G|19=x100|32=150|14=250"), *filled(350)],
            [report("17=1|14=0"), report("17=2|14=0")],
            [report("17=1|14=900|59=1")],
            [*filled(100), report("17=leg|442=2|14=900"), report("17=other|37=p|14=100")],
        ],
    )
    def test_resends_corrections_and_earlier_days_are_no_gap(self, allocate, log):
        done = allocate(*log)
        assert (done.exit_code, "CumQty" in done.stderr) == (0, False)

    def test_an_order_that_had_traded_before_the_log_starts_is_warned_of(self, allocate):
        done = allocate(*self.filled(300))
        assert (done.exit_code, "had traded 200 before" in done.stderr) == (0, True)

    def test_a_gap_is_found_in_any_order_of_reports_and_outlasts_the_orders_that_are_forgotten(
        self, monkeypatch
    ):
        monkeypatch.setattr(cum_qty, "_MOST_ORDERS", 4)
        rng, check, lost = random.Random(1), cum_qty.CumQtyCheck(), []
        for order in range(100):
            totals = rng.sample(range(1, 9), rng.randint(6, 8))
            if max(totals) - min(totals) >= len(totals):
                lost.append(order)
            for total in totals * 2:
                check.add({"37": str(order), "14": str(total)}, 10**12)
        assert [int(gap.split("'")[1]) for gap in check.gaps()] == lost

    @pytest.mark.parametrize("captured", ["17=x2", "17=|571=r", "31=11", "487=1", "150=H"])
    def test_a_trade_that_comes_only_as_a_capture_report_is_told_and_stops_allocate(self, allocate, captured):
        log = report(), report(f"35=AE|{captured}")
        assert (read(*log).of("exec_id"), "35=AE" in read(*log).said) == (["x1"], True)
        assert (allocate(*log).exit_code, "35=AE" in allocate(*log).stderr) == (2, True)

    def test_a_capture_report_of_a_reported_trade_is_passed_over(self, allocate):
        captured = report("35=AE|54=2|150=", "54=1")
        for log in ((captured, report()), (report(), captured)):
            done = allocate(*log)
            assert (Decimal(done.blocks[0]["executed_quantity"]), done.stderr) == (100, "")


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ("35=AS|755=r|70=B-1|87=1|88=1|79=a", "allocation 'B-1' is rejected: incorrect quantity\n"),
        ("35=AS|755=r|55=ACME|87=2", "the allocation of 'ACME' in its report 'r' is rejected in part"),
        ("35=3|45=7|58=bad tag", "sequence number '7', which may be an allocation, is refused"),
        ("35=AS|755=r|70=B-1|87=0", None),
        ("35=3|45=7|372=D", None),
    ],
)
def test_a_rejection_is_told_in_each_of_its_forms(fields, told):
    said = read(message(fields)).said
    assert told in said if told else "Warning" not in said
