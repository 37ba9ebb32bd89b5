"""The docs' examples run and print what they show, every link has a target, and the reference is that of the code.

Pages that need the demo or the command line are marked `exhaustive`: `pytest tests/test_docs.py -m ""` runs them all.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from scripts.examples import BLOCK, run_examples
from tsclean.cli import main

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text())]


def named(page):
    return str(page.relative_to(ROOT))


def needs_arrays_only(page):
    return all(
        block["language"] == "python" and re.search(r"from tsclean(\.methods import| import arima)", block["code"])
        for block in BLOCK.finditer(page.read_text())
    )


def without_numbers(text):
    """Times, digests and the last digits of estimates differ between machines, and so does the padding around them."""
    return [re.sub(r"[0-9a-f]{64}|\d[\d,.]*", "0", " ".join(line.split())) for line in text.splitlines()]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    with pytest.raises(SystemExit) as ended:
        main(["demo", str(folder)])
    assert not ended.value.code
    return folder


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if needs_arrays_only(page) else pytest.mark.exhaustive) for page in WITH_EXAMPLES],
    ids=named,
)
def test_examples_run_and_print_what_they_show(page, tmp_path, request):
    matplotlib.use("agg")
    text = page.read_text()
    shutil.copytree(ROOT / "docs/examples", tmp_path / "examples")
    if any("demo/" in block["code"] for block in BLOCK.finditer(text)):
        shutil.copytree(request.getfixturevalue("demo"), tmp_path / "demo")
    folder = tmp_path / "examples/tutorial" if "docs/examples/tutorial" in text else tmp_path
    assert without_numbers(run_examples(text, folder, {})) == without_numbers(text)


def test_a_command_that_fails_fails_its_page(tmp_path):
    with pytest.raises(RuntimeError, match="exited with 2"):
        run_examples("```sh\ntsclean run absent.toml\n```\n", tmp_path, {})


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_is_current(tmp_path):
    subprocess.run([sys.executable, "-m", "scripts.reference", tmp_path], cwd=ROOT, check=True)
    written, committed = (
        {page.name: page.read_text() for page in folder.glob("*.md")} for folder in (tmp_path, ROOT / "docs/reference")
    )
    assert committed == written, "Run `make reference`."


def test_the_architecture_names_paths_that_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (ROOT / "docs/architecture.md").read_text())
    assert paths
    assert [path for path in paths if not (ROOT / path).exists() and not (ROOT / "tsclean" / path).exists()] == []
