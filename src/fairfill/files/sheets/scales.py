"""A block's scale is how many times quantity × price its gross is. If it is in doubt, so is the money."""

from collections.abc import Mapping

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.files.messages import shell_flag
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.schemas.events import FillEvent

_HUNDREDTH = ONE // 100


def doubt_scale(block: SheetBlock, shown: Mapping[Fixed, str], hints: Mapping[str, str]) -> None:
    """Withholds a block's money if its values deny its scale, or if nothing confirms a doubtful one.

    `shown` has each ratio of a value to quantity × price, and `hints` each sign of a bond or the like.
    """
    ours, hints, doubt = scale_of(block), {**block.hints, **hints}, ""
    is_stated = "multiplier" in block.stated or "price_type" in block.stated
    if block.stated_currency and block.stated_currency.value in ("GBX", "ZAC", "ILA"):
        hints.pop("pence", None)
    if other := next((scale for scale in shown if scale != ours), None):
        doubt = f"the value at {shown[other]} is {to_text(other)} times quantity × price"
        if is_stated or len(shown) > 1:
            doubt += f", but the block's is {to_text(ours)} times that"
        else:
            doubt += f"; give {_scale_flag(block, other, hints)}"
            block.shown_scale = None if block.money_doubt else other
    elif hints and not shown and ours == ONE and "price_type" not in block.stated:
        # Some brokers give every bond a multiplier of 1, so that confirms nothing.
        if place := hints.get("bond") or hints.get("pence"):
            doubt = (
                f"{place} suggests a price in hundredths; if so, give {_scale_flag(block, _HUNDREDTH, hints)}"
            )
        elif not is_stated:
            doubt = f"{min(hints.values())} shows a contract; give {_scale_flag(block, None, hints)}"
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


def _scale_flag(block: SheetBlock, scale: Fixed | None, hints: Mapping[str, str]) -> str:
    setting = f"multiplier={to_text(scale) if scale else 'NUMBER'}"
    if scale == _HUNDREDTH and "bond" in hints:
        setting = "price_type=percent"
    return shell_flag("--default", f"{block.key.product}:{setting}".removeprefix(":"))
