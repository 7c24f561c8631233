import pytest

from fairfill.engine.decimals import to_text
from fairfill.files.sheets.numerals import date_readings, fraction_of, number_readings


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1250", "1250", "1250"),
        ("1,250", "1250", "1.25"),
        ("0,125", None, "0.125"),
        ("1234,567", None, "1234.567"),
        ("1,234,567", "1234567", None),
        ("12,34,567.5", "1234567.5", None),
        ("1.234.567", None, "1234567"),
        ("1.234,5 €", None, "1234.5"),
        ("1\u202f234,5", None, "1234.5"),
        ("1’234.5", "1234.5", None),
        ("($1,234.50)", "-1234.5", None),
        ("−.5", "-0.5", None),
        ("1.250E+03", "1250", None),
        ("１２", "12", "12"),
        ("@20.50", "20.5", None),
        ("USD 1,234.5", "1234.5", None),
        ("-C$3.25", "-3.25", None),
        ("0.50BTC", "0.5", None),
        ("0.30000000000000004", "0.3", None),
        ("41.269999999999996021", "41.27", None),
    ],
)
def test_a_number_has_a_reading_for_each_mark_that_fits(text, point, comma):
    readings = {mark: to_text(value) for mark, value in number_readings(text).items()}
    assert (readings.get("point"), readings.get("comma")) == (point, comma)


@pytest.mark.parametrize(
    "text", ["1,2,3", "1.2.3", "1 2", "1,23.4", "10²", "5%", "5k", "-", ".", "e5", "NaN", "(-5)"]
)
def test_what_is_no_number_has_no_reading(text):
    with pytest.raises(ValueError, match="is not a number"):
        number_readings(text)


@pytest.mark.parametrize(
    "text",
    [
        "2026-02-01",
        "20260201",
        "2026/2/1",
        "20260201;093000",
        "2026-02-01, 09:30:00",
        "3 Feb 2026 as of 1 Feb 2026",
        "1-Feb-26",
        "February 1, 2026",
        "2026-02-01 00:00:00",
    ],
)
def test_a_date_that_reads_one_way_needs_no_order(text):
    assert set(date_readings(text).values()) == {"2026-02-01"}


def test_a_day_past_twelve_shows_the_order():
    assert date_readings("2/13/2026") == {"mdy": "2026-02-13"}


@pytest.mark.parametrize("text", ["2026-02-30", "13/13/2026", "1 Foo 2026", "46054", "1/2"])
def test_what_is_no_date_has_no_reading(text):
    with pytest.raises(ValueError, match="date"):
        date_readings(text)


@pytest.mark.parametrize(
    "text", ["0.1234567890123", "1.123456789012345678", "0.0000000000001000000000000001"]
)
def test_digits_past_twelve_places_that_are_no_noise_are_refused(text):
    with pytest.raises(ValueError, match="more than 12 decimal places"):
        number_readings(text)


@pytest.mark.parametrize(
    ("text", "price_format", "value"),
    [
        ("112'165", "32nds", "112.515625"),
        ("112'162", "32nds", "112.5078125"),
        ("112-167", "32nds", "112.5234375"),
        ("103'081", "32nds", "103.25390625"),
        ("98-12+", "32nds", "98.390625"),
        ("98-12¼", "32nds", "98.3828125"),
        ("98-12 3/4", "32nds", "98.3984375"),
        ("98-12.5", "32nds", "98.390625"),
        ("-0'045", "32nds", "-0.140625"),
        ("1'335", "64ths", "1.5234375"),
        ("'48", "64ths", "0.75"),
        ("452'6", "eighths", "452.75"),
    ],
)
def test_a_fraction_is_read_exactly(text, price_format, value):
    assert to_text(fraction_of(text, price_format)) == value


@pytest.mark.parametrize(
    ("text", "price_format"),
    [("99'32", "32nds"), ("99'164", "32nds"), ("99-166", "32nds"), ("99-6", "32nds"), ("452'8", "eighths")],
)
def test_what_a_price_format_cannot_mean_or_could_mean_two_ways_is_refused(text, price_format):
    with pytest.raises(ValueError, match=f"is not a price in {price_format}"):
        fraction_of(text, price_format)
