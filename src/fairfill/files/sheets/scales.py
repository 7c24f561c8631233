"""A block's scale is how many times quantity × price its gross is. If it is in doubt, so is the money."""

from collections.abc import Container, Mapping

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.files.messages import shell_flag
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.files.sheets.numerals import UNITS
from fairfill.schemas.events import FillEvent

HUNDREDTH = ONE // 100
_WITH_PENCE = ("GBP", "ZAR", "ILS")  # Shares in these currencies are priced in hundredths.


def doubt_scale(block: SheetBlock, shown: Mapping[Fixed, str]) -> None:
    """Withholds a block's money if its values deny its scale, or if nothing confirms a doubtful one.

    `shown` has each ratio of a value to quantity × price, with its place.
    """
    ours, hints, doubt = scale_of(block), dict(block.hints), ""
    is_stated = "multiplier" in block.stated or "price_type" in block.stated
    if block.stated_currency and block.stated_currency.value in ("GBX", "ZAC", "ILA"):
        hints.pop("pence", None)
    if other := next((scale for scale in shown if scale != ours), None):
        doubt = f"the value at {shown[other]} is {to_text(other)} times quantity × price"
        if is_stated or len(shown) > 1:
            doubt += f", but the block's is {to_text(ours)} times that"
        else:
            doubt += f"; give {scale_flag(block, other, hints)}"
            block.shown_scale = None if block.money_doubt else other
    elif hints and not shown and ours == ONE and "price_type" not in block.stated:
        # Some brokers give every bond a multiplier of 1, so that confirms nothing.
        if place := hints.get("bond") or hints.get("pence"):
            doubt = (
                f"{place} suggests a price in hundredths; if so, give {scale_flag(block, HUNDREDTH, hints)}"
            )
        elif not is_stated:
            doubt = f"{min(hints.values())} shows a contract; give {scale_flag(block, None, hints)}"
    block.money_doubt = block.money_doubt or doubt


def scale_shown_by(fill: FillEvent, block: SheetBlock) -> Fixed | None:
    """Returns the ratio of a fill's stated gross to its quantity × price, if it has both."""
    notional, scale = abs(fill.quantity * fill.price) // ONE, scale_of(block)
    if fill.stated_gross is None or not notional:
        return None
    gross = abs(fill.stated_gross)
    return scale if abs(gross - notional * scale // ONE) < ONE else divide(gross * ONE, notional)


def scale_of(block: SheetBlock) -> Fixed:
    multiplier: Fixed = block.stated.get("multiplier", ONE)
    return max(1, multiplier // 100) if block.stated.get("price_type") == "percent" else multiplier


def scale_flag(block: SheetBlock, scale: Fixed | None, hints: Container[str]) -> str:
    setting = f"multiplier={to_text(scale) if scale else 'NUMBER'}"
    has_pence = "pence" in hints or (block.stated_currency and block.stated_currency.value in _WITH_PENCE)
    if scale == HUNDREDTH and ("bond" in hints or not has_pence):
        setting = "price_type=percent"
    return shell_flag("--default", f"{block.key.product}:{setting}".removeprefix(":"))


def last_digit(value: Fixed, most: Fixed) -> Fixed:
    """Returns the place value of the last digit that is not zero, or `most` if that is less."""
    while value % most:
        most //= 10
    return most


def round_scales(value: Fixed, notional: Fixed) -> list[Fixed]:
    """Returns the round multipliers near value ÷ notional: 50, 12.5, 62,500, or 0.01 for a percentage."""
    ratio = divide(value * ONE, notional)
    steps = (10 ** max(0, len(str(ratio)) - digits) for digits in (1, 2, 3))
    scales = [divide(ratio, step) * step for step in steps]
    return [one for one in scales if one in UNITS[1:4] or (one >= 2 * ONE and not one % (ONE // 2))]
