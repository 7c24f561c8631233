"""Makes a booking of a split alone."""

from fairfill.engine.key import BlockKey
from fairfill.engine.task import Split
from fairfill.schemas.events import BookedAccount, Booking


def bare_booking(key: BlockKey, split: Split) -> Booking:
    """Gives a split's accounts as a booking that has no id, no tickets, no terms and no money."""
    accounts = [
        BookedAccount(share.id, share.quantity, share.average_price, share.residual, executions=())
        for share in split.accounts
        if share.average_price is not None
    ]
    return Booking(
        key=key,
        booking_id="",
        action="NEW",
        replaces=None,
        revision=0,
        method=split.method,
        settings=split.settings,
        engine_version=split.engine_version,
        accounts=accounts,
    )
