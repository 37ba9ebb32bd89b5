"""When a file needs several options, find them all, so that one message can give the whole command."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.files import without_secrets
from tsclean.reading.remarks import AmbiguityError
from tsclean.reading.scanning import Scan
from tsclean.sources import LoadSource

_MOST_OPTIONS = 8
_OPEN_VALUES = {"timezone": "ZONE", "revision_column": "NAME"}
"""The options that a series' error may ask for, and whose value the file cannot suggest."""


def with_whole_command(
    error: AmbiguityError, source: LoadSource, scan: Callable[[LoadSource, ExitStack], Scan]
) -> InputError:
    """The error, with a command that has the likeliest value of each option if the source needs more than one."""
    needed: dict[str, Sequence[str]] = {}
    asked = error
    while asked.option not in needed and asked.choices and len(needed) < _MOST_OPTIONS:
        needed[asked.option] = asked.choices
        try:
            with ExitStack() as stack:
                problems = " ".join(scan(_settled(source, needed), stack).daily().problems.values())
        except AmbiguityError as another:
            asked = another
            continue
        except InputError as other:
            problems = str(other)
        needed |= {key: [value] for key, value in _OPEN_VALUES.items() if source.option(key, value) in problems}
    if len(needed) < 2:
        return error
    is_command = source.option("timezone", "ZONE").startswith("--")
    name, whole = (_flag, _command) if is_command else (str, _call)
    open_choices = "; ".join(f"{name(key)} is one of {listed(each)}" for key, each in needed.items() if len(each) > 1)
    return InputError(
        f"{error}\nThe file needs {len(needed)} options in all. Check their values ({open_choices}), and try:\n"
        f"{whole(source, needed)}"
    )


def _settled(source: LoadSource, needed: Mapping[str, Sequence[str]]) -> LoadSource:
    values = {key: (choices[0],) if key == "load_column" else choices[0] for key, choices in needed.items()}
    return source.model_copy(update=values)


def _command(source: LoadSource, needed: Mapping[str, Sequence[str]]) -> str:
    words = ["tsclean", "clean", without_secrets(source.path)]
    for key, value in _settled(source, needed).model_dump(exclude_defaults=True, exclude={"path"}).items():
        for each in value if isinstance(value, tuple) else [value]:
            words += [_flag(key), str(each)]
    return shlex.join(words)


def _call(source: LoadSource, needed: Mapping[str, Sequence[str]]) -> str:
    options = _settled(source, needed).model_dump(exclude_defaults=True, exclude={"path"})
    keywords = (f"{key}={value!r}" for key, value in options.items())
    return f"tsclean.clean({', '.join([repr(without_secrets(source.path)), *keywords])})"


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
