import pytest

from fairfill.engine.decimals import from_text
from fairfill.text.amounts import grouped, minor_unit_places, money_places, significant_places, ungrouped


@pytest.mark.parametrize(
    ("value", "places", "for_people", "for_files"),
    [
        ("-1234567.5", None, "-1,234,567.5", "-1234567.5"),
        ("1000", None, "1,000", "1000"),
        ("1000.5", 2, "1,000.50", "1000.50"),
        ("0.125", 2, "0.12", "0.12"),
        ("0.135", 2, "0.14", "0.14"),
        ("999.5", 0, "1,000", "1000"),
        ("-0.004", 2, "0.00", "0.00"),
        ("1e17", 12, "100,000,000,000,000,000.000000000000", "100000000000000000.000000000000"),
    ],
)
def test_people_and_files_get_the_same_digits(value, places, for_people, for_files):
    assert grouped(from_text(value), places) == for_people
    assert ungrouped(from_text(value), places) == for_files


def test_a_plus_goes_only_before_what_does_not_round_to_zero():
    written = [grouped(from_text(value), 2, signed=True) for value in ("0.01", "0.004", "-0.01")]
    assert written == ["+0.01", "0.00", "-0.01"]


def test_a_file_may_have_a_decimal_comma():
    assert ungrouped(from_text("1234.5"), decimal_mark=",") == "1234,5"


def test_money_has_its_currencys_places_unless_that_would_round_it():
    def places(currency, *amounts):
        return money_places(map(from_text, amounts), minor_unit_places(currency))

    assert places("USD") == 2
    assert places("USD", "1.5", "2") == 2
    assert places("USD", "1.5", "1.2345") == 4
    assert places("JPY", "1500") == 0
    assert places("ETH", "1.5") == 1


def test_significant_digits_never_ask_for_more_places_than_a_number_has():
    places = [significant_places(from_text(value), 3) for value in ("0", "1234", "-1.2345", "1e-12")]
    assert places == [0, 0, 2, 12]
