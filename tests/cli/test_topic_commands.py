import os
import signal
import subprocess

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from tests.events import fill, filled_block, order
from tests.service import FAIRFILL, json_lines, wait_for


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_command_has_help_with_an_example(name):
    shown = CliRunner().invoke(main, [name, "--help"]).output

    assert f" fairfill {name}" in shown.partition("Example")[2]


def test_send_checks_a_file_whole_and_stops_standard_input_at_the_bad_line(deployment, tmp_path):
    text, path = json_lines([fill("x1", 1, 10), fill("x2", 0, 10), fill("x3", 1, 10)]), tmp_path / "day.jsonl"
    path.write_text(text)

    from_file = deployment.command("send", path, check=False)
    assert (from_file.returncode, deployment.records(deployment.topics.fills)) == (2, [])
    assert f"{path}, line 2: quantity: must be positive" in from_file.stderr

    assert deployment.command("send", "-", stdin=text, check=False).returncode == 2
    assert [event["exec_id"] for event in deployment.outputs(deployment.topics.fills)] == ["x1"]


def test_tail_follows_new_records_and_shows_ids_as_text(deployment, tmp_path):
    deployment.start()
    deployment.send(filled_block(2, 2))
    deployment.wait_until_caught_up()
    screen = tmp_path / "screen"
    environment = os.environ | deployment.environment
    with screen.open("w") as out:
        tail = subprocess.Popen([*FAIRFILL, "tail", "bookings"], env=environment, stdout=out, stderr=out)
    try:
        wait_for(lambda: "Following" in screen.read_text(), "tail to start")
        deployment.send([order({"a\x1b[2J": 2}, product="LATE"), fill("x1", 2, "10.5", product="LATE")])
        wait_for(lambda: "10.5" in screen.read_text(), "the booking")
    finally:
        tail.send_signal(signal.SIGINT)
        assert tail.wait(60) == 0

    _, title, _, row = screen.read_text().splitlines()
    assert title.startswith("BUY LATE for north")
    assert row.split() == [r"a\x1b[2J", "2", "10.5", "1"]


def test_redrive_sends_back_only_what_is_chosen_and_each_record_once(deployment):
    deployment.start()
    deployment.send([fill("x1", 1, 10), fill("x1", 2, 10), fill("x1", 3, 10)])
    deployment.wait_until_caught_up()
    first, _ = (letter["dead_letter_id"] for letter in deployment.tail("dead-letter"))

    def quantities_after(*arguments, check=True):
        deployment.command("redrive", *arguments, check=check)
        deployment.wait_until_caught_up()
        return [int(event["quantity"]) for event in deployment.outputs(deployment.topics.fills)]

    assert quantities_after("--all", "--dry-run") == [1, 2, 3]
    assert quantities_after("--id", first, "--id", "no:0:0", check=False) == [1, 2, 3]
    assert quantities_after("--reason", "expired") == [1, 2, 3]
    assert quantities_after("--id", first) == [1, 2, 3, 2]
    assert quantities_after("--all") == [1, 2, 3, 2, 2, 3]
