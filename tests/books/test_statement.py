import hashlib

from fairfill.books.statement import statements
from tests.schemas.test_ledger import KEY, OTHER, booking

THIRD = KEY._replace(block_ref="third")


def test_a_statement_counts_and_sums_what_stands():
    latest = [booking(10), booking(9, key=OTHER), booking(3, "CANCEL", key=THIRD)]
    [day] = statements(latest, {KEY: False, OTHER: True, THIRD: True})
    assert (day.booked, day.waiting, day.complete) == (2, 2, False)
    ids = sorted(each.booking_id for each in latest[:2])
    assert day.digest == hashlib.sha256(f"{ids[0]}\n{ids[1]}\n".encode()).hexdigest()
    [total] = day.as_record()["totals"]
    assert (total["currency"], total["quantity"], total["gross"], total["net"]) == ("USD", "16", "152", "156")


def test_bookings_with_no_currency_have_a_quantity_and_no_money():
    bare = booking(2, key=OTHER, currency=None, quantity=None, gross=None, net=None)
    [day] = statements([booking(2), bare], {})
    unknown, known = day.as_record()["totals"]
    assert (unknown["currency"], unknown["quantity"]) == (None, "8")
    assert (unknown["gross"], unknown["charges"], unknown["net"], known["charges"]) == (None, None, None, "0")


def test_what_waits_is_unknown_for_a_client_with_a_block_whose_inputs_are():
    south = KEY._replace(client="~south")
    unknown, known = statements([booking(2), booking(3, "CANCEL", key=OTHER)], {KEY: False, south: False})
    assert (unknown.booked, unknown.waiting, unknown.complete) == (1, None, None)
    assert (known.booked, known.waiting, known.complete, known.totals) == (0, 0, True, ())
    assert known.digest == hashlib.sha256(b"").hexdigest()
