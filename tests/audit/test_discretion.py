"""When an input counts, what it is found to have moved, and whether a pattern of that is flagged."""

import random

import pytest

from fairfill.audit import discretion
from tests.audit import desks
from tests.audit.days import RECOMMENDED
from tests.audit.runs import at, audited, bust, instruction, outputs_of, run
from tests.events import KEY, fill, order

ASKED = {"a": 100, "b": 100}


def came(minute, claimed=None):
    return {"received_at": at(minute), "time": at(minute if claimed is None else claimed)}


def report_on(events, *flags, service=()):
    return audited(events + outputs_of(events, *service), *service, *flags)[1]


def moves(act):
    return {row["id"]: (row["quantity"], row["cash"]) for row in act["accounts"]}


def gaps(report):
    return {gap["kind"] for gap in report["not_tested"]}


@pytest.fixture
def marks(tmp_path):
    (path := tmp_path / "marks.csv").write_text(f"product,trade_date,price\nESZ6,{KEY['trade_date']},110\n")
    return "--marks", path


def half_filled(last, **first):
    return [order(ASKED, **came(0) | first), fill("x", 100, 100, **came(5)), last]


@pytest.mark.parametrize(
    ("timing", "grace", "is_act"),
    [
        (came(60, claimed=0), 60, True),
        ({"received_at": at(60)}, 60, True),
        (came(6), 60, False),
        (came(6), 59, True),
        (came(1, claimed=60), 60, False),
        ({"time": at(0)}, 60, False),
    ],
)
def test_an_order_counts_from_when_it_was_received(timing, grace, is_act):
    day = half_filled(order({"a": 300, "b": 100}, version=2, status="COMPLETE", **timing))
    report = report_on(day, "--grace-seconds", grace)
    assert bool(report["acts"]) == is_act
    assert ("received_at" in gaps(report)) == ("received_at" not in timing)


@pytest.mark.parametrize(("side", "cash"), [("BUY", 12500), ("SELL", -12500)])
def test_an_act_is_listed_with_who_when_why_and_its_cash_at_the_mark(side, cash, marks):
    told = instruction("override", 60, a=75) | came(61, claimed=60)
    day = [each | {"side": side} for each in half_filled(told, status="COMPLETE", multiplier="50")]
    report = report_on(day, *marks)
    (act,) = report["acts"]
    said = [act[name] for name in ("kind", "entered_by", "time", "received_at", "reason")]
    assert said == ["override", "desk-1", at(60), at(61), "end of day"]
    assert moves(act) == {"a": ("25", str(cash)), "b": ("-25", str(-cash))}
    assert (report["result"], "marks" in gaps(report)) == ("ok", False)


def test_with_no_mark_the_products_last_fill_stands_in_and_the_report_says_so():
    day = half_filled(instruction("override", 60, a=75), status="COMPLETE")
    day += [order({"c": 1}, block_ref="other"), fill("y", 1, 104, block_ref="other", **came(90))]
    report = report_on(day)
    assert (moves(report["acts"][0])["a"], "marks" in gaps(report)) == (("25", "100"), True)


@pytest.mark.parametrize(
    "change",
    [
        {"accounts": [{"id": "a", "ordered": "100", "minimum": "100"}, {"id": "b", "ordered": "100"}]},
        {"lot_size": "100"},
    ],
)
def test_a_late_term_with_no_reason_is_a_reservation(change):
    day = half_filled(order(ASKED, version=2, status="COMPLETE", **came(60)) | change)
    report = report_on(day)
    assert (report["reservations"], report["late_orders"]) == ({"other acts with no reason": 1}, [])


def test_a_late_setting_is_kept_out_of_the_baseline_although_the_booking_names_it():
    day = half_filled(order(ASKED, version=2, status="COMPLETE", method="high-to-low", **came(60)))
    day.insert(2, fill("y", 100, 102, **came(6)))
    assert moves(report_on(day)["acts"][0]) == {"a": ("0", "-100"), "b": ("0", "100")}


def test_completing_or_closing_a_block_is_no_act():
    for last in (order(ASKED, version=2, status="COMPLETE", **came(60)), instruction("close", 60)):
        report = report_on(half_filled(last), service=RECOMMENDED)
        assert (report["acts"], report["result"]) == ([], "ok")


