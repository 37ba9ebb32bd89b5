"""The package as a stranger gets it: installed into a fresh environment, and used far from the checkout."""

import csv
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from uv import find_uv_bin

pytestmark = pytest.mark.wheel

CHECKOUT = Path(__file__).parent.parent
FACTORY = """
import tsclean.airflow
dag = tsclean.airflow.nightly_dag("demo/tsclean.toml")
print(tsclean.__file__, sorted(dag.task_ids))
"""


def run(*command, cwd, status=0, **settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "AIRFLOW"))}
    done = subprocess.run(command, cwd=cwd, env=inherited | settings, capture_output=True, text=True)
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source archive, so that it too is known to be complete."""
    folder = tmp_path_factory.mktemp("dist")
    run(find_uv_bin(), "build", "--out-dir", folder, cwd=CHECKOUT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path for path in (CHECKOUT / "tsclean").rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    assert shipped == {path.relative_to(CHECKOUT).as_posix() for path in files}
    assert "tsclean/py.typed" in shipped
    assert any(name.endswith(".html") for name in shipped)


def test_the_demo_runs_on_the_lowest_versions_that_are_allowed(wheel, tmp_path):
    programs = tmp_path / "environment/bin"
    install = find_uv_bin(), "pip", "install", "--python", programs / "python"
    run(find_uv_bin(), "venv", "--python", sys.executable, programs.parent, cwd=tmp_path)
    run(*install, "--resolution", "lowest-direct", "-r", CHECKOUT / "pyproject.toml", cwd=tmp_path)
    run(*install, "--no-deps", wheel, cwd=tmp_path)

    assert "was published" in run(programs / "tsclean", "demo", cwd=tmp_path).stdout
    run(programs / "tsclean", "verify", "demo/published", cwd=tmp_path)
    run(programs / "tsclean", "export", "demo/published", "--table", "series", "--out", "series.csv", cwd=tmp_path)
    with (tmp_path / "series.csv").open(encoding="utf-8-sig") as file:
        assert {(row["outcome"], row["held_back"]) for row in csv.DictReader(file)} == {("cleaned", "")}
    # An empty search path hides the system's time zone database, as on a bare image.
    check = "import zoneinfo, tsclean.review.web.standalone; zoneinfo.ZoneInfo('Europe/Berlin')"
    run(programs / "python", "-c", check, cwd=tmp_path, PYTHONTZPATH="")


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_works_alone_and_then_with_the_airflow_extra(origin, wheel, tmp_path):
    url = wheel.as_uri() if origin == "wheel" else f"git+{CHECKOUT.as_uri()}"
    programs = tmp_path / "environment/bin"
    install = find_uv_bin(), "pip", "install", "--python", programs / "python", "-c", CHECKOUT / "constraints.txt"
    run(find_uv_bin(), "venv", "--python", sys.executable, programs.parent, cwd=tmp_path)

    run(*install, f"tsclean @ {url}", cwd=tmp_path)
    assert "was published" in run(programs / "tsclean", "demo", cwd=tmp_path).stdout
    assert len(list(tmp_path.glob("demo/published/reports/*/report.html"))) == 1
    assert "pip install '.[airflow]'" in run(programs / "python", "-c", FACTORY, cwd=tmp_path, status=1).stderr

    run(*install, f"tsclean[airflow] @ {url}", cwd=tmp_path)
    home = {"AIRFLOW_HOME": str(tmp_path / "airflow")}
    built = run(programs / "python", "-c", FACTORY, cwd=tmp_path, **home).stdout.splitlines()[-1]
    assert built.startswith(str(programs.parent))
    assert built.endswith("['clean', 'plan', 'publish', 'validate']")
    listed = run(programs / "airflow", "plugins", "--output", "json", cwd=tmp_path, **home).stdout.splitlines()[-1]
    (plugin,) = [plugin for plugin in json.loads(listed) if plugin["name"] == "tsclean"]
    assert "airflow.plugins" in plugin["source"]
    assert plugin["external_views"]
