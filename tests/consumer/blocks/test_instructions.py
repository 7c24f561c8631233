from itertools import permutations

import pytest

from fairfill.schemas.errors import Refusal
from tests.consumer.blocks.desk import Desk, fill, order, told

ORDER, FILL, CLOSE = order({"a": 6, "b": 3, "c": 9}), fill("x", 12), told("close", 1)


@pytest.mark.parametrize(
    ("instructions", "expected", "named"),
    [
        ([CLOSE], "4 2 6", ["i1"]),
        ([CLOSE, told("reopen", 2)], "completion", None),
        ([CLOSE | {"instruction_id": "later"}, told("reopen", 1)], "4 2 6", ["later"]),
        ([CLOSE, told("override", 2, {"c": 3})], "6 3 3", ["i1", "i2"]),
        ([CLOSE, told("override", 2, {"b": 0})], "5 0 7", ["i1", "i2"]),
        ([CLOSE, told("override", 2, {"b": 7})], "2 7 3", ["i1", "i2"]),
        ([CLOSE, told("override", 2, {"c": 3}), told("override", 3)], "4 2 6", ["i1"]),
        ([CLOSE, told("override", 2, {"c": 13})], "override", None),
        ([CLOSE, told("override", 2, {"c": 2})], "override", None),
        ([CLOSE, told("override", 2, {"misspelt": 2})], "override", None),
    ],
)
def test_instructions_have_one_effect_in_any_order(instructions, expected, named):
    for events in permutations([FILL, *instructions]):
        desk = Desk(ORDER, *events)
        assert (desk.last["waiting_for"] or " ".join(desk.quantities.values())) == expected
        assert named is None or desk.bookings[-1]["instruction_ids"] == named


def test_a_close_waits_for_no_stated_quantity_and_sends_an_overfill_to_the_error_account():
    desk = Desk(ORDER | {"status": "COMPLETE", "block_executed_quantity": "13"}, FILL, latest=True)
    assert desk.last["waiting_for"] == "fills"
    desk.send(CLOSE)
    assert desk.actions == ["NEW"]
    assert Desk(ORDER, fill("x", 19), CLOSE).last["waiting_for"] == "overfill"
    assert Desk(ORDER, fill("x", 19), CLOSE, error_account="errors").quantities["errors"] == "1"
    assert Desk(FILL, CLOSE).last["waiting_for"] == "order"


def test_an_override_can_place_an_overfill():
    assert Desk(ORDER, fill("x", 19), told("override", 1, {"c": 10})).quantities == {
        "a": "6",
        "b": "3",
        "c": "10",
    }


def test_a_close_of_a_block_that_is_booked_changes_nothing():
    assert Desk(ORDER, fill("x", 18), CLOSE).actions == ["NEW"]


def test_an_instruction_is_taken_once_and_outlives_a_restart():
    desk = Desk(CLOSE)
    desk.restart()
    assert desk.send(CLOSE, CLOSE | {"reason": "other"}, ORDER, FILL) == [
        "repeat",
        "refused",
        "accepted",
        "accepted",
    ]
    assert (desk.reasons, desk.actions) == (["conflict"], ["NEW"])


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"time": None}, "time"),
        ({"entered_by": " "}, "entered_by"),
        ({"reason": None}, "reason"),
        ({"action": "cancel"}, "action"),
        ({"accounts": [{"id": "a", "quantity": "1"}]}, "accounts"),
        ({"action": "override", "accounts": [{"id": "a", "quantity": "-1"}]}, r"accounts\[0\].quantity"),
        ({"action": "override", "accounts": [{"id": "a", "quantity": "1"}] * 2}, r"accounts\[1\].id"),
    ],
)
def test_a_bad_instruction_is_refused_by_its_field(change, field):
    with pytest.raises(Refusal, match=f"^{field}:"):
        Desk(CLOSE | change)
