"""No booking of a chain can be changed, and none added, without `verify` saying so."""

import copy
import random

import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.parts import in_parts
from tests.audit.runs import at, audited, bookings_of, bust, differing, instruction, kinds, outputs_of
from tests.events import fill, order

RECOMMENDED = ("--config", "recommended")
TERMS = {"currency": "USD", "broker": "B", "settlement_date": "2026-12-15", "tags": {"desk": "one"}}
FIRST = order({"a": 3, "b": 4}, time=at(0), **TERMS)
FILLED = [FIRST, fill("x", 4, 100, time=at(1)), fill("y", 3, 101, time=at(2))]

# Under either setting of `rebook` this has a NEW, a REPLACE, a CANCEL and another NEW.
STORY = [
    *FILLED,
    fill("y2", 3, 102, kind="CORRECT", ref_exec_id="y", time=at(3)),
    order({"a": 3, "b": 6}, version=2, time=at(4), reason="a deposit", **TERMS),
    bust("k1", "x"),
    bust("k2", "y2"),
    fill("z", 5, 103, time=at(5)),
    instruction("close", 6),
]

# The audit cannot work out when a booking was made, and a setting that had no part in it may be any.
UNCHECKED = {"type", "booked_at", "start", "epsilon", "max_swaps", "rebook_tolerance_bps", "error_account"}
OTHERS = {
    "action": ["NEW", "REPLACE", "CANCEL"],
    "side": ["SELL"],
    "trade_date": ["2026-12-11"],
    "settlement_date": ["2026-12-16", None],
    "currency": ["EUR", None],
    "method": ["high-to-low"],
    "quantity_rule": ["sainte-lague"],
    "rebook": ["fresh", "least-change"],
    "sharing": ["as-traded", "whole-block"],
    "effort": ["none"],
    "engine_version": ["99"],
    "currency_places": [3],
    "tags": [{"desk": "two"}],
    "charges": [[{"type": "fee", "amount": "1"}]],
    "order_ids": [[], ["other"]],
    "instruction_ids": [[], ["i6"]],
}


def forgeries(holder, rng):
    """Yields each field at any depth as its holder, its name and a wrong value for it."""
    for name, value in holder.items():
        if name in UNCHECKED:
            continue
        if name in OTHERS:
            yield from ((holder, name, other) for other in OTHERS[name] if other != value)
        elif isinstance(value, dict):
            yield from forgeries(value, rng)
        elif isinstance(value, list):
            if value:
                yield from forgeries(rng.choice(value), rng)
            if len(value) > 1:
                yield holder, name, value[:-1]
        elif isinstance(value, bool):
            yield holder, name, not value
        elif isinstance(value, int):
            yield holder, name, value + rng.randint(1, 3)
        else:
            yield holder, name, str(rng.randint(11, 99))


@pytest.mark.parametrize(
    ("seed", "flags"),
    [
        (1, ("--rebook", "fresh", "--sharing", "whole-block", "--quantity-rule", "largest-remainder")),
        (2, RECOMMENDED),
    ],
)
def test_a_change_to_any_field_of_any_booking_is_reported(seed, flags):
    flags = (*flags, "--method", "best-fit")
    outputs = outputs_of(STORY, *flags)
    chain = [each for each in outputs if each["type"] == "booking"]
    assert {each["action"] for each in chain} == {"NEW", "REPLACE", "CANCEL"}
    assert audited(STORY + outputs, *flags)[1]["result"] == "ok"
    rng, passed, tried = random.Random(seed), [], 0
    for booking in chain:
        for holder, name, wrong in list(forgeries(booking, rng)):
            right, holder[name] = holder[name], wrong
            result = audited(STORY + outputs, *flags)[1]["result"]
            holder[name] = right
            tried += 1
            if result == "ok":
                passed.append((booking["action"], booking["revision"], name, wrong))
    assert passed == []
    assert tried > 150


