"""The settings for what an order leaves unsaid, and others that `run` shares with other commands."""

import functools
from typing import Any

import click

from fairfill.cli.settings import Command, Decorator, setting, with_options
from fairfill.engine.decimals import INPUT_BOUND, Fixed, from_text
from fairfill.engine.task import DEFAULTED, METHODS, QUANTITY_RULES, REBOOKS, SHARINGS, STARTS, Settings
from fairfill.schemas import limits
from fairfill.schemas.bounds import check_id
from fairfill.schemas.checks import epsilon
from fairfill.schemas.errors import Refusal

_STOCK = Settings()
MAX_SWAPS = click.IntRange(0, limits.MAX_SWAPS)


def _account(text: str) -> str:
    try:
        check_id("the id", text)
        text.encode()
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
    return text


def _basis_points(text: str) -> Fixed:
    if not 0 <= (value := from_text(text)) < INPUT_BOUND:
        raise ValueError("it must be zero or more")
    return value


def _options(*, with_defaults: bool) -> tuple[Decorator, ...]:
    def option(flag: str, default: object = None, **details: Any) -> Decorator:
        return setting(flag, default=default if with_defaults else None, **details)

    def choice(flag: str, choices: tuple[str, ...], text: str) -> Decorator:
        return option(flag, type=click.Choice(choices, case_sensitive=False), default=choices[0], help=text)

    return (
        choice("--method", METHODS, "For blocks whose orders name none."),
        choice("--start", STARTS, "Where a two-phase method starts, for blocks whose orders do not say."),
        choice("--quantity-rule", QUANTITY_RULES, "For blocks whose orders name none."),
        option(
            "--epsilon", type=epsilon, default=_STOCK.epsilon, help="The least gain worth a two-phase swap."
        ),
        option(
            "--max-swaps",
            type=MAX_SWAPS,
            metavar="N",
            default=_STOCK.max_swaps,
            help="Of a two-phase method.",
        ),
        option(
            "--error-account",
            type=_account,
            metavar="ID",
            help="Takes an overfill once the orders are COMPLETE.",
        ),
        choice("--rebook", REBOOKS, "How a standing booking is amended, for blocks whose orders do not say."),
        option(
            "--rebook-tolerance-bps",
            type=_basis_points,
            metavar="BPS",
            default="1",
            help="How much further from the average least-change may leave an account.",
        ),
        choice("--sharing", SHARINGS, "Who shares a fill, for blocks whose orders do not say."),
    )


overdue_option = setting(
    "--overdue-minutes",
    type=click.IntRange(0, 10_000_000),
    metavar="N",
    default=60,
    help="How long a block may be idle with unbooked fills before it counts as overdue.",
)


def defaults_options(command: Command) -> Command:
    """Gives the command its `defaults`."""

    @functools.wraps(command)
    def with_defaults(**given: Any) -> None:
        defaults = Settings(**{name: given.pop(name) for name in DEFAULTED})
        command(defaults=defaults, **given)

    return with_options(with_defaults, _options(with_defaults=True))


def told_options(command: Command) -> Command:
    """Gives the command `told`: those of the service's defaults that are stated, with none assumed."""

    @functools.wraps(command)
    def with_told(**given: Any) -> None:
        told = {name: value for name in DEFAULTED if (value := given.pop(name)) is not None}
        command(told=told, **given)

    return with_options(with_told, _options(with_defaults=False))
