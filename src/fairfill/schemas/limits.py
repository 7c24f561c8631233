"""The limits of one block and of each value in it. Below them, work grows no faster than the block."""

from fairfill.engine.decimals import INPUT_BOUND, PLACES, TOO_LARGE, Fixed, to_text
from fairfill.schemas.errors import invalid, past_limit
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

MAX_ID_CHARACTERS = 256
MAX_ACCOUNTS = 10_000
MAX_ORDERS = 10_000
MAX_FILLS = 1_000_000
MAX_PRICES = 20_000
MAX_SWAPS = 2**31 - 1
MAX_TAGS = 20  # on an order, and on each of its accounts
MAX_CHARGES = 20  # rules on an order, and types of charge on a block's fills
MAX_VERSIONS = 1_000  # of all the orders of an as-traded block
# This bounds the accounts that an as-traded block has ever had, times the different times of its orders.
MAX_ACCOUNT_PERIODS = 1_000_000
MAX_INSTRUCTIONS = 1_000


def check_id(field: str, text: str, *, may_be_empty: bool = False) -> None:
    if len(text) > MAX_ID_CHARACTERS:
        raise past_limit(field, MAX_ID_CHARACTERS, "characters")
    if not (may_be_empty or text.strip()):
        raise invalid(field, "is empty")


def check_price(field: str, value: Fixed) -> None:
    if not -INPUT_BOUND < value < INPUT_BOUND:
        raise invalid(field, TOO_LARGE)


def check_quantity(field: str, value: Fixed | None, *, may_be_zero: bool = False) -> None:
    if value is None or 0 < value < INPUT_BOUND or (may_be_zero and value == 0):
        return
    check_price(field, value)
    raise invalid(field, f"must be {'zero or more' if may_be_zero else 'positive'}, not {to_text(value)}")


def check_places(field: str, places: int | None) -> None:
    if places is not None and not 0 <= places <= PLACES:
        raise invalid(field, f"must be from 0 to {PLACES}")


def check_time(time_us: int | None) -> None:
    if time_us is not None and not MIN_TIME_US <= time_us <= MAX_TIME_US:
        raise invalid("time", "is outside the years 1 to 9999")