def numbered(booking, revision):
    stem = booking["booking_id"].rsplit("-", 1)[0]
    return booking | {"revision": revision, "booking_id": f"{stem}-{revision}"}


def cancel_of(booking, revision):
    blank = dict.fromkeys(("quantity", "average_price", "gross", "net", "residual", "currency_places"))
    ends = {"action": "CANCEL", "replaces": booking["booking_id"], "accounts": []}
    return numbered(booking, revision) | blank | ends


@pytest.mark.parametrize("flags", [(), RECOMMENDED])
def test_inputs_that_change_nothing_are_no_cause_to_book_again(flags):
    day = [*FILLED, instruction("reopen", 7), instruction("reopen", 8)]
    (booking,) = bookings_of(day, *flags)
    assert differing([*day, booking, cancel_of(booking, 4), numbered(booking, 5)]) == {"no_cause"}
    same = [row | {"changed": False} for row in booking["accounts"]]
    again = numbered(booking, 4) | {"action": "REPLACE", "replaces": booking["booking_id"], "accounts": same}
    assert differing([*day, booking, again]) == {"no_cause"}


def test_a_correction_that_takes_away_the_currency_is_a_cause():
    charges = [{"type": "fee", "amount": "1"}]
    day = [order({"a": 2}), fill("x", 1, 10, currency="USD", charges=charges), fill("y", 1, 10)]
    day.append(fill("x2", 1, 11, kind="CORRECT", ref_exec_id="x", charges=charges))
    day.append(fill("y2", 1, 11, kind="CORRECT", ref_exec_id="y", currency="USD"))
    chain = bookings_of(day)
    assert [each["action"] for each in chain] == ["NEW", "CANCEL", "NEW"]
    assert audited(day + chain)[1]["counts"]["verified"] == 1


def test_a_held_booking_names_earlier_versions_once_its_block_is_as_traded():
    day = [FIRST | {"sharing": "whole-block"}, *FILLED[1:], STORY[4], STORY[3]]
    chain = bookings_of(day, *RECOMMENDED)
    assert (chain[-1]["settings"]["sharing"], len(chain[-1]["order_versions"])) == ("whole-block", 2)
    assert audited(day + chain, *RECOMMENDED)[1]["counts"]["held"] == 1


def test_a_held_booking_may_not_be_cancelled():
    day = [*FILLED, order({"a": 3, "b": 6}, version=2, time=at(4), **TERMS)]
    (booking,) = bookings_of(day, *RECOMMENDED)
    versions = [{"order_id": FIRST["order_id"], "version": version} for version in (1, 2)]
    assert differing([*day, booking, cancel_of(booking, 4) | {"order_versions": versions}]) == {"no_cause"}


@pytest.mark.parametrize("revision", [2, 4])
def test_a_revision_counts_the_inputs(revision):
    assert differing([*FILLED, numbered(*bookings_of(FILLED), revision)]) == {"revision"}


def test_a_forgotten_version_that_comes_again_may_count_twice():
    first = order({"a": 1})
    day = [first, first | {"version": 2}, first | {"version": 3, "time": at(0)}, first, fill("x", 1, 10)]
    (booking,) = bookings_of(day)
    assert (booking["revision"], audited([*day, booking])[1]["result"]) == (5, "ok")


def test_a_raised_revision_excuses_no_earlier_booking():
    day = STORY[:4]
    new, replacement = bookings_of(day)
    new["accounts"][0]["net"] = "1"
    assert {"net", "revision"} <= differing([*day, new, numbered(replacement, 9)])


@pytest.mark.parametrize("flags", [(), RECOMMENDED])
def test_the_cancel_of_a_bust_block_cannot_pass_for_a_replacement(flags):
    day = [FIRST | {"status": "COMPLETE"}, fill("x", 7, 100, time=at(1)), bust("k", "x")]
    new, cancel = bookings_of(day, *flags)
    assert "total" in differing([*day, new, cancel | {"action": "REPLACE"}])


