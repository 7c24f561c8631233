"""The `explain` page. Its words are in the templates."""

from fairfill.audit.trail import chain_order
from fairfill.engine.task import ENGINE_VERSION
from fairfill.formats.failure import Failure
from fairfill.schemas.errors import quoted
from fairfill.web import charts
from fairfill.web.explained import ExplainedBlock
from fairfill.web.rendering import render
from fairfill.web.workings import TWO_PHASE, work_out


def page_of(block: ExplainedBlock, account: str | None) -> str:
    """It answers for `account`, or else for the one with the worst price."""
    workings = work_out(block) if block.task.levels else None
    focus = next((row for row in (workings.holders if workings else ()) if account in (None, row.id)), None)
    if account is not None and focus is None:
        why = "gets nothing in this block" if account in block.ordered else "is not in this block"
        raise Failure(f"account {quoted(account)} {why}; leave out --account to see who does get a share")
    return render(
        "explain/page.html",
        block=block,
        history=block.history,
        links=sorted(block.history.trail.links.values(), key=chain_order) if block.history else [],
        workings=workings,
        focus=focus,
        charts=charts,
        TWO_PHASE=TWO_PHASE,
        ENGINE_VERSION=ENGINE_VERSION,
    )
