"""Makes the `explain` page, and the page for one account's owner. Their words are in the templates."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from fairfill.audit.trail import chain_order
from fairfill.engine.decimals import Fixed
from fairfill.files.messages import Failure
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Ticket
from fairfill.web.explain import charts
from fairfill.web.explain.changes import BlockChange
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.explain.plot import Plot
from fairfill.web.explain.prices import TWO_PHASE, FilledAccount, PriceAnalysis
from fairfill.web.explain.quantities import explain_quantity
from fairfill.web.rendering import render


class OwnPrice(NamedTuple):
    """This is all that an account's owner is shown of the block's `PriceAnalysis`."""

    account: FilledAccount
    gain: Fixed
    tickets: Sequence[Ticket]  # Where nothing is booked, they are the account's lines, with no `exec_id`.
    average: Fixed
    levels: Sequence[Fixed]
    places: int
    fill_places: int
    in_bps: bool
    basis: str
    optimal: bool
    chart: Plot | None


def page_of(block: ExplainedBlock, account: str | None, link: Callable[..., str] | None = None) -> str:
    """Answers for `account`, or else for the one with the worst price. The console gives a `link`."""
    analysis = PriceAnalysis(block) if block.task.levels else None
    focus = _focus(block, analysis, account)
    explanation = None
    if focus:
        explanation = explain_quantity(block, focus.id, focus.quantity)
    elif account is not None:
        explanation = explain_quantity(block, account, 0)
    return render(
        "explain/page.html",
        **_layout_values(block, analysis),
        key=block.key,
        block=block,
        history=block.history,
        links=sorted(block.history.trail.links.values(), key=chain_order) if block.history else [],
        analysis=analysis,
        focus=focus,
        explanation=explanation,
        charts=charts,
        link_to=link,
    )


def private_page_of(block: ExplainedBlock, account: str) -> str:
    """Hands the template no other account and no total of the block, so that it cannot print one."""
    analysis = PriceAnalysis(block) if block.task.levels else None
    focus = _focus(block, analysis, account)
    changes = block.history.changes if block.history else ()
    others = {name.casefold() for name in _account_ids(block, analysis, changes) - {account}}
    key = block.key._replace(
        client=_unless_it_names(block.key.client, others),
        block_ref=_unless_it_names(block.key.block_ref, others),
    )
    return render(
        "explain/private.html",
        **_layout_values(block, analysis),
        key=key,
        explanation=explain_quantity(block, account, focus.quantity if focus else 0),
        price=_own_price(block, analysis, focus) if analysis and focus else None,
        cash={account: block.cash[account]} if account in block.cash else {},
        changes=list(_own_changes(changes, account, others)),
    )


def _layout_values(block: ExplainedBlock, analysis: PriceAnalysis | None) -> dict[str, object]:
    return {
        "settings": block.task.settings._replace(method=block.split.method),
        "terms": block.terms._replace(tags=(), charges=()),
        "places": analysis.places if analysis else 6,
        "currency": block.currency,
        "assurance": _assurance(block),
        "waiting_for": block.history.waiting_for if block.history else None,
        "is_full": block.history is not None and block.history.is_full,
        "engine_version": (block.booking or block.split).engine_version,
        "TWO_PHASE": TWO_PHASE,
    }


def _focus(block: ExplainedBlock, analysis: PriceAnalysis | None, name: str | None) -> FilledAccount | None:
    """Returns the named account if it got anything, or with no name the account with the worst price."""
    filled = analysis.accounts if analysis else []
    if name is None:
        return filled[0] if filled else None
    found = next((account for account in filled if account.id == name), None)
    if found is None and name not in block.ordered:
        raise Failure(f"account {quoted(name)} is not in this block; leave out --account to see who is")
    return found


def _assurance(block: ExplainedBlock) -> str:
    """Names how far the page's figures can be trusted."""
    if block.history is None:
        return "calculated"
    status, replayed = block.history.verdict.status, block.history.replayed
    if block.history.verdict.differences:
        return "differs"
    if block.behind and status not in ("pending", "incomplete"):
        return "replayed, held" if replayed else "held"
    if status == "verified":
        return "replayed" if replayed else "verified"
    return status if status in ("open", "empty") else "unverified"


def _own_price(block: ExplainedBlock, analysis: PriceAnalysis, account: FilledAccount) -> OwnPrice:
    return OwnPrice(
        account=account,
        gain=analysis.gain_of(account),
        tickets=_own_tickets(block, account),
        average=analysis.average,
        levels=sorted(block.task.levels),
        places=analysis.places,
        fill_places=analysis.fill_places,
        in_bps=analysis.in_bps,
        basis=analysis.basis,
        optimal=block.split.optimal,
        chart=charts.fills_chart(block.fills, analysis, sized=False) if block.fills else None,
    )


def _own_tickets(block: ExplainedBlock, account: FilledAccount) -> Sequence[Ticket]:
    if block.booking:
        return next(booked.executions for booked in block.booking.accounts if booked.id == account.id)
    return [Ticket("", quantity, price) for price, quantity in sorted(account.lines.items())]


def _account_ids(
    block: ExplainedBlock, analysis: PriceAnalysis | None, changes: Iterable[BlockChange]
) -> set[str]:
    """Returns the id of every account that the block has, or once had."""
    ids = {share.id for share in block.split.accounts}
    if analysis:
        ids.update(account.id for account in analysis.accounts)
    for change in changes:
        if change.kind != "correction":
            ids.update(value.name for value in change.value_changes)
    return ids


def _own_changes(
    changes: Iterable[BlockChange], account: str, others: Collection[str]
) -> Iterator[BlockChange]:
    """Yields the changes that concern the account, without what they say of the others."""
    for change in changes:
        if change.kind in ("correction", "bust"):
            prices = [value for value in change.value_changes if value.name == "price"]
            yield change._replace(value_changes=prices)
            continue
        own = [value for value in change.value_changes if value.name == account]
        if change.kind == "order" and not own:
            continue
        concerns_others = len(own) < len(change.value_changes)
        reason = change.reason
        # A reason is free text, so it is kept back wherever it may be about another account.
        if reason and (concerns_others or _names_any(reason, others)):
            reason = "not shown"
        yield change._replace(
            kind="override of others" if concerns_others and not own else change.kind,
            id=_unless_it_names(change.id, others),
            entered_by=_unless_it_names(change.entered_by or "", others),
            reason=reason,
            value_changes=own,
        )


def _unless_it_names(text: str, ids: Collection[str]) -> str:
    return "" if _names_any(text, ids) else text


def _names_any(text: str, ids: Collection[str]) -> bool:
    """Says whether the text has one of the ids, which are case-folded, as a whole word."""
    folded = text.casefold()
    return any(
        re.search(rf"(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])", folded) for name in ids if name in folded
    )
