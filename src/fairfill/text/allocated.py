"""Solves the blocks that files state, and writes each as JSON or as a table."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Cash, total_of
from fairfill.engine.solver import solve
from fairfill.engine.task import Lines, QuantityRule, Share, Split, Tags
from fairfill.files.messages import Failure, block_title, warn
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.schemas import json_codec
from fairfill.schemas.bare_booking import bare_booking
from fairfill.schemas.catalog import SPLIT
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking
from fairfill.schemas.money import BOOKED_TERMS, NO_TERMS, Terms
from fairfill.schemas.stated import UNNAMED, StatedBlock
from fairfill.text.amounts import minor_unit_places, money_places, ungrouped
from fairfill.text.outputs import fairness_text, filled_text, number_or_dash, rounding_text
from fairfill.text.tables import table

_MOST_NAMED_BLOCKS = 10


class AllocatedBlock(NamedTuple):
    key: BlockKey
    split: Split
    currency: str | None
    cash: Mapping[str, Cash]  # With a currency, every account that gets something is here.
    terms: Terms = NO_TERMS
    account_tags: Mapping[str, Tags] = {}
    rounding_difference: Fixed | None = None

    def total(self) -> Cash | None:
        return total_of(self.cash.values()) if self.cash else None

    def as_booking(self) -> Booking:
        """Gives what would be booked. It has no id and no tickets, since only the service makes those."""
        split = self.split
        if split.why_unplaced:
            raise Failure(f"{block_title(self.key)}: {split.why_unplaced}")
        if split.unallocated_quantity:
            raise Failure(
                f"{block_title(self.key)} has {to_text(split.unallocated_quantity)} unallocated, which would "
                "be in no custodian's file; order that much more, in an error account if need be"
            )
        booking, total = bare_booking(self.key, split), self.total()
        accounts = [row._replace(tags=self.account_tags.get(row.id, ())) for row in booking.accounts]
        if total:
            accounts = [row._replace(**self.cash[row.id]._asdict()) for row in accounts]
            booking = booking._replace(**total._asdict())
        terms = {name: getattr(self.terms, name) for name in BOOKED_TERMS}
        return booking._replace(accounts=accounts, rounding_difference=self.rounding_difference, **terms)

    def with_only(self, shares: Sequence[Share]) -> "AllocatedBlock":
        cash = {share.id: self.cash[share.id] for share in shares if share.id in self.cash}
        return self._replace(split=self.split._replace(accounts=shares), cash=cash)

    def as_json(self) -> str:
        record = self.key._asdict() | json_codec.writer(SPLIT)(self.split)
        if self.currency:
            for account in record["accounts"]:
                account |= _money_fields(self.cash.get(account["id"]))
            total = self.total()
            residual = None if total is None or total.residual is None else ungrouped(total.residual)
            record |= {"currency": self.currency, "residual": residual, **_money_fields(total)}
        if self.rounding_difference is not None:
            record["rounding_difference"] = ungrouped(self.rounding_difference)
        return json.dumps(record)

    def as_text(self) -> str:
        """Returns a summary of the block, and a table of every account's lines and money."""
        split = self.split
        lines = [f"{block_title(self.key)}: {filled_text(split)}", f"  {fairness_text(split)}"]
        if split.accounts:
            lines.append(_accounts_table(self))
        if self.rounding_difference is not None:
            lines.append(f"  {rounding_text(self.rounding_difference, self.currency)}")
        if split.unallocated_lines:
            lines.append(f"  unallocated: {_lines_text(split.unallocated_lines)}")
        return "\n".join(lines)


def allocated(blocks: Iterable[StatedBlock], flags: Mapping[str, Any]) -> Iterator[AllocatedBlock]:
    """Yields each block as soon as it is solved. The flags override the blocks' own settings."""
    warnings = _BlockWarnings()
    for block in blocks:
        warnings.check(block.state(**flags))
        yield _solved(block)
    warnings.finish()


def drops_charges(block: StatedBlock) -> bool:
    """Says whether the block has charges that cannot be worked out, because it states no currency."""
    if block.terms.currency:
        return False
    if isinstance(block, SheetBlock) and block.money_doubt:
        # The sheets do state a currency. Their reader has set it aside, and has said why.
        return False
    return bool(block.terms.charges) or any(fill.charges for fill in block.fills)


def warn_of_dropped_charges(key: BlockKey) -> None:
    warn(f"{block_title(key)} has no currency, so its charges are left out; give --currency CODE")