def test_terms_are_checked_without_the_totals():
    day = [order({"a": 1}, broker="B"), fill("x", 1, 10)]
    (booking,) = bookings_of(day)
    booking |= {"quantity": None, "average_price": None, "order_ids": []}
    assert "terms" in differing([*day, booking | {"broker": "other"}])
    _, report = audited([*day, booking | {"broker": None}])
    assert [remark["kind"] for remark in report["remarks"]] == ["no_terms"]


def test_every_part_has_the_same_terms():
    day = [order({"a": 9, "b": 1}, **TERMS), *(fill(f"x{number}", 1, 100 + number) for number in range(10))]
    whole = json_codec.read_event(bookings_of(day)[0])
    parts = [json_codec.parse(json_codec.encode(part)) for part in in_parts(whole, 400)]
    parts[1]["broker"] = "other"
    assert differing(day + parts) == {"conflicting_booking"}


def test_order_versions_may_be_left_out_but_not_be_wrong():
    day = [FIRST, FIRST | {"version": 2}, *STORY[1:4]]
    outputs = outputs_of(day)
    new = next(each for each in outputs if each.get("action") == "NEW")
    new["order_versions"][0]["version"] = 1
    assert differing(day + outputs) == {"source"}
    new["order_versions"] = []
    assert audited(day + outputs)[1]["result"] == "ok"


def test_a_held_booking_counts_in_the_table_of_accounts():
    day = [
        order({"a": 10}, time=at(0)),
        fill("x", 10, 100, time=at(1)),
        order({"a": 12}, version=2, time=at(2)),
    ]
    _, report = audited(day + outputs_of(day, *RECOMMENDED), *RECOMMENDED)
    (account,) = report["accounts"]
    assert (report["counts"]["held"], account["lots"], account["lots_due"]) == (1, "10", "10")


class TestChangedDefaults:
    @pytest.fixture
    def flags(self, tmp_path):
        (tmp_path / "old.toml").write_text('method = "high-to-low"')
        return "--earlier-config", tmp_path / "old.toml", "--method", "best-fit"

    def records(self, *methods, timed=True):
        records = []
        for minute, method in enumerate(methods):
            own = {"block_ref": f"b{minute}"}
            time = {"time": at(minute)} if timed else {}
            day = [order({"a": 1, "b": 1}, **own), fill("x", 2, 10, **own, **time)]
            records += day + bookings_of(day, "--method", method)
        return records

    def test_one_change_passes_and_is_dated(self, flags):
        records = self.records("high-to-low", "high-to-low", "best-fit")
        _, report = audited(records, *flags)
        assert report["result"] == "ok"
        assert "changed between 2026-12-14T10:01:00" in report["notes"][0]
        assert differing(records, *flags[2:]) == {"default"}

    def test_a_block_cannot_go_back_to_the_earlier_defaults(self, flags):
        records = self.records("high-to-low", "best-fit", "best-fit", "high-to-low", "best-fit")
        for claim in (None, at(0)):
            forged = copy.deepcopy(records)
            forged[11]["booked_at"] = claim
            _, report = audited(forged, *flags)
            assert kinds(report) == {"default"}
            assert [block["block_ref"] for block in report["blocks"] if block["differences"]] == ["b3"]

    def test_blocks_with_no_time_are_a_reservation(self, flags):
        _, report = audited(self.records("high-to-low", "best-fit", timed=False), *flags)
        assert (report["result"], {each["kind"] for each in report["remarks"]}) == (
            "reservations",
            {"defaults"},
        )

    def test_a_booked_block_keeps_the_defaults_of_its_new(self, flags):
        day = STORY[:4]
        chain = bookings_of(day, "--method", "high-to-low")
        assert audited(day + chain, *flags)[1]["result"] == "ok"
        chain[1] = bookings_of(day)[1]
        assert "default" in differing(day + chain, *flags)
        assert "default" in differing(day + chain)
