import pytest

from fairfill.schemas.acknowledgement import acknowledgement_in, acknowledging
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import DeadLetter, Source

LETTER = DeadLetter("conflict", "x1 is known with another price", Source("fills", 3, 42, b"key", b"value"))
RECORD = acknowledging(LETTER, 1_767_614_400_000_000, "night-desk", 'the "broker" sent it twice')


def test_an_acknowledgement_reads_as_a_dead_letter_and_says_who_when_and_why():
    wire = Wire()
    said = acknowledgement_in(wire.decode_output(wire.encode(RECORD)))

    assert said[:4] == ("fills:3:42", 1_767_614_400_000_000, "night-desk", 'the "broker" sent it twice')
    assert said.covers(LETTER)


def test_it_covers_no_other_letter_even_at_the_same_offset():
    said = acknowledgement_in(RECORD)

    assert not said.covers(LETTER._replace(source=LETTER.source._replace(offset=43)))
    assert not said.covers(LETTER._replace(detail="x2 is known with another price"))


@pytest.mark.parametrize(
    "record",
    [
        LETTER,
        RECORD._replace(reason="invalid"),
        *(RECORD._replace(detail=detail) for detail in ("", "[]", "{}", '{"time": 3}')),
        RECORD._replace(detail=RECORD.detail.replace("night-desk", " ")),
    ],
)
def test_what_does_not_say_who_when_and_why_is_a_letter(record):
    assert acknowledgement_in(record) is None
