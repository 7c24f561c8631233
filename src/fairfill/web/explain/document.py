"""The `explain` page, and the page for one account's owner. Their words are in the templates."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator

from fairfill.audit.trail import chain_order
from fairfill.files.messages import Failure
from fairfill.schemas.errors import quoted
from fairfill.web.explain import charts
from fairfill.web.explain.changes import Change
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.explain.quota import quota_of
from fairfill.web.explain.workings import TWO_PHASE, Holder, Workings
from fairfill.web.rendering import render


def page_of(block: ExplainedBlock, account: str | None, link: Callable[..., str] | None = None) -> str:
    """It answers for `account`, or else for the one with the worst price. The console gives a `link`."""
    workings, focus = _focused(block, account)
    name = focus.id if focus else account
    return render(
        "explain/page.html",
        **_common(block, workings),
        block=block,
        history=block.history,
        links=sorted(block.history.trail.links.values(), key=chain_order) if block.history else [],
        workings=workings,
        focus=focus,
        quota=None if name is None else quota_of(block, name, focus.quantity if focus else 0),
        charts=charts,
        link_to=link,
    )


def private_page_of(block: ExplainedBlock, account: str) -> str:
    """Its template is handed no other account and no total of the block, so it cannot print one."""
    workings, focus = _focused(block, account)
    listed = {row.id for row in block.split.accounts} | {
        row.id for row in (workings.holders if workings else ())
    }
    changes = block.history.changes if block.history else ()
    listed |= {step.name for change in changes if change.kind != "correction" for step in change.steps}
    others = {name.casefold() for name in listed - {account}}
    key = block.key._replace(
        client=_discreet(block.key.client, others), block_ref=_discreet(block.key.block_ref, others)
    )
    price = None
    if workings and focus:
        booked = next(
            (row for row in (block.booking.accounts if block.booking else ()) if row.id == account), None
        )
        pieces = booked.executions if booked else [("", lots, at) for at, lots in sorted(focus.lines.items())]
        price = {
            **{
                name: getattr(workings, name)
                for name in ("average", "places", "fill_places", "in_bps", "basis")
            },
            "holder": focus,
            "gain": workings.gain_of(focus),
            "optimal": block.split.optimal,
            "pieces": pieces,
            "levels": sorted(block.task.levels),
            "chart": block.fills and charts.fills_chart(block.fills, workings, sized=False),
        }
    return render(
        "explain/private.html",
        **_common(block, workings) | {"key": key},
        quota=quota_of(block, account, focus.quantity if focus else 0),
        price=price,
        cash={account: block.cash[account]} if account in block.cash else {},
        changes=list(_own_changes(changes, account, others)),
    )


def _common(block: ExplainedBlock, workings: Workings | None) -> dict[str, object]:
    return {
        "key": block.key,
        "settings": block.task.settings._replace(method=block.split.method),
        "terms": block.terms._replace(tags=(), charges=()),
        "places": workings.places if workings else 6,
        "currency": block.currency,
        "standing": _standing(block),
        "waiting_for": block.history and block.history.waiting_for,
        "engine_version": (block.booking or block.split).engine_version,
        "TWO_PHASE": TWO_PHASE,
    }


def _focused(block: ExplainedBlock, account: str | None) -> tuple[Workings | None, Holder | None]:
    workings = Workings(block) if block.task.levels else None
    focus = next((row for row in (workings.holders if workings else ()) if account in (None, row.id)), None)
    if account is not None and focus is None and account not in block.ordered:
        raise Failure(f"account {quoted(account)} is not in this block; leave out --account to see who is")
    return workings, focus


def _standing(block: ExplainedBlock) -> str:
    """How far the page's figures can be trusted."""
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


def _own_changes(changes: Iterable[Change], account: str, others: Collection[str]) -> Iterator[Change]:
    """A reason is free text, so it is kept back wherever it may be about another account."""
    for change in changes:
        if change.kind in ("correction", "bust"):
            yield change._replace(steps=[step for step in change.steps if step.name == "price"])
            continue
        own = [step for step in change.steps if step.name == account]
        shared = len(own) < len(change.steps)
        if change.kind == "order" and not own:
            continue
        yield change._replace(
            kind="override of others" if shared and not own else change.kind,
            id=_discreet(change.id, others),
            entered_by=_discreet(change.entered_by or "", others),
            reason=change.reason and ((not shared and _discreet(change.reason, others)) or "not shown"),
            steps=own,
        )


def _discreet(text: str, others: Collection[str]) -> str:
    """Nothing, if it has one of the others' ids as a word."""
    folded = text.casefold()
    found = (
        re.search(rf"(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])", folded) for name in others if name in folded
    )
    return "" if any(found) else text
