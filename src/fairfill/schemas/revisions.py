"""How revisions are numbered, so that no deployment uses an id that one before it has used.

A block's revision is the count of the events that it has accepted, added to its deployment's first revision.
That is 0, unless the deployment was recovered. Then it is the microsecond at the start of the second in which
it was recovered. No block takes a million events a second, so no earlier deployment can have reached it.
"""

_PER_SECOND = 1_000_000
# No count of events comes near this, and every time since 2001 is past it.
_LEAST_RECOVERED = 10**15


def first_revision_at(time_s: float) -> int:
    return max(int(time_s) * _PER_SECOND, _LEAST_RECOVERED)


def first_revision_under(revision: int) -> int:
    """Gives the first revision of the deployment that made this one."""
    return revision - revision % _PER_SECOND if revision >= _LEAST_RECOVERED else 0


def events_in(revision: int) -> int:
    """Counts the events that a block had accepted. After a recovery it leaves out any whole millions."""
    return revision - first_revision_under(revision)


def revision_of(booking_id: str) -> int:
    return int(booking_id.rpartition("-")[2])


def predates_deployment(booking_id: str, block_revision: int) -> bool:
    """Says whether the booking was published before the recovery that its block has been through."""
    return revision_of(booking_id) < first_revision_under(block_revision)
