"""Holds what was published against what was sent. It knows the rules, and none of fairfill's code."""

from collections import Counter, defaultdict
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

from tests.simulation.facts import accepted, block_of, fact_of, name_of, view_of

_ID_FIELDS = {"allocation": "event_id", "booking": "booking_id", "dead_letter": "dead_letter_id"}
_LAST_PLACE = Fraction(1, 10**12)
_number = lru_cache(maxsize=1 << 16)(Fraction)


def audit(inputs, outputs, *, conflated=False, error_account=None, in_order=False):
    """The faults, each a line that starts with its kind: `lost`, `doubled` or `wrong`. Empty if all is well.

    `inputs` are the sound events that were sent, and `outputs` all that came back, each topic in its order.
    `conflated` lets revisions be skipped. `error_account` is a name, or a set of all that were ever in force.
    `in_order` says that the inputs were taken in just this order, which lets more be checked.
    """
    error_accounts = error_account if isinstance(error_account, set) else {error_account}
    outputs, faults = joined(outputs)
    sent, published = defaultdict(list), defaultdict(lambda: {"allocation": [], "booking": []})
    for event in inputs:
        sent[block_of(event)].append(fact_of(event))
    seen = Counter()
    for output in outputs:
        seen[_identity(output)] += 1
        if seen[_identity(output)] > 1:
            faults.append(f"doubled: {_identity(output)}")
        elif output["type"] != "dead_letter":
            published[block_of(output)][output["type"]].append(output)

    faults += [f"wrong: {key}: published, and never sent" for key in published if key not in sent]
    for key, facts in sent.items():
        allocations, bookings = published[key].values()
        found, views = _revisions(facts, allocations, conflated, in_order)
        for allocation, view in zip(allocations, views, strict=True):
            wrongs = _allocation_faults(allocation, view, error_accounts)
            found += [("wrong", f"revision {allocation['revision']}: {wrong}") for wrong in wrongs]
        found += _booking_faults(allocations, views, bookings)
        faults += [f"{kind}: {key}: {what}" for kind, what in found]

    conflicts = sum(accepted(facts)[1] for facts in sent.values())
    letters = sum(output.get("reason") == "conflict" for output in outputs)
    if letters != conflicts and (in_order or not conflicts):
        faults.append(f"wrong: {conflicts} conflicts were sent, and {letters} dead-lettered")
    return faults


def standing_bookings(outputs):
    """Each block's booked accounts, as a booking system would hold them at the end."""
    last = {block_of(output): output for output in joined(outputs)[0] if output["type"] == "booking"}
    return {key: booking["accounts"] for key, booking in last.items() if booking["action"] != "CANCEL"}


def joined(outputs):
    """Whole outputs, and the faults in their parts. A dead letter is represented by its first part."""
    wholes, gathering, faults = [], {}, []
    for output in outputs:
        name = _identity(output)
        parts = gathering.setdefault(name, [])
        if output["part"] != len(parts) + 1:
            kind = "doubled" if output["part"] <= len(parts) else "lost"
            faults.append(f"{kind}: part {output['part']} of {name} follows part {len(parts)}")
            continue
        parts.append(output)
        if output["part"] == output["parts"]:
            wholes.append(_whole(gathering.pop(name)))
    return wholes, faults + [f"lost: the end of {name}" for name, parts in gathering.items() if parts]


def _identity(output):
    return f"{output['type']} {output[_ID_FIELDS[output['type']]]}"


def _whole(parts):
    first = parts[0]
    if len(parts) == 1 or first["type"] == "dead_letter":
        return first
    rows = []
    for row in (row for part in parts for row in part["accounts"]):
        if "executions" in row and rows and rows[-1]["id"] == row["id"]:
            rows[-1] = row | {"executions": rows[-1]["executions"] + row["executions"]}
        else:
            rows.append(row)
    whole = first | {"accounts": rows, "parts": 1}
    if first["type"] == "allocation":
        whole["unallocated_lines"] = [line for part in parts for line in part["unallocated_lines"]]
    return whole


