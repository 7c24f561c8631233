"""`allocate`, `explain`, `replay` and `send` share these flags for sheets of orders and fills."""

import functools
from typing import Any

import click

from fairfill.cli.options import encoding_option
from fairfill.cli.parsers import iso_date
from fairfill.cli.settings import Command, Decorator, with_options
from fairfill.files.sheets.layout import (
    DATE_ORDERS,
    DECIMAL_MARKS,
    PRICE_FORMATS,
    Layout,
    layout_of,
    merged_flags,
)
from fairfill.files.sheets.program import inferred_layout


def _choice(flag: str, choices: tuple[str, ...], text: str) -> Any:
    return click.option(flag, type=click.Choice(choices, case_sensitive=False), help=text)


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return click.option(flag, multiple=True, metavar=metavar, help=f"{text}; repeatable.")


_ONLY_FOR_SHEETS = ("where", "word", "default", "charge", "sheet", "section", "price_format", "fix")
_LAYOUT = click.option(
    "--layout", metavar="FILE", help="A TOML file that keeps the flags from here to --encoding."
)
_OPTIONS = (
    click.option(
        "--orders", metavar="SHEET", help="Each account's order, in rows or as a grid: CSV or .xlsx."
    ),
    click.option("--fills", metavar="SHEET", help="The fills for those orders, as a sheet or a FIX log."),
    _LAYOUT,
    _repeatable(
        "--column", "FIELD=HEADER", "Which column holds a field, as in price=Paid or fills:ignore=Status"
    ),
    _repeatable("--where", "COLUMN=VALUE", "Keep only such rows, or with != leave them out"),
    _repeatable(
        "--word", "WORD=MEANING", "What a side or a kind of row means, as in Venda=sell or Reward=skip"
    ),
    _repeatable(
        "--default", "[PRODUCT:]FIELD=VALUE", "For blocks with no such column, as in ESZ6:multiplier=50"
    ),
    _repeatable(
        "--charge", "RULE", "A charge for every block, as in 'type=commission basis=quantity rate=0.01'"
    ),
    _repeatable("--sheet", "NAME", "Which sheet of a workbook, as in fills:Trades"),
    _repeatable("--fix", "NAME=VALUE", "For a FIX log, a flag of `fix read`, as in product={48}"),
    click.option("--section", metavar="TITLE", help="Which table of a statement holds the fills."),
    _choice("--price-format", PRICE_FORMATS, "For prices like 112'165 or 98-12+."),
    _choice("--decimal-mark", DECIMAL_MARKS, "For CSV where 1,250 reads two ways."),
    _choice("--date-order", DATE_ORDERS, "For CSV where 01/02/2026 reads two ways."),
    click.option("--currency", metavar="CODE", help="For blocks that state none, such as USD."),
    encoding_option,
    click.option(
        "--print-layout", is_flag=True, help="Print how the sheets would be read, as a layout file."
    ),
)


def sheet_options(command: Command, layout_option: Decorator = _LAYOUT) -> Command:
    """Gives the command its `orders`, `fills` and `layout`."""

    @functools.wraps(command)
    def with_layout(layout: str | None, print_layout: bool, **given: Any) -> None:
        flags = {name: given.pop(name) for name in Layout._fields}
        if given["orders"] is None and given["fills"] is None:
            for name in (*_ONLY_FOR_SHEETS, "print_layout"):
                if flags.get(name, print_layout):
                    raise click.UsageError(f"--{name.replace('_', '-')} goes with --orders and --fills.")
        flags = merged_flags(layout, flags)
        if print_layout:
            click.echo(inferred_layout(given["orders"], given["fills"], flags))
        else:
            command(layout=layout_of(flags), **given)

    return with_options(with_layout, (layout_option if each is _LAYOUT else each for each in _OPTIONS))


_EVENT_OPTIONS = (
    click.argument("file", required=False),
    sheet_options,
    click.option("--client", metavar="ID", help="The client, for sheets that name none."),
    click.option(
        "--trade-date", type=iso_date, metavar="YYYY-MM-DD", help="The trade date, for sheets that have none."
    ),
    click.option(
        "--order-version",
        type=click.IntRange(1, 2**31 - 1),
        metavar="N",
        help="The version of a sheet's orders. Raise it to send them again, changed. [default: 1]",
    ),
)


def file_or_sheets_options(command: Command) -> Command:
    """Gives the command a `file` of events, or else sheets and what it takes to make events of them."""

    @functools.wraps(command)
    def with_one_source(**given: Any) -> None:
        if (given["file"] is None) == (given["orders"] is None and given["fills"] is None):
            raise click.UsageError("Give a FILE of JSON Lines, or --orders, --fills or both.")
        for_sheets = given["client"], given["trade_date"], given["layout"].currency, given["order_version"]
        if given["file"] is not None and any(for_sheets):
            raise click.UsageError("--client, --trade-date, --currency and --order-version go with sheets.")
        command(**given)

    return with_options(with_one_source, _EVENT_OPTIONS)
