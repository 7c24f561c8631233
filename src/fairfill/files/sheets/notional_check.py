"""Checks each fill's quantity × price against the value that its row states.

It catches a limit taken for the price, an order's quantity taken for the fill's, and a misread fraction.
A value may rightly differ by rounding, by the row's charges, by a multiplier, or by its currency.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.files.sheets.blotter import Blotter, RowGroup, ValueScale
from fairfill.files.sheets.columns import IGNORE, spaced, unit_in, value_kind
from fairfill.files.sheets.numerals import CURRENCY_SIGNS, number_and_unit, number_readings
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.words import is_currency, side_of
from fairfill.schemas.errors import quoted

_CENT = ONE // 100
# A net amount may hide charges that have no column, up to the greater of these.
_HIDDEN_SUM, _HIDDEN_PERCENT = 25 * ONE, 2
_AROUND = f"-+() {CURRENCY_SIGNS}"
_UNITS: list[Fixed] = [10 ** (PLACES - places) for places in range(PLACES + 1)]
_UNREAD = -(10**60)  # No quantity × price agrees with this.
_CONVERSION = re.compile(
    r"\bfx\b|exchange rate|conversion rate|\bx ?rate\b|(settle\w*|base|account) (currency|ccy)"
)


class _StatedValue(NamedTuple):
    """This is one way to read a row's value, which has lost its sign."""

    column: int
    mark: str
    size: Fixed


