"""Checks each fill's quantity × price against the value that its row states.

It catches a limit taken for the price, an order's quantity taken for the fill's, and a misread fraction.
A value may rightly differ by rounding, by the row's charges, by a multiplier, or by its currency.
"""

import re
from contextlib import suppress

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.files.sheets.blotter import Blotter, Group
from fairfill.files.sheets.columns import IGNORE, spaced, unit_in, value_kind
from fairfill.files.sheets.numerals import SIGNS, number_and_unit, number_readings
from fairfill.files.sheets.rows import Row
from fairfill.files.sheets.words import is_currency, side_of
from fairfill.schemas.errors import quoted

_CENT = ONE // 100
# A net amount may hide charges that have no column, up to the greater of these.
_HIDDEN_SUM, _HIDDEN_PERCENT = 25 * ONE, 2
_AROUND = f"-+() {SIGNS}"
_UNITS: list[Fixed] = [10 ** (PLACES - places) for places in range(PLACES + 1)]
_UNREAD = -(10**60)  # which agrees with nothing
_CONVERSION = re.compile(
    r"\bfx\b|exchange rate|conversion rate|\bx ?rate\b|(settle\w*|base|account) (currency|ccy)"
)


class Worth:
    def __init__(self, blotter: Blotter) -> None:
        self._blotter = blotter
        self._sheet = sheet = blotter.sheet
        headers = [spaced(cell) for cell in sheet.header.cells]
        self.columns = sheet.all_of("value")
        self._charges = [*sheet.all_of("commission"), *sheet.all_of("fee")]
        self._charges += [at for at in sheet.others if "accrued" in headers[at]]
        self._rates = [at for at in (*sheet.others, *sheet.asides) if _CONVERSION.search(headers[at])]
        self._mark = "."
        # With no side, only the sign of a value tells cash paid from cash received.
        self._ways: dict[Group, tuple[bool, int]] | None = None if "side" in sheet.columns else {}

    def check(self, row: Row, group: Group, quantity: Fixed, price: Fixed, charges: Fixed) -> None:
        """`quantity` and `charges` are sizes."""
        if price < 0:
            self._refuse_signed_cash(row)
        if self._ways is not None and price > 0:
            self._refuse_both_ways(row, group, self._ways)
        worth = quantity * abs(price) // ONE
        if group.scale:
            worth = worth * group.scale[0] // ONE
        for at in self.columns:
            gap = abs(_size(row.cells[at], self._mark) - worth)
            if gap <= _CENT or -_CENT <= gap - charges <= _CENT:
                return
        self._check_closely(row, group, quantity, abs(price))

    def _check_closely(self, row: Row, group: Group, quantity: Fixed, price: Fixed) -> None:
        sheet, worth = self._sheet, quantity * price // ONE
        stated = [
            (at, mark, abs(value)) for at in self.columns for mark, value in _readings(row.cells[at]) if value
        ]
        if not (stated and worth):
            return
        # A price may have been rounded to its last digit, and so may a fraction of a share.
        rounding = quantity * _last_digit(price, _CENT) // (2 * ONE)
        rounding += price * _last_digit(quantity, _CENT) // (2 * ONE) if quantity % ONE else 0
        charges = sum(
            max((abs(value) for _, value in _readings(row.cells[at])), default=0) for at in self._charges
        )
        multiplier = group.stated.get("multiplier", (ONE,))[0]
        for is_known in (True, False):
            for _, mark, value in stated:
                # Under the other mark a value is 1,000 times out, which would pass for a multiplier.
                if not is_known and self._blotter.numbers.convention not in (None, mark):
                    continue
                slack = charges + _last_digit(value, ONE)
                scales = (
                    [multiplier, ONE, group.scale[0] if group.scale else ONE]
                    if is_known
                    else _round_scales(value, worth)
                )
                for scale in scales:
                    if abs(value * ONE - worth * scale) <= slack * ONE + rounding * scale:
                        self._mark = "." if mark == "point" else ","
                        if scale != ONE and (group.scale is None or group.scale[0] != scale):
                            group.scale = scale, sheet.place(row.number)
                        return
        if all(self._is_converted(row, at) for at, _, _ in stated):
            return
        is_buy = self._is_buy(row, group)
        for at, _, value in stated:
            hidden = (value - worth * multiplier // ONE) * (1 if is_buy else -1) - charges
            if value_kind(sheet.header.cells[at]) == "net" and 0 < hidden <= max(
                _HIDDEN_SUM, value * _HIDDEN_PERCENT // 100
            ):
                self._blotter.note(
                    row, f"column {sheet.title(at)} is not quantity × price; the rest is taken for charges"
                )
                return
        at = next(at for at, _, _ in stated if not self._is_converted(row, at))
        titles = " × ".join(sheet.title(sheet.columns[name]) for name in ("quantity", "price"))
        raise sheet.failure(
            row.number,
            at,
            f"is {quoted(row.cells[at])}, but {titles} is {to_text(worth)}; if one of those is the wrong "
            f"column, name the right one with --column, and otherwise give {self._unchecked()}",
        )

    def _refuse_both_ways(self, row: Row, group: Group, ways: dict[Group, tuple[bool, int]]) -> None:
        sheet, at = self._sheet, self.columns[0]
        text = row.cells[at]
        is_negative = "-" in text or "(" in text
        first = ways.get(group)
        if (first and first[0] == is_negative) or not any(value for _, value in _readings(text)):
            return
        if first:
            raise sheet.failure(
                row.number,
                at,
                f"{quoted(text)} has another sign than in row {first[1]} of the same block, "
                "so one may be a buy and the other a sell; "
                f"add a column of sides, or count them all with {self._unchecked()}",
            )
        ways[group] = is_negative, row.number

    def _unchecked(self) -> str:
        return " ".join(self._sheet.column_flag(IGNORE, column) for column in self.columns)

    def _is_buy(self, row: Row, group: Group) -> bool:
        at = self._sheet.columns.get("side")
        side = None if at is None else side_of(row.cells[at])
        return side == "BUY" if side else not group.negative

    def _is_converted(self, row: Row, column: int) -> bool:
        """Whether the value may be in another currency than the price."""
        sheet, cells = self._sheet, row.cells
        price_at = sheet.columns["price"]
        own = {unit_in(sheet.header.cells[column]), number_and_unit(cells[column])[1]} - {""}
        codes = {cell for cell in cells if is_currency(cell)} | {unit_in(sheet.header.cells[price_at])} | own
        codes = {code for code in (*codes, number_and_unit(cells[price_at])[1]) if code}
        has_rate = any(value not in (0, ONE) for at in self._rates for _, value in _readings(cells[at])[:1])
        return has_rate or any(sum(code.isalpha() == kind for code in codes) > 1 for kind in (True, False))

    def _refuse_signed_cash(self, row: Row) -> None:
        """A buy at a negative price brings cash in. If its value is negative too, both may be cash."""
        sheet = self._sheet
        side_at = sheet.columns.get("side")
        negative = [at for at in self.columns if any(value < 0 for _, value in _readings(row.cells[at]))]
        is_net = any(value_kind(sheet.header.cells[at]) == "net" for at in negative)
        if (
            sheet.layout.price_format is None
            and is_net
            and (side_at is None or side_of(row.cells[side_at]) == "BUY")
        ):
            fault = (
                f"{quoted(row.cells[sheet.columns['price']])} on a buy whose value is negative too "
                "could be cash paid (--price-format cash) or a negative price "
                "(--price-format decimal); say which"
            )
            raise sheet.failure(row.number, sheet.columns["price"], fault)


def _size(text: str, mark: str) -> Fixed:
    """A quick reading, which is trusted only where it agrees with quantity × price."""
    whole, _, decimals = text.strip(_AROUND).partition(mark)
    if not whole.isdecimal():
        whole = whole.replace("," if mark == "." else ".", "")
    digits = whole + decimals
    if digits.isdecimal() and len(decimals) <= PLACES and len(whole) < 30:
        return int(digits) * _UNITS[len(decimals)]
    return _UNREAD


def _readings(text: str) -> list[tuple[str, Fixed]]:
    with suppress(ValueError):
        return list(number_readings(text, rounded=True).items())
    return []


def _last_digit(value: Fixed, most: Fixed) -> Fixed:
    """What the last digit that is not zero stands for, up to `most`."""
    while value % most:
        most //= 10
    return most


def _round_scales(value: Fixed, worth: Fixed) -> list[Fixed]:
    """What a multiplier could be: 50, 12.5, 62,500, or 0.01 for a price in percent."""
    ratio = divide(value * ONE, worth)
    steps = (10 ** max(0, len(str(ratio)) - digits) for digits in (1, 2, 3))
    scales = [divide(ratio, step) * step for step in steps]
    return [
        s for s in scales if (s >= 2 * ONE and not s % (ONE // 2)) or s in (ONE // 10, _CENT, _CENT // 10)
    ]
