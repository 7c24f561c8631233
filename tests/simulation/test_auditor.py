"""The auditor must catch outputs that have been doctored, or its silence would prove nothing."""

from copy import deepcopy

import pytest

from fairfill.engine.task import Settings
from tests.consumer.blocks.desk import bust, correct, fill, order
from tests.simulation.auditor import audit, standing_bookings
from tests.simulation.facts import block_of
from tests.simulation.world import undisturbed

EVENTS = [
    order({"a": 1, "b": 1}, method="high-to-low"),
    fill("x1", 1, 10),
    fill("x2", 1, 12),  # revision 3: NEW
    correct("c1", "x1", 1, 11),  # 4: REPLACE
    bust("b1", "x2"),  # 5: CANCEL
    fill("x3", 1, 13),  # 6: NEW
    order({"a": 1, "b": 1}, method="high-to-low", version=2, status="COMPLETE"),  # 7: no booking
]


def find(outputs, kind, revision):
    return next(each for each in outputs if (each["type"], each["revision"]) == (kind, revision))


def dropped(kind, revision):
    return lambda outputs: outputs.remove(find(outputs, kind, revision))


def repeated(kind, at, **fields):
    return lambda outputs: outputs.append(find(outputs, kind, at) | fields)


def changed(kind, at, *path, **fields):
    def doctor(outputs):
        node = find(outputs, kind, at)
        for step in path:
            node = node[step]
        node.update(fields)

    return doctor


def swap_accounts(output):
    first, second = output["accounts"]
    output["accounts"] = [second | {"id": "a"}, first | {"id": "b"}]
    return output


def rebooked(outputs):
    """As a newer engine might do it: a sound split, with no fact behind the change."""
    swap_accounts(find(outputs, "allocation", 7))
    before = find(outputs, "booking", 6)
    fields = {"booking_id": "B7", "revision": 7, "action": "REPLACE", "replaces": before["booking_id"]}
    outputs.append(swap_accounts(deepcopy(before)) | fields)


def repriced(outputs):
    allocation = find(outputs, "allocation", 2)
    allocation["average_price"] = "9"
    for row in allocation["accounts"]:
        if row["lines"]:
            row.update(average_price="9", lines=[{"price": "9", "quantity": "1"}])


DOCTORINGS = {
    "lost: .* revision 2": dropped("allocation", 2),
    "lost: .* has no revision": dropped("allocation", 7),
    "lost: .* no NEW": dropped("booking", 6),
    "lost: .* no CANCEL": dropped("booking", 5),
    "lost: .* the standing booking is not the allocation": dropped("booking", 4),
    "lost: .* has a booking and no allocation": repeated("booking", 6, booking_id="B9", revision=9),
    "doubled: allocation": repeated("allocation", 2),
    "doubled: booking": repeated("booking", 3),
    "doubled: .* revision 7": repeated("allocation", 7, event_id="A7"),
    "doubled: .* was taken again": repeated("allocation", 7, event_id="A8", revision=8),
    "doubled: .* two bookings": repeated("booking", 6, booking_id="B6"),
    "doubled: .* NEW where REPLACE is due": changed("booking", 4, action="NEW"),
    "doubled: .* booked already": repeated("booking", 6, booking_id="B7", revision=7, action="REPLACE"),
    "wrong: .* never sent": repeated("allocation", 1, event_id="A1", client="south"),
    "wrong: .* revision 6 follows 7": list.reverse,
    "wrong: .* REPLACE where NEW is due": changed("booking", 6, action="REPLACE"),
    "wrong: .* not the standing booking": changed("booking", 5, replaces="B0"),
    "wrong: .* no fact moved it": rebooked,
    "wrong: .* not the allocation": lambda outputs: swap_accounts(find(outputs, "booking", 6)),
    "wrong: .* standing executions": changed("booking", 4, "accounts", 1, "executions", 0, exec_id="x1"),
    "wrong: .* is not FINAL": changed("allocation", 2, status="FINAL"),
    "wrong: .* is not PROVISIONAL": changed("allocation", 7, status="PROVISIONAL"),
    "wrong: .* filled at each price": repriced,
    "wrong: .* executed_quantity": changed("allocation", 3, executed_quantity="3"),
    "wrong: .* unallocated_quantity should be 0": changed("allocation", 3, unallocated_quantity="1"),
    "wrong: .* ordered_quantity": changed("allocation", 3, ordered_quantity="3"),
    "wrong: .* block's average": changed("allocation", 3, average_price="11.000000000001"),
    "wrong: .* average price of a": changed("allocation", 3, "accounts", 0, average_price="11"),
    "wrong: .* lines of a": changed("allocation", 3, "accounts", 0, quantity="2"),
    "wrong: .* more than it ordered": changed("allocation", 3, "accounts", 0, ordered="0"),
    "wrong: .* not those of the standing orders": changed("allocation", 1, "accounts", 0, id="z"),
    "wrong: .* not positive": changed("allocation", 3, "accounts", 0, "lines", 0, quantity="-1"),
    "wrong: .* method should be": changed("allocation", 3, "settings", method="price"),
    "wrong: .* not the error account": changed("allocation", 3, "settings", error_account="z"),
}


