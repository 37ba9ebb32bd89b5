"""Write docs/reference/ from the commands' help, the config's fields and the docstrings: python -m scripts.reference"""

import dataclasses
import inspect
import json
import os
import re
import sys
from datetime import date
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from typer.main import get_command

from tsclean import cli, config, settings, sources

FOLDER = Path(__file__).parent.parent / "docs/reference"
NOTICE = "<!-- Written by `python -m scripts.reference`. Change the code, and run that again. -->"
PACKAGES = {
    "tsclean": "[Python and notebooks](../python.md) has examples.",
    "tsclean.airflow": "[Deployment](../deployment.md#your-own-airflow) has an example.",
    "tsclean.methods": "[The published methods](../methods/README.md) explains each one.",
    "tsclean.arima": "[The ARIMA engine](../engine.md) has an example.",
}
SECTIONS = (
    ("Every source", sources.Source, "Keys of `[load]`, `[temperature]`, `[series]` and `[regressors]`."),
    ("Sources with dates", sources.DatedSource, "Keys of all but `[series]`. The load's `timezone` serves all."),
    ("`[load]`", sources.LoadSource, "[Inputs](../inputs.md#options) says what is assumed without each key."),
    ("`[temperature]`", sources.TemperatureSource, ""),
    (
        "`[series]`",
        sources.SeriesSource,
        "See [the series table](../inputs.md#stations-a-series-table-and-regressors).",
    ),
    ("`[regressors]`", sources.RegressorSource, ""),
    ("`[cleaning]`", settings.CleaningSettings, "See [Choosing settings](../settings.md)."),
    ("An entry of `changes`", settings.DeclaredChange, "See [declared changes](../settings.md#declared-changes)."),
    ("`[night]`", config.NightSettings, "See [The nightly run](../nightly.md)."),
    ("`[gate]`", config.GateSettings, "See [The quality gate](../gate.md)."),
    ("`[feed]`", config.FeedSettings, "See [the feed's layouts](../feed.md#layouts)."),
    ("`[review]`", config.ReviewSettings, "See [reason codes](../review.md#reason-codes)."),
)
TYPE_WORDS = {str: "text", int: "integer", float: "number", bool: "`true`, `false`", date: "date", tuple: "list"}
BOUND_WORDS = {"ge": "from", "gt": "above", "le": "to", "lt": "below"}
LINE_LENGTH = 88


def table(headings, rows):
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in [headings, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]]) if rows else ""


def page(*paragraphs):
    return "\n\n".join(filter(None, [NOTICE, *paragraphs])) + "\n"


def commands_page():
    commands = get_command(cli.app).commands
    shared = [row for row in option_rows(commands["clean"]) if row in option_rows(commands["evaluate"])]
    paragraphs = []
    for name, command in commands.items():
        arguments = [each.metavar or each.name.upper() for each in command.params if each.param_type_name == "argument"]
        rows = option_rows(command)
        cleans = all(row in rows for row in shared)
        paragraphs += [
            f"## {name}",
            f"```console\n$ tsclean {' '.join([name, *arguments])}\n```",
            inspect.cleandoc(command.help) + cleans * " It also takes the [shared options](#shared-options).",
            table(("Argument", "Meaning"), [row for row in rows if not (cleans and row in shared)]),
        ]
    return page(
        "# Commands",
        "`tsclean COMMAND --help` prints the same. The exit code is 0 when the work is done, 1 when it failed or was "
        "refused, and 2 for bad input. [Operations](../operations.md#watching-a-job) has the codes for alerts.",
        *paragraphs,
        "## Shared options",
        "These say what `clean` and `evaluate` read, and how they clean it. [Config](config.md) has their defaults.",
        table(("Argument", "Meaning"), shared),
    )


def option_rows(command):
    rows = []
    for each in command.params:
        meaning = (each.help or "").replace("*", r"\*")
        if each.param_type_name == "argument":
            usage = each.metavar or each.name.upper()
        elif each.is_flag:
            usage = ", ".join([*each.opts, *each.secondary_opts])
        else:
            usage = f"{each.opts[0]} {each.metavar or each.name.upper()}"
            meaning += " Required." if each.required else ""
        if each.default not in (None, "", ()) and not isinstance(each.default, bool):
            meaning += f" Default: `{each.default}`."
        if not each.hidden:
            rows.append((f"`{usage}`", meaning))
    return rows


