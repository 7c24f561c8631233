"""Makes the `explain` page, and the page for one account's owner. Their words are in the templates."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.audit.chain import joined_booking
from fairfill.audit.trail import Link, chain_order
from fairfill.engine.decimals import Fixed
from fairfill.files.messages import Failure
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking
from fairfill.text.next_steps import NextStep, block_step
from fairfill.web.explain import charts
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.explain.prices import TWO_PHASE, FilledAccount, PriceAnalysis
from fairfill.web.explain.private import Owner, owners_values
from fairfill.web.explain.quantities import explain_quantity
from fairfill.web.rendering import render

_MOST_ROWS = 500


class ConsoleView(NamedTuple):
    """The console adds these to a block's page."""

    block_link: Callable[..., str]  # It adds its keywords to the address of this page.
    account_link: Callable[[str], str]
    lists_link: str
    steps: Sequence[NextStep]  # There is one for each thing about the block that needs attention.
    lists_all: bool = False


def page_of(block: ExplainedBlock, account: str | None, console: ConsoleView | None = None) -> str:
    """Answers for `account`, or else for the one with the worst price."""
    analysis = PriceAnalysis(block) if block.task.levels else None
    focus = _focus(block, analysis, account)
    explanation = None
    if focus:
        explanation = explain_quantity(block, focus.id, focus.quantity)
    elif account is not None:
        explanation = explain_quantity(block, account, 0)
    return render(
        "explain/page.html",
        **_layout_values(block, needs_attention=bool(console and console.steps)),
        key=block.key,
        terms=block.terms,
        block=block,
        history=block.history,
        links=sorted(block.history.trail.links.values(), key=chain_order) if block.history else [],
        booking_of=_booking_of,
        analysis=analysis,
        places=analysis.places if analysis else 6,
        focus=focus,
        explanation=explanation,
        charts=charts,
        console=console,
        most_rows=None if console and console.lists_all else _MOST_ROWS,
    )


def private_page_of(
    block: ExplainedBlock, account: str, *, with_text: bool = False, needs_attention: bool = False
) -> str:
    """With `with_text`, the page has ids, references, and who entered each change and why."""
    analysis = PriceAnalysis(block) if block.task.levels else None
    own = owners_values(block, analysis, _focus(block, analysis, account), Owner(block, account, with_text))
    return render("explain/private.html", **_layout_values(block, needs_attention=needs_attention), **own)


def _layout_values(block: ExplainedBlock, *, needs_attention: bool) -> dict[str, object]:
    """Returns what both pages may print, none of which is an account's figure or a user's text."""
    history = block.history
    waiting_for = history.waiting_for if history else None
    concerns = [block_step(reason, block.key).cause for reason in history.concerns] if history else []
    return {
        "settings": block.task.settings._replace(method=block.split.method, error_account=None),
        "currency": block.currency,
        "assurance": _assurance(block),
        "needs_attention": needs_attention or bool(concerns),
        "waits_because": block_step(waiting_for, block.key).cause if waiting_for else None,
        "concerns": concerns,
        "has_several_orders": bool(history and len(history.orders) > 1),
        "is_past": bool(history and history.trail.ended_by),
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


def _booking_of(link: Link) -> Booking | None:
    """Returns what the link books, with its quantity and its average, which the first schema lacks."""
    booking = joined_booking(link)
    if booking is None or booking.action == "CANCEL":
        return None
    lines: Counter[Fixed] = Counter()
    for account in booking.accounts:
        lines.update(lines_of(account))
    if booking.average_price is None and lines.total() > 0:
        booking = booking._replace(average_price=round(average_of(lines)))
    return booking._replace(quantity=sum(account.quantity for account in booking.accounts))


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