def test_an_overfill_that_goes_to_the_error_account_is_no_act():
    day = [order(ASKED, **came(0)), fill("x", 150, 100, **came(5)), fill("y", 150, 103, **came(6))]
    day.append(order(ASKED, version=2, status="COMPLETE", **came(60)))
    assert report_on(day, service=("--error-account", "errors"))["acts"] == []


@pytest.mark.parametrize(("fills_came", "result"), [(5, "reservations"), (60, "ok")])
def test_a_block_with_no_order_before_its_first_fill_is_listed(fills_came, result):
    """A past day that is loaded at once is listed too, but nobody is asked for a reason."""
    report = report_on(
        [fill("x", 200, 100, **came(fills_came, claimed=5)), order(ASKED, **came(60, claimed=0))]
    )
    assert (len(report["after_the_trade"]), report["result"]) == (1, result)


def test_under_as_traded_an_order_with_neither_time_is_a_reservation():
    day = [order(ASKED), fill("x", 200, 100)]
    assert report_on(day)["result"] == "ok"
    assert report_on(day, service=RECOMMENDED)["reservations"] == {"as-traded orders with no time": 1}


def test_a_fill_that_is_sent_again_under_another_time_is_an_act():
    day = [order({"a": 1}, **came(0)), order({"b": 1}, order_id="o2", **came(0, claimed=10))]
    day += [fill("x", 1, 100, **came(5)), fill("y", 1, 103, **came(15))]
    day += [bust("k", "x", **came(60)), fill("z", 1, 100, **came(60, claimed=20))]
    # The accounts tie for the cheaper fill, and the block's date is part of what breaks a tie.
    day = [event | {"trade_date": "2026-12-24"} for event in day]
    report = report_on(day, service=("--sharing", "as-traded"))
    (act,) = report["acts"]
    assert (act["kind"], moves(act)) == ("resent_fill", {"a": ("0", "-3"), "b": ("0", "3")})
    assert report["reservations"] == {"other acts with no reason": 1}


def test_any_number_of_late_versions_costs_a_fixed_number_of_splits(monkeypatch, marks):
    day = half_filled(instruction("close", 500))
    day += [order({"a": 100 + n, "b": 100}, version=n + 1, **came(9 + n)) for n in range(1, 201)]
    solved, solve = [], discretion.solve
    monkeypatch.setattr(discretion, "solve", lambda task: solved.append(task) or solve(task))
    records = day[::-1] + outputs_of([*day[:2], *day[3:], day[2]])
    report = audited(records, *marks)[1]
    cash = {row["id"]: row["late_cash_by_currency"][""] for row in report["accounts"]}
    assert (len(report["acts"]), len(solved), cash) == (
        200,
        discretion.MAX_STEPS + 1,
        {"a": "250", "b": "-250"},
    )


def test_a_bad_time_of_receipt_is_named():
    day = half_filled(instruction("close", 60))
    done = run("verify", [*outputs_of(day), *day, day[0] | {"received_at": "noon"}])
    assert (done.exit_code, "received_at" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    "desk",
    [
        desks.late_method,
        desks.with_a_huge_loss,
        desks.moved_between_blocks,
        desks.taking_turns,
        desks.whole_trades,
    ],
)
def test_a_scheme_is_flagged(desk):
    assert desks.is_caught(desk, seed=1)


@pytest.mark.parametrize("desk", [desks.one_is_left_out, desks.new_money, desks.after_the_trade])
def test_a_manager_whose_every_trade_gains_is_not_flagged(desk):
    assert desks.flags_of(desk, seed=0, cheats=False, skill=5, days=40) == {}


def test_one_move_of_the_market_counts_once_however_many_blocks_it_reaches():
    day, events = desks.Day(random.Random(0), 0, cheats=True), []
    for ref in map(str, range(40)):
        events += desks.overridden(day, block_ref=ref)
    (pet,) = (row for row in report_on(events)["accounts"] if row["id"] == "pet")
    assert {"late", "first_day"}.isdisjoint(pet["flags"])