def test_sound_outputs_pass():
    outputs = undisturbed(EVENTS)
    assert audit(EVENTS, outputs) == audit(EVENTS, outputs, in_order=True) == []


@pytest.mark.parametrize("fault", DOCTORINGS)
def test_a_doctored_output_is_caught(fault):
    outputs = undisturbed(EVENTS)
    DOCTORINGS[fault](outputs)
    kind, _, words = fault.partition(" .* ")
    faults = audit(EVENTS, outputs)
    assert any(found.startswith(kind) and words in found for found in faults), faults


@pytest.mark.parametrize("conflated", [False, True])
def test_an_event_that_left_no_trace_is_caught(conflated):
    outputs = undisturbed(EVENTS)
    for lost in (fill("x4", 1), fill("x1", 1, client="south"), order({"a": 5}, version=3)):
        assert audit([*EVENTS, lost], outputs, conflated=conflated)


def test_only_a_conflating_run_may_skip_revisions():
    outputs = undisturbed(EVENTS)
    dropped("allocation", 2)(outputs)
    assert audit(EVENTS, outputs)
    assert audit(EVENTS, outputs, conflated=True) == []


def test_parts_are_joined_and_each_must_come_once():
    outputs = undisturbed(EVENTS, part_bytes=150)
    assert audit(EVENTS, outputs) == []
    assert standing_bookings(outputs) == standing_bookings(undisturbed(EVENTS))
    places = [place for place, output in enumerate(outputs) if output["parts"] > 1]
    assert places
    for place in places:
        assert audit(EVENTS, outputs[:place] + outputs[place + 1 :])
        assert audit(EVENTS, outputs[: place + 1] + outputs[place:])


def test_a_conflict_must_be_dead_lettered_and_a_repeat_must_not():
    events = [*EVENTS, fill("x1", 1, 99)]
    assert audit(events, undisturbed(events), in_order=True) == []
    assert audit(events, undisturbed(EVENTS), in_order=True)
    assert audit([*EVENTS, fill("x1", "1.0", 10)], undisturbed(events))


def test_the_error_account_must_take_the_overfill():
    events = [order({"a": 1}, status="COMPLETE"), fill("x1", 3)]
    outputs = undisturbed(events, Settings(error_account="errors"))
    assert audit(events, outputs, error_account="errors") == []
    assert audit(events, outputs)
    assert audit(events, undisturbed(events), error_account="errors")


def test_a_cancelled_booking_does_not_stand():
    assert standing_bookings(undisturbed(EVENTS[:5])) == {}
    (rows,) = standing_bookings(undisturbed(EVENTS)).values()
    assert [(row["id"], row["average_price"]) for row in rows] == [("a", "13"), ("b", "11")]
    assert list(standing_bookings(undisturbed(EVENTS))) == [block_of(EVENTS[0])]
