"""Tells the blocks that release 0.1.0 could have booked, whose outputs stay under the first schemas."""

from functools import lru_cache

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.digests import V1_SETTINGS_FIELDS
from fairfill.consumer.blocks.status import BlockStatus, WaitingFor
from fairfill.engine.task import QuantityRule, Settings
from fairfill.schemas.money import NO_TERMS

# The first schema cannot say what a block waits for, and nobody could guess one of these.
_LATER_CAUSES = (WaitingFor.AGREEMENT, WaitingFor.CURRENCY, WaitingFor.MULTIPLIER)


def needs_v2_schema(block: Block, status: BlockStatus, defaults: Settings) -> bool:
    if status.terms != NO_TERMS or status.totals.has_tags:
        return True
    if status.totals.is_weighted or status.waiting_for in _LATER_CAUSES:
        return True
    if block.instructions or block.executions.charge_counts:
        return True
    if block.standing and block.standing.terms != NO_TERMS:
        return True
    return not (_are_v1_settings(status.task.settings) and _are_v1_settings(defaults))


@lru_cache(maxsize=256)
def _are_v1_settings(settings: Settings) -> bool:
    v1_only = Settings(**{name: getattr(settings, name) for name in V1_SETTINGS_FIELDS})
    return settings == v1_only and settings.quantity_rule != QuantityRule.LOTTERY
