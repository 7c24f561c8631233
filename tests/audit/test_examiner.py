"""What an examiner would try. Each is prevented by its setting, and is reported without it if unfair."""

import random
from decimal import Decimal

import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.acknowledgement import acknowledging
from tests.audit.runs import (
    BLOCK,
    at,
    audited,
    bookings_of,
    bust,
    differing,
    instruction,
    kinds,
    outputs_of,
    quantities,
    run,
)
from tests.events import fill, filled_block, order

LEAST, AS_TRADED = ("--rebook", "least-change"), ("--sharing", "as-traded")


def flags(report):
    return {account["id"]: account["flags"] for account in report["accounts"] if account["flags"]}


def changes(late):
    return {
        row["id"]: (round(Decimal(row["quantity"])), round(Decimal(row["cash"]))) for row in late["accounts"]
    }


def test_a_correction_of_one_tick_changes_only_the_accounts_that_have_that_fill():
    day = filled_block(19, 120)
    hit = min(day[1:], key=lambda event: int(event["quantity"]))
    price = Decimal(hit["price"]) + Decimal("0.01")
    day.append(fill("c", hit["quantity"], price, kind="CORRECT", ref_exec_id=hit["exec_id"]))
    changed = {}
    for setting in ((), LEAST):
        new, replace = bookings_of(day, *setting)
        assert audited([*day, new, replace], "--strict")[0] == 0  # Churn is not unfair.
        changed[setting] = sum(account["changed"] for account in replace["accounts"])
    assert changed[LEAST] == 1 < 10 < changed[()]


@pytest.mark.parametrize(
    ("event", "actions"),
    [
        (fill("z", 1, 891), ["NEW"]),
        (bust("b", "x1"), ["NEW", "REPLACE"]),
        (order({"d": 5}, order_id="o2"), ["NEW"]),
    ],
)
def test_an_overfill_a_bust_or_a_second_order_does_not_cancel_the_booking(event, actions):
    for setting, expected, status in (((), ["NEW", "CANCEL"], "open"), (LEAST, actions, "held")):
        bookings = bookings_of([*BLOCK, event], *setting)
        code, report = audited([*BLOCK, event, *bookings], "--strict")
        assert ([each["action"] for each in bookings], code > 0, report["counts"][status]) == (
            expected,
            True,
            1,
        )


def joining(blocks, **who):
    """The price moves after the first fill, and `joiner` comes in only where it rose."""
    rng, events = random.Random(0), []
    for ref in map(str, range(blocks)):
        move, asked = rng.choice((-2, -1, 1, 2)), {"a": 600, "b": 400}
        events += [order(asked, time=at(0), block_ref=ref), fill("x", 500, 100, time=at(1), block_ref=ref)]
        if move > 0:
            events.append(order(asked | {"joiner": 1000}, version=2, time=at(2), block_ref=ref, **who))
        events.append(fill("y", 1500 if move > 0 else 500, 100 + move, time=at(3), block_ref=ref))
    return events


def test_an_account_that_joins_only_after_a_rise_is_flagged_whatever_the_reason():
    events = joining(40, entered_by="manager-1", reason="a deposit")
    code, report = audited(events + bookings_of(events), "--strict")
    assert (code, flags(report), report["reservations"]) == (1, {"joiner": ["late"]}, {"accounts flagged": 1})
    late = report["late_orders"][0]
    assert (late["entered_by"], late["time"], late["reason"], late["after"]) == (
        "manager-1",
        at(2),
        "a deposit",
        "fill",
    )

    # Its gain is what as-traded would have charged it more, and that is the others' loss.
    def paid(*setting):
        rows = [
            row for each in bookings_of(events, *setting) for row in each["accounts"] if row["id"] == "joiner"
        ]
        return sum(Decimal(row["average_price"]) * 1000 for row in rows)

    cash = {each["id"]: Decimal(each["late_cash_by_currency"][""]) for each in report["accounts"]}
    assert cash["joiner"] == paid(*AS_TRADED) - paid() == -cash["a"] - cash["b"] > 0
    assert cash["joiner"] == sum(changes(late)["joiner"][1] for late in report["late_orders"])


def test_under_as_traded_it_gains_nothing_and_needs_only_a_reason():
    events = joining(40, reason="a deposit")
    code, report = audited(events + bookings_of(events, *AS_TRADED), "--strict")
    assert (code, {changes(late)["joiner"] for late in report["late_orders"]}) == (0, {(0, 0)})
    events = joining(4, reason=" ")
    done = run("verify", events + bookings_of(events, *AS_TRADED), "--strict")
    words = "with NO REASON: joiner from 0 to 1000 (gets 1,000 more, no cash)"
    assert (done.exit_code, words in done.stdout) == (1, True)