class _BlockWarnings:
    """These warnings are given only a few times, however many blocks deserve them."""

    def __init__(self) -> None:
        self._without_key = 0
        self._without_exec_ids = 0
        self._without_currency = 0

    def check(self, block: StatedBlock) -> None:
        if block.key == UNNAMED._replace(side=block.key.side):
            self._without_key += 1
            if self._without_key == 2:
                warn(
                    "several blocks have no key, so the same account wins every tie; "
                    "give each a product and a trade_date, or a block_ref"
                )
        is_lottery = block.settings.quantity_rule == QuantityRule.LOTTERY
        if is_lottery and not all(fill.exec_id for fill in block.fills):
            self._without_exec_ids += 1
            if self._without_exec_ids == 1:
                warn(
                    f"{block_title(block.key)} has fills with no exec_id, so its lottery rests on its key "
                    "alone, and the service would draw another"
                )
        if drops_charges(block):
            self._without_currency += 1
            if self._without_currency <= _MOST_NAMED_BLOCKS:
                warn_of_dropped_charges(block.key)

    def finish(self) -> None:
        unnamed = self._without_currency - _MOST_NAMED_BLOCKS
        if unnamed > 0:
            warn(f"and {unnamed:,} more with charges and no currency")


def _solved(block: StatedBlock) -> AllocatedBlock:
    try:
        split = solve(block.task())
        cash = block.cash(split)
    except Refusal as refusal:
        raise Failure(f"{block_title(block.key)}: {refusal.detail}") from None
    if split.why_unplaced:
        warn(f"{block_title(block.key)} is not allocated: {split.why_unplaced}")
    difference = block.rounding_difference(split, cash)
    if cash:
        # As on a booking, a residual is rounded to the currency's minor unit.
        accounts = tuple(
            share._replace(residual=cash[share.id].residual) if share.id in cash else share
            for share in split.accounts
        )
        split = split._replace(accounts=accounts)
    tags = {name: account.tags for name, account in block.accounts.items() if account.tags}
    return AllocatedBlock(block.key, split, block.terms.currency, cash, block.terms, tags, difference)


def _money_fields(cash: Cash | None) -> dict[str, Any]:
    if cash is None:
        return {"gross": "0", "charges": [], "net": "0"}
    charges = [{"type": charge.type, "amount": ungrouped(charge.amount)} for charge in cash.charges]
    accrued = {} if cash.accrued is None else {"accrued": ungrouped(cash.accrued)}
    return {"gross": ungrouped(cash.gross), "charges": charges, **accrued, "net": ungrouped(cash.net)}


class _Column(NamedTuple):
    title: str
    align: str
    cells: list[str]
    total: str = ""


def _accounts_table(block: AllocatedBlock) -> str:
    shares, total = block.split.accounts, block.total()
    columns = [
        _Column("account", "l", [share.id for share in shares], "total"),
        _Column("ordered", "d", [to_text(share.ordered) for share in shares]),
        _Column("quantity", "d", [to_text(share.quantity) for share in shares]),
        _Column("average price", "d", [number_or_dash(share.average_price) for share in shares]),
    ]
    if any(share.residual is not None for share in shares):
        residuals = [number_or_dash(share.residual) for share in shares]
        columns.append(_Column("residual", "d", residuals, number_or_dash(total.residual) if total else ""))
    columns.append(_Column("lines", "l", [_lines_text(share.lines) for share in shares]))
    if total:
        columns += _money_columns(block, total)
    rows = list(zip(*(column.cells for column in columns), strict=True))
    if total:
        rows.append(tuple(column.total for column in columns))
    align = "".join(column.align for column in columns)
    return table([column.title for column in columns], rows, align, "  ")


def _money_columns(block: AllocatedBlock, total: Cash) -> Iterator[_Column]:
    amounts = {name: _amounts(cash) for name, cash in block.cash.items()}
    places = money_places(chain.from_iterable(amounts.values()), minor_unit_places(block.currency or ""))
    titles = (f"gross {block.currency}", *(title for title, _ in _additions(total)), "net")
    for at, (title, whole) in enumerate(zip(titles, _amounts(total), strict=True)):
        cells = [
            ungrouped(amounts[share.id][at], places) if share.id in amounts else "-"
            for share in block.split.accounts
        ]
        yield _Column(title, "d", cells, ungrouped(whole, places))


def _amounts(cash: Cash) -> tuple[Fixed, ...]:
    return cash.gross, *(amount for _, amount in _additions(cash)), cash.net


def _additions(cash: Cash) -> Sequence[tuple[str, Fixed]]:
    """Names what lies between gross and net."""
    return cash.charges if cash.accrued is None else [*cash.charges, ("accrued", cash.accrued)]


def _lines_text(lines: Lines) -> str:
    return ", ".join(f"{to_text(quantity)} @ {to_text(price)}" for price, quantity in lines)