def _revisions(facts, allocations, conflated, in_order):
    """Faults in the numbering, and the block as each allocation should show it, where that can be known."""
    taken, _ = accepted(facts)
    by_name = {name_of(fact): fact for fact in reversed(facts)}
    numbers = [allocation["revision"] for allocation in allocations]
    triggers = [tuple(each["trigger"][name] for name in ("type", "id", "version")) for each in allocations]
    last = max(numbers, default=0)
    faults = [("doubled", f"revision {number}") for number, count in Counter(numbers).items() if count > 1]
    faults += [("wrong", f"revision {b} follows {a}") for a, b in pairwise([0, *numbers]) if b < a or b < 1]
    faults += [("doubled", f"{name} was taken again") for name, n in Counter(triggers).items() if n > 1]
    faults += [("wrong", f"{name} was never sent") for name in triggers if name not in by_name]
    versions = sorted((name for name in triggers if name[0] == "order"), key=lambda name: name[1])
    faults += [("wrong", f"{b} is stale") for a, b in pairwise(versions) if a[1] == b[1] and b[2] < a[2]]
    if not conflated:
        faults += [("lost", f"revision {number}") for number in sorted(set(range(1, last)) - set(numbers))]

    # In an unknown order, any version of an order but the highest may have come too late to count.
    needed = {name_of(fact)[:2]: name_of(fact) for fact in taken}.values()
    least, most = (len(taken), len(taken)) if in_order else (len(needed), len(by_name))
    if not least <= last <= most:
        faults.append(("lost" if last < least else "doubled", f"{last} revisions for {len(taken)} facts"))
    elif not conflated:
        faults += [("lost", f"{name} has no revision") for name in sorted(set(needed) - set(triggers))]

    if faults:
        return faults, [None] * len(allocations)
    if in_order:
        expected = [name_of(taken[number - 1]) for number in numbers]
        faults += [
            ("wrong", f"{a} triggers, not {b}") for a, b in zip(triggers, expected, strict=True) if a != b
        ]
    elif conflated:
        return faults, [None] * (len(allocations) - 1) + [view_of(taken)]
    else:
        taken = [by_name[name] for name in triggers]
    return faults, [view_of(taken[:number]) for number in numbers]


def _by_price(lines):
    levels = Counter()
    for line in lines:
        levels[_number(line["price"])] += _number(line["quantity"])
    return levels


def _is_average(text, levels):
    if text is None or not levels:
        return text is None and not levels
    exact = sum(price * quantity for price, quantity in levels.items()) / levels.total()
    return abs(_number(text) - exact) <= _LAST_PLACE / 2


def _allocation_faults(allocation, view, error_accounts):
    settings, rows = allocation["settings"], allocation["accounts"]
    lines = [line for row in rows for line in row["lines"]] + allocation["unallocated_lines"]
    levels = _by_price(lines)
    if any(_number(line["quantity"]) <= 0 for line in lines):
        yield "a line is not positive"
        return
    if levels.total() != _number(allocation["executed_quantity"]):
        yield "the lines do not add up to executed_quantity"
    if _by_price(allocation["unallocated_lines"]).total() != _number(allocation["unallocated_quantity"]):
        yield "the unallocated lines do not add up to unallocated_quantity"
    if not _is_average(allocation["average_price"], levels):
        yield "the block's average price is not that of its lines"
    if settings["error_account"] not in error_accounts:
        yield f"{settings['error_account']} is not the error account"
    if len({row["id"] for row in rows}) < len(rows):
        yield "an account is listed twice"
    for row in rows:
        own = _by_price(row["lines"])
        if own.total() != _number(row["quantity"]):
            yield f"the lines of {row['id']} do not add up to its quantity"
        if own.total() > _number(row["ordered"]) and row["id"] != settings["error_account"]:
            yield f"{row['id']} has more than it ordered"
        if allocation["method"] != "average-price" and not _is_average(row["average_price"], own):
            yield f"the average price of {row['id']} is not that of its lines"
    if view:
        yield from _departures(allocation, levels, view)


