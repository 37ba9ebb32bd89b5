"""Every `python` and `sh` block of the docs runs, and every link has a target.

Pages that need the demo or the command line are marked `exhaustive`: `pytest tests/test_docs.py -m ""` runs them all.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tsclean.cli import main
from tsclean.settings import CleaningSettings

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text())]
ARRAYS_ONLY = [
    page
    for page in WITH_EXAMPLES
    if all(
        language == "python" and re.search(r"from tsclean(\.methods import| import arima)", code) and "demo" not in code
        for language, code in BLOCK.findall(page.read_text())
    )
]


def named(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    with pytest.raises(SystemExit) as ended:
        main(["demo", str(folder / "demo")])
    assert not ended.value.code
    shutil.copytree(ROOT / "docs/examples", folder / "examples")
    return folder


@pytest.mark.parametrize("page", ARRAYS_ONLY, ids=named)
def test_examples_of_the_methods_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "\n".join(code for _, code in BLOCK.findall(page.read_text()))
    exec(compile(program, named(page), "exec"), {"__name__": "__main__"})


@pytest.mark.exhaustive
@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page not in ARRAYS_ONLY], ids=named)
def test_examples_run(page, scratch, cli, monkeypatch):
    monkeypatch.chdir(scratch)
    blocks = BLOCK.findall(page.read_text())
    for line in "".join(code for language, code in blocks if language == "sh").replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "tsclean", f"fence this as `console`: {line}"
            ended = cli(*words[1:])
            assert ended.code == 0, f"{line}\n{ended.err}"
    if program := "\n".join(code for language, code in blocks if language == "python"):
        (scratch / "example.py").write_text(program)
        environment = os.environ | {"AIRFLOW_HOME": str(scratch / "airflow-home"), "MPLBACKEND": "agg"}
        done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_setting_is_described():
    page = (ROOT / "docs/settings.md").read_text()
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == list(CleaningSettings.model_fields)
