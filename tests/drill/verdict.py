"""The drill's audit. It judges plain data, so it can be shown to fail on data that has been spoiled."""

import hashlib
from collections import Counter, defaultdict
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

_AMOUNTS = ("quantity", "gross", "charges", "net")


class Evidence(NamedTuple):
    books: list  # The subscriber has these standing bookings.
    statement: list  # These three have the lines of `statement --json`.
    calm_statement: list
    archived_statement: list
    old_bookings: list  # Each deployment published these, in their JSON form.
    new_bookings: list
    new_instructions: list  # The new bridge sent these ids.
    mirrored_bookings: list
    complaints: list  # `archive` and `verify` made these. Each has the command, a block_ref and the words.


def faults(evidence):
    return [f"{name}: {fault}" for name, (check, _) in _CHECKS.items() for fault in check(evidence)]


def blind_checks(evidence):
    """Names each check that finds nothing in evidence that was spoiled for it."""
    return [name for name, (check, spoil) in _CHECKS.items() if not any(check(spoil(evidence)))]


def _totals(statement):
    return {
        (line["client"], total["currency"], total["side"], name): Decimal(total[name])
        for line in statement
        for total in line["totals"]
        for name in _AMOUNTS
    }


def _differences(ours, theirs):
    for key in sorted(ours.keys() | theirs.keys()):
        if ours.get(key) != theirs.get(key):
            yield f"{key}: {ours.get(key)} against {theirs.get(key)}"


def _digests(evidence):
    ids = defaultdict(list)
    for booking in evidence.books:
        ids[booking.client].append(f"{booking.booking_id}\n")
    ours = {client: hashlib.sha256("".join(sorted(own)).encode()).hexdigest() for client, own in ids.items()}
    return _differences(ours, {line["client"]: line["digest"] for line in evidence.statement})


def _money(evidence):
    ours = Counter()
    for booking in evidence.books:
        for account in booking.accounts:
            amounts = account.quantity, account.gross, sum(account.charges.values()), account.net
            for name, amount in zip(_AMOUNTS, amounts, strict=True):
                ours[booking.client, booking.currency, booking.side, name] += amount
    return _differences(ours, _totals(evidence.statement))


def _calm(evidence):
    return _differences(_totals(evidence.statement), _totals(evidence.calm_statement))


def _archive(evidence):
    digests = {line["client"]: line["digest"] for line in evidence.statement}
    for line in evidence.archived_statement:
        if line["digest"] != digests[line["client"]]:
            yield f"other bookings stand for {line['client']}"


def _ids(evidence):
    counts = Counter(each["booking_id"] for each in evidence.old_bookings + evidence.new_bookings)
    return (f"{name} was published {count} times" for name, count in counts.items() if count > 1)


def _instructions(evidence):
    published = {each["booking_id"] for each in evidence.new_bookings}
    for name, count in Counter(evidence.new_instructions).items():
        if name not in published:
            yield f"{name} was sent, though the new deployment did not publish it"
        elif count > 1:
            yield f"{name} was sent {count} times"


def _complaints(evidence):
    """The records may fall short only where the mirror lacked a booking of the block."""
    mirrored = {each["booking_id"] for each in evidence.mirrored_bookings}
    excused = {each["block_ref"] for each in evidence.old_bookings if each["booking_id"] not in mirrored}
    return (f"{name}: {words}" for name, block_ref, words in evidence.complaints if block_ref not in excused)


def _completeness(evidence):
    return (f"blocks of {line['client']} wait" for line in evidence.statement if not line["complete"])


def _with_a_cent_more(evidence):
    booking, *others = evidence.books
    account, *rest = booking.accounts
    wrong = replace(booking, accounts=(replace(account, net=account.net + Decimal("0.01")), *rest))
    return evidence._replace(books=[wrong, *others])


def _with_another_archived_digest(evidence):
    return evidence._replace(archived_statement=[evidence.archived_statement[0] | {"digest": ""}])


def _with_an_id_used_again(evidence):
    again = evidence.new_bookings[0] | {"booking_id": evidence.old_bookings[-1]["booking_id"]}
    return evidence._replace(new_bookings=[again])


# Each check stands beside a way to spoil the evidence that it must notice.
_CHECKS = {
    "the books' ids": (_digests, lambda it: it._replace(books=it.books[1:])),
    "the books' money": (_money, _with_a_cent_more),
    "the calm replay": (_calm, lambda it: it._replace(statement=it.statement[1:])),
    "the archive": (_archive, _with_another_archived_digest),
    "one content to an id": (_ids, _with_an_id_used_again),
    "the bridge": (
        _instructions,
        lambda it: it._replace(new_instructions=[it.old_bookings[0]["booking_id"]]),
    ),
    "the records": (_complaints, lambda it: it._replace(complaints=[("verify", "no such block", "differs")])),
    "the close": (_completeness, lambda it: it._replace(statement=[it.statement[0] | {"complete": False}])),
}
