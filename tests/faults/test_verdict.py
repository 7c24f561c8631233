"""The soak audits most blocks more cheaply than the other fault tests do, and must still be able to fail."""

import pytest

from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.json_codec import read_event
from tests.events import filled_block
from tests.faults.verdict import sampled_faults
from tests.service import replayed

SAMPLED, OTHER = "/0", "/1"
EVENTS = [event for ref in (SAMPLED, OTHER) for event in filled_block(2, 4, block_ref=ref)]


@pytest.fixture(scope="module")
def outputs():
    return replayed(EVENTS)


def kinds_of_fault(outputs):
    faults, _ = sampled_faults(EVENTS, [Wire().encode(read_event(each)) for each in outputs], False)
    return {fault.partition(":")[0] for fault in faults}


def test_a_sound_day_has_no_faults(outputs):
    assert kinds_of_fault(outputs) == set()


@pytest.mark.parametrize("ref", [SAMPLED, OTHER])
@pytest.mark.parametrize(("kind", "place"), [("allocation", 1), ("allocation", -1), ("booking", 0)])
def test_an_output_that_is_lost_or_doubled_is_found_in_any_block(outputs, ref, kind, place):
    victim = [each for each in outputs if (each["block_ref"], each["type"]) == (ref, kind)][place]

    assert "lost" in kinds_of_fault([each for each in outputs if each is not victim])
    assert "doubled" in kinds_of_fault([*outputs, victim])
