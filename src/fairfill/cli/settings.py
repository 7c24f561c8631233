"""A setting comes from its flag, else its FAIRFILL_* variable, else the TOML file, else its default."""

import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import click
from click.core import ParameterSource

from fairfill.cli.config_file import CLIENT_TABLES, read_config
from fairfill.cli.setting_table import NAMES, Setting, variable_of
from fairfill.files.messages import Failure

Command: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Command], Command]

_VARIABLE_NAMES = (*NAMES, "config")


class _SettingOption(click.Option):
    def process_value(self, ctx: click.Context, value: Any) -> Any:
        """A bad value is blamed on where it was written, which need not be the flag."""
        try:
            return super().process_value(ctx, value)
        except click.BadParameter as fault:
            where = {
                ParameterSource.ENVIRONMENT: self.envvar,
                ParameterSource.DEFAULT_MAP: f"{ctx.meta.get('config')}: {self.name}",
            }.get(ctx.get_parameter_source(self.name or "") or ParameterSource.COMMANDLINE, self.opts[0])
            raise Failure(f"{where}: {fault.message}") from None


def setting_options(settings: Iterable[Setting], **completions: Mapping[str, Any]) -> Decorator:
    """Gives a command rows of the table. `completions` hold, by name, what the table cannot import."""
    rows = {row.name: row for row in settings}
    for name, details in completions.items():
        rows[name] = rows[name]._replace(**details)
    return lambda command: with_options(command, map(_option, rows.values()))


def _option(row: Setting) -> Decorator:
    return click.option(
        row.flag,
        row.name,
        cls=_SettingOption,
        envvar=variable_of(row.name),
        type=row.type,
        default=row.default,
        show_default=True,
        metavar=row.metavar,
        help=row.help,
    )


def with_options(command: Command, options: Iterable[Decorator]) -> Command:
    for option in reversed(list(options)):
        command = option(command)
    return command


def assignments(_: click.Context, option: click.Parameter, flags: Iterable[str]) -> list[tuple[str, str]]:
    """NAME=VALUE is checked as the flags are read, or click would quote the secret in `-X NAME SECRET`."""
    parts = [flag.partition("=") for flag in flags]
    if not all(equals for _, equals, _ in parts):
        raise Failure(f"{option.opts[-1]} takes NAME=VALUE")
    return [(name.strip(), value) for name, _, value in parts]


def properties(table: str, flags: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Gathers a client's own properties from the file, the variables and the flags, in rising precedence."""
    meta, flags = click.get_current_context().meta, list(flags)
    from_variables = {}
    for name, value in _variables().items():
        if not value or name in NAMES or not name.startswith(f"{table}_"):
            continue
        # In a variable's name `_` stands for a dot, and `__` for an underscore.
        dotted = name.removeprefix(f"{table}_").replace("_", ".").replace("..", "_")
        from_variables[dotted] = value
        if dotted not in dict(flags):
            meta.setdefault("variables", {})[dotted] = variable_of(name)
    found: dict[str, str] = {}
    for name, value in (*meta.get(table, ()), *from_variables.items(), *flags):
        # A name that comes again moves to the end, since of two aliases the client keeps the later.
        found.pop(name, None)
        found[name] = value
    return found


def variable_behind(name: str | None) -> str | None:
    """Finds the variable that set a client's property, if one did. Kubernetes can set some unasked."""
    context = click.get_current_context(silent=True)
    return context.meta.get("variables", {}).get(name) if context else None


def unknown_variables() -> list[str]:
    known = set(map(variable_of, _VARIABLE_NAMES))
    families = tuple(f"{variable_of(name)}_" for name in (*CLIENT_TABLES, "test"))
    return sorted(
        variable
        for variable in os.environ
        if variable.startswith("FAIRFILL_") and variable not in known and not variable.startswith(families)
    )


def _variables() -> dict[str, str]:
    return {
        variable.removeprefix("FAIRFILL_").lower(): value
        for variable, value in sorted(os.environ.items())
        if variable.startswith("FAIRFILL_")
    }


def _refuse_misspelt_variables() -> None:
    """Only a near miss is refused, since Kubernetes and others put their own variables under any prefix."""
    for variable in unknown_variables():
        name = variable.removeprefix("FAIRFILL_").lower()
        if close := difflib.get_close_matches(name, _VARIABLE_NAMES, n=1, cutoff=0.9):
            raise Failure(f"{variable} is not a setting; did you mean {variable_of(close[0])}?")


def _load(ctx: click.Context, _: click.Parameter, given: str | None) -> None:
    _refuse_misspelt_variables()
    if given is None:
        return
    config = read_config(given)
    ctx.meta.update(config.properties, config=config.path)
    # A plain flag with a setting's name overrides what the input states, so the file must not set it.
    own = {option.name for option in ctx.command.params if isinstance(option, _SettingOption)}
    ctx.default_map = {name: text for name, text in config.settings.items() if name in own}


config_option = click.option(
    "--config",
    type=click.Path(),
    metavar="FILE",
    envvar=variable_of("config"),
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="Read settings from this TOML file, or from fairfill's own with the word 'recommended'. "
    "Flags, then FAIRFILL_* variables, come before it.",
)
