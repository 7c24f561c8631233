"""A blotter is a file's rows, grouped by as much of a key as the file states. Two are matched into blocks."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.key import BlockKey, Side
from fairfill.files.messages import Failure, and_more, block_title, shell_flag, warn
from fairfill.files.sheets.headers import TERMS
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.rows import SheetRow
from fairfill.schemas.checks import check_accounts_agree, check_size
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.stated import UNNAMED, StatedBlock

OrderSpellings: TypeAlias = Mapping[tuple[str, str], str]
"""Maps a field and a folded id to the orders' spelling, for fills that write the id in another case."""

_MOST_NAMED = 5
_ROUND_TRIP = (
    "buys and sales are each rounded by weight, so accounts can end long and short when the firm is flat; "
    "give the closing side its own rows, with what each account holds in a position column"
)


class PartialKey(NamedTuple):
    """This is a block's key as one file gives it. A field is empty where the file does not say."""

    product: str
    client: str
    side: str
    trade_date: str
    block_ref: str


class StatedSetting(NamedTuple):
    value: Any
    place: str


class SheetBlock(StatedBlock):
    def __init__(self) -> None:
        super().__init__()
        self.stated_key: set[str] = set()  # The files state these parts of its key.
        self.stated: dict[str, Any] = {}  # These settings came from a column or from --default.
        self.stated_currency: StatedSetting | None = None
        self.hints: dict[str, str] = {}  # Its rows show these, such as `bond`, at these places.
        self.money_doubt = ""  # This says why its money cannot be worked out, though it has a currency.
        self.shown_scale: Fixed | None = None  # It lacks only this multiplier, which its values show.

    @property
    def is_weighted(self) -> bool:
        return any(account.weight for account in self.accounts.values())


@dataclass(slots=True, eq=False)
class RowGroup:
    """The rows of one file that have the same key are gathered here."""

    first_row: int
    negative: bool = False  # The sheet writes its quantities with a minus.
    rows: list[SheetRow] = field(default_factory=list)
    stated: dict[str, StatedSetting] = field(default_factory=dict)
    block: StatedBlock = field(default_factory=StatedBlock)  # A group of orders has its accounts here.
    hints: dict[str, str] = field(default_factory=dict)

    def state(self, name: str, value: Any, place: str, advice: str = "") -> None:
        """Records a block's setting, and refuses a second value for it from any row of either sheet."""
        first = self.stated.setdefault(name, StatedSetting(value, place))
        if first.value != value:
            is_fixed = isinstance(value, int) and name != "price_places"
            here, there = (to_text(one) if is_fixed else one for one in (value, first.value))
            raise Failure(f"{place}: the block's {name} is {here} here, but {there} at {first.place}{advice}")


class Blotter(NamedTuple):
    name: str
    groups: dict[PartialKey, RowGroup]
    place: Callable[[int, str], str]  # This names where a row has a field.
    ignoring: Mapping[str, str]  # Each field of the key has the flag that ignores it.
    headed_side: Side | None = None  # A sheet with no column of sides may head its quantities Bought or Sold.

    def failure(self, row: int, field: str, fault: str) -> Failure:
        return Failure(f"{self.place(row, field)}: {fault}")


class FillSource(Protocol):
    """A sheet or a FIX log gives its fills through this."""

    blotter: Blotter

    def load(self, group: RowGroup, block: SheetBlock) -> None:
        """Adds a group's fills to its block, which has all else by now, and says if its money is in doubt."""

    def finish(self, *, has_money: bool) -> None:
        """Prints the warnings, once every group has been loaded."""


class _Match(NamedTuple):
    """These are the groups of the two files that make one block. Either of them may be missing."""

    keys: list[PartialKey]
    ordered: RowGroup | None
    filled: RowGroup | None