def test_an_order_with_no_time_is_late_by_its_arrival():
    events = [{name: value for name, value in event.items() if name != "time"} for event in joining(40)]
    assert flags(audited(events + outputs_of(events))[1]) == {"joiner": ["late"]}


@pytest.mark.parametrize(
    ("later", "moved"),
    [
        ({"a": 300, "b": 100}, {"a": (25, 250)}),
        ({"a": 100, "b": 25}, {"b": (-30, -300)}),
        ({"a": 100}, {"b": (-50, -500)}),
        ({"a": 100, "b": 100}, None),
    ],
)
@pytest.mark.parametrize(("side", "price"), [("BUY", 110), ("SELL", 90)])
def test_each_kind_of_change_is_listed_with_the_cash_that_it_moved(later, moved, side, price):
    day = [order({"a": 100, "b": 100}, time=at(0)), fill("x", 100, 100, time=at(1))]
    day += [
        order(later, version=2, time=at(2)),
        fill("y", max(1, sum(later.values()) - 100), price, time=at(3)),
    ]
    day = [event | {"side": side} for event in day]
    assert list(map(changes, audited(day + outputs_of(day))[1]["late_orders"])) == [moved] * bool(moved)


BOOKED = [order({"a": 10_000}, status="COMPLETE", time=at(0)), fill("x", 5000, 100, time=at(1))]
BOOKED.append(fill("y", 5000, 102, time=at(2)))
GRAB = order({"z": 90_000}, order_id="o2", status="COMPLETE")


@pytest.mark.parametrize("records", [bookings_of, outputs_of])
@pytest.mark.parametrize(
    "time", [{"time": at(9)}, {"time": at(0)}, {}], ids=["timed", "backdated", "untimed"]
)
def test_an_order_sent_after_booking_is_reported_with_what_it_took(records, time):
    day = [*BOOKED, GRAB | time]
    assert quantities(bookings_of(day)[-1]) == {"a": 1000, "z": 9000}
    code, report = audited(day[::-1] + records(day), "--strict")
    (late,) = report["late_orders"]
    assert (code, late["after"], changes(late)) == (1, "booking", {"z": (9000, 9000)})


def test_under_as_traded_an_order_sent_after_booking_takes_nothing_unless_it_is_backdated():
    for minute, taken in ((9, 0), (0, 9000)):
        day = [*BOOKED, GRAB | {"time": at(minute)}]
        assert quantities(bookings_of(day, *AS_TRADED)[-1]).get("z", 0) == taken
        (late,) = audited(day + outputs_of(day, *AS_TRADED))[1]["late_orders"]
        assert changes(late) == {"z": (taken, taken)}


def test_under_as_traded_fills_that_had_no_room_are_cash_for_the_order_that_takes_them():
    day = [order({"a": 4000}, time=at(0)), *BOOKED[1:], order({"z": 6000}, order_id="o2", time=at(9))]
    (late,) = audited(day + bookings_of(day, *AS_TRADED))[1]["late_orders"]
    assert changes(late) == {"z": (6000, 2000)}


def test_small_accounts_that_never_get_a_lot_are_listed_and_flagged_and_the_lottery_pays_them():
    rng, events = random.Random(0), []
    asked = dict(zip("abcdefghij", (30, 20, 15, 11, 8, 6, 4, 3, 2, 1), strict=True))
    for ref in map(str, range(250)):
        events += [
            fill("x", rng.randint(3, 20), 6000, block_ref=ref),
            order(asked, status="COMPLETE", block_ref=ref),
        ]
    code, report = audited(events + bookings_of(events), "--strict")
    smallest = next(account for account in report["accounts"] if account["id"] == "j")
    assert (code, smallest["lots"], smallest["flags"]) == (1, "0", ["less"])
    code, report = audited(events + bookings_of(events, "--quantity-rule", "lottery"), "--strict")
    paid = next(account for account in report["accounts"] if account["id"] == "j")
    assert (code, paid["lots_due"]) == (0, smallest["lots_due"])
    assert 15 < int(paid["lots"]) < 45


def test_an_account_that_overrides_keep_favouring_is_flagged():
    day = [
        order({"a": 900, "b": 900}, status="COMPLETE"),
        fill("x", 1000, 10),
        instruction("override", 1, a=600),
    ]
    events = [event | {"block_ref": str(number)} for number in range(20) for event in day]
    assert flags(audited(events + bookings_of(events))[1]) == {"a": ["more"], "b": ["less"]}


