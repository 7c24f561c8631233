"""Blocks from files, solved and ready to be written in any form."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from fairfill.engine.decimals import PLACES, Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Cash, total_of
from fairfill.engine.solver import solve
from fairfill.engine.task import Lines, QuantityRule, Split
from fairfill.files.encodings import warn
from fairfill.files.messages import Failure, block_title
from fairfill.schemas import json_codec
from fairfill.schemas.catalog import SPLIT
from fairfill.schemas.errors import Refusal
from fairfill.schemas.money import places_of
from fairfill.schemas.stated import UNNAMED, StatedBlock
from fairfill.text.outputs import fairness, filled_text, price_text
from fairfill.text.tables import table


class Allocated(NamedTuple):
    key: BlockKey
    split: Split
    currency: str | None
    cash: Mapping[str, Cash]  # of each account that gets something, if there is a currency

    def total(self) -> Cash | None:
        return total_of(self.cash.values()) if self.cash else None

    def as_json(self) -> str:
        record = self.key._asdict() | json_codec.writer(SPLIT)(self.split)
        if self.currency:
            for account in record["accounts"]:
                account |= _money(self.cash.get(account["id"]))
            total = self.total()
            residual = None if total is None or total.residual is None else to_text(total.residual)
            record |= {"currency": self.currency, "residual": residual, **_money(total)}
        return json.dumps(record)

    def as_text(self) -> str:
        """With every account's lines, and its money."""
        split, total = self.split, self.total()
        columns = [
            ("account", "l", [row.id for row in split.accounts], "total"),
            ("ordered", "d", [to_text(row.ordered) for row in split.accounts], ""),
            ("quantity", "d", [to_text(row.quantity) for row in split.accounts], ""),
            ("average price", "d", [price_text(row.average_price) for row in split.accounts], ""),
        ]
        if any(row.residual is not None for row in split.accounts):
            residuals = [price_text(row.residual) for row in split.accounts]
            columns.append(("residual", "d", residuals, price_text(total.residual) if total else ""))
        columns.append(("lines", "l", [_lines(row.lines) for row in split.accounts], ""))
        if total:
            figures = [_figures(cash) if (cash := self.cash.get(row.id)) else None for row in split.accounts]
            places = max(len(to_text(one).partition(".")[2]) for row in figures for one in row or ())
            places = max(places, places_of(self.currency or "") % PLACES)  # an unknown code has all 12
            names = (f"gross {self.currency}", *(charge.type for charge in total.charges), "net")
            for at, (name, whole) in enumerate(zip(names, _figures(total), strict=True)):
                cells = [_padded(row[at], places) if row else "-" for row in figures]
                columns.append((name, "d", cells, _padded(whole, places)))
        lines = [f"{block_title(self.key)}: {filled_text(split)}", f"  {fairness(split)}"]
        if split.accounts:
            header, align, body, totals = zip(*columns, strict=True)
            lines.append(
                table(header, [*zip(*body, strict=True), *[totals] * bool(total)], "".join(align), "  ")
            )
        if split.unallocated_lines:
            lines.append(f"  unallocated: {_lines(split.unallocated_lines)}")
        return "\n".join(lines)


def allocated(blocks: Iterable[StatedBlock], flags: Mapping[str, Any]) -> Iterator[Allocated]:
    """Each as soon as it is solved. `flags` override the blocks' settings."""
    keyless = undrawn = 0
    for block in blocks:
        if block.key == UNNAMED._replace(side=block.key.side) and (keyless := keyless + 1) == 2:
            warn(
                "several blocks have no key, so the same account wins every tie; "
                "give each a product and a trade_date, or a block_ref"
            )
        is_lottery = block.state(**flags).settings.quantity_rule == QuantityRule.LOTTERY
        if is_lottery and not all(fill.exec_id for fill in block.fills) and (undrawn := undrawn + 1) == 1:
            warn(
                f"{block_title(block.key)} has fills with no exec_id, so its lottery rests on its key alone, "
                "and the service would draw another"
            )
        split = solve(block.task())
        try:
            cash = block.cash(split)
        except Refusal as refusal:
            raise Failure(f"{block_title(block.key)}: {refusal.detail}") from None
        if cash:
            # As on a booking, a residual is then in minor units.
            accounts = [
                one._replace(residual=cash[one.id].residual) if one.id in cash else one
                for one in split.accounts
            ]
            split = split._replace(accounts=tuple(accounts))
        yield Allocated(block.key, split, block.terms.currency, cash)


def _money(cash: Cash | None) -> dict[str, Any]:
    if cash is None:
        return {"gross": "0", "charges": [], "net": "0"}
    charges = [{"type": name, "amount": to_text(amount)} for name, amount in cash.charges]
    return {"gross": to_text(cash.gross), "charges": charges, "net": to_text(cash.net)}


def _figures(cash: Cash) -> tuple[Fixed, ...]:
    return cash.gross, *(charge.amount for charge in cash.charges), cash.net


def _padded(amount: Fixed, places: int) -> str:
    whole, _, decimals = to_text(amount).partition(".")
    return f"{whole}.{decimals.ljust(places, '0')}".removesuffix(".")


def _lines(lines: Lines) -> str:
    return ", ".join(f"{to_text(quantity)} @ {to_text(price)}" for price, quantity in lines)
