"""A dead letter as Kafka records, and as a line of the log."""

from fairfill.engine.key import BlockKey
from fairfill.kafka.headers import CARRIED_BYTES, Headers, carried
from fairfill.kafka.transaction import Outgoing
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter, Source
from fairfill.schemas.parts import in_parts

# A flood of bad records must not become a flood of logs. All are counted, and all are on the topic.
LOGGED_DEAD_LETTERS = 10
_LONGEST_KEY_BYTES = 4096
_DETAIL_CHARACTERS = 2000


def dead_letter(
    topic: str, wire: Wire, source: Source, headers: Headers, refusal: Refusal, key: BlockKey | None
) -> tuple[list[Outgoing], dict[str, object]]:
    """Its records, and the fields to log once they are committed."""
    detail, kept = refusal.detail[:_DETAIL_CHARACTERS], carried(headers)
    if len(kept) < len(headers):
        detail += f" (headers left out, past {CARRIED_BYTES:,} bytes: {len(headers) - len(kept):,})"
    letter = DeadLetter(refusal.reason, detail, source)
    record_key = key.record_key() if key else source.key
    # The parts of one letter need one key, to stay in order.
    if not record_key or len(record_key) > _LONGEST_KEY_BYTES:
        record_key = letter.dead_letter_id.encode()
    first, *rest = (Outgoing(topic, record_key, wire.encode(part)) for part in in_parts(letter))
    why: dict[str, object] = {"block": str(key)} if key else {}
    why |= {"reason": letter.reason, "detail": letter.detail, "dead_letter_id": letter.dead_letter_id}
    return [first._replace(headers=kept or None), *rest], why
