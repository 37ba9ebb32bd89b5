"""Readings in one form, whatever layout they came in."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.limits import FIRST_YEAR
from tsclean.reading.parsing.dates import DAY, NO_OFFSET

NO_PERIOD = -1
_ABSENT = {"offset": NO_OFFSET, "period": NO_PERIOD, "revision": -np.inf}
_ORIGIN = int(np.datetime64(f"{FIRST_YEAR}-01-01", "s").astype(np.int64)) - 2 * DAY
_SECOND_BITS = 34


@dataclass(frozen=True)
class Rows:
    """Parallel arrays. `series` holds positions in a list of names that is kept beside them."""

    series: Integers
    stamp: Integers
    value: Floats
    offset: Integers | None = None
    period: Integers | None = None
    """The number of the interval in its day, for a table that has period numbers instead of times."""
    revision: Floats | None = None

    def __len__(self) -> int:
        return len(self.stamp)

    def __getitem__(self, selection: Mask | NDArray[np.integer] | slice) -> "Rows":
        return Rows(**{name: array[selection] for name, array in self.arrays().items()})

    @property
    def offsets(self) -> Integers:
        return np.broadcast_to(NO_OFFSET, len(self)) if self.offset is None else self.offset

    def arrays(self) -> dict[str, Any]:
        return {each.name: array for each in fields(self) if (array := getattr(self, each.name)) is not None}

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        if not parts:
            return Rows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        if len(parts) == 1:
            return parts[0]

        def column(part: Rows, name: str) -> Any:
            return np.full(len(part), _ABSENT[name]) if (array := getattr(part, name)) is None else array

        names = {name for part in parts for name in part.arrays()}
        return Rows(**{name: np.concatenate([column(part, name) for part in parts]) for name in names})


def sort_key(series: Integers, seconds: Integers) -> Integers:
    """One number that orders rows by series and then by time."""
    return (series << _SECOND_BITS) + (seconds - _ORIGIN)


def run_starts(key: Integers) -> Integers:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(key, prepend=key[:1] - 1))


def run_ends(starts: Integers, count: int) -> Integers:
    """The last position of each run."""
    ends: Integers = np.append(starts, count)[1:] - 1
    return ends
