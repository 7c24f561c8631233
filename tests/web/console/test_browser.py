"""The console as a process beside the service, on real Kafka, in Chromium."""

import os
import socket
import subprocess

import pytest
from click.testing import CliRunner
from selenium import webdriver
from selenium.webdriver.common.by import By

from fairfill.cli.main import main
from fairfill.schemas.acknowledgement import acknowledging
from tests.events import fill, order
from tests.needs import need
from tests.service import FAIRFILL, wait_for

HOSTILE = '"><img src=x onerror=alert(1)>&side=SELL#é'


@pytest.fixture
def browser(monkeypatch):
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(
        options, webdriver.ChromeService(need("chromedriver", "chromium-driver"))
    ) as chromium:
        yield chromium


@pytest.fixture
def console(deployment):
    command, environment = [*FAIRFILL, "console", "--port", "0"], os.environ | deployment.environment
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.kill()


def test_a_day_is_watched_without_a_reload_and_a_block_opens(deployment, console, browser):
    def shows(part, words):
        read = f"return document.querySelector('{part}')?.innerText ?? ''"
        wait_for(lambda: words in " ".join(browser.execute_script(read).split()), words, 60)

    deployment.start()
    url = console.stdout.readline().split()[-1]
    assert url.startswith("http://127.0.0.1:")
    browser.get(url)
    shows("#attention", "Nothing needs attention.")
    browser.find_element(By.NAME, "find").send_keys("half typed")

    own = {"product": HOSTILE}
    first = [order({HOSTILE: 3, "other-fund": 5}, currency="USD", **own), fill("x1", 4, 100, **own)]
    neighbour = [event | {"block_ref": "2"} for event in (*first, fill("x2", 9, 50, **own))]
    deployment.send([*first, *neighbour, fill("x1", 4, 99, **own)])
    shows("#trading", f"Buy {HOSTILE} north 8 4")
    shows("#attention", "More was filled than ordered. 8 13")
    shows("#letters", "is known with another price No")
    assert browser.title.startswith("(1)")

    wire, [record] = deployment.connection.wire(), deployment.records(deployment.topics.dead_letter)
    producer = deployment.connection.producer()
    said = acknowledging(wire.decode(record.value()), 0, "night-desk", HOSTILE)
    for value in (wire.encode(said), b"junk"):
        producer.produce(deployment.topics.dead_letter, value)
    producer.flush()
    deployment.send([fill("x2", 4, 101, **own)])
    shows("#letters", f"another price By night-desk at 1970-01-01 00:00: {HOSTILE}")
    shows("#letters tbody tr", "not a dead letter")
    shows("#summary", "Need attention 1 Trading 0 Booked 1 Dead letters to look at 1")
    shows("#bookings", "2 8 8 100.5000 804.00 USD")
    assert browser.find_element(By.NAME, "find").get_property("value") == "half typed"
    assert browser.find_elements(By.TAG_NAME, "img") == []

    browser.find_element(By.CSS_SELECTOR, "#bookings td a").click()
    shows("header", f"Booked and verified Buy 8 {HOSTILE}")
    browser.find_element(By.LINK_TEXT, HOSTILE).click()
    shows("nav", f"The page to send for {HOSTILE}")
    browser.find_element(By.PARTIAL_LINK_TEXT, "The page to send").click()
    shows("main", f"What did {HOSTILE} pay?")
    assert "other-fund" not in browser.page_source
    # A script's error would be here, and so would anything that the pages' policy has blocked.
    assert browser.get_log("browser") == []

    browser.get(url)
    console.terminate()
    assert console.wait(30) == 0
    shows("body", "The console does not answer.")
    assert not browser.find_element(By.ID, "status").is_displayed()


def test_it_does_not_start_on_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = CliRunner().invoke(main, ["console", "--port", str(taken.getsockname()[1])])
    assert (done.exit_code, "Address already in use" in done.stderr) == (2, True)
