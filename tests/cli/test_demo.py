import re
import subprocess
from html import unescape
from http.client import HTTPConnection

from fairfill.cli.demo import day
from fairfill.schemas import json_codec
from tests.files.desk import records, run
from tests.service import FAIRFILL, wait_for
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
