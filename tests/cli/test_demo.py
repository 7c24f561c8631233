import re
import subprocess
from html import unescape
from http.client import HTTPConnection

from fairfill.cli.demo import day
from fairfill.schemas import json_codec
from tests.events import fill, order
from tests.files.desk import records, refusal, run, saved
from tests.service import FAIRFILL, json_lines, wait_for
from tests.web.pages import Html
from tools.broker import free_port


def test_the_demo_shows_its_day_then_keeps_trading_until_stopped(tmp_path):
    port, screen = free_port(), tmp_path / "screen"
    command = [*FAIRFILL, "demo", "--keep-running", "--metrics-port", str(port)]
    with screen.open("w") as out, subprocess.Popen(command, stdout=out, stderr=subprocess.PIPE) as demo:
        try:
            wait_for(lambda: "(block-" in screen.read_text() or demo.poll() is not None, "a later booking")
            http = HTTPConnection("127.0.0.1", port)
            http.request("GET", "/metrics")
            metrics = http.getresponse().read().decode()
            http.close()
            url = re.search(r"The console is at http://(127.0.0.1:\d+)/", screen.read_text())[1]
            http = HTTPConnection(url)
            http.request("GET", "/")
            lists = Html(http.getresponse().read().decode())
            http.request("GET", "/" + unescape(re.search(r'"(block\?product=ESZ6[^"]*)', lists.html)[1]))
            page = Html(http.getresponse().read().decode())
            http.close()
        finally:
            demo.terminate()
        assert (demo.wait(60), demo.stderr.read()) == (0, b"")

    assert all(words in lists.text for words in ("Need attention3", "Dead letters to look at1", "Live"))
    assert "Booked and verified" in page.text
    shown = screen.read_text()
    assert re.findall(r"^  (\w+) B-", shown, re.MULTILINE) == ["NEW", "REPLACE", "NEW", "NEW", "NEW"]
    assert shown.count("  unchanged\n") == 2
    assert re.search(
        r"^    late +200 @ 21\.6188 +125 of x3, 75 of x4 +4,323\.75 +3\.00 +4,326\.75$", shown, re.MULTILINE
    )
    # 432 shares stand after the bust, split 5:3:1.
    assert len(re.findall(r"order COMPLETE +240 @ \S+ +144 @ \S+ +48 @ \S+ +41\.2728", shown)) == 2
    assert re.search(r"^  best-fit +24 .*\n  price +9 ", shown, re.MULTILINE)
    assert float(re.search(r'fairfill_bookings_total\{action="NEW"\} (\S+)', metrics)[1]) > 3


def test_the_demos_correction_changes_one_account_whatever_the_date():
    """The date is part of a block's key, which settles ties."""
    events = [event for number in range(1, 32) for event in day.scenes(f"2027-01-{number:02}")[0].events]
    lines = "\n".join(map(json_codec.encode, events)).encode()
    outputs = records(run("replay", "-", "--json", "--config", "recommended", stdin=lines))
    replaces = [output for output in outputs if output.get("action") == "REPLACE"]
    assert [sum(row["changed"] for row in each["accounts"]) for each in replaces] == [1] * 31


def test_a_users_events_are_taken_in_their_order_under_the_users_settings(tmp_path):
    # With the second order taken before the fill, the block would never be booked.
    events = [order({"a": 1}), fill("x1", 1, 10), order({"b": 1}, order_id="o2"), fill("x2", 1, 12)]
    unfilled = [order({"a": 2}, product="SLOW"), fill("x1", 1, 10, product="SLOW")]
    path = saved(tmp_path, "day.jsonl", json_lines([*events, fill("x2", 1, 13), *unfilled]))
    settings = saved(tmp_path, "own.toml", 'rebook = "least-change"')
    command = [*FAIRFILL, "demo", "--events", path, "--config", settings]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)

    assert (done.returncode, done.stderr) == (0, "")
    replayed = records(run("replay", path, "--json", "--config", settings))
    bookings = [(one["action"], one["booking_id"]) for one in replayed if one["type"] == "booking"]
    assert [action for action, _ in bookings] == ["NEW", "REPLACE"], "the default would have cancelled"
    assert re.findall(r"^  (\w+) +(B-\S+)", done.stdout, re.MULTILINE) == bookings
    assert re.search(r"^  dead letter fairfill\.fills:\S+ conflict", done.stdout, re.MULTILINE)
    assert re.findall(r"waiting for (\w+): BUY (\w+)", done.stdout) == [("completion", "SLOW")]


def test_a_bad_file_is_refused_before_anything_starts(tmp_path):
    path = saved(tmp_path, "day.jsonl", json_lines([order({"a": 1}), fill("x1", 0, 10)]))
    assert "line 2: quantity: must be positive" in refusal(run("demo", "--events", path))
    assert "--config goes with --events" in refusal(run("demo", "--config", "recommended"))
