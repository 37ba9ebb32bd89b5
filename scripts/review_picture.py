"""Make docs/images/review.png from the demo: python -m scripts.review_picture. It needs Chromium on the PATH."""

import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parent.parent / "docs/images/review.png"
TSCLEAN = [sys.executable, "-m", "tsclean"]


def screenshot(address: str) -> bytes:
    """The page of the largest dead meter in the queue, down to the foot of its chart."""
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1180, "height": 1000}, device_scale_factor=1.5)
        page.goto(f"{address}queue?kind=zero_run")
        page.locator("[data-open]").first.click()
        page.wait_for_selector("#response .point")
        foot = page.evaluate("document.querySelector('.with-sidebar').getBoundingClientRect().bottom")
        return page.screenshot(clip={"x": 0, "y": 0, "width": 1180, "height": foot})


def main() -> None:
    with TemporaryDirectory() as folder:
        subprocess.run([*TSCLEAN, "demo", f"{folder}/demo"], check=True, stdout=subprocess.DEVNULL)
        command = [*TSCLEAN, "review", f"{folder}/demo/published", "--port", "0", "--reviewer", "demo"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                picture = screenshot(re.findall(r"http://\S+", server.stdout.readline())[0])
            finally:
                server.terminate()
    # A palette makes the file a third of the size.
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    Image.open(BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 2).save(
        PICTURE, optimize=True
    )


if __name__ == "__main__":
    main()
