"""A whole block as a file or a Python caller states it, gathered within the service's limits."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from fairfill.engine.decimals import INPUT_BOUND, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Cash, Tariff, cash_of, rounding_difference
from fairfill.engine.task import OrderedAccount, QuantityRule, Settings, Split, Task
from fairfill.schemas.checks import (
    check_account,
    check_accounts_agree,
    check_size,
    checked_fill,
    checked_settings,
    difference,
)
from fairfill.schemas.currencies import places_of
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import FillEvent, rank
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_CHARGES, MAX_FILLS, MAX_ID_CHARACTERS, MAX_PRICES
from fairfill.schemas.money import NO_TERMS, checked_terms, dispute_text, disputes
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

UNNAMED = BlockKey(product="", client="", side="BUY", trade_date="")
NO_AMENDMENTS = "list only the fills that stand, or use `fairfill replay` for corrections and busts"


class BlockFull(Refusal):
    """One more account or fill would take the block past a limit, so no one item is to blame."""

    def __init__(self, field: str, limit: int, unit: str) -> None:
        super().__init__("limit_exceeded", f"more than the limit of {limit:,} {unit} in a block", field)


class ConflictingFill(Refusal):
    """Two fills have one `exec_id` and differ in something else."""


class StatedBlock:
    """Takes accounts and trades one by one. Each Refusal names the field at fault.

    A fill's own key is not looked at, and its `exec_id` may be empty.
    """

    def __init__(self) -> None:
        self.key = UNNAMED
        self.settings = Settings()
        self.accounts: dict[str, OrderedAccount] = {}
        self.fills: list[FillEvent] = []  # in the order given, each exec_id once
        self.levels: dict[Fixed, Fixed] = {}
        self.terms = NO_TERMS
        self.quantity: Fixed | None = None  # the size of a weighted order
        self.repeats = 0
        self._by_id: dict[str, FillEvent] = {}
        self._stated_settings: set[str] = set()

    def state(self, **settings: Any) -> "StatedBlock":
        """A setting that is None stays as it was."""
        given = {name: value for name, value in settings.items() if value is not None}
        self.settings = checked_settings(self.settings._replace(**given))
        self._stated_settings.update(given)
        return self

    def default_to(self, defaults: Mapping[str, Any]) -> "StatedBlock":
        """A default applies only where the block has not stated that setting, as in the service."""
        if unstated := {name: value for name, value in defaults.items() if name not in self._stated_settings}:
            self.settings = checked_settings(self.settings._replace(**unstated))
        return self

    def state_terms(self, **terms: Any) -> "StatedBlock":
        """A term that is None stays as it was."""
        given = {name: value for name, value in terms.items() if value is not None}
        self.terms = checked_terms(self.terms._replace(**given))
        return self

    def add_account(self, account: OrderedAccount) -> None:
        check_account(account, self.accounts)
        if len(self.accounts) >= MAX_ACCOUNTS:
            raise BlockFull("id", MAX_ACCOUNTS, "accounts")
        self.accounts[account.id] = account

    def add_fill(self, fill: FillEvent) -> None:
        fill = checked_fill(fill, may_lack_id=True)
        if fill.exec_id and (known := self._by_id.setdefault(fill.exec_id, fill)) is not fill:
            # As in the service, the same fill again changes nothing, and anything else is a conflict.
            if unlike := difference(known, fill):
                fault = f"{quoted(fill.exec_id)} is listed before with another {unlike}"
                raise ConflictingFill("invalid", fault, "exec_id")
            self.repeats += 1
            return
        if len(self.levels) >= MAX_PRICES and fill.price not in self.levels:
            raise BlockFull("price", MAX_PRICES, "distinct prices")
        if len(self.fills) >= MAX_FILLS:
            raise BlockFull("quantity", MAX_FILLS, "fills")
        self.levels[fill.price] = self.levels.get(fill.price, 0) + fill.quantity
        self.fills.append(fill)

    def add_usual_fill(self, fill: FillEvent) -> bool:
        """Adds a trade at a known price quickly, if its currency and charges are already checked.

        It returns False for whatever is unusual, which must then go to `add_fill`.
        """
        exec_id, quantity, price, time_us = fill.exec_id, fill.quantity, fill.price, fill.time_us
        is_sound = price in self.levels and 0 < quantity < INPUT_BOUND and len(self.fills) < MAX_FILLS
        if not is_sound or len(exec_id) > MAX_ID_CHARACTERS or exec_id.isspace():
            return False
        if time_us is not None and not MIN_TIME_US <= time_us <= MAX_TIME_US:
            return False
        if exec_id and self._by_id.setdefault(exec_id, fill) is not fill:
            return False
        self.levels[price] += quantity
        self.fills.append(fill)
        return True

    def task(self) -> Task:
        """Refuses what has no sound meaning together, which only the whole block can show."""
        self._check_whole()
        is_lottery = self.fills and self.settings.quantity_rule == QuantityRule.LOTTERY
        first_trade = min(self.fills, key=rank).exec_id if is_lottery else ""
        accounts = sorted(self.accounts.values())
        return Task(self.key, accounts, self.levels, self.settings, first_trade, quantity=self.quantity)

    def _check_whole(self) -> None:
        settings, accounts = self.settings, list(self.accounts.values())
        check_accounts_agree(accounts, settings.minimum_piece)
        check_size(self.quantity, settings.minimum_piece)
        if self.quantity is not None and not (accounts and accounts[0].weight):
            raise invalid("quantity", "is the size of a weighted order, and no account has a weight")
        if settings.price_places is not None and not settings.rounds_as_custodian:
            raise invalid("price_places", f"needs the method average-price, not {settings.method}")
        for name in ("price_rounding", "amount_rounding"):
            if settings.price_places is None and getattr(settings, name) != Settings._field_defaults[name]:
                raise invalid(name, "needs price_places")

    def currency(self) -> str | None:
        """The terms and the fills must agree on one currency, since prices in two cannot be averaged."""
        found = sorted(filter(None, {self.terms.currency, *(fill.currency for fill in self.fills)}))
        if len(found) > 1:
            raise invalid("currency", f"the block has both {quoted(found[0])} and {quoted(found[1])}")
        return found[0] if found else None

    def cash(self, split: Split) -> dict[str, Cash]:
        """Works out the money of each account that gets something. With no currency there is none."""
        if (currency := self.currency()) is None:
            return {}
        stated: Counter[str] = Counter()
        accrued, point_value = None, self.settings.point_value
        for fill in self.fills:
            for name, amount in fill.charges:
                stated[name] += amount
            if fill.accrued is not None:
                accrued = (accrued or 0) + fill.accrued
            if fill.stated_gross is not None and disputes(fill, point_value):
                raise invalid("multiplier", dispute_text(fill, self.settings))
        if len(stated) > MAX_CHARGES:
            raise BlockFull("charges", MAX_CHARGES, "types of charge")
        tariff = Tariff(places_of(currency, self.terms.currency_places), stated, self.terms.charges, accrued)
        return cash_of(self.key, split, self.accounts.values(), tariff)

    def rounding_difference(self, split: Split, cash: Mapping[str, Cash]) -> Fixed | None:
        """Gives the street's gross less the accounts', if they have money and `price_places` rounded it."""
        if not (cash and split.settings.rounds_as_custodian):
            return None
        places = places_of(self.currency() or "", self.terms.currency_places)
        return rounding_difference(split, sum(each.gross for each in cash.values()), places)


def refusal_in_list(name: str, index: int, refusal: Refusal) -> Refusal:
    """Blames one item of a list, or the list itself where it has passed a limit of the block."""
    if isinstance(refusal, BlockFull):
        field = name
    elif refusal.field is None:
        field = f"{name}[{index}]"
    else:
        field = f"{name}[{index}].{refusal.field}"
    return Refusal(refusal.reason, refusal.fault, field)
