"""What users may rely on. promises.txt only grows: `python -m tests.test_promises` adds what is new to it."""

import dataclasses
import inspect
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel
from typer.main import get_command

from tsclean import tables, vocabulary
from tsclean.alerts import Alert, AlertKind
from tsclean.cli import app
from tsclean.config import Config
from tsclean.review.web import create_app
from tsclean.store import RunRecord
from tsclean.store.decisions import DECISIONS

PROMISES = Path(__file__).with_name("promises.txt")
WORKINGS = {"likelihood", "profile", "trace", "lost", "sizes", "longest_lag", "is_seasonal", "of", "vector"}
"""Members that the engine's modules share with each other and with the methods. They are not promised."""


def arguments(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        needed = " required" if each.default is each.empty and "VAR" not in each.kind.name else ""
        if each.name != "self":
            yield f"argument {name}({each.name}){place}{needed}"


def python_names():
    for module in map(import_module, ("tsclean", "tsclean.methods", "tsclean.arima", "tsclean.airflow")):
        for name in module.__all__:
            thing, name = getattr(module, name), f"{module.__name__}.{name}"
            yield f"name {name}"
            if inspect.isfunction(thing):
                yield from arguments(name, thing)
                continue
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            for member in {*fields, *vars(thing)}:
                if not member.startswith("_") and member not in WORKINGS:
                    yield f"name {name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)) or inspect.ismethod(method):
                        yield from arguments(f"{name}.{member}", method)


def commands():
    for name, command in get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"command {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def settings(section=Config, prefix=""):
    for name, field in section.model_fields.items():
        name = field.alias or name
        yield f"setting {prefix}{name}"
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from settings(kind, f"{prefix}{name}.")


def data():
    schemas = {"cleaned": tables.CLEANED, "audit": tables.AUDIT, "series": tables.SERIES, "decisions": DECISIONS}
    schemas |= {"intervals": tables.INTERVALS, "interval_audit": tables.INTERVAL_AUDIT}
    for name, schema in schemas.items():
        yield from (f"column {name}.{field.name} {field.type}" for field in schema)
    yield from (f"column runs.{name}" for name in RunRecord.model_fields)
    for words in (vocabulary.Method, vocabulary.Quality, vocabulary.Action, vocabulary.Kind, vocabulary.Outcome):
        yield from (f"word {words.__name__.lower()} {word}" for word in words)
    yield from (f"word alert {kind}" for kind in AlertKind)
    yield from (f"column alerts.{name}" for name in Alert.model_fields)
    for route in create_app(None, lambda: None, None).routes:
        yield from (f"route {method} {route.path}" for method in route.methods)


def imports():
    """Names outside the documented API that programs may already import, and that must stay importable."""
    for line in PROMISES.read_text().splitlines():
        if line.startswith("import "):
            _, module, name = line.split()
            if hasattr(import_module(module), name):
                yield line


def surface():
    return {*python_names(), *imports(), *commands(), *settings(), *data()}


def test_promises_are_kept_and_listed(tmp_path):
    program = "from tests.test_promises import surface; print(*surface(), sep='\\n')"
    environment = os.environ | {"AIRFLOW_HOME": str(tmp_path)}  # importing Airflow writes there
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=environment, cwd=PROMISES.parent.parent
    )
    assert done.returncode == 0, done.stderr
    offered, promised = set(done.stdout.splitlines()), set(PROMISES.read_text().splitlines())
    assert sorted(promised - offered) == [], "users' programs rely on these"
    assert sorted(offered - promised) == [], "these would become promises: hide them, or add them to promises.txt"


if __name__ == "__main__":
    promised = set(PROMISES.read_text().splitlines()) if PROMISES.exists() else set()
    PROMISES.write_text("".join(f"{line}\n" for line in sorted(promised | surface())))
