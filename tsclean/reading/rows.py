"""Readings in one form, whatever layout they came in."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.limits import FIRST_YEAR, MAX_TOTAL_DAYS
from tsclean.reading.parsing.dates import DAY, NO_OFFSET

NO_PERIOD = -1
_ABSENT = {"offset": NO_OFFSET, "period": NO_PERIOD, "revision": -np.inf, "mark": 0, "length": 0, "span": 0}
_ORIGIN = int(np.datetime64(f"{FIRST_YEAR}-01-01", "s").astype(np.int64)) - 2 * MAX_TOTAL_DAYS * DAY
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
    mark: Integers | None = None
    """Positions in a list of the source's own marks, in which 0 is no mark."""
    length: Integers | None = None
    """The seconds that each reading covers, where the format states them."""
    span: Integers | None = None
    """For a total, the seconds that it covers, up to the end of the row's own interval. 0 for any other reading."""

    def __len__(self) -> int:
        return len(self.stamp)

    def __getitem__(self, selection: Mask | NDArray[np.integer] | slice) -> "Rows":
        return Rows(**{name: array[selection] for name, array in self.arrays().items()})

    @property
    def offsets(self) -> Integers:
        return np.broadcast_to(NO_OFFSET, len(self)) if self.offset is None else self.offset

    @property
    def periods(self) -> Integers:
        """0 for a row without a period."""
        return np.broadcast_to(0, len(self)) if self.period is None else np.maximum(self.period, 0)

    @property
    def spans(self) -> Integers:
        return np.broadcast_to(0, len(self)) if self.span is None else self.span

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


def split_key(key: Integers) -> tuple[Integers, Integers]:
    """The series and the seconds of a `sort_key`."""
    return key >> _SECOND_BITS, (key & ((1 << _SECOND_BITS) - 1)) + _ORIGIN


def run_starts(key: Integers) -> Integers:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(key, prepend=key[:1] - 1))


def run_ends(starts: Integers, count: int) -> Integers:
    """The last position of each run."""
    ends: Integers = np.append(starts, count)[1:] - 1
    return ends


def run_lengths(key: Integers) -> Integers:
    """For each row, the length of its run of equal keys."""
    sizes = np.diff(run_starts(key), append=len(key))
    return np.repeat(sizes, sizes)


def counting(sizes: Integers) -> Integers:
    """0, 1, 2, ... anew for each size: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.asarray(np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes))


def gap_range(times: Integers, starts: Integers) -> tuple[Integers, Integers]:
    """The shortest and the longest gap within each run. The longest is 0 in a run of one."""
    gaps = np.diff(times, prepend=times[:1])
    gaps[starts] = 0
    return np.minimum.reduceat(np.where(gaps > 0, gaps, DAY), starts), np.maximum.reduceat(gaps, starts)
