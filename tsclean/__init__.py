"""Finds and repairs faults in daily energy load, and keeps an audit log of every change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsclean.errors import InputError, TscleanError

if TYPE_CHECKING:
    from tsclean.library import CleaningResult, clean
    from tsclean.pipeline.stream import Stream

__version__ = "1.1.0"
__all__ = ["CleaningResult", "InputError", "Stream", "TscleanError", "clean"]

# Imported on first use, so that `tsclean --help` and the parsing of a DAG load no numerics.
_HOMES = {"clean": "tsclean.library", "CleaningResult": "tsclean.library", "Stream": "tsclean.pipeline.stream"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tsclean' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
