"""Chooses what is on the page for one account's owner.

Its template is handed no other account, no total of the block, and no text that someone else wrote, so that
it cannot print one.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fairfill.engine.decimals import Fixed
from fairfill.engine.money import Cash
from fairfill.schemas.events import Ticket
from fairfill.schemas.money import Terms
from fairfill.text.amounts import exact_places, significant_places
from fairfill.web.explain import charts
from fairfill.web.explain.amendments import BookingAmendment
from fairfill.web.explain.changes import BlockChange
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.explain.plot import Plot
from fairfill.web.explain.prices import FilledAccount, PriceAnalysis
from fairfill.web.explain.quantities import explain_quantity


class OwnPrice(NamedTuple):
    """This is all that an account's owner is shown of the block's `PriceAnalysis`."""

    account: FilledAccount
    gain: Fixed
    tickets: Sequence[Ticket]  # One whose id is not shown has an empty `exec_id`.
    average: Fixed
    levels: Sequence[Fixed]
    places: int
    fill_places: int
    in_bps: bool
    basis: str
    optimal: bool
    chart: Plot | None


class Owner:
    """Decides what one account's owner may read."""

    def __init__(self, block: ExplainedBlock, account: str, with_text: bool) -> None:
        self.account = account
        self._with_text = with_text
        self._others = {name.casefold() for name in _account_ids(block) - {account}}

    def text(self, text: str | None) -> str:
        """Even where the sender asks for others' text, any that has another account's id is kept back."""
        if not (text and self._with_text):
            return ""
        folded = text.casefold()
        suspects = (re.escape(name) for name in self._others if name in folded)
        names_another = any(re.search(rf"(?<![a-z0-9]){name}(?![a-z0-9])", folded) for name in suspects)
        return "" if names_another else text

    def change(self, change: BlockChange) -> BlockChange:
        """Leaves out what the change says of other accounts, and of the size of the block."""
        values = change.value_changes
        if change.kind in ("correction", "bust"):
            own = [value for value in values if value.name == "price"]
        else:
            own = [value for value in values if value.account == self.account and value.name != "tags"]
        is_about_others = any(value.account not in (None, self.account) for value in values)
        kind = change.kind
        if is_about_others and not own:
            kind = f"{kind} of others"
        elif kind == "order" and not own and values:
            kind = "terms"
        return change._replace(
            kind=kind,
            id=self.text(change.id),
            input_id="",
            entered_by=self.text(change.entered_by),
            reason="" if is_about_others else self.text(change.reason),
            value_changes=own,
        )

    def amendments(self, amendments: Sequence[BookingAmendment]) -> list[BookingAmendment]:
        return [
            amendment._replace(accounts=own, causes=list(map(self.change, amendment.causes)))
            for amendment in amendments
            if (own := [account for account in amendment.accounts if account.id == self.account])
        ]


def owners_values(
    block: ExplainedBlock, analysis: PriceAnalysis | None, focus: FilledAccount | None, owner: Owner
) -> dict[str, object]:
    key, history, account = block.key, block.history, owner.account
    changes = map(owner.change, history.changes) if history else ()
    price = _own_price(block, analysis, focus, owner) if analysis and focus else None
    explanation = explain_quantity(block, account, focus.quantity if focus else 0)
    if weighted := explanation.weighted:
        explanation = explanation._replace(weighted=weighted._replace(total_weight=None))
    return {
        "key": key._replace(client=owner.text(key.client), block_ref=owner.text(key.block_ref)),
        "terms": Terms(settlement_date=block.terms.settlement_date, broker=owner.text(block.terms.broker)),
        "explanation": explanation,
        "price": price,
        "places": price.places if price else 6,
        "cash": {account: _own_cash(block.cash[account])} if account in block.cash else {},
        "changes": [change for change in changes if change.kind != "order of others"],
        "amendments": owner.amendments(history.amendments) if history else [],
    }


def _own_price(
    block: ExplainedBlock, analysis: PriceAnalysis, account: FilledAccount, owner: Owner
) -> OwnPrice:
    distance = account.price - analysis.average
    enough = significant_places(distance, 3) if distance else min(6, exact_places(analysis.average))
    places = max(enough, analysis.fill_places, analysis.booked_places)
    return OwnPrice(
        account=account,
        gain=analysis.gain_of(account),
        tickets=[ticket._replace(exec_id=owner.text(ticket.exec_id)) for ticket in _tickets(block, account)],
        average=analysis.average,
        levels=sorted(block.task.levels),
        places=places,
        fill_places=analysis.fill_places,
        in_bps=analysis.in_bps,
        basis=analysis.basis,
        optimal=block.split.optimal,
        chart=charts.fills_chart(block.fills, analysis.average, places, sized=False) if block.fills else None,
    )


def _tickets(block: ExplainedBlock, account: FilledAccount) -> Sequence[Ticket]:
    if block.booking:
        return next(booked.executions for booked in block.booking.accounts if booked.id == account.id)
    return [Ticket("", quantity, price) for price, quantity in sorted(account.lines.items())]


def _own_cash(cash: Cash) -> Cash:
    """A charge is named by someone else, so only one that the account bears is listed."""
    return cash._replace(charges=tuple(charge for charge in cash.charges if charge.amount))


def _account_ids(block: ExplainedBlock) -> set[str]:
    """Returns the id of every account that the block has, or once had."""
    ids = {share.id for share in block.split.accounts} | block.ordered.keys()
    if block.booking:
        ids.update(account.id for account in block.booking.accounts)
    if block.history:
        values = (value for change in block.history.changes for value in change.value_changes)
        ids.update(value.account for value in values if value.account is not None)
    return ids
