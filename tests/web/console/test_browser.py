"""The console in Chromium: as a process beside the service on real Kafka, and on days that the test sets."""

import os
import socket
import subprocess
from contextlib import contextmanager
from urllib.parse import quote

import pytest
from click.testing import CliRunner
from flask import Flask
from selenium import webdriver
from selenium.webdriver.common.by import By
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from fairfill.cli.main import main
from fairfill.schemas.acknowledgement import acknowledging
from fairfill.web.console.server import serving
from tests.events import fill, order
from tests.needs import need
from tests.service import FAIRFILL, wait_for
from tests.web.console.test_lists import FULL, HALF, Console
from tests.web.pages import Page

HOSTILE = '"><img src=x onerror=alert(1)>&side=SELL#é'
LONG = "W" * 200


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "localhost,127.0.0.1")
        with webdriver.Chrome(
            options, webdriver.ChromeService(need("chromedriver", "chromium-driver"))
        ) as opened:
            yield opened


@pytest.fixture
def browser(chromium):
    chromium.get("about:blank")
    chromium.get_log("browser")
    show_on(chromium, 1280)
    return chromium


def show_on(browser, width, scheme="light"):
    screen = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    features = [{"name": "prefers-color-scheme", "value": scheme}]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})


def shows(browser, part, words):
    read = f"return document.querySelector('{part}')?.innerText ?? ''"
    wait_for(lambda: words in " ".join(browser.execute_script(read).split()), words, 60)


def follow(browser, words):
    browser.find_element(By.PARTIAL_LINK_TEXT, words).click()


