import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_image_installs_each_auth_manager_that_the_docs_recommend():
    recommended = re.search(r"switch to the (\w+) or (\w+) auth manager", (ROOT / "docs/deployment.md").read_text())
    installed = re.findall(r"apache-airflow-providers-(\w+)", (ROOT / "Dockerfile").read_text())
    assert {name.lower() for name in recommended.groups()} <= set(installed)