def test_bookings_swapped_for_those_of_another_method_are_found(tmp_path):
    events = [event | {"block_ref": f"{number:02}"} for number in range(10) for event in BLOCK]
    sound = bookings_of(events)
    records = events + sound[:8] + bookings_of(events, "--method", "high-to-low")[8:]
    code, report = audited(records, "--strict")
    assert (code, report["mixed_defaults"]) == (1, {"method": {"best-fit": 8, "high-to-low": 2}})
    (tmp_path / "service.toml").write_text('method = "best-fit"')
    for told in (("--method", "best-fit"), ("--config", tmp_path / "service.toml")):
        assert audited(events + sound, "--strict", *told)[0] == 0
        code, report = audited(records, *told)
        assert (code, report["counts"]["differs"], kinds(report)) == (1, 2, {"default"})


def test_a_method_that_an_order_asked_for_is_no_departure_from_the_default():
    events = [
        *BLOCK,
        *(event | {"block_ref": "own"} for event in (BLOCK[0] | {"method": "value"}, *BLOCK[1:])),
    ]
    assert audited(events + bookings_of(events), "--strict", "--method", "best-fit")[0] == 0


def test_a_booking_cannot_name_its_own_error_account_or_tolerance():
    day = [order({"a": 1}, status="COMPLETE"), fill("x", 2, 10)]
    records = day + bookings_of(day, "--error-account", "friend", *LEAST, "--rebook-tolerance-bps", 50)
    assert (
        differing(records, "--error-account", "errors")
        == differing(records, "--rebook-tolerance-bps", 1)
        == {"default"}
    )


def test_a_minimum_that_could_not_be_kept_is_remarked():
    day = [order({"a": 100}, status="COMPLETE"), fill("x", 10, 5)]
    day[0]["accounts"][0]["minimum"] = "50"
    done = run("verify", day + bookings_of(day), "--strict")
    assert (done.exit_code, "is booked 10, below its minimum of 50" in done.stdout) == (1, True)


@pytest.mark.parametrize("chosen", [(), ("--trade-date", "2026-12-14")])
def test_a_bust_with_the_next_days_date_names_the_block_that_has_its_trade(chosen):
    day = [event | {"trade_date": f"2026-12-{date}"} for date in ("07", "14") for event in BLOCK]
    day.append(bust("b", "x1", trade_date="2026-12-15"))
    words = "2026-12-15: bust 'b' never found its trade 'x1', which is in BUY ESZ6 for north, 2026-12-14"
    assert words in run("replay", day).stderr
    done = run("verify", day + bookings_of(day), "--strict", *chosen)
    assert (done.exit_code, words in done.stdout) == (1, True)
    day.append(day[-1] | {"trade_date": "2026-12-14"})
    assert bool(audited(day + bookings_of(day), *chosen)[1]["remarks"]) == (not chosen)


@pytest.mark.parametrize(
    ("quantity", "is_remarked"), [(1, True), (4, False), (3, False), (0, False), ("n/a", False)]
)
def test_a_bust_for_part_of_a_trade_is_remarked_since_it_takes_all(quantity, is_remarked):
    day = [bust("b", "x1", quantity), fill("c", 3, 890, kind="CORRECT", ref_exec_id="x1"), *BLOCK[1:]]
    day.append(BLOCK[0] | {"status": "COMPLETE"})
    words = "bust 'b' states 1, and took away all of trade 'x1', which was for 4"
    assert (words in run("replay", day).stderr) == is_remarked
    done = run("verify", day + bookings_of(day), "--strict")
    assert (done.exit_code, words in done.stdout) == (is_remarked, is_remarked)


def test_an_acknowledged_dead_letter_is_listed_and_passes():
    day = [*BLOCK, fill("x1", 4, "900")]
    records = day + outputs_of(day)
    letter = json_codec.read_event(records[-1])

    def acknowledged(letter):
        return [json_codec.parse(json_codec.encode(acknowledging(letter, 0, "desk-1", "a resend"))), *records]

    assert (
        audited(records, "--strict")[0]
        == audited(acknowledged(letter._replace(detail="other")), "--strict")[0]
        == 1
    )
    code, report = audited(acknowledged(letter), "--strict")
    said = {"time": "1970-01-01T00:00:00Z", "entered_by": "desk-1", "reason": "a resend"}
    assert (code, [each["acknowledged"] for each in report["dead_letters"]]) == (0, [said])
    assert (
        'acknowledged by desk-1 at 1970-01-01T00:00:00Z, for "a resend"'
        in run("verify", acknowledged(letter)).stdout
    )
