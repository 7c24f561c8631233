"""What a read_committed reader sees, against what was sent.

Each fault is a line that starts with `lost`, `doubled` or `wrong`.
"""

import json
from collections import Counter

from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import DeadLetter
from tests.service import replayed
from tests.simulation.auditor import audit, standing_bookings
from tests.simulation.facts import block_of


def all_faults(events, values):
    """`values` are those of the records of the three output topics."""
    typed = list(map(Wire().decode, values))
    faults = [f"wrong: dead letter: {each.detail}" for each in typed if isinstance(each, DeadLetter)]
    outputs, expected = _as_json(each for each in typed if not isinstance(each, DeadLetter)), replayed(events)
    assert standing_bookings(expected), "the traffic booked nothing, so the trial shows nothing"

    faults += audit(events, outputs)
    ours, theirs = _standing(outputs), _standing(expected)
    faults += [
        f"wrong: {key}: not replay's booking" for key in ours | theirs if ours.get(key) != theirs.get(key)
    ]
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
