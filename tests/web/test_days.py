"""On generated days with every rule, what the pages say of each account agrees with what was booked."""

from collections import Counter

from fairfill.audit.evidence import Evidence
from fairfill.audit.selection import Selection
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.web.explain.document import page_of, private_page_of
from fairfill.web.explain.explained import block_of_events
from fairfill.web.explain.quantities import explain_quantity
from tests.audit.days import FLAGS, day
from tests.audit.runs import outputs_of

DOUBTS = ("Differs", "cannot vouch", "cannot explain", "Not fully verified")


def blocks_of(seed, count):
    events = day(seed, count)
    outputs = outputs_of(events, *FLAGS[seed % len(FLAGS)])
    records = [json_codec.read_event(record) for record in events + outputs]
    for key in sorted({record.key for record in records if hasattr(record, "key")}):
        evidence = Evidence(Selection(*key))
        for record in records:
            evidence.add(record)
        evidence.close(Wire())
        yield block_of_events(evidence, {}, None)


def checked_reason(block, account):
    explanation, lot = explain_quantity(block, account.id, account.quantity), block.task.settings.lot_size
    assert explanation.reason != "differs"
    if explanation.periods:
        assert sum(period.got for period in explanation.periods) == account.quantity
    if explanation.reason in ("lottery", "largest-remainder", "tie"):
        assert 0 < abs(account.quantity - explanation.share) < lot
    return explanation.reason


def test_no_sound_booking_is_doubted_and_every_reason_adds_up():
    reasons = Counter()
    for block in (block for seed in range(len(FLAGS)) for block in blocks_of(seed, 25)):
        accounts = block.booking.accounts if block.booking else []
        reasons.update(checked_reason(block, account) for account in accounts)
        pages = [page_of(block, None), *(private_page_of(block, account.id) for account in accounts[:2])]
        assert [doubt for doubt in DOUBTS if any(doubt in page for page in pages)] == []
    assert {"as-traded", "lottery", "largest-remainder", "override", "behind"} <= reasons.keys()
