"""Ties each fill's money to the gross and the net that its row states.

A value that is far from quantity × price shows a wrong column, and stops the file. One that is near must be
met to the cent, or the block's money is withheld. What a net holds beyond the named charges is a charge.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, product, repeat
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.files.messages import Failure, listed, warn
from fairfill.files.sheets.block_checks import contract_hints, refuse_thousands
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.files.sheets.charges import ChargeReader, RowCharges, with_hidden
from fairfill.files.sheets.column_map import UNREAD
from fairfill.files.sheets.gaps import HIDDEN_PERCENT, Gap, Gaps, may_be_hidden
from fairfill.files.sheets.headers import FILLS, VALUES, field_of, unit_in
from fairfill.files.sheets.numerals import (
    AROUND,
    NO_SIZE,
    UNITS,
    any_number,
    number_and_unit,
    number_readings,
    sizes_of,
)
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.scales import doubt_scale, last_digit, round_scales, scale_of
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.unread import ROWS_WEIGHED, Trade
from fairfill.files.sheets.words import currency_code, is_currency, may_be_one_currency
from fairfill.schemas.currencies import places_of
from fairfill.schemas.errors import quoted

_CENT, _ONE_SQUARED = ONE // 100, ONE * ONE
_SUM = re.compile(r"\D?\d*[.,]\d\d\D?")
_IN_HUNDREDTHS = {"pence": re.compile(r"\bp\b|pence|\bcents\b|¢"), "bond": re.compile(r"%|percent|\bpct\b")}

Figures: TypeAlias = tuple[Fixed, Fixed]
"""These are a row's quantity, with no sign, and its price."""

_Values: TypeAlias = Sequence[tuple[int, str, Fixed]]
"""A row's values are plain tuples where they can be, since a _Value takes too long to make for every row."""


class _Value(NamedTuple):
    column: int
    field: str
    size: Fixed  # It has lost its sign.