def config_page():
    paragraphs = []
    for title, section, note in SECTIONS:
        rows = [
            (f"`{name}`", values_of(field), default_of(field), (field.description or "").replace("*", r"\*"))
            for name, field in section.model_fields.items()
            if name not in section.__base__.model_fields
        ]
        paragraphs += [f"## {title}", note, table(("Key", "Values", "Default", "Meaning"), rows)]
    store = config.Config.model_fields["store"]
    return page(
        "# Config",
        "A nightly job is a TOML file, like [the tutorial's](../tutorial.md#3-make-it-a-nightly-job). Only `store` and "
        "the `path` of `[load]` are needed. Paths are relative to the file, and an unknown key is an error.",
        table(("Key", "Values", "Default", "Meaning"), [("`store`", "text", "required", store.description)]),
        *paragraphs,
    )


def values_of(field):
    bounds = [
        f" {word} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, word in BOUND_WORDS.items()
        if hasattr(rule, name)
    ]
    return type_in_words(field.annotation) + "".join(bounds)


def type_in_words(kind):
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return type_in_words(parts[0])
    if origin in (Union, UnionType):
        return " or ".join(type_in_words(part) for part in parts if part is not NoneType)
    if origin is Literal or (inspect.isclass(kind) and issubclass(kind, Enum)):
        return ", ".join(f"`{choice}`" for choice in parts or kind)
    return "table" if origin is dict else TYPE_WORDS[origin or kind]


def default_of(field):
    if field.is_required():
        return "required"
    return "" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"


def api_page():
    paragraphs = []
    for package, note in PACKAGES.items():
        module = import_module(package)
        paragraphs += [f"## {package}", note]
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            thing = getattr(module, name)
            paragraphs += [f"### {name}", *(class_entry(thing) if inspect.isclass(thing) else function_entry(thing))]
    return page(
        "# Python API",
        "The public names of each package. Their types are in the code, where an editor shows them.",
        *paragraphs,
    )


def function_entry(function):
    return f"```text\n{call(function.__name__, function)}\n```", docstring(function)


def class_entry(kind):
    if issubclass(kind, Enum):
        return docstring(kind), "Its values are " + ", ".join(f"`{each.value}`" for each in kind) + "."
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    fields = [name for name in getattr(kind, "_fields", fields) if not name.startswith("_")]
    source = inspect.getsource(kind)
    described = dict(re.findall(r'^    (\w+): .*\n    """([^"]+)"""', source, re.MULTILINE))
    rows = [(f"`{name}`", " ".join(described.get(name, "").split())) for name in fields if name in described]
    for name, member in vars(kind).items():
        is_attribute = isinstance(member, property | cached_property)
        if not name.startswith("_") and name not in fields and (is_attribute or inspect.isroutine(member)):
            usage = name if is_attribute else call(name, getattr(kind, name), wrap=False)
            rows.append((f"`{usage}`", " ".join((inspect.getdoc(getattr(kind, name)) or "").split())))
    constructor = call(kind.__name__, kind) if fields or "__init__" in vars(kind) else ""
    return constructor and f"```text\n{constructor}\n```", docstring(kind), table(("Member", "Meaning"), rows)


def call(name, function, wrap=True):
    """The function's name and parameters, without annotations."""
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty, default=plain(each.default))
        for each in signature.parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    text = name + str(signature.replace(parameters=bare, return_annotation=signature.empty))
    lines = [""]
    for part in re.split(r"(?<=,) ", text):
        if wrap and len(lines[-1]) + len(part) > LINE_LENGTH:
            lines.append("   ")
        lines[-1] += f" {part}"
    return "\n".join(lines).strip()


def plain(default):
    if isinstance(default, tuple) and type(default) is tuple:
        return tuple(map(plain, default))
    return default.value if isinstance(default, Enum) else default


def docstring(thing):
    """The docstring as Markdown: the entries of a section such as `Args:` become a list."""
    text = inspect.getdoc(thing) or ""
    if text.startswith(f"{getattr(thing, '__name__', '')}("):  # a dataclass without a docstring gets its signature
        return ""

    def as_list(section):
        entries = re.split(r"\n    (?=\S)", "\n" + section[2].rstrip())[1:]
        items = [re.sub(r"^([\w*, ]+): ", r"`\1`: ", " ".join(entry.split())) for entry in entries]
        return f"{section[1]}:\n\n" * (section[1] != "Args") + "".join(f"- {item}\n" for item in items)

    return re.sub(r"^(Args|Attributes|Returns|Raises):\n((?:    .*\n?)+)", as_list, text, flags=re.MULTILINE).strip()


def main(folder=FOLDER):
    with TemporaryDirectory() as home:
        os.environ["AIRFLOW_HOME"] = home  # importing Airflow writes there
        for name, text in (("commands", commands_page()), ("config", config_page()), ("api", api_page())):
            Path(folder, f"{name}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
