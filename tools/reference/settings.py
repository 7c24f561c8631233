"""The tables of commands and of settings, from the parameters that the commands declare."""

from collections.abc import Iterator

import click

from fairfill.cli.main import main
from tools.reference.markdown import code, table


def tables() -> dict[str, str]:
    commands = dict(_commands(main))
    settings: dict[str, click.Option] = {}
    # Some commands leave a setting without its default, so the service's own declaration comes first.
    for command in (commands["run"], *commands.values()):
        for name, option in _settings(command).items():
            settings.setdefault(name, option)

    groups: dict[str, list[list[str]]] = {"kafka": [], "splitting": [], "service": [], "fix": []}
    for name, option in settings.items():
        groups[_group_of(name, commands)].append(_row(name, option))
    summaries = [[code(name), command.get_short_help_str(limit=200)] for name, command in commands.items()]
    return {
        "commands": table(["Command", "What it does"], summaries),
        **{group: table(["Setting", "Flag", "Default", "Meaning"], rows) for group, rows in groups.items()},
    }


def _commands(group: click.Group, prefix: str = "") -> Iterator[tuple[str, click.Command]]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from _commands(command, f"{prefix}{name} ")
        elif command is not None:
            yield prefix + name, command


def _settings(command: click.Command) -> dict[str, click.Option]:
    """A setting is an option that a variable can give. `--config` is not one, since it names their file."""
    return {
        str(option.name): option
        for option in command.params
        if isinstance(option, click.Option) and option.envvar and option.name != "config"
    }


def _group_of(name: str, commands: dict[str, click.Command]) -> str:
    if name.startswith("fix_"):
        return "fix"
    if name in _settings(commands["topics"]):
        return "kafka"
    if name in _settings(commands["verify"]):
        return "splitting"
    return "service"


def _row(name: str, option: click.Option) -> list[str]:
    # Where a default is no plain value, the help ends by describing it.
    meaning, _, described = (option.help or "").partition("[default: ")
    if isinstance(option.type, click.Choice):
        meaning += f" One of {code(*option.type.choices)}."
    default = described.removesuffix("]") or _default(option)
    return [code(name), code(*option.opts, *option.secondary_opts), default, meaning]


def _default(option: click.Option) -> str:
    default = option.to_info_dict()["default"]
    if isinstance(option.show_default, str):
        return option.show_default
    if isinstance(default, bool):
        return code(str(default).lower())
    if default in (None, "", ()):
        return "none"
    return code(str(default))