class NotionalCheck:
    def __init__(self, blotter: Blotter) -> None:
        self._blotter = blotter
        self._sheet = sheet = blotter.sheet
        headers = [spaced(cell) for cell in sheet.header.cells]
        self.columns = sheet.all_of("value")
        self._charges = [*sheet.all_of("commission"), *sheet.all_of("fee")]
        self._charges += [at for at in sheet.others if "accrued" in headers[at]]
        self._rates = [at for at in (*sheet.others, *sheet.incidental) if _CONVERSION.search(headers[at])]
        self._mark = "."
        # With no side, only the sign of a value tells cash paid from cash received.
        # So each group has the sign of its first value here, with that value's row.
        self._signs: dict[RowGroup, tuple[bool, int]] | None = None if "side" in sheet.columns else {}

    def check(self, row: SheetRow, group: RowGroup, quantity: Fixed, price: Fixed, charges: Fixed) -> None:
        """Checks a row's stated value, quickly if it can. `quantity` and `charges` have no sign."""
        if price < 0:
            self._refuse_signed_cash(row)
        if self._signs is not None and price > 0:
            self._refuse_both_signs(row, group, self._signs)
        notional = quantity * abs(price) // ONE
        if group.scale:
            notional = notional * group.scale.factor // ONE
        for at in self.columns:
            gap = abs(_size(row.cells[at], self._mark) - notional)
            if gap <= _CENT or -_CENT <= gap - charges <= _CENT:
                return
        self._check_closely(row, group, quantity, abs(price))

    def _check_closely(self, row: SheetRow, group: RowGroup, quantity: Fixed, price: Fixed) -> None:
        sheet, notional = self._sheet, quantity * price // ONE
        stated = [
            _StatedValue(at, mark, abs(value))
            for at in self.columns
            for mark, value in _readings(row.cells[at])
            if value
        ]
        if not (stated and notional):
            return
        # A price may have been rounded to its last digit, and so may a fraction of a share.
        rounding = quantity * _last_digit(price, _CENT) // (2 * ONE)
        if quantity % ONE:
            rounding += price * _last_digit(quantity, _CENT) // (2 * ONE)
        charges = sum(
            max((abs(value) for _, value in _readings(row.cells[at])), default=0) for at in self._charges
        )
        multiplier = group.stated["multiplier"].value if "multiplier" in group.stated else ONE
        for value, scale in self._scales_to_try(stated, group, multiplier, notional):
            slack = charges + _last_digit(value.size, ONE)
            if abs(value.size * ONE - notional * scale) <= slack * ONE + rounding * scale:
                self._mark = "." if value.mark == "point" else ","
                if scale != ONE and (group.scale is None or group.scale.factor != scale):
                    group.scale = ValueScale(scale, sheet.place(row.number))
                return
        if all(self._is_converted(row, value.column) for value in stated):
            return
        if self._hides_charges(row, group, stated, notional * multiplier // ONE, charges):
            return
        at = next(value.column for value in stated if not self._is_converted(row, value.column))
        titles = " × ".join(sheet.title(sheet.columns[name]) for name in ("quantity", "price"))
        raise sheet.failure(
            row.number,
            at,
            f"is {quoted(row.cells[at])}, but {titles} is {to_text(notional)}; if one of those is the wrong "
            f"column, name the right one with --column, and otherwise give {self._unchecked()}",
        )

    def _scales_to_try(
        self, stated: list[_StatedValue], group: RowGroup, multiplier: Fixed, notional: Fixed
    ) -> Iterator[tuple[_StatedValue, Fixed]]:
        """Pairs each value with the scales that the block is known to have, and then with round ones."""
        for value in stated:
            for scale in (multiplier, ONE, group.scale.factor if group.scale else ONE):
                yield value, scale
        for value in stated:
            # Under the other mark a value is 1,000 times out, which would pass for a multiplier.
            if self._blotter.numbers.convention in (None, value.mark):
                for scale in _round_scales(value.size, notional):
                    yield value, scale

    def _hides_charges(
        self, row: SheetRow, group: RowGroup, stated: list[_StatedValue], gross: Fixed, charges: Fixed
    ) -> bool:
        """Tells whether a net value is out by no more than charges with no column could be, and notes it."""
        sheet = self._sheet
        sign = 1 if self._is_buy(row, group) else -1
        for at, _, value in stated:
            hidden = (value - gross) * sign - charges
            most = max(_HIDDEN_SUM, value * _HIDDEN_PERCENT // 100)
            if value_kind(sheet.header.cells[at]) == "net" and 0 < hidden <= most:
                self._blotter.note(
                    row, f"column {sheet.title(at)} is not quantity × price; the rest is taken for charges"
                )
                return True
        return False

    def _refuse_both_signs(
        self, row: SheetRow, group: RowGroup, signs: dict[RowGroup, tuple[bool, int]]
    ) -> None:
        sheet, at = self._sheet, self.columns[0]
        text = row.cells[at]
        is_negative = "-" in text or "(" in text
        if group not in signs:
            if _is_nonzero(text):
                signs[group] = is_negative, row.number
            return
        was_negative, first_row = signs[group]
        if was_negative != is_negative and _is_nonzero(text):
            raise sheet.failure(
                row.number,
                at,
                f"{quoted(text)} has another sign than in row {first_row} of the same block, "
                "so one may be a buy and the other a sell; "
                f"add a column of sides, or count them all with {self._unchecked()}",
            )

    def _unchecked(self) -> str:
        return " ".join(self._sheet.column_flag(IGNORE, column) for column in self.columns)

    def _is_buy(self, row: SheetRow, group: RowGroup) -> bool:
        at = self._sheet.columns.get("side")
        side = None if at is None else side_of(row.cells[at])
        return side == "BUY" if side else not group.negative

    def _is_converted(self, row: SheetRow, column: int) -> bool:
        """Tells whether a row's value may be in another currency than its price."""
        sheet, cells = self._sheet, row.cells
        price_at = sheet.columns["price"]
        own = {unit_in(sheet.header.cells[column]), number_and_unit(cells[column])[1]} - {""}
        codes = {cell for cell in cells if is_currency(cell)} | {unit_in(sheet.header.cells[price_at])} | own
        codes = {code for code in (*codes, number_and_unit(cells[price_at])[1]) if code}
        has_rate = any(value not in (0, ONE) for at in self._rates for _, value in _readings(cells[at])[:1])
        letters = {code for code in codes if code.isalpha()}
        return has_rate or len(letters) > 1 or len(codes - letters) > 1

    def _refuse_signed_cash(self, row: SheetRow) -> None:
        """Refuses a buy whose price and net value are both negative, since both may mean cash paid.

        A buy at a price that is truly negative would bring cash in.
        """
        sheet = self._sheet
        side_at = sheet.columns.get("side")
        negative = [at for at in self.columns if any(value < 0 for _, value in _readings(row.cells[at]))]
        is_net = any(value_kind(sheet.header.cells[at]) == "net" for at in negative)
        may_be_a_buy = side_at is None or side_of(row.cells[side_at]) == "BUY"
        if sheet.layout.price_format is None and is_net and may_be_a_buy:
            fault = (
                f"{quoted(row.cells[sheet.columns['price']])} on a buy whose value is negative too "
                "could be cash paid (--price-format cash) or a negative price "
                "(--price-format decimal); say which"
            )
            raise sheet.failure(row.number, sheet.columns["price"], fault)


def _size(text: str, mark: str) -> Fixed:
    """Reads a value quickly, without its sign. It is trusted only where it agrees with quantity × price."""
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


def _is_nonzero(text: str) -> bool:
    return any(value for _, value in _readings(text))


def _last_digit(value: Fixed, most: Fixed) -> Fixed:
    """Returns the place value of the last digit that is not zero, or `most` if that is less."""
    while value % most:
        most //= 10
    return most


def _round_scales(value: Fixed, notional: Fixed) -> list[Fixed]:
    """Returns the round multipliers near value ÷ notional: 50, 12.5, 62,500, or 0.01 for a percentage."""
    ratio = divide(value * ONE, notional)
    steps = (10 ** max(0, len(str(ratio)) - digits) for digits in (1, 2, 3))
    scales = [divide(ratio, step) * step for step in steps]
    return [
        s for s in scales if (s >= 2 * ONE and not s % (ONE // 2)) or s in (ONE // 10, _CENT, _CENT // 10)
    ]
