"""Follows a block's bookings from the first to the one that stands."""

from collections.abc import Iterator
from itertools import islice

from fairfill.audit.difference import Difference
from fairfill.audit.trail import Link, Trail, chain_order
from fairfill.schemas.events import BookedAccount, Booking

_LISTED_PARTS = 10


def chain_differences(trail: Trail, *, once_only: bool) -> Iterator[Difference]:
    """Files may overlap, but a topic holds each booking `once_only`."""
    standing: str | None = None
    for index, link in enumerate(sorted(trail.links.values(), key=chain_order)):
        name = f"{link.action} {link.booking_id}"
        if link.contradicted:
            yield Difference("conflicting_booking", f"{name} comes again with other content")
        if link.repeated and once_only:
            yield Difference("repeated_booking", f"{name} was committed more than once")
        if lacking := _lacking_parts(link):
            yield Difference("missing_parts", f"{name} has {link.parts} parts, and lacks part {lacking}")

        if link.action == "NEW" and standing:
            yield Difference("second_new", f"{name} comes while {standing} stands, so both are booked")
        elif link.action == "NEW":
            if link.replaces is not None:
                yield Difference("wrong_replaces", f"{name} replaces {link.replaces}, which a NEW cannot")
        elif index == 0 and link.replaces is not None:
            yield Difference("missing_booking", f"{name} ends {link.replaces}, which is not in the records")
        elif standing is None or link.replaces != standing:
            detail = f"{name} ends {link.replaces or 'no booking'}, but {standing or 'none'} stands"
            yield Difference("wrong_replaces", detail)
        standing = None if link.action == "CANCEL" else link.booking_id


def bookings_in(trail: Trail) -> list[Booking]:
    """The earliest first, without any that lacks a part."""
    return [booking for link in sorted(trail.links.values(), key=chain_order) if (booking := whole(link))]


def whole(link: Link | None) -> Booking | None:
    """Joined from its parts. None if there is none, or it lacks one."""
    if link is None or _lacking_parts(link):
        return None
    parts = [part for _, part in sorted(link.content.items())]
    accounts: list[BookedAccount] = []
    for part in parts:
        rows = list(part.accounts)
        # An account may go on in the next part, with the same totals.
        if accounts and rows and accounts[-1]._replace(executions=rows[0].executions) == rows[0]:
            accounts[-1] = accounts[-1]._replace(
                executions=[*accounts[-1].executions, *rows.pop(0).executions]
            )
        accounts += rows
    return parts[0]._replace(
        accounts=accounts, order_ids=tuple(name for part in parts for name in part.order_ids)
    )


def _lacking_parts(link: Link) -> str:
    lacking = (str(part) for part in range(1, link.parts + 1) if part not in link.content)
    return ", ".join(islice(lacking, _LISTED_PARTS))
