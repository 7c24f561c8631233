"""Tells an operator what will free a block whose orders and fills do not fit together."""

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import WaitingFor, status_of
from fairfill.engine.decimals import to_text
from fairfill.engine.task import Settings
from fairfill.schemas.money import dispute_text


def advice_for(block: Block, waiting_for: WaitingFor | None, service_defaults: Settings) -> str | None:
    """Gives None for any other cause, whose name says enough."""
    if waiting_for not in (WaitingFor.AGREEMENT, WaitingFor.MULTIPLIER, WaitingFor.MINIMUM_PIECE):
        return None
    status = status_of(block, block.defaults(service_defaults))
    settings, executions = status.task.settings, block.executions
    if waiting_for == WaitingFor.MULTIPLIER:
        disputed = executions.disputed(settings)
        return (
            f"{dispute_text(executions.fills[min(disputed)], settings)}. "
            f"Executions that disagree: {len(disputed):,} of {len(executions.standing):,}. "
            "Send a new version of the order with the right multiplier or price_type, or correct the fills."
        )
    if waiting_for == WaitingFor.MINIMUM_PIECE:
        piece = to_text(settings.minimum_piece or 0)
        return (
            f"{to_text(executions.executed)} cannot be placed so that each account has nothing or at least "
            f"{piece}. Send more fills, change or lift any override, or send a new version of the order."
        )
    if status.totals.disagree:
        return (
            "a weighted order can stand only beside others that have weights, and then each needs a "
            "quantity. Send new versions that agree, or withdraw an order."
        )
    return "one order states tick_size, and another price_places. Send a new version of one without it."
