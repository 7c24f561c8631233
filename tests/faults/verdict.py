"""What a read_committed reader sees, against what was sent.

Each fault is a line that starts with `lost`, `doubled` or `wrong`.
"""

import json
from collections import Counter, defaultdict

from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter
from tests.service import replayed
from tests.simulation.auditor import audit, standing_bookings
from tests.simulation.facts import block_of

_SAMPLE = 10


def all_faults(events, values):
    """`values` are those of the records of the three output topics."""
    return _deep_faults(events, list(map(Wire().decode, values)), conflated=False)


def sampled_faults(events, values, conflated):
    """For a long run, which cannot afford to solve every revision a second time. Also returns its counts.

    Every block's revisions are counted, and its bookings and its last revision are audited. One round of
    traffic in ten has every revision audited, and is compared with `replay`.
    """
    outputs = list(map(Wire().decode, values))
    sample, rest = [], []
    for output in outputs:
        (sample if isinstance(output, DeadLetter) or _is_sampled(output.key.block_ref) else rest).append(
            output
        )
    faults = _deep_faults([each for each in events if _is_sampled(each["block_ref"])], sample, conflated)

    revisions = defaultdict(list)
    for output in rest:
        if isinstance(output, AllocationEvent):
            revisions[output.key].append(output)
    for key, allocations in revisions.items():
        faults += [f"{kind}: {key}: {what}" for kind, what in _numbering_faults(allocations, conflated)]
    telling = {(each.key, each.revision) for each in rest if isinstance(each, Booking)}
    telling |= {(key, allocations[-1].revision) for key, allocations in revisions.items()}
    thinned = _as_json(each for each in rest if (each.key, each.revision) in telling)
    faults += audit([each for each in events if not _is_sampled(each["block_ref"])], thinned, conflated=True)

    kinds = Counter(map(type, outputs))
    return faults, Counter(
        {"events audited": len(events), "revisions": kinds[AllocationEvent], "bookings": kinds[Booking]}
    )


def _is_sampled(block_ref):
    return int(block_ref.rpartition("/")[2]) % _SAMPLE == 0


def _numbering_faults(allocations, conflated):
    numbers = [each.revision for each in allocations]
    for seen in numbers, [each.trigger for each in allocations]:
        yield from (("doubled", name) for name, count in Counter(seen).items() if count > 1)
    if numbers != sorted(numbers):
        yield "wrong", f"the revisions came as {numbers}"
    if not conflated:
        yield from (("lost", f"revision {number}") for number in set(range(1, max(numbers))) - set(numbers))


def _deep_faults(events, typed, conflated):
    faults = [f"wrong: dead letter: {each.detail}" for each in typed if isinstance(each, DeadLetter)]
    outputs, expected = _as_json(each for each in typed if not isinstance(each, DeadLetter)), replayed(events)
    assert standing_bookings(expected), "the traffic booked nothing, so the trial shows nothing"

    faults += audit(events, outputs, conflated=conflated)
    ours, theirs = _standing(outputs), _standing(expected)
    faults += [
        f"wrong: {key}: not replay's booking" for key in ours | theirs if ours.get(key) != theirs.get(key)
    ]
    if not conflated:
        ours, theirs = _revisions(outputs), _revisions(expected)
        faults += [f"doubled: {name}, beside replay" for name in ours - theirs]
        faults += [f"lost: {name}, beside replay" for name in theirs - ours]
    return faults


def _standing(outputs):
    """Whether an account has `changed` depends on the order of the input, which Kafka does not fix."""
    booked = standing_bookings(outputs)
    return {key: [row | {"changed": None} for row in rows] for key, rows in booked.items()}


def _as_json(outputs):
    return [json.loads(json_codec.encode(output)) for output in outputs]


def _revisions(outputs):
    return Counter((block_of(each), each["revision"]) for each in outputs if each["type"] == "allocation")
