"""`bookings` and `allocate` share these flags, which choose the form of their output and where it goes."""

import sys
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from pathlib import Path

import click

from fairfill.cli.settings import Command, Decorator, with_options
from fairfill.files.messages import listed, plain, warn
from fairfill.text.booking_rows import BookingRow, split_by
from fairfill.text.custodian_file import CustodianFiles
from fairfill.text.output_folder import write_files
from fairfill.text.output_layout import DECIMAL_MARKS, read_layout

_ONLY_FILE = "bookings"
_MOST_NAMED = 5
_OPTIONS = (
    click.option("--csv", "as_table", is_flag=True, help="Print CSV, with a row for each account."),
    click.option(
        "--output-dir",
        type=click.Path(file_okay=False),
        metavar="DIR",
        help="With --csv or a custodian's --layout, write files into this folder.",
    ),
    click.option(
        "--split-by",
        metavar="TAG",
        help="With --output-dir, write a file for each value of a tag, or of a field such as client.",
    ),
)


def file_options(command: Command) -> Command:
    """Gives the command `as_table`, `output_dir` and `split_by`."""
    return with_options(command, _OPTIONS)


def decimal_mark_option(default: str) -> Decorator:
    return click.option(
        "--output-decimal-mark",
        type=click.Choice(tuple(DECIMAL_MARKS), case_sensitive=False),
        help=f"With comma, --csv writes 1,25 and semicolons. [default: {default}]",
    )


class RowOutput:
    """Writes rows of accounts, as CSV or under a layout. Make it before any long read, to fail early."""

    def __init__(self, as_table: bool, layout: str | None, folder: str | None, tag: str | None) -> None:
        if folder == "":
            raise click.UsageError("--output-dir is empty; give . for the current folder.")
        if tag is not None and folder is None:
            raise click.UsageError("--split-by writes several files, so it needs --output-dir.")
        if folder is not None and not as_table and layout is None:
            raise click.UsageError(
                "--output-dir goes with --csv, or with the --layout of a custodian's file."
            )
        self._custodian = None if layout is None else CustodianFiles(read_layout(layout), date.today())
        self._folder = None if folder is None else Path(folder)
        self._tag = tag

    def write(
        self, rows: Sequence[BookingRow], as_csv: Callable[[Sequence[BookingRow]], str], inputs: Iterable[str]
    ) -> None:
        """Every file is made in memory first, so that a refusal leaves nothing behind."""
        groups = {_ONLY_FILE: rows} if self._tag is None else split_by(rows, self._tag)
        files = []
        for value, group in groups.items():
            if self._custodian is None:
                files.append((f"{value}.csv", _csv_bytes(as_csv(group))))
            else:
                name = self._custodian.name(group) if self._folder else None
                files.append((f"{value}.csv" if name is None else name, self._custodian.text(group).encode()))
        self._deliver(files, inputs)
        if self._custodian:
            for warning in self._custodian.warnings():
                warn(warning)

    def write_csv(self, text: str, inputs: Iterable[str]) -> None:
        self._deliver([(f"{_ONLY_FILE}.csv", _csv_bytes(text))], inputs)

    def _deliver(self, files: Sequence[tuple[str, bytes]], inputs: Iterable[str]) -> None:
        if self._folder is None:
            [(_, data)] = files
            _print(data)
            return
        write_files(self._folder, files, inputs)
        for name, _ in files:
            click.echo(plain(f"Wrote {self._folder / name}"), err=True)
        if self._tag is not None:
            _warn_of_others(self._folder, {name for name, _ in files})


def _warn_of_others(folder: Path, written: set[str]) -> None:
    """A custodian whose last booking was cancelled gets no file, and its old one must not pass for new."""
    suffixes = {Path(name).suffix for name in written} or {".csv"}
    alike = {path.name for path in folder.iterdir() if path.suffix in suffixes and path.is_file()}
    if others := sorted(alike - written):
        warn(f"{folder} also has files that this run did not write: {listed(others, _MOST_NAMED)}")


def _csv_bytes(text: str) -> bytes:
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _print(data: bytes) -> None:
    if sys.stdout.isatty():
        print(data.decode("utf-8-sig"), end="")
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
