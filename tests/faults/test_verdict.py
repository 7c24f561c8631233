"""The soak's verdict leaves the splits to `verify`, and must still be able to fail."""

import json
import random
from datetime import date
from decimal import Decimal

import pytest

from fairfill.fix.dialect import Dialect, comp_id
from fairfill.fix.instructions import instruction
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.faults.desk import story
from tests.faults.desk_verdict import Evidence, day_faults
from tests.service import replayed

RNG, WIRE = random.Random(0), Wire()
EVENTS = [event for number in range(12) for event in story(RNG, str(number), date.today(), is_late=False)]


@pytest.fixture(scope="module")
def outputs():
    return replayed(EVENTS, "--config", "recommended")


def evidence_of(outputs):
    dialect = Dialect("4.4", comp_id("DESK"), comp_id("BROKER"))
    bookings = {
        each["booking_id"]: json_codec.read_event(each) for each in outputs if each["type"] == "booking"
    }
    return Evidence(
        events=[*EVENTS, *EVENTS[:20]],
        late_date="2001-01-01",
        is_conflated=False,
        outputs=[WIRE.encode(json_codec.read_event(each)) for each in outputs],
        orders=[],
        instructions=[
            instruction(each, bookings.get(each.replaces), dialect, 1, 0) for each in bookings.values()
        ],
        reports=5,
        fills=5,
        verify=(0, ""),
    )


def kinds_of_fault(evidence):
    faults, _ = day_faults(evidence)
    return {fault.partition(":")[0] for fault in faults}


def test_a_sound_day_has_no_faults(outputs):
    assert day_faults(evidence_of(outputs))[0] == []
    assert {each.get("action") for each in outputs} >= {"NEW", "REPLACE"}


@pytest.mark.parametrize("kind", ["allocation", "booking"])
def test_any_output_that_is_lost_or_doubled_is_found(outputs, kind):
    for victim in [each for each in outputs if each["type"] == kind][:12]:
        assert "lost" in kinds_of_fault(evidence_of([each for each in outputs if each is not victim]))
        assert "doubled" in kinds_of_fault(evidence_of([*outputs, victim]))


def test_a_cent_that_is_moved_is_found(outputs):
    changed = json.loads(json.dumps(outputs))
    account = next(each for each in changed if each["type"] == "booking")["accounts"][0]
    account["gross"] = str(Decimal(account["gross"]) + Decimal("0.01"))
    values = [WIRE.encode(json_codec.read_event(each)) for each in changed]
    assert kinds_of_fault(evidence_of(outputs)._replace(outputs=values)) == {"wrong"}


def test_the_faults_of_the_bridge_the_cut_off_and_verify_are_found(outputs):
    sound = evidence_of(outputs)
    first, *others = sound.instructions
    close = {name: EVENTS[0][name] for name in ("product", "client", "side", "trade_date", "block_ref")}
    close |= {"type": "instruction", "instruction_id": "i", "action": "close", "time": EVENTS[0]["time"]}
    early = WIRE.encode(json_codec.read_input(close | {"entered_by": "fairfill", "reason": "too soon"}))
    for kind, change in (
        ("lost", {"instructions": others}),
        ("doubled", {"instructions": [first, first, *others]}),
        ("wrong", {"instructions": sound.instructions[::-1]}),
        ("lost", {"fills": 4}),
        ("doubled", {"fills": 6}),
        ("lost", {"late_date": date.today().isoformat()}),
        ("wrong", {"orders": [early]}),
        ("wrong", {"verify": (1, "differs")}),
    ):
        assert kind in kinds_of_fault(sound._replace(**change)), change
