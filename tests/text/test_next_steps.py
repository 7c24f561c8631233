"""Every reason has a next step, and its commands reach the real commands with the block's own key."""

import os
import subprocess

import pytest

from fairfill.cli.main import main
from fairfill.consumer.blocks.status import WaitingFor
from fairfill.engine.key import BlockKey
from fairfill.schemas.errors import REASONS
from fairfill.text.next_steps import BLOCK_STEPS, LETTER_STEPS, block_step, letter_step

HOSTILE = BlockKey("a'b $(touch x) `y` {0} !", "--all \u202e\n", "SELL_SHORT", "2026-01-05", "")


def parsed(lines, folder):
    """What each command is given, once bash and then click have read its line."""
    script = "fairfill() { printf '%s\\0' \"$@\"; printf '\\1'; }\n" + "\n".join(lines)
    environment = os.environ | {"USER": "night desk"}
    done = subprocess.run(
        ["bash", "-c", script], capture_output=True, check=True, cwd=folder, env=environment
    )
    assert list(folder.iterdir()) == []
    for call in done.stdout.decode().split("\1")[:-1]:
        name, *arguments = call.split("\0")[:-1]
        command = main.get_command(None, name)
        yield command.make_parser(command.context_class(command)).parse_args(arguments)[0]


def test_every_reason_has_a_step():
    assert set(WaitingFor) <= BLOCK_STEPS.keys()
    assert set(REASONS) == LETTER_STEPS.keys()
    for step in (*BLOCK_STEPS.values(), *LETTER_STEPS.values()):
        assert step.cause[0].islower()
        assert step.action.endswith(".")


def test_a_blocks_commands_choose_that_block_whatever_its_key_holds(tmp_path):
    lines = [command.line for reason in BLOCK_STEPS for command in block_step(reason, HOSTILE).commands]
    given = list(parsed(lines, tmp_path))
    assert len(given) == len(lines) > 10
    assert all(line.isprintable() for line in lines)
    assert {BlockKey(*(each[field] for field in BlockKey._fields)) for each in given} == {HOSTILE}
    assert block_step("past", HOSTILE._replace(product="a\0b")).commands == ()


@pytest.mark.parametrize(
    ("reason", "kind", "verbs"),
    [
        ("unknown_schema", "record", ["redrive", "acknowledge"]),
        ("invalid", "fill", ["acknowledge"]),
        ("invalid", "FIX message", ["redrive", "acknowledge"]),
        ("internal_error", "booking", ["acknowledge"]),
        ("rejected", "booking", ["acknowledge"]),
        ("of a later release", "record", ["acknowledge"]),
    ],
)
def test_a_letter_is_offered_redrive_only_where_that_can_help(reason, kind, verbs, tmp_path):
    lines = [command.line for command in letter_step(reason, "$(touch x):0:1", kind).commands]
    assert [line.split()[1] for line in lines] == verbs
    assert [each["ids"] for each in parsed(lines, tmp_path)] == [["$(touch x):0:1"]] * len(verbs)
