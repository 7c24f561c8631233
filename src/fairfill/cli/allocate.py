"""`fairfill allocate`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import click

from fairfill.cli.defaults import file_defaults_option, method_options
from fairfill.cli.output import RowOutput, decimal_mark_option, file_options
from fairfill.cli.sheets import sheet_options
from fairfill.files.json.blocks import read_problems
from fairfill.files.progress import counted
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.program import read_program
from fairfill.text.allocated import AllocatedBlock, allocated
from fairfill.text.booking_rows import BookingRow, booking_rows
from fairfill.text.csv_out import as_csv
from fairfill.text.output_layout import is_output_layout
from fairfill.text.xlsx_out import save_workbook


def _sheets_layout(ctx: click.Context, _: click.Parameter, paths: Sequence[str]) -> str | None:
    """Returns the last layout of sheets, and gives the command the last of the other kind."""
    last = {is_output_layout(path): path for path in paths}
    ctx.params["output_layout"] = last.get(True)
    return last.get(False)


_layout_option = click.option(
    "--layout",
    metavar="FILE",
    multiple=True,
    callback=_sheets_layout,
    help="A TOML file that keeps the flags from here to --encoding. One with [columns] describes a "
    "custodian's file to write instead. Both may be given.",
)


@click.command()
@click.argument("file", required=False)
@partial(sheet_options, layout_option=_layout_option)
@click.option("--json", "as_json", is_flag=True, help="Print each block as a line of JSON.")
@file_options
@click.option("--lines", "by_line", is_flag=True, help="With --csv, print a row for each account and price.")
@decimal_mark_option("as --decimal-mark, else point")
@click.option("--xlsx", metavar="FILE", help="Write a workbook, with a sheet of accounts and one of lines.")
@method_options
@file_defaults_option
def allocate(
    file: str | None,
    orders: str | None,
    fills: str | None,
    layout: Layout,
    output_layout: str | None,
    as_json: bool,
    as_table: bool,
    output_dir: str | None,
    split_by: str | None,
    by_line: bool,
    output_decimal_mark: str | None,
    xlsx: str | None,
    file_defaults: dict[str, Any],
    **flags: Any,
) -> None:
    """Split blocks' fills over their accounts, from files.

    FILE, or - for standard input, holds one problem as JSON, or one a line. A program trade comes instead
    as two sheets, --orders and --fills. A flag such as --method overrides what a block states, and
    --config fills in what it leaves unsaid.

    \b
    Examples:
      fairfill allocate examples/block.json
      fairfill allocate --orders examples/orders.csv --fills examples/fills.csv
    """
    _check_forms([as_json, as_table, xlsx is not None], output_layout)
    if by_line and not as_table:
        raise click.UsageError("--lines goes with --csv; the other forms always show the lines.")
    if output_decimal_mark and not as_table:
        raise click.UsageError("--output-decimal-mark goes with --csv.")
    if (orders is None) != (fills is None) or (file is None) == (orders is None):
        raise click.UsageError("Give a FILE of JSON, or both --orders and --fills.")
    output = RowOutput(as_table, output_layout, output_dir, split_by)
    problems = (
        read_problems(file, layout.encoding, layout.currency)
        if file is not None
        else read_program(orders, fills, layout)
    )
    blocks = allocated((problem.default_to(file_defaults) for problem in problems), flags)
    inputs = [name for name in (file, orders, fills, output_layout) if name]
    if xlsx is not None:
        save_workbook(counted(blocks, "Allocating", unit="blocks"), xlsx, inputs)
    elif as_table or output_layout:
        solved = list(counted(blocks, "Allocating", unit="blocks"))
        is_comma = (output_decimal_mark or layout.decimal_mark) == "comma"
        table = partial(as_csv, by_line=by_line, decimal_comma=is_comma)
        if output_layout is None and split_by is None:
            output.write_csv(table(solved), inputs)
        else:
            _write_rows(output, solved, table, inputs)
    else:
        _print(blocks, as_json)


def _check_forms(chosen: Sequence[bool], output_layout: str | None) -> None:
    if chosen.count(True) > 1:
        raise click.UsageError("Give only one of --json, --csv and --xlsx.")
    if output_layout and any(chosen):
        raise click.UsageError(
            f"{output_layout} describes the output, so leave out --json, --csv and --xlsx."
        )


def _write_rows(
    output: RowOutput,
    blocks: Sequence[AllocatedBlock],
    table: Callable[[Sequence[AllocatedBlock]], str],
    inputs: Iterable[str],
) -> None:
    shares = [{share.id: share for share in block.split.accounts} for block in blocks]

    def table_of(rows: Sequence[BookingRow]) -> str:
        by_block = groupby(rows, key=lambda row: row.block)
        return table([blocks[at].with_only([shares[at][row.account] for row in own]) for at, own in by_block])

    output.write(booking_rows([block.as_booking() for block in blocks]), table_of, inputs)


def _print(blocks: Iterable[AllocatedBlock], as_json: bool) -> None:
    for number, block in enumerate(blocks):
        if number and not as_json:
            print()
        print(block.as_json() if as_json else block.as_text(), flush=True)
