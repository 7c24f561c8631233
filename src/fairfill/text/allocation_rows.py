"""Lays allocations out as rows of typed cells, which CSV and workbooks both write.

Each table starts with its header. What is unallocated has rows too, with no account.
"""

from collections.abc import Sequence
from datetime import date
from typing import TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Cash
from fairfill.engine.rounding import divide
from fairfill.engine.task import Share, Split
from fairfill.text.allocated import AllocatedBlock

Cell: TypeAlias = str | Fixed | date | None

BLOCK_ROUNDING = "block_rounding_difference"

_SHARE_COLUMNS = ("account", "ordered", "quantity", "average_price", "residual", "block_average_price")
_MONEY_COLUMNS = ("currency", "gross", "charges", "net")
_LINE_COLUMNS = ("account", "quantity", "price")
_NO_CASH = Cash(gross=0, residual=None, charges=(), net=0)


def account_rows(blocks: Sequence[AllocatedBlock]) -> list[Sequence[Cell]]:
    """Returns a row for each account, with columns of money if any block has a currency."""
    has_money = any(block.currency for block in blocks)
    charge_types = sorted(
        {charge.type for block in blocks for cash in block.cash.values() for charge in cash.charges}
    )
    header = [*BlockKey._fields, *_SHARE_COLUMNS]
    if has_money:
        header += [*_MONEY_COLUMNS, *(f"charges.{name}" for name in charge_types)]
    # These two are there only where a block has them, so that other files keep their columns.
    has_accrued = any(cash.accrued is not None for block in blocks for cash in block.cash.values())
    has_rounding = any(block.rounding_difference is not None for block in blocks)
    if has_accrued:
        header.append("accrued")
    if has_rounding:
        header.append(BLOCK_ROUNDING)
    rows: list[Sequence[Cell]] = [header]
    for block in blocks:
        key = _key_cells(block.key)
        for share in _shares(block.split):
            money = _money_cells(block, share.id, charge_types) if has_money else ()
            row = [*key, *_share_cells(share, block.split), *money]
            if has_accrued:
                row.append(block.cash.get(share.id, _NO_CASH).accrued)
            if has_rounding:
                row.append(block.rounding_difference)
            rows.append(row)
    return rows


def line_rows(blocks: Sequence[AllocatedBlock]) -> list[Sequence[Cell]]:
    """Returns a row for each account and price."""
    rows: list[Sequence[Cell]] = [(*BlockKey._fields, *_LINE_COLUMNS)]
    for block in blocks:
        key = _key_cells(block.key)
        for share in _shares(block.split):
            rows += [(*key, share.id, quantity, price) for price, quantity in share.lines]
    return rows


def _shares(split: Split) -> Sequence[Share]:
    """Returns the accounts' shares, and then one with an empty id for whatever is unallocated."""
    lines, quantity = split.unallocated_lines, split.unallocated_quantity
    if not lines:
        return split.accounts
    average = divide(sum(price * size for price, size in lines), quantity)
    rest = Share(id="", ordered=0, quantity=quantity, average_price=average, residual=None, lines=lines)
    return [*split.accounts, rest]


def _key_cells(key: BlockKey) -> Sequence[Cell]:
    trade_date = date.fromisoformat(key.trade_date) if key.trade_date else None
    return key.product, key.client, key.side, trade_date, key.block_ref


def _share_cells(share: Share, split: Split) -> Sequence[Cell]:
    return share.id, share.ordered, share.quantity, share.average_price, share.residual, split.average_price


def _money_cells(block: AllocatedBlock, account: str, charge_types: Sequence[str]) -> Sequence[Cell]:
    if not (block.currency and account):
        return block.currency, None, None, None, *(None for _ in charge_types)
    cash = block.cash.get(account, _NO_CASH)
    by_type = dict(cash.charges)
    charges = (by_type.get(name, 0) for name in charge_types)
    return block.currency, cash.gross, sum(by_type.values()), cash.net, *charges
