"""A whole block as a file or a Python caller states it, gathered within the service's limits."""

from typing import Any

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import OrderedAccount, Settings, Task
from fairfill.schemas.checks import check_account, checked_fill, checked_settings, difference
from fairfill.schemas.errors import Refusal, invalid, past_limit, quoted
from fairfill.schemas.events import BlockKey, FillEvent
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_FILLS, MAX_PRICES

UNNAMED = BlockKey(product="", client="", side="BUY", trade_date="")
NO_AMENDMENTS = "list only the fills that stand, or use `fairfill replay` for corrections and busts"


class StatedBlock:
    """Takes accounts and trades one by one. Each Refusal starts with the name of the field at fault.

    A fill's own key is not looked at, and its `exec_id` may be empty.
    """

    def __init__(self) -> None:
        self.key = UNNAMED
        self.settings = Settings()
        self.accounts: dict[str, OrderedAccount] = {}
        self.fills: list[FillEvent] = []  # in the order given, each exec_id once
        self.levels: dict[Fixed, Fixed] = {}
        self.repeats = 0
        self._by_id: dict[str, FillEvent] = {}

    def state(self, **settings: Any) -> "StatedBlock":
        """A setting that is None stays as it was."""
        given = {name: value for name, value in settings.items() if value is not None}
        self.settings = checked_settings(self.settings._replace(**given))
        return self

    def add_account(self, account: OrderedAccount) -> None:
        check_account(account, self.accounts)
        if len(self.accounts) >= MAX_ACCOUNTS:
            raise past_limit("id", MAX_ACCOUNTS, "accounts in a block")
        self.accounts[account.id] = account

    def add_fill(self, fill: FillEvent) -> None:
        fill = checked_fill(fill, may_lack_id=True)
        if fill.exec_id and (known := self._by_id.setdefault(fill.exec_id, fill)) is not fill:
            # As in the service, the same fill again changes nothing, and anything else is a conflict.
            if unlike := difference(known, fill):
                raise invalid("exec_id", f"{quoted(fill.exec_id)} is listed before with another {unlike}")
            self.repeats += 1
            return
        if len(self.levels) >= MAX_PRICES and fill.price not in self.levels:
            raise past_limit("price", MAX_PRICES, "distinct prices in a block")
        if len(self.fills) >= MAX_FILLS:
            raise past_limit("quantity", MAX_FILLS, "fills in a block")
        self.levels[fill.price] = self.levels.get(fill.price, 0) + fill.quantity
        self.fills.append(fill)

    def task(self) -> Task:
        return Task(self.key, sorted(self.accounts.values()), self.levels, self.settings)


def refusal_in_list(name: str, index: int, refusal: Refusal) -> Refusal:
    """Blames one item of a list, or the list itself where it has passed a limit of the block."""
    fault = refusal.detail.partition(": ")[2]
    whole = fault.endswith(" in a block")
    return Refusal(refusal.reason, f"{name}: {fault}" if whole else f"{name}[{index}].{refusal.detail}")
