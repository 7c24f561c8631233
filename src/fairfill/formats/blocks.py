"""A block to allocate, gathered from a file within the service's limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from fairfill.consumer.blocks.block import Defaults
from fairfill.consumer.blocks.splitting import engine_settings, split_of
from fairfill.engine.task import Claim, Effort, Task
from fairfill.schemas.checks import check_id, check_price, check_quantity, epsilon
from fairfill.schemas.decimals import ONE, Fixed
from fairfill.schemas.errors import MAX_ACCOUNTS, MAX_FILLS, MAX_PRICES, invalid, past_limit, quoted
from fairfill.schemas.events import METHODS, QUANTITY_RULES, STARTS, BlockKey, Settings, Split
from fairfill.schemas.fields import Fields
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

UNNAMED = BlockKey(product="", client="", side="BUY", trade_date="")
NO_AMENDMENTS = "list only the fills that stand, or use `fairfill replay` for corrections and busts"
_STOCK = Settings(
    **Defaults()._asdict(), lot_size=ONE, tick_size=None, multiplier=ONE, effort=Effort.FULL.value
)


class Execution(NamedTuple):
    quantity: Fixed
    price: Fixed
    exec_id: str | None = None
    time_us: int | None = None


@dataclass(frozen=True, slots=True)
class Problem:
    key: BlockKey
    accounts: Sequence[Claim]  # by id
    fills: Sequence[Execution]  # as in the file, each exec_id once
    settings: Settings

    def with_settings(self, **flags: Any) -> "Problem":
        """A flag that is None leaves the file's setting."""
        given = {name: value for name, value in flags.items() if value is not None}
        return replace(self, settings=self.settings._replace(**given))

    def task(self) -> Task:
        levels: dict[Fixed, Fixed] = {}
        for quantity, price, _, _ in self.fills:
            levels[price] = levels.get(price, 0) + quantity
        return Task(self.key, self.accounts, levels, engine_settings(self.settings))

    def split(self) -> Split:
        return split_of(self.task(), self.settings, self.accounts)


class Draft:
    """Takes accounts and fills one by one. Each Refusal starts with the name of the field at fault."""

    def __init__(self) -> None:
        self.accounts: dict[str, Claim] = {}
        self.fills: list[Execution] = []
        self.repeats = 0
        self._by_id: dict[str, Execution] = {}
        self._prices: set[Fixed] = set()

    def add_account(self, account: Claim) -> None:
        check_id("id", account.id)
        check_quantity("ordered", account.ordered)
        check_quantity("minimum", account.minimum, may_be_zero=True)
        if account.priority is not None and not -(2**31) <= account.priority < 2**31:
            raise invalid("priority", "must fit 32 bits")
        if account.id in self.accounts:
            raise invalid("id", f"{quoted(account.id)} is listed twice")
        if len(self.accounts) >= MAX_ACCOUNTS:
            raise past_limit("id", MAX_ACCOUNTS, "accounts in a block")
        self.accounts[account.id] = account

    def add_fill(self, fill: Execution) -> None:
        quantity, price, exec_id, time_us = fill
        if time_us is not None and not MIN_TIME_US <= time_us <= MAX_TIME_US:
            raise invalid("time", "is outside the years 1 to 9999")
        check_quantity("quantity", quantity)
        if exec_id is not None:
            check_id("exec_id", exec_id)
            if (known := self._by_id.setdefault(exec_id, fill)) is not fill:
                return self._repeat(known, fill)
        if price not in self._prices:
            check_price("price", price)
            if len(self._prices) >= MAX_PRICES:
                raise past_limit("price", MAX_PRICES, "distinct prices in a block")
            self._prices.add(price)
        if len(self.fills) >= MAX_FILLS:
            raise past_limit("quantity", MAX_FILLS, "fills in a block")
        self.fills.append(fill)
        return None

    def problem(self, key: BlockKey, stated: Mapping[str, Any]) -> Problem:
        return Problem(key, sorted(self.accounts.values()), self.fills, _STOCK).with_settings(**stated)

    def _repeat(self, known: Execution, fill: Execution) -> None:
        """As in the service: the same again changes nothing, and anything else is a conflict."""
        for name, first, second in zip(("quantity", "price", "exec_id", "time"), known, fill, strict=True):
            if first != second:
                raise invalid("exec_id", f"{quoted(fill.exec_id)} is listed before with another {name}")
        self.repeats += 1


def read_settings(fields: Fields) -> dict[str, Any]:
    """None for each that is not stated."""
    stated: dict[str, Any] = {name: fields.decimal(name) for name in ("lot_size", "tick_size", "multiplier")}
    for name, value in stated.items():
        check_quantity(name, value)
    max_swaps, least_gain = fields.integer("max_swaps"), fields.number_text("epsilon")
    if max_swaps is not None and not 0 <= max_swaps < 2**31:
        raise invalid("max_swaps", f"must be from 0 to {2**31 - 1}")
    try:
        stated["epsilon"] = least_gain and epsilon(least_gain)
    except ValueError as fault:
        raise invalid("epsilon", str(fault)) from None
    return stated | {
        "max_swaps": max_swaps,
        "method": fields.choice("method", METHODS),
        "start": fields.choice("start", STARTS),
        "quantity_rule": fields.choice("quantity_rule", QUANTITY_RULES),
    }