def blocks_of(orders: Blotter | None, fills: FillSource | None, layout: Layout) -> list[SheetBlock]:
    """Matches the files into blocks. A block whose money is in doubt has no currency, and says why."""
    blocks = []
    for match in list(_matches(orders, fills.blotter if fills else None)):
        block = _block(match, layout)
        for blotter, group in ((orders, match.ordered), (fills.blotter if fills else None, match.filled)):
            if blotter and group and blotter.headed_side:
                _take_headed_side(block, blotter.headed_side, blotter, group)
        if fills and match.filled:
            if orders and match.ordered and block.is_weighted and "side" not in block.stated_key:
                fault = "neither file says whether this was bought or sold"
                advice = f"add a Side column to {orders.name}, or name one with --column side=HEADER"
                raise fills.blotter.failure(match.filled.first_row, "side", f"{fault}; {advice}")
            fills.load(match.filled, block)
            _refuse_fractions_of_lots(block)
        blocks.append(_finished(block, layout))
    blocks.sort(key=lambda block: block.key)
    if fills:
        fills.finish(has_money=any(block.terms.currency for block in blocks))
    if orders and fills:
        _warn_of("fills with no order are unallocated", [one for one in blocks if not one.accounts])
        _warn_of("orders with no fills get nothing", [one for one in blocks if not one.fills])
        _warn_of("fills beyond the orders are unallocated", list(filter(_is_overfilled, blocks)))
        _warn_of(_ROUND_TRIP, _round_trips(blocks))
    return blocks


def _take_headed_side(block: SheetBlock, side: Side, blotter: Blotter, group: RowGroup) -> None:
    if "side" not in block.stated_key:
        block.key = block.key._replace(side=side)
        block.stated_key.add("side")
    elif block.key.is_buy and side == "SELL":
        fault = "is headed as sales, but its block is a buy; add a column of sides"
        raise blotter.failure(group.first_row, "quantity", fault)


def _refuse_fractions_of_lots(block: SheetBlock) -> None:
    """Asks for the lot size of weighted fractions, since whole lots would give 0.75 all to one account."""
    if not block.is_weighted or "lot_size" in block.stated or len(block.accounts) < 2:
        return
    if fractions := {fill.quantity % ONE for fill in block.fills} - {0}:
        step = ONE
        while any(fraction % step for fraction in fractions):
            step //= 10
        flag = shell_flag("--default", f"{block.key.product}:lot_size={to_text(step)}".removeprefix(":"))
        fault = "its fills have fractions, and weights share whole lots"
        raise Failure(f"{block_title(block.key)}: {fault}; give the least that can be shared, as in {flag}")


def _round_trips(blocks: Sequence[SheetBlock]) -> list[SheetBlock]:
    """Finds the weighted sales of what was also bought by weight, where neither block has positions."""
    shared = [one for one in blocks if one.is_weighted and one.fills and len(one.accounts) > 1]
    shared = [one for one in shared if not any(account.position for account in one.accounts.values())]
    bought = {(one.key.product, one.key.client) for one in shared if one.key.is_buy}
    return [one for one in shared if not one.key.is_buy and (one.key.product, one.key.client) in bought]


def _matches(orders: Blotter | None, fills: Blotter | None) -> Iterator[_Match]:
    """Pairs each group of orders with the group of fills that agrees in the key's fields that both have."""
    ordered, filled = orders.groups if orders else {}, fills.groups if fills else {}
    shared = sorted(_stated_parts(ordered) & _stated_parts(filled))
    pairs: dict[tuple[str, ...], tuple[list[PartialKey], list[PartialKey]]] = {}
    for which, groups in enumerate((ordered, filled)):
        for key in groups:
            pairs.setdefault(tuple(getattr(key, name) for name in shared), ([], []))[which].append(key)
    for order_keys, fill_keys in pairs.values():
        if orders and fills and order_keys and fill_keys:
            _refuse_several(orders, order_keys, fills)
            order = ordered[order_keys[0]]
            if len(fill_keys) > 1 and not _is_standing_scheme(orders, order):
                _refuse_several(fills, fill_keys, orders)
            yield from (_Match([*order_keys, key], order, filled[key]) for key in fill_keys)
        else:
            yield from (_Match([key], ordered[key], None) for key in order_keys)
            yield from (_Match([key], None, filled[key]) for key in fill_keys)


