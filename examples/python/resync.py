"""Gets book.py's tables back in step. Give it every trade date on which a booking may have been missed."""

import sys

from book import book, db, fairfill, subscriber

from fairfill.client import read_bookings

position = subscriber.end_position()  # This comes first, so that no booking falls between the two.
with db.transaction():
    for day in sys.argv[1:]:
        fairfill("statement", "--trade-date", day)  # It fails if the service has forgotten part of the day.
        db.execute("DELETE FROM blocks WHERE trade_date = %s", [day])  # A missed CANCEL has left one there.
    book(read_bookings(fairfill("bookings")), position)
