"""`fairfill replay`."""

import sys
from collections.abc import Callable

import click

from fairfill.audit.strays import Strays, bust_quantity_in
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import encoding_option
from fairfill.cli.settings import config_option
from fairfill.consumer.blocks.revision import Revision
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files import progress
from fairfill.files.encodings import warn
from fairfill.files.json.events import EventLine, file_name, read_inputs
from fairfill.files.messages import block_title, plain
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter, FillEvent, Input, Output, Source
from fairfill.schemas.parts import in_parts
from fairfill.text.outputs import shown

_WARNINGS = 10


class _Outputs:
    """Collects, so that a closed pipe is never taken for a bug in a block."""

    def __init__(self, name: str) -> None:
        self.pending: list[Output] = []
        self.refused = 0
        self.first_refusal = ""
        self._name = name

    def publish(self, revision: Revision, seconds: float) -> None:
        self.pending += filter(None, (revision.allocation, revision.booking))

    def refuse(self, origin: EventLine[Input], refusal: Refusal, key: BlockKey | None = None) -> None:
        source = Source(self._name, 0, origin.number, None, origin.text.encode(errors="surrogateescape"))
        self.pending.append(DeadLetter(refusal.reason, refusal.detail, source))
        self.refused += 1
        self.first_refusal = self.first_refusal or f"{self._name}, line {origin.number}: {refusal.detail}"

    def report_bug(self, key: BlockKey, fault: Exception) -> None:
        sys.excepthook(type(fault), fault, fault.__traceback__)


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print every output event as a line of JSON.")
@encoding_option
@defaults_options
@config_option
def replay(file: str, as_json: bool, encoding: str | None, defaults: Settings) -> None:
    """Run events through the service's logic, with no broker.

    FILE, or - for standard input, holds orders and fills as JSON Lines. As in the service, an event that
    cannot be taken becomes a dead letter, and the rest go on.

    \b
    Example:
      fairfill replay examples/day.jsonl
    """
    show: Callable[[Output], str] = json_codec.encode if as_json else shown
    outputs = _Outputs(file_name(file))
    pipeline = Pipeline(BlockStore(), Policy(defaults, latest=True), outputs, clock=lambda: 0)
    on_terminal, line, strays = sys.stdout.isatty(), None, Strays()
    for line in read_inputs(file, encoding, label="Replaying", progress=not progress.output_is_piped()):
        if isinstance(line.event, Refusal):
            outputs.refuse(line, line.event)
        elif pipeline.handle(line.event, line) == "accepted" and isinstance(line.event, FillEvent):
            strays.add(line.event, bust_quantity_in(line.text) if line.event.kind == "BUST" else 0)
        pipeline.store.take_entries()  # there is no changelog to write them to
        if on_terminal and outputs.pending:
            progress.erase()
        for output in outputs.pending:
            for part in in_parts(output):
                print(show(part), flush=file == "-")
        outputs.pending.clear()
    if line is None:
        warn(f"{file_name(file)} holds no events")
    sys.stdout.flush()
    remarks = [remark for remark, _ in strays.found()]
    for key, _, detail in remarks[:_WARNINGS]:
        warn(f"{block_title(key)}: {detail}")
    if len(remarks) > _WARNINGS:
        warn(f"and {len(remarks) - _WARNINGS:,} more such corrections and busts; `fairfill verify` lists all")
    if outputs.refused:
        click.echo(plain(f"Dead letters: {outputs.refused:,}. The first: {outputs.first_refusal}"), err=True)
