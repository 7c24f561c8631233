"""`fairfill allocate`."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import click

from fairfill.cli.defaults import MAX_SWAPS
from fairfill.cli.options import encoding_option
from fairfill.cli.settings import Command, with_options
from fairfill.engine.solver import solve
from fairfill.engine.task import METHODS, QUANTITY_RULES, STARTS, Split
from fairfill.formats.display import split_shown
from fairfill.formats.json.blocks import read_problems
from fairfill.formats.progress import counted
from fairfill.formats.sheets.blotter import Reading
from fairfill.formats.sheets.columns import FILLS, IGNORE, ORDERS, word
from fairfill.formats.sheets.notation import DATE_ORDERS, DECIMAL_MARKS
from fairfill.formats.sheets.program import read_program
from fairfill.formats.sheets.spreadsheet import as_csv
from fairfill.schemas import json_codec
from fairfill.schemas.catalog import SPLIT
from fairfill.schemas.checks import epsilon
from fairfill.schemas.events import BlockKey
from fairfill.schemas.stated import StatedBlock


def _choice(flag: str, choices: tuple[str, ...], text: str) -> Any:
    return click.option(
        flag, type=click.Choice(choices, case_sensitive=False), help=f"{text} [default: {choices[0]}]"
    )


def method_options(command: Command) -> Command:
    """The flags for `StatedBlock.state`. Nothing else sets them: a result rests on what is in sight."""
    options = (
        _choice("--method", METHODS, "How to split the fills."),
        _choice("--start", STARTS, "Where a two-phase method starts."),
        _choice("--quantity-rule", QUANTITY_RULES, "How to share a partial fill."),
        click.option(
            "--epsilon", type=epsilon, help="The least gain worth a two-phase swap. [default: 1e-12]"
        ),
        click.option(
            "--max-swaps", type=MAX_SWAPS, metavar="N", help="Of a two-phase method. [default: 100000]"
        ),
    )
    return with_options(command, options)


def _columns(_: click.Context, __: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    known = {word(field): field for field in (*ORDERS, *FILLS, IGNORE)}
    chosen = {}
    for pair in given:
        field, _equals, header = pair.partition("=")
        if word(field) not in known or not word(header):
            raise click.BadParameter(f"write FIELD=HEADER, where FIELD is one of {', '.join(known.values())}")
        chosen[word(header)] = known[word(field)]
    return chosen


@click.command()
@click.argument("file", required=False)
@click.option("--orders", metavar="CSV", help="Each account's order, in rows or as a grid.")
@click.option("--fills", metavar="CSV", help="The fills for those orders.")
@click.option("--json", "as_json", is_flag=True, help="Print each block as a line of JSON.")
@click.option("--csv", "as_table", is_flag=True, help="Print CSV, with a row for each account.")
@click.option("--lines", "by_line", is_flag=True, help="With --csv, a row for each account and price.")
@method_options
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="FIELD=HEADER",
    callback=_columns,
    help="Which column holds a field, as in account=Sleeve or ignore=Weight; repeatable.",
)
@click.option(
    "--decimal-mark",
    type=click.Choice(DECIMAL_MARKS, case_sensitive=False),
    help="For CSV where 1,250 reads two ways.",
)
@click.option(
    "--output-decimal-mark",
    type=click.Choice(DECIMAL_MARKS, case_sensitive=False),
    help="With comma, --csv writes 1,25 and semicolons. [default: as --decimal-mark, else point]",
)
@click.option(
    "--date-order",
    type=click.Choice(DATE_ORDERS, case_sensitive=False),
    help="For CSV where 01/02/2026 reads two ways.",
)
@encoding_option
def allocate(
    file: str | None,
    orders: str | None,
    fills: str | None,
    as_json: bool,
    as_table: bool,
    by_line: bool,
    output_decimal_mark: str | None,
    **flags: Any,
) -> None:
    """Split blocks' fills over their accounts, from files.

    FILE, or - for standard input, holds one problem as JSON, or one a line. A program trade comes instead
    as two CSV files, --orders and --fills. Flags override the files.

    \b
    Examples:
      fairfill allocate examples/block.json
      fairfill allocate --orders examples/orders.csv --fills examples/fills.csv
    """
    if as_json and as_table:
        raise click.UsageError("Give --json or --csv, not both.")
    if by_line and not as_table:
        raise click.UsageError("--lines goes with --csv; the other forms always show the lines.")
    if output_decimal_mark and not as_table:
        raise click.UsageError("--output-decimal-mark goes with --csv.")
    reading = Reading(**{name: flags.pop(name) for name in Reading._fields})
    splits = _splits(_problems(file, orders, fills, reading), flags)
    if as_table:
        splits = counted(splits, "Allocating", unit="blocks")
        mark = output_decimal_mark or reading.decimal_mark
        _print_csv(as_csv(splits, by_line=by_line, decimal_comma=mark == "comma"))
        return
    for number, (key, split) in enumerate(splits):
        if as_json:
            print(json.dumps(key._asdict() | json_codec.writer(SPLIT)(split)), flush=True)
        else:
            print("\n" * bool(number) + split_shown(key, split), flush=True)


def _problems(
    file: str | None, orders: str | None, fills: str | None, reading: Reading
) -> Iterable[StatedBlock]:
    if file is not None and orders is None and fills is None:
        return read_problems(file, reading.encoding)
    if file is not None or orders is None or fills is None:
        raise click.UsageError("Give a FILE of JSON, or both --orders and --fills.")
    if orders == fills == "-":
        raise click.UsageError("Only one of --orders and --fills can be standard input.")
    return read_program(orders, fills, reading)


def _splits(problems: Iterable[StatedBlock], flags: Mapping[str, Any]) -> Iterator[tuple[BlockKey, Split]]:
    return ((problem.key, solve(problem.state(**flags).task())) for problem in problems)


def _print_csv(text: str) -> None:
    if sys.stdout.isatty():
        print(text, end="")
    else:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        sys.stdout.buffer.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))
        sys.stdout.buffer.flush()