def _departures(allocation, levels, view):
    settings, rows = allocation["settings"], allocation["accounts"]
    error_account = settings["error_account"]
    if levels != view.levels:
        yield "the lines are not what was filled at each price"
    ordered = dict(view.ordered)
    if view.overfill() > view.unallocated(error_account):
        ordered.setdefault(error_account, 0)
    if {row["id"]: _number(row["ordered"]) for row in rows} != ordered:
        yield "the accounts are not those of the standing orders"
    if _number(allocation["ordered_quantity"]) != sum(ordered.values()):
        yield "ordered_quantity is not that of the standing orders"
    if _number(allocation["unallocated_quantity"]) != view.unallocated(error_account):
        yield f"unallocated_quantity should be {view.unallocated(error_account)}"
    if not view.overfill() and any(_number(row["quantity"]) > _number(row["ordered"]) for row in rows):
        yield "the error account has what others ordered"
    if view.overfill() and any(_number(row["quantity"]) < _number(row["ordered"]) for row in rows):
        yield "an account is short in a block that is filled"
    if (allocation["status"] == "FINAL") != view.is_final(error_account):
        yield f"the block is not {allocation['status']}"
    for name, value in view.settings.items():
        if settings[name] is None or type(value)(settings[name]) != value:
            yield f"{name} should be {value}"


def _shares(output):
    """What an allocation gives each account, or what a booking does."""
    return {
        row["id"]: (
            _number(row["quantity"]),
            row["average_price"],
            row["residual"],
            _by_price(row["lines" if output["type"] == "allocation" else "executions"]),
        )
        for row in output["accounts"]
        if _number(row["quantity"])
    }


def _terms(output):
    return output["settings"] | {"error_account": None}


def _executions(booking):
    booked = Counter()
    for piece in (piece for row in booking["accounts"] for piece in row["executions"]):
        booked[piece["exec_id"], _number(piece["price"])] += _number(piece["quantity"])
    return booked


def _booking_faults(allocations, views, bookings):
    by_revision = {booking["revision"]: booking for booking in bookings}
    if len(by_revision) < len(bookings):
        yield "doubled", "a revision has two bookings"
    if list(by_revision) != sorted(by_revision):
        yield "wrong", "the bookings are out of order"
    standing = task = None
    for allocation, view in zip(allocations, views, strict=True):
        at, booking = f"revision {allocation['revision']}", by_revision.pop(allocation["revision"], None)
        bookable = allocation["status"] == "FINAL" and _number(allocation["executed_quantity"]) > 0
        before, task = task, view and (view.ordered, view.terms, view.settings, view.levels)
        if booking:
            due = ("REPLACE" if standing else "NEW") if bookable else "CANCEL" if standing else "nothing"
            if booking["action"] != due:
                kind = "doubled" if standing and booking["action"] == "NEW" else "wrong"
                yield kind, f"{at}: {booking['action']} where {due} is due"
            if booking["replaces"] != (standing and standing["booking_id"]):
                yield "wrong", f"{at}: replaces {booking['replaces']}, which is not the standing booking"
            if booking["action"] == "CANCEL" and booking["accounts"]:
                yield "wrong", f"{at}: a CANCEL has accounts"
            if standing and all(booking[part] == standing[part] for part in ("accounts", "settings")):
                yield "doubled", f"{at}: books what was booked already"
            if standing and task and task == before and _shares(booking) != _shares(standing):
                yield "wrong", f"{at}: the booking moved, and no fact moved it"
            standing = None if booking["action"] == "CANCEL" else booking
        if bookable != bool(standing):
            yield "lost", f"{at}: no {'NEW' if bookable else 'CANCEL'}"
        elif standing and _shares(standing) != _shares(allocation):
            yield "wrong" if booking else "lost", f"{at}: the standing booking is not the allocation"
        elif standing and _terms(standing) != _terms(allocation):
            yield "lost", f"{at}: the standing booking has settings that are no longer in force"
        elif standing and view:
            due = {(exec_id, price): quantity for exec_id, (quantity, price) in view.executions.items()}
            if _executions(standing) != due:
                yield "wrong" if booking else "lost", f"{at}: the booking is not of the standing executions"
    for number in by_revision:
        yield "lost", f"revision {number} has a booking and no allocation"
