"""What is no difference, since the service followed its rules, and yet needs a person's attention."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from fairfill.audit.arithmetic import about
from fairfill.audit.money import is_bare
from fairfill.audit.plan import Plan
from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking

Kind: TypeAlias = Literal["minimum", "stray", "bust_quantity", "multiplier", "no_money"]


class Remark(NamedTuple):
    key: BlockKey
    kind: Kind
    detail: str


def remarks_on(booking: Booking, plan: Plan) -> Iterator[Remark]:
    """Of the booking of a final block."""
    key, claims = booking.key, plan.claims
    for row in booking.accounts:
        claim = claims.get(row.id)
        if claim and claim.minimum and row.quantity < min(claim.minimum, claim.ordered):
            start = f"{about(row.id)} is booked {to_text(row.quantity)}"
            yield Remark(key, "minimum", f"{start}, below its minimum of {to_text(claim.minimum)}")
    if is_bare(booking):
        named, ordered = booking.settings.multiplier, plan.settings.multiplier
        if named != ordered:
            detail = (
                f"the booking has multiplier {to_text(named)}, and the orders now state {to_text(ordered)}"
            )
            yield Remark(key, "multiplier", detail)
        if currency := plan.terms.currency:
            detail = (
                f"the block is in {quoted(currency)}, and its booking has no money, as under release 0.1.0"
            )
            yield Remark(key, "no_money", detail)
