"""The real `tsclean review`, in a real Chromium."""

import re
import shutil
import subprocess
import sys
from datetime import timedelta

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert path, "These tests need Chromium on the PATH. On Debian: apt-get install chromium"
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def address(utility):
    command = [sys.executable, "-m", "tsclean", "review", utility.location, "--port", "0", "--reviewer", "ada"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
        finally:
            server.terminate()


@pytest.fixture
def page(chromium, address):
    """A page that fails its test on a console error, a dialog, or a request to anywhere but the app."""
    troubles = []
    page = chromium.new_page(base_url=address, viewport={"width": 1280, "height": 900})
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith(address) or troubles.append(request.url))
    yield page
    page.close()
    assert troubles == []


def drawn(page):
    expect(page.locator("#days .js-line").first).to_be_attached()
    expect(page.locator("#response .point").first).to_be_attached()


def test_from_the_queue_to_a_finding_to_the_feed(utility, page):
    page.goto("")
    page.get_by_role("link", name=re.compile(r"Review \d+ findings")).click()
    page.get_by_label("Series", exact=True).fill("north")
    page.keyboard.press("Enter")
    page.wait_for_url("**/queue?series=north*")
    page.get_by_role("link", name=str(utility.SPIKE)).click()
    drawn(page)

    page.get_by_label("Enter a value").check()
    page.get_by_label("Value", exact=True).fill("4321.5")
    page.get_by_label("Reason").fill("The billing system has this total.")
    page.get_by_role("button", name="Record decision").click()
    expect(page.get_by_role("status")).to_contain_text("1 day set to your value")
    assert utility.fed("north", utility.SPIKE).quality == "estimated"

    utility.run()
    fed = utility.fed("north", utility.SPIKE)
    assert (fed.load, fed.quality) == (4321.5, "edited")
    logged = pd.read_parquet(utility.location / "feed/audit.parquet").query("kind == 'decision'")
    assert re.fullmatch(r"ada entered a value on .*: The billing system has this total\.", logged.reason.item())
    page.reload()
    expect(page.get_by_text("In the feed", exact=True)).to_be_visible()
    drawn(page)


def test_the_queue_can_be_reviewed_by_keyboard_alone(utility, page):
    def type_and_go(keys):
        with page.expect_navigation():
            page.keyboard.type(keys)

    page.goto("queue")
    before = page.locator("tr[data-row]").count()
    page.keyboard.type("jxjjxk")
    expect(page.get_by_text("2 selected")).to_be_visible()
    type_and_go("aBoth are plain faults.\n")
    expect(page.locator("tr[data-row]")).to_have_count(before - 2)

    type_and_go("jo")
    first = page.url
    type_and_go("rThe plant did run.\n")
    type_and_go("n")
    assert page.url != first
    type_and_go("q")
    page.keyboard.press("X")
    type_and_go("aAll seen.\n")
    expect(page.get_by_text("Nothing to review")).to_be_visible()

    page.get_by_role("button", name="Publish now").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Reviewers’ decisions Published")
    (kept,) = [row for row in utility.decisions() if row["choice"] == "keep_raw"]
    assert (kept["reason"], utility.fed(kept["series_id"], kept["date"]).load) == (
        "The plant did run.",
        kept["raw_load"],
    )
    assert {row["series_id"] for row in utility.decisions()} == set(utility.NAMES)


def test_zooming_picks_the_range_to_mark_and_a_click_opens_a_day(utility, page):
    page.goto("series?id=north")
    drawn(page)
    area = page.locator("#days .nsewdrag").first.bounding_box()
    middle = area["y"] + area["height"] / 2
    page.mouse.move(area["x"] + 0.50 * area["width"], middle)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.55 * area["width"], middle, steps=5)
    page.mouse.up()
    expect(page.get_by_label("From")).to_have_value(re.compile("2023-07-"))
    page.get_by_label("Reason").fill("A heat wave.")
    page.get_by_role("button", name="Record").click()
    expect(page.get_by_role("status")).to_contain_text(re.compile(r"2\d days marked as a real event"))
    assert abs(utility.decisions()[0]["date"] - (utility.START + timedelta(209))) <= timedelta(2)

    drawn(page)
    page.locator("#days .nsewdrag").first.click(position={"x": area["width"] / 2, "y": 100}, force=True)
    page.wait_for_url(re.compile(r"day\?series=north&date=2023-07-2"))


def test_names_stay_text_and_every_page_fits_a_phone(utility, page):
    page.set_viewport_size({"width": 375, "height": 700})
    script = utility.HOSTILE[0]
    page.goto("fleet")
    page.get_by_role("link", name=script).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(script)
    run = utility.store.runs()[0].run_id
    day = f"day?series=../x&date={utility.spike_of('../x')}"
    for path in (page.url, "", "queue", "fleet", "decisions", "runs", day, f"run?id={run}", f"report?run={run}"):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
