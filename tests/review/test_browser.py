"""The real `tsclean review`, in a real Chromium."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from tsclean.demo.fleet import generate_fleet
from tsclean.pipeline.night import run_night
from tsclean.store import Store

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


@contextmanager
def reviewing(chromium, location):
    """A page of the app that fails its test on a console error, a dialog, or a request to anywhere else."""
    command = [sys.executable, "-m", "tsclean", "review", location, "--port", "0", "--reviewer", "ada"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address, troubles = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0], []
            page = chromium.new_page(base_url=address, viewport={"width": 1280, "height": 900})
            page.set_default_timeout(60_000)
            page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
            page.on("pageerror", lambda error: troubles.append(error))
            page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda request: request.url.startswith(address) or troubles.append(request.url))
            yield page
            page.close()
        finally:
            server.terminate()
    assert troubles == []


@pytest.fixture
def page(chromium, utility):
    with reviewing(chromium, utility.location) as page:
        yield page


@contextmanager
def going_to_a_page(page):
    """Wait until the page has loaded and is drawn. Its text can show before its script runs, or `autofocus` acts."""
    with page.expect_navigation():
        yield
    page.evaluate("new Promise(requestAnimationFrame)")


def type_and_go(page, keys):
    with going_to_a_page(page):
        page.keyboard.type(keys)


def click_and_go(page, element):
    with going_to_a_page(page):
        element.click()


def drawn(page):
    expect(page.locator("#days .js-line").first).to_be_attached()
    expect(page.locator("#response .point").first).to_be_attached()


def test_from_the_queue_to_a_finding_to_the_feed(utility, page):
    page.goto("")
    click_and_go(page, page.get_by_role("link", name="Queue"))
    click_and_go(page, page.get_by_role("link", name="Sure repairs"))
    page.get_by_label("Series", exact=True).fill("north")
    type_and_go(page, "\n")
    expect(page).to_have_url(re.compile(r"/queue\?.*series=north"))
    click_and_go(page, page.get_by_role("link", name=str(utility.SPIKE)))
    drawn(page)

    page.get_by_label("Enter a value").check()
    page.get_by_label("Value", exact=True).fill("721.5")
    page.get_by_label("Reason", exact=True).fill("The billing system has this total.")
    click_and_go(page, page.get_by_role("button", name="Record decision"))
    expect(page.get_by_role("status")).to_contain_text("1 day set to your value")
    assert utility.fed("north", utility.SPIKE).quality == "estimated"

    utility.run()
    fed = utility.fed("north", utility.SPIKE)
    assert (fed.load, fed.quality) == (721.5, "edited")
    logged = pd.read_parquet(utility.location / "feed/audit.parquet").query("kind == 'decision'")
    assert re.fullmatch(r"ada entered a value on .*: The billing system has this total\.", logged.reason.item())
    page.goto(f"day?series=north&date={utility.SPIKE}")
    expect(page.get_by_text("In the feed", exact=True)).to_be_visible()
    drawn(page)


def test_a_night_of_incidents_takes_one_decision_each_by_keyboard_alone(chromium, tmp_path):
    fleet = generate_fleet(series=8, days=600, start=date(2022, 1, 1), faults=False)
    real = 1000 * fleet.load / fleet.load.mean(axis=1, keepdims=True)
    delivery, transfer, storm, spike = slice(590, 592), slice(555, 567), slice(576, 580), 584
    moved = 0.3 * real[0, transfer]
    real[0, transfer] -= moved
    real[1, transfer] += moved
    real[2:, storm] *= 1 - np.outer([0.6, 0.5, 0.55, 0.35, 0.45, 0.3], [1, 0.8, 0.5, 0.3])
    read = real.copy()
    read[:, delivery] *= 2
    read[7, spike] *= 6.3
    keys = {"series_id": np.repeat(fleet.ids, 600), "date": np.tile(fleet.dates.date, 8)}
    pd.DataFrame(keys | {"load_kwh": read.ravel()}).to_parquet(tmp_path / "load.parquet")
    pd.DataFrame(keys | {"temperature": fleet.temperature.ravel()}).to_parquet(tmp_path / "temperature.parquet")
    (tmp_path / "job.toml").write_text(
        'store = "published"\n[load]\npath = "load.parquet"\n[temperature]\npath = "temperature.parquet"\n'
        '[cleaning]\nholidays = "US"\n[night]\nworkers = 0\n'
    )
    for night in (540, 599):
        run_night(tmp_path / "job.toml", date=fleet.dates[night].date())

    keys_for = {"Bad delivery": "f0.5\tSent twice.\n", "Load transfer": "rSwitched.\n", "Real event": "eA storm.\n"}
    with reviewing(chromium, tmp_path / "published") as page:
        page.goto("")
        type_and_go(page, "2")
        type_and_go(page, "jo")
        while keys_for:
            name = page.get_by_role("heading", level=1).inner_text().partition(":")[0]
            expect(
                page.locator("#partners .js-line" if name == "Load transfer" else "#neighbours .js-line").first
            ).to_be_attached()
            *fields, reason = keys_for.pop(name).split("\t")
            for keys in fields:  # the way to the reason leads over "Applies to"
                page.keyboard.type(keys)
                page.keyboard.press("Tab")
                page.keyboard.press("Tab")
            type_and_go(page, reason)
        for keys in ("2", "t", "jo", "mA fault of the meter.\n", "P"):
            type_and_go(page, keys)
        expect(page.get_by_role("heading", level=1)).to_contain_text("Reviewers’ decisions Published")

    decisions = Store.open(tmp_path / "published").decisions.history().to_pandas()
    assert sorted(decisions.groupby("decision_id").choice.first()) == ["estimate", "event", "factor", "keep_raw"]
    feed = pd.read_parquet(tmp_path / "published/feed/cleaned.parquet")
    load, quality, event = (
        feed.pivot(index="series_id", columns="date", values=name).loc[fleet.ids].to_numpy(copy=True)
        for name in ("load", "quality", "event")
    )
    assert load[7, spike] == pytest.approx(real[7, spike], rel=0.15)  # an estimate, some standard errors from the truth
    load[7, spike] = real[7, spike]
    np.testing.assert_array_equal(load[:, 541:], real[:, 541:])
    assert (set(quality[:, delivery].ravel()), quality[7, spike]) == ({"edited"}, "estimated")
    assert (set(quality[:2, transfer].ravel()), event[2:, storm.start].all()) == ({"actual"}, True)


def test_a_file_of_values_is_previewed_and_a_slip_in_it_questioned(utility, page, tmp_path):
    sound = round(utility.fed("north", utility.DEAD).load)
    (tmp_path / "billing.csv").write_text(
        f"date,kWh\n{utility.DEAD},{sound}\n{utility.DEAD + timedelta(4)},{sound}00\n"
    )
    page.goto(f"day?series=north&date={utility.DEAD + timedelta(1)}")
    page.keyboard.type("p")
    page.get_by_label("Or a CSV file").set_input_files(tmp_path / "billing.csv")
    expect(page.locator("textarea")).to_have_value(re.compile("^date,kWh"))
    page.get_by_label("Reason code").select_option("BILL")
    click_and_go(page, page.get_by_role("button", name="Record decision"))
    expect(page.get_by_role("alert")).to_contain_text("times the expected")

    type_and_go(page, "b")
    expect(page.locator("textarea")).to_have_value(re.compile("^date,kWh"))
    page.locator("textarea").fill(f"{sound}\n{sound + 1}")
    with going_to_a_page(page):
        page.keyboard.press("Control+Enter")
    expect(page.get_by_role("button", name="Record 2 values")).to_be_focused()
    assert not utility.decisions()
    type_and_go(page, "\n")
    assert [(row["value"], row["reason_code"]) for row in utility.decisions()] == [(sound, "BILL"), (sound + 1, "BILL")]


def test_the_queue_can_be_reviewed_in_bulk_by_keyboard_alone(utility, page):
    page.goto("queue?show=all&sort=energy")
    before = page.locator("tr[data-row]").count()
    page.keyboard.type("jxjjxk")
    expect(page.get_by_text("2 selected")).to_be_visible()
    type_and_go(page, "aBoth are plain faults.\n")
    expect(page.locator("tr[data-row]")).to_have_count(before - 2)

    type_and_go(page, "jo")
    first = page.url
    type_and_go(page, "rThe plant did run.\n")
    expect(page.get_by_role("heading", level=1)).to_have_text("Is this what you mean?")
    type_and_go(page, "y")
    assert not page.url.startswith(first.partition("&queue")[0])
    type_and_go(page, "q")
    page.keyboard.press("X")
    type_and_go(page, "aAll seen.\n")
    expect(page.get_by_text("Nothing to review")).to_be_visible()

    click_and_go(page, page.get_by_role("button", name="Publish now"))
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
    page.get_by_label("Reason", exact=True).fill("A heat wave.")
    click_and_go(page, page.get_by_role("button", name="Record"))
    expect(page.get_by_role("status")).to_contain_text(re.compile(r"2\d days marked as a real event"))
    assert abs(utility.decisions()[0]["date"] - (utility.START + timedelta(209))) <= timedelta(2)

    drawn(page)
    page.locator("#days .nsewdrag").first.click(position={"x": area["width"] / 2, "y": 100}, force=True)
    page.wait_for_url(re.compile(r"day\?series=north&date=2023-07-2"))


def test_names_stay_text_and_every_page_fits_a_phone(utility, page):
    page.set_viewport_size({"width": 375, "height": 700})
    script = utility.HOSTILE[0]
    page.goto("fleet")
    click_and_go(page, page.get_by_role("link", name=script))
    expect(page.get_by_role("heading", level=1)).to_contain_text(script)
    run = utility.store.runs()[0].run_id
    day = f"day?series=../x&date={utility.spike_of('../x')}"
    for path in (
        page.url,
        "",
        "queue?show=all",
        "fleet",
        "decisions",
        "runs",
        "period?first=2023-01-01",
        day,
        f"run?id={run}",
        f"report?run={run}",
    ):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