@contextmanager
def behind_a_path(console):
    """Nothing is served outside the path, so a link that is not relative leads nowhere."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/ops/fairfill/"
        with serving(DispatcherMiddleware(Flask("proxy"), {"/ops/fairfill": console.app}), listener):
            yield url


@pytest.fixture
def console(deployment):
    prefix = deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    command = [*FAIRFILL, "console", "--port", "0", "--topic-prefix", prefix]
    environment = os.environ | deployment.environment
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.kill()


def test_a_day_is_watched_without_a_reload_and_a_block_opens(deployment, console, browser):
    service = deployment.start()
    url = console.stdout.readline().split()[-1]
    assert url.startswith("http://127.0.0.1:")
    browser.get(url)
    shows(browser, "#attention", "Nothing needs attention.")

    own = {"product": HOSTILE}
    first = [order({HOSTILE: 3, "other-fund": 5}, currency="USD", **own), fill("x1", 4, 100, **own)]
    neighbour = [event | {"block_ref": "2"} for event in (*first, fill("x2", 9, 50, **own))]
    many = {f"fund-{number}": 2 for number in range(600)}
    wide = [order(many, product="WIDE"), fill("x1", 30, 10, product="WIDE")]
    deployment.send([*first, *neighbour, *wide, fill("x1", 4, 99, **own)])
    shows(browser, "#trading", f"Buy {HOSTILE} north 8 4")
    shows(browser, "#attention", "More was filled than ordered.")
    shows(browser, "#letters", f"Fill x1, 4 at 99 Buy {HOSTILE} north")
    shows(browser, "#letters", f"--topic-prefix {deployment.environment['FAIRFILL_TOPIC_PREFIX']}")
    shows(browser, "#status", "Live")
    assert browser.title.startswith("(1)")

    deployment.send([fill("x2", 4, 101, **own)])
    shows(browser, "#bookings", "2 8 8 100.5000 804.00 USD")
    browser.find_element(By.CSS_SELECTOR, "#bookings td a").click()
    shows(browser, "header", f"Booked, and needs attention Buy 8 {HOSTILE}")
    shows(browser, ".steps", "Fill x1 has a dead letter: its id came before with other content")
    follow(browser, "All blocks")

    wire, [record] = deployment.connection.wire(), deployment.records(deployment.topics.dead_letter)
    producer = deployment.connection.producer()
    said = acknowledging(wire.decode(record.value()), 0, "night-desk", HOSTILE)
    for value in (wire.encode(said), b"junk"):
        producer.produce(deployment.topics.dead_letter, value)
    producer.flush()
    shows(browser, "#letters", f"Acknowledged by night-desk at 1970-01-01 00:00: {HOSTILE}")
    shows(browser, "#letters tbody tr", "not a dead letter")
    shows(browser, "#summary", "Need attention 1 Trading 1 Booked 1 Dead letters to look at 1")
    assert browser.find_elements(By.TAG_NAME, "img") == []

    browser.find_element(By.CSS_SELECTOR, "#bookings td a").click()
    shows(browser, "header", f"Booked and verified Buy 8 {HOSTILE}")
    browser.find_element(By.LINK_TEXT, HOSTILE).click()
    shows(browser, "nav", f"The page to send for {HOSTILE}")
    follow(browser, "The page to send")
    shows(browser, "main", f"What did {HOSTILE} pay?")
    assert "other-fund" not in browser.page_source

    browser.get(f"{url}?find=wide")
    follow(browser, "Buy WIDE")
    follow(browser, "List every account")
    links = "return [...document.querySelectorAll('td a')].map((link) => link.innerText)"
    assert sorted(browser.execute_script(links)) == sorted(many)
    follow(browser, "All blocks")
    assert browser.current_url == f"{url}?find=wide"
    # A script's error would be here, and so would anything that the pages' policy has blocked.
    assert browser.get_log("browser") == []

    service.stop()
    producer.produce(deployment.topics.fills, b"never read", key=b"WIDE|north")
    producer.flush()
    shows(browser, "#notices", "The service is not running. Input is waiting unread by the service")
    shows(browser, "#trading", "input may wait")
    assert browser.find_element(By.ID, "status").text == "Service stopped"
    console.terminate()
    assert console.wait(30) == 0


def test_an_update_keeps_the_focus_the_selection_and_the_scroll_behind_a_proxy(browser):
    console = Console()
    for number in range(30):
        console.send(f"P{number:02}", FULL, idle_minutes=50 - number)
    console.send("stuck", HALF, idle_minutes=300)
    show_on(browser, 730)
    with behind_a_path(console) as url:
        browser.get(url)
        browser.find_element(By.NAME, "find").send_keys("half typed")
        browser.execute_script("""
            const rows = document.querySelectorAll("#bookings tbody tr");
            rows[5].querySelector("a").focus();
            getSelection().selectAllChildren(rows[5].querySelector("bdi"));
            document.querySelector("#bookings .scroll").scrollLeft = 30;""")
        state = """return [document.activeElement.innerText, String(getSelection()),
            document.querySelector("#bookings .scroll").scrollLeft,
            document.querySelector("[name=find]").value]"""
        before = browser.execute_script(state)
        assert before == ["Buy P24 north", "P24", 30, "half typed"]

        # The row in use moves to the top, and others come, go and move around it.
        console.send("P03", [fill("c1", 2, 12, kind="CORRECT", ref_exec_id="x1")], idle_minutes=2)
        console.send("new", FULL, idle_minutes=1)
        console.send("P24", [fill("c1", 2, 11, kind="CORRECT", ref_exec_id="x1")])
        shows(browser, "#bookings tbody tr", "11.0000")
        assert browser.execute_script(state) == before
        listed = [
            link.text for link in browser.find_elements(By.CSS_SELECTOR, "#bookings td a bdi:first-child")
        ]
        assert [name for name in listed if name != "north"] == console.products("bookings")

        browser.find_element(By.CSS_SELECTOR, ".command button").click()
        browser.find_element(By.NAME, "find").clear()
        browser.find_element(By.NAME, "find").send_keys(webdriver.Keys.CONTROL, "v")
        pasted = browser.find_element(By.NAME, "find").get_property("value")
        assert pasted.startswith("fairfill close --product stuck --client north")
        assert pasted.endswith("--reason 'no more fills will come' --config recommended")

        page = browser.find_element(By.CSS_SELECTOR, "#bookings [type=number]")
        page.clear()
        page.send_keys("2\n")
        shows(browser, "#bookings .pager", "26 to 31 of 31")
        follow(browser, "Statement")
        shows(browser, "#clients", "north 1 waiting 31 booked")
        follow(browser, "All blocks")
        follow(browser, "First")
        browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    shows(browser, "#notices", "The console does not answer.")
    top, scrolled = browser.execute_script("return [lost.getBoundingClientRect().top, scrollY]")
    assert (top, scrolled > 300) == (0, True)
    assert not browser.find_element(By.ID, "status").is_displayed()


def test_every_figure_fits_a_phone_and_a_long_name_breaks_nothing_in_either_theme(browser):
    key = {"product": LONG, "client": LONG.lower(), "block_ref": LONG}
    fee = [{"type": "fee", "basis": "quantity", "rate": "1"}]
    events = [
        order({LONG: 3_000_000, "b": 4}, order_id=LONG, currency="USD", charges=fee, entered_by=LONG, **key),
        fill(LONG, 3_000_000, "6010.25", **key),
        fill("x2", 4, "6011", **key),
        fill("c1", 4, "6012", kind="CORRECT", ref_exec_id="x2", **key),
    ]
    console = Console()
    console.send(LONG, events)
    console.send(LONG, HALF, idle_minutes=300)
    explained = [Page(events, "--account", LONG, *flags) for flags in ((), ("--hide-others", "--with-text"))]
    off_screen = """return [...document.querySelectorAll("td, dd, h1, h2, p, a, bdi, code, text")]
        .filter((each) => each.getBoundingClientRect().right > innerWidth).map((each) => each.outerHTML)"""
    with behind_a_path(console) as url:
        paths = ("", "?find=www", "statement", f"account?client={LONG.lower()}&account={LONG}")
        addresses = [url + path for path in paths]
        addresses += (f"data:text/html,{quote(page.html)}" for page in explained)
        for address in addresses:
            browser.get(address)
            for width, scheme, paper in (
                (390, "dark", "rgb(18, 24, 31)"),
                (1280, "light", "rgb(255, 255, 255)"),
            ):
                show_on(browser, width, scheme)
                assert browser.execute_script(off_screen) == []
                assert (
                    browser.execute_script("return getComputedStyle(document.body).backgroundColor") == paper
                )


def test_it_does_not_start_on_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = CliRunner().invoke(main, ["console", "--port", str(taken.getsockname()[1])])
    assert (done.exit_code, "Address already in use" in done.stderr) == (2, True)
