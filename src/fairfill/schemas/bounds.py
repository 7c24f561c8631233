"""The bounds of one id, price, quantity or time. Each check names the field at fault."""

from fairfill.engine.decimals import INPUT_BOUND, TOO_LARGE, Fixed, to_text
from fairfill.schemas.errors import invalid, past_limit
from fairfill.schemas.limits import MAX_ID_CHARACTERS
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US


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


def check_time(time_us: int | None) -> None:
    if time_us is not None and not MIN_TIME_US <= time_us <= MAX_TIME_US:
        raise invalid("time", "is outside the years 1 to 9999")
