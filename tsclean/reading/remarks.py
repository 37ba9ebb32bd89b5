"""The notes, warnings and notices that reading a source produces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from tsclean.errors import InputError

NoticeKind = Literal[
    "stray_dates", "future_dates", "after_night", "register_restart", "unreadable_series", "unnamed_rows",
    "missing_source", "vanished_files",
]  # fmt: skip


class AmbiguityError(InputError):
    """A source that can be read once its setting `option` is given. `choices` holds the likeliest value first."""

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.option, self.choices = option, tuple(choices)


class Notice(NamedTuple):
    """Something about a source that may need an operator, for a program to act on."""

    kind: NoticeKind
    section: str
    message: str
    series: tuple[str, ...] = ()
    """The series, or the stations of a temperature source."""
    dates: tuple[date, ...] = ()
    """The first and the last, if it concerns any."""


@dataclass
class Remarks:
    """Notes say how a source was read. Warnings say what a person should look at. Duplicates are dropped."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
