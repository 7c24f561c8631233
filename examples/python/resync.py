"""Gets book.py's tables back in step. Give it every trade date on which a booking may have been missed."""

import sys

from book import book, db, fairfill, statement, subscriber

from fairfill.client import read_bookings

days = sys.argv[1:]
if not days:
    sys.exit("Give every trade date on which a booking may have been missed.")
position = subscriber.end_position()  # This comes first, so that no booking falls between the two.
for day in days:
    statement(day)  # It fails if the service has none of the day, or has forgotten part of it.
standing = read_bookings(fairfill("bookings"))
with db.transaction():
    # What no longer stands is cancelled. It keeps its revision, so that a late repeat cannot book it again.
    db.execute("UPDATE blocks SET action = 'CANCEL' WHERE trade_date = ANY(%s::date[])", [days])
    db.execute("DELETE FROM accounts WHERE block_id IN (SELECT block_id FROM blocks WHERE action = 'CANCEL')")
    ids = [it.block_id for it in standing]
    db.execute("DELETE FROM blocks WHERE action = 'CANCEL' AND block_id = ANY(%s)", [ids])
    book(standing, position)
