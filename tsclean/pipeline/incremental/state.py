"""One series' published days, and the state that is kept for its next update."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsclean.cleaning import QUALITIES, SavedModel
from tsclean.cleaning.series import SourceMarks
from tsclean.episode import Episode
from tsclean.store import Snapshot
from tsclean.tables import is_among
from tsclean.vocabulary import Action, Quality

DayColumns = dict[str, NDArray[Any]]
"""The columns of `DAY_TYPES`, over consecutive days."""

DAY_TYPES: dict[str, type[np.generic]] = {
    "load": np.float64,
    "raw_load": np.float64,
    "quality": np.int8,
    "lower": np.float64,
    "upper": np.float64,
    "provisional": np.bool_,
    "expected": np.float32,
    "expected_margin": np.float32,
    "temperature": np.float64,
    "raw_temperature": np.float64,
    "event": np.bool_,
}

IntervalColumns = dict[str, NDArray[Any]]
"""The columns of `INTERVAL_TYPES`, over the intervals of whole days in time order."""

INTERVAL_TYPES: dict[str, type[np.generic]] = {
    "day": np.int64,
    "timestamp": np.int64,
    "minutes": np.int16,
    "timezone": np.object_,
    "raw_load": np.float64,
    "temperature": np.float64,
    "mark": np.object_,
    "marked": np.object_,
    "total": np.float64,
    "span": np.float64,
    "load": np.float64,
    "quality": np.int8,
    "lower": np.float64,
    "upper": np.float64,
    "kind": np.object_,
}

ACTUAL, ESTIMATED, MISSING = map(QUALITIES.index, (Quality.ACTUAL, Quality.ESTIMATED, Quality.MISSING))

GATE_DAYS = 150
"""The gate sees at least this many of a revised series' latest days, and all from its first changed day on."""


class LoggedFinding(NamedTuple):
    """The active audit row of a day."""

    kind: str
    action: str
    raw_value: float
    value: float


class DayCounts(NamedTuple):
    """The columns of the series table that count days."""

    days: int = 0
    missing: int = 0
    replaced: int = 0
    filled: int = 0
    flagged: int = 0


COUNTED_ACTIONS = Action.REPLACED, Action.FILLED, Action.FLAGGED


@dataclass(frozen=True)
class InputDigests:
    """The columns of the series table that the next run compares with its inputs to detect changes."""

    settings: str = ""
    station: str | None = None
    regressors: tuple[str, ...] = ()
    fitted_through: date | None = None
    decided_days: tuple[date, ...] = ()
    decisions_digest: str = ""
    inputs_digest: str = ""
    """Of the regressors' values, which are not stored. If it is empty, the next run updates the series."""
    decided_temperature_days: tuple[date, ...] = ()
    temperature_unit: Literal["C", "F", "K"] | None = None
    """The unit that the source's temperature was read in."""


def blank_columns(types: Mapping[str, type[np.generic]], length: int) -> dict[str, NDArray[Any]]:
    """Rows without a value."""
    blanks: dict[str, Any] = {"f": np.nan, "O": None}
    return {
        name: np.full(length, MISSING if name == "quality" else blanks.get(np.dtype(kind).kind, 0), kind)
        for name, kind in types.items()
    }


@lru_cache(16)
def _blank_days(length: int) -> DayColumns:
    return blank_columns(DAY_TYPES, length)


@dataclass(frozen=True)
class PublishedSeries:
    """A series' published days from `first` on, their active audit rows, and its saved model. A new series has none."""

    first: int = 0
    days: DayColumns = field(default_factory=lambda: blank_columns(DAY_TYPES, 0))
    logged: Mapping[tuple[int, str], LoggedFinding] = field(default_factory=dict)
    """By day number and variable."""
    model: SavedModel | None = None
    digests: InputDigests = InputDigests()
    episodes: tuple[Episode, ...] = ()
    unit: str | None = None
    marks: SourceMarks | None = None
    intervals: IntervalColumns | None = None
    unread: DayCounts = DayCounts()  # noqa: RUF009
    """The published days before `first`, which were left in the store."""
    is_format_1: bool = False
    """Whether it was last published by a version that kept no marks of the source."""

    @property
    def length(self) -> int:
        return len(self.days["load"])

    @property
    def last(self) -> int:
        return self.first + len(self.days["load"]) - 1

    @property
    def origin(self) -> int:
        """The series' first day, which is before `first` if only its latest days were read from the store."""
        return self.first - self.unread.days

    @property
    def counts(self) -> DayCounts:
        """Of the whole history."""
        actions = [entry.action for (_, variable), entry in self.logged.items() if variable == "load"]
        missing = int(np.count_nonzero(self.days["quality"] == MISSING))
        read = self.length, missing, *map(actions.count, COUNTED_ACTIONS)
        return DayCounts(*map(sum, zip(self.unread, read, strict=True)))

    def over(self, first: int, length: int) -> DayColumns:
        """A copy of the days, on a calendar that may start earlier and end later."""
        earlier = self.first - first if self.length else 0
        before, after = _blank_days(earlier), _blank_days(length - earlier - self.length)
        return {
            name: np.concatenate([before[name], self.days[name], after[name]], dtype=kind)
            for name, kind in DAY_TYPES.items()
        }


def marks_in(columns: Mapping[str, NDArray[Any]]) -> SourceMarks | None:
    """The source's marks among the columns of days or intervals, unless they are all blank."""
    marks = SourceMarks.of(columns)
    return marks if marks and (marks.mark.any() or marks.marked.any() or not np.isnan(marks.total).all()) else None


def state_of(snapshot: Snapshot, names: Collection[str]) -> pa.Table:
    return snapshot.state.filter(is_among(snapshot.state, names))
