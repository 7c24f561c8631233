import pytest

from fairfill.engine.decimals import to_text
from fairfill.formats.sheets.notation import date_readings, number_readings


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
        "01.02.2026",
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
