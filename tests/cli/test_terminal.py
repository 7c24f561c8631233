import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

from fairfill.files.messages import clipped, plain
from fairfill.text.tables import table
from tests.files.desk import EXAMPLES, run

# Progress is drawn after every event, so that no test waits for it.
EAGER = (
    "from fairfill.cli import main; from fairfill.files import progress;"
    "progress._FIRST_AFTER_S = progress._EVERY_S = 0; main.main()"
)
DAY = EXAMPLES / "day.jsonl"


def test_an_id_cannot_move_the_cursor_or_turn_the_text_round():
    assert plain("a\x1b[2J\r\n\u202eé") == "a\\x1b[2J\\r\\n\\u202eé"


def test_columns_line_up_by_width_and_by_decimal_point():
    rows = [("東京", "1.5"), ("007", "-20")]
    assert table(("id", "price"), rows, "ld").splitlines() == ["id    price", "東京    1.5", "007   -20"]


def test_a_wide_letter_is_never_cut_in_half():
    assert clipped("東京都", 5) == "東京"


def on_a_terminal(*arguments, stdout=None):
    """All that is written to it."""
    ours, theirs = pty.openpty()
    command, environment = [sys.executable, "-c", EAGER, *arguments], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=stdout or theirs, stderr=theirs, env=environment):
        os.close(theirs)
        written = b""
        with suppress(OSError):  # how Linux reports the other end closed
            while data := os.read(ours, 1 << 16):
                written += data
    os.close(ours)
    return written.decode().replace("\r\n", "\n")


def left_on_screen(written):
    assert not re.search(r"[^\r\n]\x1b\[K[^\r]", written), "something was printed after a progress line"
    return re.sub(r"\r[^\r\n]*?\x1b\[K", "", written)


def test_progress_is_erased_before_each_output_and_at_the_end():
    written = on_a_terminal("replay", DAY)
    assert "100%, 15 events" in written
    assert written.endswith("\r\x1b[K")
    assert left_on_screen(written) == run("replay", DAY).stdout


def test_progress_stays_out_of_a_redirected_output(tmp_path):
    with (tmp_path / "out").open("w") as out:
        written = on_a_terminal("replay", DAY, stdout=out)
    assert "Replaying" in written
    assert (left_on_screen(written), (tmp_path / "out").read_text()) == ("", run("replay", DAY).stdout)


def test_progress_is_erased_before_an_error(tmp_path):
    (tmp_path / "fills.csv").write_text("Qty,Px\n1,1\nx,1\n")
    written = on_a_terminal(
        "allocate", "--orders", EXAMPLES / "orders.csv", "--fills", tmp_path / "fills.csv"
    )
    assert left_on_screen(written).startswith("Error: ")


def test_nothing_is_drawn_off_a_terminal():
    done = subprocess.run([sys.executable, "-c", EAGER, "replay", DAY], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
