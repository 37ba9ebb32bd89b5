"""Rules about the package's tree that keep it easy to find one's way in."""

import ast
from collections import Counter
from pathlib import Path

import tsclean

MODULES = [path for path in Path(tsclean.__file__).parent.rglob("*.py") if not path.name.startswith("__")]
MAX_MODULES = 15


def test_no_folder_holds_too_many_modules():
    assert [folder for folder, count in Counter(path.parent for path in MODULES).items() if count > MAX_MODULES] == []


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
