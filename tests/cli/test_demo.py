import re
import subprocess
from http.client import HTTPConnection

from tests.service import FAIRFILL, wait_for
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
        finally:
            demo.terminate()
        assert (demo.wait(60), demo.stderr.read()) == (0, b"")

    shown = screen.read_text()
    assert re.findall(r"^  (\w+) B-", shown, re.MULTILINE) == ["NEW", "REPLACE", "NEW", "NEW"]
    # 437 shares stand after the bust, split 500:310:90.
    assert len(re.findall(r"order COMPLETE +243 @ \S+ +150 @ \S+ +44 @ \S+ +41\.2717", shown)) == 2
    assert re.search(r"^  best-fit +17 .*\n  price +9 ", shown, re.MULTILINE)
    assert float(re.search(r'fairfill_bookings_total\{action="NEW"\} (\S+)', metrics)[1]) > 3