class MoneyReader:
    def __init__(self, sheet: Sheet) -> None:
        table, columns = sheet.table, sheet.columns
        self._sheet, self._table, self._columns, self._charges = sheet, table, columns, ChargeReader(sheet)
        self._values = [(at, columns.fields[at]) for at in columns.all_of(*VALUES)]
        self._rates, self._header_units = columns.all_of("fx_rate"), list(map(unit_in, table.header.cells))
        self._currencies = columns.all_of("currency", "other_currency", "fee_currency", "instrument")
        codes = {cell.upper() for at in self._currencies for cell in table.distinct(at)}
        self._codes = set(filter(is_currency, codes))
        # Only a price that is more than digits can have a unit, or be negative.
        prices = (cell for cell in table.distinct(columns["price"]) if not cell.replace(".", "").isdigit())
        self._price_units = {cell: currency_code(number_and_unit(cell)[1]) for cell in prices}
        self._has_one_unit = len({*self._codes, *self._header_units, *self._price_units.values()} - {""}) < 2
        self._mark, self._has_met_a_net = ".", False
        self._unconfirmed: set[int] = set()  # These columns had a row's only value, in another currency.
        self._gaps = Gaps(sheet, self._is_converted)
        # These are of the block that is being read.
        self._block = SheetBlock()
        self._gap: Gap | None = None  # Only its first gap is looked into.
        self._direction = 1  # Charges add to the net of a buy, and come off that of a sale.
        self._scale = ONE  # The gross is this many times quantity × price. A row may show another.
        self._unit = _CENT
        self._may_convert = False  # Some value may be in another currency than its price.
        self._shown: dict[Fixed, str] = {}
        self._roundings: list[Fixed] = []  # Each column of nets has what it gained by rounding.

    def read(self, block: SheetBlock, rows: list[SheetRow], figures: list[Figures]) -> list[RowCharges]:
        """Returns each row's charges and accrued interest, and tells the block if its money is in doubt."""
        table, self._block, self._gap = self._table, block, None
        self._refuse_two_currencies(block, rows)
        currency = block.stated_currency.value if block.stated_currency else "USD"
        self._direction, self._scale, self._shown = 1 if block.key.is_buy else -1, scale_of(block), {}
        self._unit = UNITS[places_of(currency)]
        charges = self._charges.read(rows)
        if self._values:
            if "side" not in self._columns or self._price_units:
                self._refuse_signs(rows, figures)
            self._roundings = [0] * len(self._header_units)
            # A row may show that the decimal mark is the other, so the values are read under each as needed.
            values_under = cache(partial(self._values_of, rows))
            for index, row in enumerate(rows):
                values = values_under(self._mark)[index]
                charges[index] = self._tied(row, values, figures[index], charges[index])
            if block.stated_currency and max(map(abs, self._roundings)) >= self._unit:
                table.note(rows[0].number, "the block is rounded once, so its net is not quite its rows' sum")
        if self._values or self._charges.columns:
            block.money_doubt = self._charges.doubt(rows, charges, currency)
        if 10 * ONE in self._shown or 1000 * ONE in self._shown:
            refuse_thousands(self._sheet, block, rows[0], sum(quantity for quantity, _ in figures))
        block.hints |= self._hints(rows, charges)
        if block.stated_currency:
            self._weigh_unread(rows, figures, charges)
        doubt_scale(block, self._shown)
        return charges

    def _weigh_unread(self, rows: list[SheetRow], figures: list[Figures], charges: list[RowCharges]) -> None:
        """Sees whether the columns that are not read explain a gap in the block's money, or show one."""
        block, gaps = self._block, self._gaps
        if self._gap:
            gaps.explain(block, self._gap, self._scale)
        if self._has_met_a_net or not gaps.has_values(block):
            return
        shown = self._scale if self._shown else None
        for row, (quantity, price), charged in zip(rows[:ROWS_WEIGHED], figures, charges, strict=False):
            if price > 0 and not block.money_doubt:
                block.money_doubt = gaps.doubt(
                    block, self._trade(row, quantity * price // ONE, charged), shown
                )

    def _trade(self, row: SheetRow, notional: Fixed, charged: RowCharges) -> Trade:
        return Trade(row, abs(notional), charged, self._direction, self._unit)

    def _keep_gap(
        self, row: SheetRow, value: _Value, gross: Fixed, charged: RowCharges, is_charged: bool
    ) -> None:
        if self._gap is None or (self._gap.is_charged and not is_charged):
            trade = self._trade(row, gross * ONE // self._scale, charged)
            self._gap = Gap(trade, value.column, value.size, is_charged)

    def _hints(self, rows: list[SheetRow], charges: list[RowCharges]) -> dict[str, str]:
        """Returns what suggests that a block's gross is not quantity × price, each with its place."""
        table, price_at = self._table, self._columns["price"]
        place, header = table.place(table.header.number, price_at), table.header.cells[price_at].lower()
        hints = contract_hints(self._sheet, rows)
        hints |= {hint: place for hint, form in _IN_HUNDREDTHS.items() if form.search(header)}
        if table.layout.price_format not in (None, "decimal", "cash"):
            hints["contract"] = place
        if "accrued" in self._columns and any(charged.accrued for charged in charges):
            hints["bond"] = table.place(rows[0].number, self._columns["accrued"])
        return hints

    def warn_of_assumptions(self) -> None:
        """Says what the money rests on, unless a net has confirmed it."""
        table = self._table
        for at in sorted(self._unconfirmed):
            warn(f"{table.name}: {table.title(at)} seems to be in another currency, and confirms no money")
        self._gaps.warn_of_differences()
        if self._has_met_a_net:
            return
        if self._charges.sign < 0:
            warn(f"{table.name}: its charges are negative on the whole, so those are read as costs")
        unread = [at for at in self._columns.all_of(UNREAD) if not field_of(table.header.cells[at], FILLS)]
        if sums := [at for at in unread if any(map(_SUM.fullmatch, table.values(at)))]:
            fault = f"no net confirms the money, and {listed(list(map(table.title, sums)), 8)} may be charges"
            warn(f"{table.name}: {fault}; see --column fee=HEADER and --column net=HEADER")

    def _values_of(self, rows: list[SheetRow], mark: str) -> list[_Values]:
        """Reads the values of a block's rows, and sees whether any could be in another currency."""
        columns, self._may_convert = [], bool(self._rates) or not self._has_one_unit
        for at, field in self._values:
            sizes, shapes = sizes_of([row.cells[at] for row in rows], mark)
            self._may_convert |= any(shape.strip("-.0") for shape in shapes)
            columns.append(zip(repeat(at), repeat(field), sizes))
        return list(zip(*columns, strict=True))

    def _tied(self, row: SheetRow, values: _Values, figures: Figures, charged: RowCharges) -> RowCharges:
        """Returns the charges that tie a row out. This runs for every row, so it makes few calls."""
        exact = figures[0] * figures[1]
        gross = exact // ONE if self._scale == ONE else exact * self._scale // _ONE_SQUARED
        unsigned, total, accrued = abs(gross), charged.total, charged.accrued or 0
        net = abs(gross + self._direction * total + accrued) if total or accrued else unsigned
        unit, is_confirmed, unmet = self._unit, False, []
        for value in values:
            at, field, size = value
            if field != "gross" and abs(size - net) < unit and not charged.doubt:
                self._has_met_a_net = self._has_met_a_net or field == "net" or net != unsigned
                self._roundings[at] += size - net
                is_confirmed = True
            elif field != "net" and (size == unsigned or abs(size - unsigned) < unit):
                is_confirmed = True
            elif not (self._may_convert and self._is_converted(row, at, size, unsigned)):
                unmet.append(value)
        if not is_confirmed:
            return self._reconciled(row, values, *figures, charged)
        if self._scale not in self._shown and unsigned >= unit:
            self._shown[self._scale] = self._table.place(row.number)
        if not unmet:
            return charged
        at, field, size = unmet[0]
        # Two decimals leave no doubt of the mark, so such a cell need not be read again.
        if len(unmet) > 1 or field != "net" or row.cells[at][-3:-2] != self._mark:
            return self._reconciled(row, values, *figures, charged)
        return self._netted(row, unmet, gross, charged, is_confirmed) if size > 0 else charged

    def _reconciled(
        self, row: SheetRow, bare: _Values, quantity: Fixed, price: Fixed, charged: RowCharges
    ) -> RowCharges:
        """Works out a row whose values do not simply tie, starting with the scale that they show."""
        notional, accrued = quantity * price // ONE, abs(charged.accrued or 0)
        slack = sum(map(abs, charged.amounts.values())) + accrued
        values = self._stated(row, bare, abs(notional) * self._scale // ONE) if notional else []
        scale = self._shown_scale(values, quantity, abs(price), slack)
        gross = notional * (scale or self._scale) // ONE
        # A value in another currency says nothing, unless it ties all the same.
        far = [one for one in values if abs(one.size - abs(gross)) > slack + _CENT]
        converted = [one for one in far if self._is_converted(row, one.column, one.size, abs(gross))]
        values = [one for one in values if one not in converted]
        if not (values or scale):
            if far:
                self._unconfirmed.add(far[0].column)
            return charged
        self._scale = scale or self._scale_under_charges(row, values, notional, charged)
        gross = notional * self._scale // ONE
        if self._scale not in self._shown:
            self._shown[self._scale] = self._table.place(row.number)
        # Some dealers count the accrued interest into the gross.
        unmet = [
            one
            for one in values
            if one.field == "net" or not any(self._meets(one.size, ours) for ours in (gross, gross + accrued))
        ]
        if wrong := [one for one in unmet if one.field == "gross"]:
            self._keep_gap(row, wrong[0], gross, charged, is_charged=False)
            return self._doubted(row, wrong[0], gross, charged)
        if nets := [one for one in unmet if one.field == "net"] or unmet:
            return self._netted(row, nets, gross, charged, is_confirmed=len(unmet) < len(values))
        return charged

    def _netted(
        self, row: SheetRow, nets: _Values, gross: Fixed, charged: RowCharges, is_confirmed: bool
    ) -> RowCharges:
        """Makes a row's net ours, by the signs of its charges or else by a further charge, if it can be."""
        (_, field, size), unit = nets[0], self._unit
        rest = self._rest(size, divide(gross, unit) * unit if gross % unit else gross, charged)
        # No change of sign can make plain costs any greater.
        is_beyond = rest > unit and charged.is_plain and len(nets) == 1
        if not is_beyond and (signed := self._with_other_signs(row, nets, gross, charged)):
            return signed
        is_small = may_be_hidden(abs(rest), size)
        # A net that falls short shows a rebate only if the gross is sure. Otherwise the price may be wrong.
        if is_confirmed:
            is_charge = rest >= -unit or (field == "net" and rest != -charged.total)
        else:
            is_charge = -unit <= rest <= abs(gross)
        is_charged = is_small and is_charge
        if self._gap is None or not is_charged:
            self._keep_gap(row, _Value(*nets[0]), gross, charged, is_charged)
        if not is_small and is_confirmed and field != "net":
            return charged  # The column may hold some other sum, such as what the shares had cost.
        if not is_charged:
            ours = gross + self._direction * charged.total + (charged.accrued or 0)
            return self._doubted(row, _Value(*nets[0]), ours, charged)
        self._has_met_a_net = True
        self._table.note(row.number, "what the net holds beyond the named charges is taken for charges")
        return with_hidden(charged, rest)

    def _with_other_signs(
        self, row: SheetRow, nets: _Values, gross: Fixed, charged: RowCharges
    ) -> RowCharges | None:
        def is_met(total: Fixed, accrued: Fixed) -> bool:
            return any(self._meets(size, gross + self._direction * total + accrued) for _, _, size in nets)

        if signed := self._charges.making(charged, is_met):
            self._has_met_a_net = True
            if signed.total * charged.total < 0:
                self._table.note(row.number, "the net shows that the charges have the other sign")
        return signed

    def _meets(self, size: Fixed, ours: Fixed) -> bool:
        gap = abs(size - abs(ours))
        return gap < self._unit or (gap < _CENT and gap < last_digit(size, _CENT))

    def _rest(self, net: Fixed, gross: Fixed, charged: RowCharges) -> Fixed:
        """Returns the charges that a net implies beyond those that are named."""
        beyond = (net if gross > 0 else -net) - gross
        if charged.accrued:
            beyond -= abs(charged.accrued)
        return self._direction * beyond - charged.total

    def _doubted(self, row: SheetRow, value: _Value, ours: Fixed, charged: RowCharges) -> RowCharges:
        stated = f"{self._table.place(row.number, value.column)} is {to_text(value.size)}"
        doubt = f"{stated}, but the row's other figures make {to_text(abs(ours))}"
        return replace(charged, doubt=charged.doubt or doubt)

    def _stated(self, row: SheetRow, values: _Values, gross: Fixed) -> list[_Value]:
        """Reads again each value that lacks two decimals. Of two readings, it takes that nearer the gross."""
        found, mark = [], self._mark
        for at, field, hasty in values:
            text = row.cells[at]
            size = hasty if text.strip(AROUND)[-3:-2] == mark == self._mark else NO_SIZE
            if size == NO_SIZE and any_number(text):
                readings = number_readings(text, rounded=True)
                # The two readings are 1,000 times apart, and 32 is about halfway.
                least, *others = sorted(map(abs, readings.values()))
                size = others[0] if others and least * 32 < gross else least
                if len(readings) == 1:
                    self._mark = "." if "point" in readings else ","
            if size > 0:
                found.append(_Value(at, field, size))
        return found

    def _shown_scale(self, values: list[_Value], quantity: Fixed, price: Fixed, slack: Fixed) -> Fixed | None:
        """Returns the scale at which some value is quantity × price, give or take charges and rounding."""
        notional = quantity * price // ONE
        # A price may have been rounded to its last digit, and so may a fraction of a share.
        rounding = quantity * last_digit(price, _CENT) // (2 * ONE)
        if quantity % ONE:
            rounding += price * last_digit(quantity, _CENT) // (2 * ONE)
        tried = [(value.size, scale) for scale in (self._scale, ONE) for value in values]
        # Under the other mark a value is 1,000 times out, which would pass for a multiplier.
        if self._sheet.numbers.convention in (None, "point" if self._mark == "." else "comma"):
            ours = notional * self._scale // ONE
            far = [size for _, _, size in values if abs(size - ours) * 100 > size * HIDDEN_PERCENT]
            tried += [(size, scale) for size in far for scale in round_scales(size, notional)]
        for size, scale in tried:
            allowed = (slack + last_digit(size, ONE)) * ONE + rounding * scale
            if abs(size * ONE - notional * scale) <= allowed:
                return scale
        return None

    def _scale_under_charges(
        self, row: SheetRow, values: list[_Value], notional: Fixed, charged: RowCharges
    ) -> Fixed:
        """Returns a usual scale at which a net is out by no more than hidden charges, or refuses the row."""
        for scale, net in product((self._scale, _CENT, 100 * ONE), values):
            gross = notional * scale // ONE
            rest = self._rest(net.size, gross, charged)
            is_near = may_be_hidden(rest, net.size) and (scale == self._scale or rest <= abs(gross) // 10)
            if net.field != "gross" and rest > 0 and is_near:
                return scale
        table, at = self._table, values[0].column
        titles = " × ".join(table.title(self._columns[name]) for name in ("quantity", "price"))
        if self._scale != ONE:
            titles += f" × {to_text(self._scale)}"
        sizes = [(value.column, value.size) for value in reversed(values)]
        advice = self._gaps.advice(self._block, self._trade(row, notional, charged), sizes)
        fault = f"is {quoted(row.cells[at])}, but {titles} is {to_text(abs(notional) * self._scale // ONE)}"
        raise table.failure(row.number, at, f"{fault}; {advice}")

    def _is_converted(self, row: SheetRow, column: int, size: Fixed, gross: Fixed) -> bool:
        """Tells whether a row's value may be in another currency than its price."""
        cells = row.cells
        for at in self._rates:
            # A rate may be there only for the record, so it must bring the gross nearer to the value.
            if (rate := any_number(cells[at])) and rate != ONE:
                converted = gross * rate // ONE if (size > gross) == (rate > ONE) else gross * ONE // rate
                if size <= 0 or abs(size - converted) < abs(size - gross):
                    return True
        if self._has_one_unit and not cells[column].strip("-.0123456789"):
            return False
        units = {cells[at].upper() for at in self._currencies} & self._codes
        for at in (self._columns["price"], column):
            units.add(self._header_units[at])
            if not cells[at].strip("-").replace(".", "").isdigit():
                units.add(number_and_unit(cells[at])[1])
        codes = set(filter(str.isalpha, units))
        return len(codes) > 1 or len(units - codes - {""}) > 1

    def _refuse_two_currencies(self, block: SheetBlock, rows: list[SheetRow]) -> None:
        """Checks the signs and codes beside a block's prices against each other and its stated currency."""
        table, at, marked = self._table, self._columns["price"], self._price_units
        firsts = {marked.get(row.cells[at], ""): row.number for row in reversed(rows)} if marked else {}
        firsts[self._header_units[at]] = table.header.number
        units: list[tuple[str, str]] = [block.stated_currency] if block.stated_currency else []
        named = sorted((row, unit) for unit, row in firsts.items() if unit)
        units += [(unit, table.place(row, at)) for row, unit in named]
        for (first, there), (unit, place) in combinations(units[:8], 2):
            if not may_be_one_currency(unit, first):
                raise Failure(f"{place}: the block's currency is {unit} here, but {first} at {there}")

    def _refuse_signs(self, rows: list[SheetRow], figures: list[Figures]) -> None:
        """Refuses values whose signs show that a price is really cash, or that a side is another."""
        table, has_sides = self._table, "side" in self._columns
        at, field = next((value for value in self._values if value[1] != "gross"), self._values[0])
        firsts: dict[bool, SheetRow] = {}
        for row, (_, price) in zip(rows, figures, strict=True):
            if has_sides and price >= 0:
                continue
            is_paid = "-" in row.cells[at] or "(" in row.cells[at]
            # A buy at a price that is truly negative would bring cash in.
            is_doubted = is_paid and field != "gross" and (self._direction > 0 or not has_sides)
            if price < 0 and is_doubted and table.layout.price_format is None:
                choices = "cash paid (--price-format cash) or a negative price (--price-format decimal)"
                fault = f"is negative like the value of this buy, and could be {choices}; say which"
                raise table.failure(row.number, self._columns["price"], fault)
            if price > 0 and is_paid not in firsts and any_number(row.cells[at]):
                firsts[is_paid] = row
        is_unsigned = (any_number(self._sheet.cell(rows[0], "quantity")) or 0) > 0
        if len(firsts) > 1 or (True in firsts and field != "gross" and is_unsigned and self._direction < 0):
            fault = "is signed like the cash paid for a buy, but the block has sales; add a column of sides"
            raise table.failure(firsts[True].number, at, fault)
