"""Renew the output and pictures of docs/tutorial.md: python -m scripts.tutorial. It needs Chromium on the PATH."""

import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from scripts.before_after import draw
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
        draw(days.query("series_id == 'Harbour'").tail(260), audit, DOCS / "images/tutorial/harbour.png")
        photograph_app(folder / "published")
        after = run_examples(after, folder, variables)
    page.write_text(before + heading + after, encoding="utf-8")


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
            save(page, "table", "tutorial/queue.png")
            page.locator("tr", has_text="2024-10-23").locator("[data-open]").click()
            page.wait_for_load_state("networkidle")
            save(page, ".with-sidebar", "review.png")
        finally:
            server.terminate()


def save(page: Page, last_element: str, name: str) -> None:
    """Save the page down to the foot of an element. A palette makes the file a third of the size."""
    box = page.locator(last_element).first.bounding_box()
    picture = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 12})
    reduced = Image.open(BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 2)
    reduced.save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    main()
