"""`fairfill allocate`."""

import sys
from typing import Any

import click

from fairfill.cli.defaults import file_defaults_option, method_options
from fairfill.cli.sheets import sheet_options
from fairfill.files.json.blocks import read_problems
from fairfill.files.progress import counted
from fairfill.files.sheets.layout import DECIMAL_MARKS, Layout
from fairfill.files.sheets.program import read_program
from fairfill.text.allocated import allocated
from fairfill.text.csv_out import as_csv
from fairfill.text.xlsx_out import save_workbook


@click.command()
@click.argument("file", required=False)
@sheet_options
@click.option("--json", "as_json", is_flag=True, help="Print each block as a line of JSON.")
@click.option("--csv", "as_table", is_flag=True, help="Print CSV, with a row for each account.")
@click.option("--lines", "by_line", is_flag=True, help="With --csv, print a row for each account and price.")
@click.option(
    "--output-decimal-mark",
    type=click.Choice(DECIMAL_MARKS, case_sensitive=False),
    help="With comma, --csv writes 1,25 and semicolons. [default: as --decimal-mark, else point]",
)
@click.option("--xlsx", metavar="FILE", help="Write a workbook, with a sheet of accounts and one of lines.")
@method_options
@file_defaults_option
def allocate(
    file: str | None,
    orders: str | None,
    fills: str | None,
    layout: Layout,
    as_json: bool,
    as_table: bool,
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
    if [as_json, as_table, xlsx is not None].count(True) > 1:
        raise click.UsageError("Give only one of --json, --csv and --xlsx.")
    if by_line and not as_table:
        raise click.UsageError("--lines goes with --csv; the other forms always show the lines.")
    if output_decimal_mark and not as_table:
        raise click.UsageError("--output-decimal-mark goes with --csv.")
    if (orders is None) != (fills is None) or (file is None) == (orders is None):
        raise click.UsageError("Give a FILE of JSON, or both --orders and --fills.")
    problems = (
        read_problems(file, layout.encoding, layout.currency)
        if file is not None
        else read_program(orders, fills, layout)
    )
    blocks = allocated((problem.default_to(file_defaults) for problem in problems), flags)
    if xlsx is not None:
        save_workbook(counted(blocks, "Allocating", unit="blocks"), xlsx, inputs=(file, orders, fills))
    elif as_table:
        is_comma = (output_decimal_mark or layout.decimal_mark) == "comma"
        solved = list(counted(blocks, "Allocating", unit="blocks"))
        _print_csv(as_csv(solved, by_line=by_line, decimal_comma=is_comma))
    else:
        for number, block in enumerate(blocks):
            if number and not as_json:
                print()
            print(block.as_json() if as_json else block.as_text(), flush=True)


def _print_csv(text: str) -> None:
    if sys.stdout.isatty():
        print(text, end="")
    else:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        sys.stdout.buffer.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))
        sys.stdout.buffer.flush()
