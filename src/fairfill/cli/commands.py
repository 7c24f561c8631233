"""A group of commands that loads each only when it runs, and ends a failure with one line and exit 2."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import click

from fairfill.files.messages import Failure, erase_progress


class LazyGroup(click.Group):
    """`modules` names the module of this package that holds each command, in the order of the help."""

    def __init__(self, *, modules: Mapping[str, str], **details: Any) -> None:
        super().__init__(**details)
        self._modules = modules

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except Failure as failure:
            erase_progress()
            click.echo(f"Error: {failure}", err=True)
            ctx.exit(2)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self.commands, *self._modules]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            return super().get_command(ctx, cmd_name)
        command: click.Command = getattr(import_module(f"{__package__}.{self._modules[cmd_name]}"), cmd_name)
        return command
