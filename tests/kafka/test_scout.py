"""Which runs of refusals end a process. `test_security.py` changes a real password."""

import pytest

from fairfill.kafka.lifeline import Reception, Scout

ANSWERED, SILENT, REFUSED = Reception(is_answered=True), Reception(), Reception(refusal="no")


@pytest.mark.parametrize(
    ("receptions", "lasts"),
    [
        ([REFUSED] * 20, True),
        ([REFUSED] * 19, False),
        ([REFUSED, SILENT] * 19 + [REFUSED], True),
        ([REFUSED] + [SILENT] * 100 + [REFUSED], False),
        ([REFUSED] * 19 + [ANSWERED, REFUSED], False),
        ([REFUSED] * 20 + [ANSWERED], False),
    ],
)
def test_only_refusals_count_and_a_login_wipes_them_out(receptions, lasts):
    scout = Scout(iter(receptions).__next__)
    for _ in receptions:
        scout._try()
    assert scout.lasting_refusal() == ("no" if lasts else None)
