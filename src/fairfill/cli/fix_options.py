"""The options for reading FIX and for writing it, which the `fix` commands and the bridge share."""

import functools
from typing import Any

import click

from fairfill.cli.setting_table import FIX_DIALECT, FIX_READING, Setting
from fairfill.cli.settings import Command, setting_options
from fairfill.fix.dialect import SHORTEST_ID, VERSIONS, Dialect, comp_id, read_tags
from fairfill.fix.pricing import price_factors
from fairfill.fix.profiles import DEFAULT_PRODUCT, DropCopySettings, tag_template, zone_template

_reading_settings = setting_options(
    FIX_READING,
    fix_client={"type": tag_template},
    fix_product={"type": tag_template, "default": DEFAULT_PRODUCT},
    fix_block_ref={"type": tag_template},
    fix_exec_id_prefix={"type": tag_template},
    fix_time_zone={"type": zone_template},
    fix_price_factor={"type": price_factors},
)
prefix_option = setting_options(
    [setting for setting in FIX_READING if setting.name == "fix_exec_id_prefix"],
    fix_exec_id_prefix={"type": tag_template},
)
_dialect_settings = setting_options(
    FIX_DIALECT,
    fix_version={"type": click.Choice(VERSIONS)},
    fix_sender={"type": comp_id},
    fix_target={"type": comp_id},
    fix_tags={"type": read_tags},
    fix_account_tags={"type": read_tags},
    fix_id_length={"type": click.IntRange(SHORTEST_ID)},
)


def _taken(settings: tuple[Setting, ...], given: dict[str, Any]) -> dict[str, Any]:
    return {setting.name.removeprefix("fix_"): given.pop(setting.name) for setting in settings}


def reading_options(command: Command) -> Command:
    """Gives the command its `reading`."""

    @functools.wraps(command)
    def with_reading(**given: Any) -> None:
        reading = DropCopySettings(**_taken(FIX_READING, given))
        command(reading=reading, **given)

    return _reading_settings(with_reading)


def dialect_options(command: Command) -> Command:
    """Gives the command its `dialect`, which is None if neither party is named."""

    @functools.wraps(command)
    def with_dialect(**given: Any) -> None:
        dialect = Dialect(**_taken(FIX_DIALECT, given))
        if bool(dialect.sender) != bool(dialect.target):
            raise click.UsageError("--sender and --target go together.")
        command(dialect=dialect if dialect.sender else None, **given)

    return _dialect_settings(with_dialect)
