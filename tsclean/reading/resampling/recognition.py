"""Tell a cumulative register from load, by its header and by how unlikely a load is to rise as it does."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.reading.columns import aliases
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.rows import Rows

MAX_FALLING_SHARE = 0.05
"""Load falls about as often as it rises, and a register only at a reset or a wrong reading."""
_MIN_RISES_PER_DAY = 0.3
"""A constant load with a few steps up is no register, and a tariff's register that rests at weekends is one."""
_USUAL_CHANGE = 0.05
"""The standard deviation of a load's relative change from one day to the next."""
_SURE_RISES = 30
"""So many rises make a register even among series that are none."""
_LIKELY, _POSSIBLE = 1e-5, 0.01
"""The chances at which a series counts as a register, and at which it does so if its header says `reading`."""


class Recognised(NamedTuple):
    registers: list[str]
    doubtful: list[str]


class _Rising(NamedTuple):
    rises: int
    chance: float
    """That a load would rise so often, each time by so little."""
    is_like_use: bool
    """Whether the rises go up and down, unlike a trend's, and last a day: within one, load too may rise for hours."""


class RiseCounts:
    """How often each series rises and falls within the batches, so that only few need a closer look."""

    def __init__(self) -> None:
        self._counts = np.zeros((2, 0), np.int64)

    def add(self, series: Integers, values: Floats, series_count: int) -> None:
        """Take rows that are sorted by series and time."""
        series, values = series[values > 0], values[values > 0]
        same, counts = series[1:] == series[:-1], np.zeros((2, series_count), np.int64)
        counts[:, : self._counts.shape[1]] = self._counts
        for row, moved in enumerate((values[1:] > values[:-1], values[1:] < values[:-1])):
            counts[row] += np.bincount(series[1:][same & moved], minlength=series_count)
        self._counts = counts

    def could_be_register(self) -> Mask:
        """For each series. The bound is loose, as a repeated hour or a revised row adds falls."""
        rises, falls = self._counts
        return np.asarray(falls <= 1 + rises / 3)


def recognise_registers(candidates: Iterable[tuple[str, Rows]], labels: Mapping[str, str], count: int) -> Recognised:
    """Judge the candidates among a source's `count` series.

    A few rising readings may be chance in one series of many. They make a register if most series that move are so,
    and then a series that never moves is one too.
    """
    sure, likely, possible, others, still = (list[str]() for _ in range(5))
    for name, rows in candidates:
        label, values = labels.get(name, ""), rows.value[rows.value > 0]
        is_named = aliases.mentions_register(label)
        if not len(values) or values.min() == values.max():
            (sure if is_named and len(values) else still).append(name)
        elif rising := _rising(rows.stamp[rows.value > 0], values):
            is_reading = aliases.mentions(label, aliases.READING_WORDS)
            if is_named or (rising.is_like_use and rising.rises >= _SURE_RISES):
                sure.append(name)
            elif rising.chance < (_POSSIBLE if is_reading else _LIKELY * rising.is_like_use):
                likely.append(name)
            else:
                (possible if rising.chance < _POSSIBLE * rising.is_like_use else others).append(name)
    moving = count - len(still)
    if 2 * (len(sure) + len(likely)) > moving:
        return Recognised(sorted([*sure, *likely, *possible, *others, *still]), [])
    doubtful = sorted([*likely, *possible])
    return Recognised(sure, doubtful if 2 * len(doubtful) > moving else [])


@np.errstate(over="ignore", under="ignore", invalid="ignore")
def _rising(times: Integers, values: Floats) -> _Rising | None:
    """None if the readings, which are positive and in time order, are not like a register's."""
    change = np.diff(values)
    rising = change > 0
    rises, falls, has_reset = int(rising.sum()), int((change < 0).sum()), bool((values[1:] < values[:-1] / 2).any())
    if not rises or falls > max(MAX_FALLING_SHARE * rises, has_reset):
        return None
    if rises < _MIN_RISES_PER_DAY * np.count_nonzero(np.diff(times // DAY)):
        return None
    # A normal change is a rise of at most r with a chance of about 0.4 r / sigma, and of at most a half.
    per_day = change[rising] / values[1:][rising] * np.maximum(1, DAY / np.diff(times)[rising])
    chance = float(np.prod(np.minimum(0.5, 0.4 * per_day / _USUAL_CHANGE)))
    bends = np.diff(change[rising])
    bends = np.sign(bends[np.abs(bends) > 1e-12 * values.max()])
    is_irregular = len(bends) > 0 and np.count_nonzero(np.diff(bends)) >= len(bends) // 5
    return _Rising(rises, chance, bool(is_irregular and times[-1] - times[0] >= DAY - HOUR))
