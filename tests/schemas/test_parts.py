from hypothesis import given
from hypothesis import strategies as st

from fairfill.engine.task import Share
from fairfill.schemas.avro import codec
from fairfill.schemas.events import BookedAccount, Ticket
from fairfill.schemas.json_codec import encode
from fairfill.schemas.parts import PART_BYTES, in_parts, joined
from tests.schemas.strategies import ALLOCATION, BOOKING, DEAD_LETTER, SPLIT, WIRE_BOUND, any_output

LARGE = WIRE_BOUND - 1


@given(any_output, st.integers(1, 400))
def test_parts_are_numbered_and_join_to_the_whole(output, part_bytes):
    whole = output._replace(part=1, parts=1)
    parts = in_parts(whole, part_bytes)
    assert [(each.part, each.parts) for each in parts] == [(n + 1, len(parts)) for n in range(len(parts))]
    assert list(map(encode, joined(parts))) == [encode(whole)]


def test_a_small_output_is_one_part():
    for output in ALLOCATION, BOOKING, DEAD_LETTER:
        assert list(in_parts(output)) == [output]


def test_no_part_outgrows_its_size_though_every_number_is_at_its_longest():
    size, names = 5000, [f"{number}💹" * 50 for number in range(60)]
    lines = [(LARGE, -LARGE)] * 130
    shares = [Share(name, LARGE, LARGE, LARGE, LARGE, lines[: n % 2 * 90]) for n, name in enumerate(names)]
    pieces = [Ticket(name, LARGE, LARGE) for name in names]
    booked = [BookedAccount(name, LARGE, LARGE, LARGE, pieces[: n + 1]) for n, name in enumerate(names)]
    for output, bare in (
        (ALLOCATION._replace(split=SPLIT._replace(accounts=shares, unallocated_lines=lines)), ALLOCATION),
        (BOOKING._replace(accounts=booked), BOOKING),
    ):
        parts = in_parts(output, size)
        assert max(len(codec.encode(part)) for part in parts) <= size + len(codec.encode(bare))
        assert list(joined(parts)) == [output]


def test_a_dead_letter_keeps_a_record_larger_than_its_own_may_be():
    source = DEAD_LETTER.source._replace(key=b"k" * (PART_BYTES + 1), value=bytes(range(256)) * 5000)
    parts = in_parts(DEAD_LETTER._replace(source=source))
    assert len(parts) == 3
    assert max(len(codec.encode(part)) for part in parts) < 1_000_000
    assert [letter.source for letter in joined(parts)] == [source]


def letter_in_parts(offset):
    return in_parts(DEAD_LETTER._replace(source=DEAD_LETTER.source._replace(offset=offset)), 2)


def test_parts_may_be_mixed_with_those_of_other_outputs():
    mixed = [
        part for pair in zip(letter_in_parts(1), letter_in_parts(2), strict=True) for part in (*pair, BOOKING)
    ]
    wholes = list(joined(mixed))
    assert [each.source.offset for each in wholes if each != BOOKING] == [1, 2]
    assert wholes.count(BOOKING) == 3


def test_an_output_that_lacks_a_part_is_left_out():
    parts = letter_in_parts(7)
    for lost in parts:
        assert list(joined(part for part in parts if part is not lost)) == []


def test_an_output_that_starts_again_is_joined_once():
    parts = letter_in_parts(7)
    assert list(joined([*parts[:2], *parts])) == [DEAD_LETTER]
