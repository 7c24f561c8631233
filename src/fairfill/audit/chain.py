"""Follows a block's bookings from the first to the one that stands."""

from collections.abc import Iterator
from itertools import islice

from fairfill.audit.difference import Difference
from fairfill.audit.trail import Link, Trail, chain_order
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.schemas.revisions import first_revision_under

_LISTED_PARTS = 10


def chain_differences(trail: Trail, *, once_only: bool) -> Iterator[Difference]:
    """Checks that each booking is whole, and ends the one before it.

    Files may overlap, but a topic must hold each booking once, which `once_only` asks for.
    """
    before: Link | None = None
    for link in sorted(trail.links.values(), key=chain_order):
        if link.booking_id != (due := f"B-{trail.key.digest()}-{link.revision}"):
            detail = f"{link.action} {link.booking_id} should be {due}, by its block and its revision"
            yield Difference("booking_id", detail)
        yield from _record_differences(link, once_only=once_only)
        yield from _succession_differences(link, _known_to(link, before, trail))
        before = link


def _known_to(link: Link, before: Link | None, trail: Trail) -> Link | None:
    """Gives the booking that this one has to follow.

    A recovered deployment knew only what its sources had. So its first booking of a block may be a NEW, or
    may name any earlier booking, and it ends whatever stands by its higher revision alone.
    """
    first_revision = first_revision_under(link.revision)
    if before is None or before.revision >= first_revision:
        return before
    named = trail.links.get(link.replaces or "")
    return named if named and named.revision < first_revision else None


def _record_differences(link: Link, *, once_only: bool) -> Iterator[Difference]:
    name = f"{link.action} {link.booking_id}"
    if link.contradicted:
        yield Difference("conflicting_booking", f"{name} comes again with other content")
    elif len({_heading(part) for part in link.content.values()}) > 1:
        yield Difference("conflicting_booking", f"the parts of {name} differ in what each of them repeats")
    if link.repeated and once_only:
        yield Difference("repeated_booking", f"{name} was committed more than once")
    if lacking := _lacking_parts(link):
        yield Difference("missing_parts", f"{name} has {link.parts} parts, and lacks part {lacking}")


def _heading(part: Booking) -> Booking:
    return part._replace(part=1, accounts=(), order_ids=(), order_versions=())


def _succession_differences(link: Link, before: Link | None) -> Iterator[Difference]:
    name = f"{link.action} {link.booking_id}"
    standing = before.booking_id if before and before.action != "CANCEL" else None
    if link.action == "NEW":
        if standing:
            yield Difference("second_new", f"{name} comes while {standing} stands, so both are booked")
        elif link.replaces is not None:
            yield Difference("wrong_replaces", f"{name} replaces {link.replaces}, which a NEW cannot")
    elif before is None and link.replaces is not None:
        yield Difference("missing_booking", f"{name} ends {link.replaces}, which is not in the records")
    elif standing is None or link.replaces != standing:
        detail = f"{name} ends {link.replaces or 'no booking'}, but {standing or 'none'} stands"
        yield Difference("wrong_replaces", detail)


def bookings_in(trail: Trail) -> list[Booking]:
    """Lists a block's bookings from the earliest, without any that lacks a part."""
    return [
        booking for link in sorted(trail.links.values(), key=chain_order) if (booking := joined_booking(link))
    ]


def joined_booking(link: Link | None) -> Booking | None:
    """Joins a booking's parts. Returns None if there is no booking, or if it lacks a part."""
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
        accounts=accounts,
        order_ids=tuple(name for part in parts for name in part.order_ids),
        order_versions=tuple(each for part in parts for each in part.order_versions),
    )


def _lacking_parts(link: Link) -> str:
    lacking = (str(part) for part in range(1, link.parts + 1) if part not in link.content)
    return ", ".join(islice(lacking, _LISTED_PARTS))
