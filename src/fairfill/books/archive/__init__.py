"""`fairfill archive` sorts the state and the new records by day, and then adds to one day at a time."""
