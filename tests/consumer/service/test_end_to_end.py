from collections import Counter
from decimal import Decimal

from tests.events import filled_block
from tests.service import replayed


def test_a_tape_gives_a_revision_for_each_event_and_one_booking_across_a_restart(deployment):
    events = filled_block(accounts=10, fills=1000)
    first = deployment.start()
    deployment.send(events[:500])
    deployment.wait_until_caught_up()
    first.stop()
    deployment.send(events[500:])
    second = deployment.start()
    deployment.wait_until_caught_up()

    allocations, [booking] = deployment.tail("allocations"), deployment.tail("bookings")

    assert [allocation["revision"] for allocation in allocations] == list(range(1, 1002))
    assert [allocation["status"] for allocation in allocations] == ["PROVISIONAL"] * 1000 + ["FINAL"]
    assert booking["action"] == "NEW"
    booked = Counter()
    for account in booking["accounts"]:
        for piece in account["executions"]:
            booked[piece["exec_id"], Decimal(piece["price"])] += int(piece["quantity"])
    assert booked == {(fill["exec_id"], Decimal(fill["price"])): int(fill["quantity"]) for fill in events[1:]}
    # `replay` states a booking's totals and orders, which the first release's schema has no room for.
    unstated = {"order_ids": [], "order_versions": [], "quantity": None, "average_price": None}
    assert booking == replayed(events)[-1] | unstated
    assert second.metric("fairfill_restored_records_total") >= 500
    assert deployment.tail("dead-letter") == []