def _stated_parts(keys: Iterable[PartialKey]) -> set[str]:
    return {name for key in keys for name in key._fields if getattr(key, name)}


def _is_standing_scheme(orders: Blotter, order: RowGroup) -> bool:
    """Tells whether an order is only weights, which can apply to every block of fills that it matches."""
    accounts = order.block.accounts.values()
    if not all(account.weight for account in accounts):
        return False
    if "block_quantity" in order.stated or any(account.position for account in accounts):
        field = "block_quantity" if "block_quantity" in order.stated else "position"
        fault = "holds for one block, but these weights apply to several; give each block its own rows"
        raise orders.failure(order.first_row, field, fault)
    return True


def _refuse_several(blotter: Blotter, keys: Sequence[PartialKey], other: Blotter) -> None:
    """Refuses a field of the key that only one file has, if it splits a block of the other's."""
    if len(keys) == 1:
        return
    first, second, *_ = keys
    name = next(name for name in PartialKey._fields if getattr(first, name) != getattr(second, name))
    fault = (
        f"the {name} is {quoted(getattr(second, name))} here and {quoted(getattr(first, name))} "
        f"in row {blotter.groups[first].first_row}, but {other.name} has no {name} to tell the two blocks "
        f"apart; add that column, or name it with --column {name}=HEADER"
    )
    if name not in ("product", "side") and name in blotter.ignoring:
        fault += f", or make them one block with {blotter.ignoring[name]}"
    raise blotter.failure(blotter.groups[second].first_row, name, fault)


def _block(match: _Match, layout: Layout) -> SheetBlock:
    keys, ordered, filled = match
    block, both = SheetBlock(), RowGroup(0)
    # Each field of the key comes from the first sheet that has it.
    block.key = BlockKey._make(next(filter(None, parts), "") for parts in zip(*keys, UNNAMED, strict=True))
    block.stated_key = _stated_parts(keys)
    if ordered:
        block.accounts, block.hints = dict(ordered.block.accounts), dict(ordered.hints)
    for group in filter(None, (ordered, filled)):
        for name, (value, place) in group.stated.items():
            if not (name in TERMS and name in both.stated):
                both.state(name, value, place)
    given = StatedSetting(layout.currency, "--currency") if layout.currency else None
    block.stated_currency = both.stated.pop("currency", given)
    block.stated = layout.defaults_for(block.key.product) | {
        name: one.value for name, one in both.stated.items()
    }
    return block


def _finished(block: SheetBlock, layout: Layout) -> SheetBlock:
    """Checks what has been stated of a block, and gives it to the block as its settings and its terms."""
    terms = {name: block.stated.pop(name, None) for name in TERMS}
    size, piece = block.stated.pop("block_quantity", None), block.stated.get("minimum_piece")
    block.quantity = size if block.is_weighted else None
    currency = block.stated_currency.value if block.stated_currency else None
    if currency is None:
        block.money_doubt, block.shown_scale = "", None
    elif not (
        currency.isascii() and currency.isalnum() and currency[0].isalpha() and 3 <= len(currency) <= 10
    ):
        block.money_doubt, block.shown_scale = f"its currency, {currency}, is not a code like USD", None
    try:
        check_accounts_agree(list(block.accounts.values()), piece)
        check_size(block.quantity, piece)
        block.state(**block.stated)
        block.state_terms(currency=None if block.money_doubt else currency, charges=layout.charge, **terms)
    except Refusal as refusal:
        raise Failure(f"{block_title(block.key)}: {refusal.detail}") from None
    return block


def _is_overfilled(block: SheetBlock) -> bool:
    ordered = block.quantity or sum(account.ordered for account in block.accounts.values())
    return 0 < ordered < sum(block.levels.values())


def _warn_of(what: str, blocks: Sequence[SheetBlock]) -> None:
    if blocks:
        more = f";{and_more(len(blocks) - _MOST_NAMED)}" if len(blocks) > _MOST_NAMED else ""
        warn(f"{what}: {'; '.join(block_title(one.key) for one in blocks[:_MOST_NAMED])}{more}")
