from decimal import Context, Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given

from fairfill.engine import decimals
from fairfill.engine.decimals import ONE
from tests.schemas.strategies import WIRE_BOUND, amounts


@given(amounts)
def test_text_and_bytes_hold_a_value_exactly(value):
    text = decimals.to_text(value)
    assert Fraction(text) == Fraction(value, ONE)
    assert decimals.from_text(text) == decimals.from_bytes(decimals.to_bytes(value)) == value


@pytest.mark.parametrize(
    ("written", "shortest"),
    [
        ("0", "0"),
        ("-0.000", "0"),
        ("0e999999", "0"),
        (" +1.50 ", "1.5"),
        ("100", "100"),
        ("1E+2", "100"),
        ("5.", "5"),
        ("-.5", "-0.5"),
        ("1e-12", "0.000000000001"),
        ("007.250000000000000000000", "7.25"),
    ],
)
def test_a_number_is_read_as_people_write_it_and_printed_in_its_shortest_form(written, shortest):
    assert decimals.to_text(decimals.from_text(written)) == shortest


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (text, "is not a number")
            for text in ("", ".", "NaN", "Infinity", "1_000", "١٢", "0x10", "1 2", "1e")
        ),
        ("1,5", "no separators"),
        ("0.0000000000001", "more than 12 decimal places"),
        ("1.0000000000005", "more than 12 decimal places"),
        ("1e-999999999", "more than 12 decimal places"),
        ("1e26", "must be under"),
        ("1e999999999", "must be under"),
        ("1e" + "9" * 30, "exponent out of range"),
    ],
)
def test_what_cannot_be_held_exactly_is_refused_and_never_rounded(text, words):
    with pytest.raises(ValueError, match=words):
        decimals.from_text(text)


def test_the_callers_decimal_context_does_not_round():
    with localcontext(Context(prec=3)):
        assert decimals.from_decimal(Decimal("123456.000000000007")) == 123456 * ONE + 7


@pytest.mark.parametrize(
    ("value", "data"), [(0, "00"), (127, "7f"), (128, "0080"), (-1, "ff"), (-129, "ff7f")]
)
def test_bytes_are_big_endian_twos_complement(value, data):
    assert decimals.to_bytes(value).hex() == data


def test_bytes_padded_with_their_sign_are_read():
    assert decimals.from_bytes_within_precision(b"\xff" * 40) == -1


@pytest.mark.parametrize("value", [WIRE_BOUND, -WIRE_BOUND])
def test_39_digits_are_neither_written_nor_read(value):
    with pytest.raises(OverflowError):
        decimals.to_bytes(value)
    with pytest.raises(ValueError, match="38 digits"):
        decimals.from_bytes_within_precision(value.to_bytes(17, signed=True))
