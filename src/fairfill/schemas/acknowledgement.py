"""How an operator's word that a dead letter has been dealt with is written down.

It is one more record on the dead-letter topic, so it lasts as long as the letter and every reader of the
topic can decode it. It has the letter's id, the reason `acknowledged` and no original. Its detail is JSON.
"""

import hashlib
import json
from datetime import datetime
from typing import NamedTuple

from fairfill.schemas.events import DeadLetter
from fairfill.schemas.times import time_to_us, us_to_text

_REASON = "acknowledged"


class Acknowledgement(NamedTuple):
    dead_letter_id: str
    time_us: int
    entered_by: str
    reason: str
    cause_digest: str

    def covers(self, letter: DeadLetter) -> bool:
        """The id is not enough, since a topic that is made again uses its offsets again."""
        return (self.dead_letter_id, self.cause_digest) == (letter.dead_letter_id, _cause_digest(letter))


def acknowledging(letter: DeadLetter, time_us: int, entered_by: str, reason: str) -> DeadLetter:
    """Makes the record that acknowledges a dead letter."""
    said = {"time": us_to_text(time_us), "entered_by": entered_by, "reason": reason}
    detail = json.dumps(said | {"cause_digest": _cause_digest(letter)}, ensure_ascii=False)
    return DeadLetter(_REASON, detail, letter.source._replace(key=None, value=None))


def acknowledgement_in(record: DeadLetter) -> Acknowledgement | None:
    """A record that does not say who, when and why acknowledges nothing, and so is noticed as a letter."""
    if record.reason != _REASON:
        return None
    try:
        said = json.loads(record.detail)
        time_us = time_to_us(datetime.fromisoformat(said["time"]))
        texts = said["entered_by"], said["reason"], said["cause_digest"]
    except (LookupError, RecursionError, TypeError, ValueError):
        return None
    if not all(isinstance(text, str) and text.strip() for text in texts):
        return None
    return Acknowledgement(record.dead_letter_id, time_us, *texts)


def _cause_digest(letter: DeadLetter) -> str:
    return hashlib.sha256(json.dumps([letter.reason, letter.detail]).encode()).hexdigest()[:16]
