"""The options for a block's settings: the defaults for what it leaves unsaid, and flags that override it."""

import functools
from collections.abc import Iterable
from typing import Any

import click

from fairfill.cli.config_file import read_config
from fairfill.cli.setting_table import BLOCK_DEFAULTS, OVERDUE, SPLITTING, Setting
from fairfill.cli.settings import Command, setting_options, with_options
from fairfill.engine.task import DEFAULTED, Settings
from fairfill.files.messages import Failure
from fairfill.schemas.events import Order


def _as_default(row: Setting) -> Setting:
    if row.name in Order._fields:
        return row._replace(help=f"{row.help} An order may state its own.")
    return row


_DEFAULTS = tuple(map(_as_default, BLOCK_DEFAULTS))

overdue_option = setting_options([OVERDUE])


def defaults_options(command: Command) -> Command:
    """Gives the command its `defaults`."""

    @functools.wraps(command)
    def with_defaults(**given: Any) -> None:
        defaults = Settings(**{name: given.pop(name) for name in DEFAULTED})
        command(defaults=defaults, **given)

    return setting_options(_DEFAULTS)(with_defaults)


def service_defaults_options(command: Command) -> Command:
    """Gives the command `service_defaults`: those that are stated, with none assumed."""

    @functools.wraps(command)
    def with_service_defaults(**given: Any) -> None:
        service_defaults = {name: value for name in DEFAULTED if (value := given.pop(name)) is not None}
        command(service_defaults=service_defaults, **given)

    return setting_options(row._replace(default=None) for row in _DEFAULTS)(with_service_defaults)


def method_options(command: Command) -> Command:
    """Gives the command flags that override a block's own settings. No variable and no file can set them."""
    flags = (
        click.option(
            row.flag, type=row.type, metavar=row.metavar, help=f"{row.help} [default: {row.default}]"
        )
        for row in SPLITTING
    )
    return with_options(command, flags)


def _splitting_defaults(ctx: click.Context, option: click.Parameter, given: str | None) -> dict[str, Any]:
    return {} if given is None else stated_in(given, SPLITTING, option, ctx)


def _earlier_defaults(
    ctx: click.Context, option: click.Parameter, given: Iterable[str]
) -> list[tuple[str, dict[str, Any]]]:
    return [(name, stated_in(name, BLOCK_DEFAULTS, option, ctx)) for name in given]


def stated_in(
    given: str, rows: Iterable[Setting], option: click.Parameter, ctx: click.Context
) -> dict[str, Any]:
    config, defaults = read_config(given), {}
    for row in rows:
        if row.name not in config.settings:
            continue
        try:
            defaults[row.name] = click.types.convert_type(row.type)(config.settings[row.name], option, ctx)
        except click.BadParameter as fault:
            raise Failure(f"{config.path}: {row.name}: {fault.message}") from None
    return defaults


# This has no variable. One that is exported for the service must not change a split made from files.
file_defaults_option = click.option(
    "--config",
    "file_defaults",
    type=click.Path(),
    metavar="FILE",
    callback=_splitting_defaults,
    help="Take what a block leaves unsaid from this TOML file of settings, or from fairfill's own with the "
    "word 'recommended'. This command reads no FAIRFILL_* variable.",
)

earlier_defaults_option = click.option(
    "--earlier-config",
    "earlier_configs",
    type=click.Path(),
    metavar="FILE",
    multiple=True,
    callback=_earlier_defaults,
    help="The service had this file's defaults before a change. Give one for each change, oldest first.",
)
