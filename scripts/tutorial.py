"""Renew the tutorial's output, and its and the README's pictures: python -m scripts.tutorial

It needs Chromium on the PATH.
"""

import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from matplotlib import dates, pyplot
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from scripts.examples import run_examples

DOCS = Path(__file__).parent.parent / "docs"
WIDTH = 1180


def main() -> None:
    page = DOCS / "tutorial.md"
    # The pictures of the app are taken before the tutorial's decision.
    before, heading, after = page.read_text(encoding="utf-8").partition("## 5. Review")
    with TemporaryDirectory() as scratch:
        folder = shutil.copytree(DOCS / "examples/tutorial", Path(scratch, "tutorial"))
        variables: dict[str, object] = {}
        before = run_examples(before, folder, variables)
        days, audit = (pd.read_parquet(folder / f"cleaned/{name}.parquet") for name in ("cleaned", "audit"))
        draw(days.query("series_id == 'Harbour'").tail(260), audit, DOCS / "images/before-after.png")
        photograph_app(folder / "published")
        after = run_examples(after, folder, variables)
    page.write_text(before + heading + after, encoding="utf-8")


def draw(days: pd.DataFrame, audit: pd.DataFrame, picture: Path) -> None:
    """Draw some days of one series as read, with the kind of each finding, and as cleaned."""
    found = audit.merge(days[["series_id", "date"]]).astype({"date": "datetime64[s]"})
    estimated, top = days[days["quality"] == "estimated"], 1.35 * days["load"].max()

    figure, (before, after) = pyplot.subplots(2, sharex=True, sharey=True, figsize=(9, 3.6), layout="constrained")
    before.plot(days["date"], days["raw_load"].clip(0, top), color="#666", linewidth=0.9)
    starts = found[(found["date"].diff().dt.days != 1) | (found["kind"] != found["kind"].shift())]
    for finding in starts.itertuples():
        before.axvline(finding.date, color="#b3261e", alpha=0.15, linewidth=5, zorder=0)
        label = f"  {finding.kind.replace('_', ' ')}"
        before.text(finding.date, 0.92, label, color="#b3261e", fontsize=9, transform=before.get_xaxis_transform())
    after.plot(days["date"], days["load"], color="#35618f", linewidth=0.9)
    hottest = days.loc[days["temperature"].idxmax()]
    after.text(hottest["date"], 1.08 * days["load"].max(), "heat wave, kept", color="#35618f", fontsize=9, ha="center")
    after.vlines(estimated["date"], estimated["lower"], estimated["upper"], color="#f0b46c")
    after.plot(
        estimated["date"], estimated["load"], "o", color="#d9770b", markersize=2.5, label="estimate, 95% interval"
    )
    after.set_ylim(0, top)
    after.legend(frameon=False, loc="lower right")
    after.xaxis.set_major_formatter(dates.ConciseDateFormatter(after.xaxis.get_major_locator()))
    for panel, title in ((before, "As read (generated load)"), (after, "Cleaned")):
        panel.set_title(title, loc="left", fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(picture, dpi=130)


def photograph_app(store: Path) -> None:
    command = [sys.executable, "-m", "tsclean", "review", store, "--port", "0", "--reviewer", "ana"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            address = re.findall(r"http://\S+", server.stdout.readline())[0]
            quiet = ["--disable-background-networking"]
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
            page = browser.new_page(viewport={"width": WIDTH, "height": 1000}, device_scale_factor=1.5)
            page.goto(f"{address}queue")
            page.get_by_role("link", name="Sure repairs").click()
            page.wait_for_load_state("networkidle")
            save(page, "table", "queue.png")
            page.locator("tr", has_text="2024-10-23").locator("[data-open]").click()
            page.wait_for_load_state("networkidle")
            save(page, ".with-sidebar", "review.png")
        finally:
            server.terminate()


def save(page: Page, last_element: str, name: str) -> None:
    """Save the page down to the foot of an element. A palette makes the file a third of the size."""
    box = page.locator(last_element).first.bounding_box()
    picture = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 4})
    reduced = Image.open(BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 2)
    reduced.save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    main()
