"""An audit log as sorted arrays, so that a million rows can be filtered, grouped and ranked at once."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Integers, Mask, last_rows

_DAY_BITS = 22  # holds the ordinal of 9999-12-31
_EPOCH = date(1970, 1, 1).toordinal()


def floats(column: pa.ChunkedArray) -> Floats:
    """Null becomes NaN."""
    return np.asarray(column.to_numpy(), dtype=np.float64)


def ordinals(column: pa.ChunkedArray) -> Integers:
    """Dates as `date.toordinal` counts them."""
    return np.asarray(column.cast(pa.int32()).to_numpy(), dtype=np.int64) + _EPOCH


def _coded(column: pa.ChunkedArray) -> tuple[pa.Array, Integers]:
    """The distinct texts in order, and each row's position among them."""
    coded = pc.dictionary_encode(column).combine_chunks()
    order = pc.sort_indices(coded.dictionary).to_numpy()
    return coded.dictionary.take(order), np.argsort(order)[coded.indices.to_numpy()]


def day_keys(table: pa.Table, names: pa.Array) -> Integers:
    """One integer per series and date. Consecutive days get consecutive keys, and other series negative ones."""
    series = pc.index_in(table["series_id"], names).fill_null(-1).to_numpy().astype(np.int64)
    return np.asarray(series << _DAY_BITS | ordinals(table["date"]))


def look_up(sorted_keys: Integers, keys: Integers) -> tuple[Mask, Integers]:
    """Which of `keys` are among `sorted_keys`, and where those are."""
    places = np.searchsorted(sorted_keys, keys)
    found = places < len(sorted_keys)
    found[found] = sorted_keys[places[found]] == keys[found]
    return found, places[found]


def energy_impact(raw: Floats, value: Floats) -> Floats:
    """How much energy a row adds or takes away. No value, or an infinite one, counts as no energy."""
    with np.errstate(over="ignore"):
        change: Floats = np.where(np.isfinite(value), value, 0) - np.where(np.isfinite(raw), raw, 0)
    return np.abs(change)


@dataclass(frozen=True)
class FindingGroup:
    """Consecutive days of one series with the same finding. `worst` is the position of the day that changed most."""

    series_id: str
    first: date
    days: int
    kind: str
    action: str
    impact: float
    worst: int
    worst_date: date
    raw_value: float
    value: float

    @property
    def last(self) -> date:
        return self.first + timedelta(days=self.days - 1)


@dataclass(frozen=True)
class Findings:
    """The last audit row of each series and day, sorted. `series`, `kind` and `action` index the first three fields."""

    names: pa.Array
    kinds: pa.Array
    actions: pa.Array
    row: Integers
    key: Integers
    kind: Integers
    action: Integers
    raw_value: Floats
    value: Floats
    impact: Floats
    strength: Floats
    """The size of the test statistic, which ranks the days that were flagged and so have no impact."""

    @classmethod
    def of(cls, audit: pa.Table, rows: Integers | None = None) -> Self:
        """`rows` are those to consider, all by default: about one variable, and oldest first."""
        (names, series), (kinds, kind), (actions, action) = (_coded(audit[c]) for c in ("series_id", "kind", "action"))
        keys = series << _DAY_BITS | ordinals(audit["date"])
        row = last_rows(keys) if rows is None else rows[last_rows(keys[rows])]
        raw, value, statistic = (floats(audit[name])[row] for name in ("raw_value", "value", "statistic"))
        impact, strength = energy_impact(raw, value), np.fmax(np.abs(statistic), 0)
        return cls(names, kinds, actions, row, keys[row], kind[row], action[row], raw, value, impact, strength)

    @cached_property
    def series(self) -> Integers:
        return self.key >> _DAY_BITS

    @cached_property
    def ordinal(self) -> Integers:
        return self.key & (1 << _DAY_BITS) - 1

    def ranked(self, chosen: Mask, ranks: slice, apart: Integers | None = None) -> tuple[list[FindingGroup], int]:
        """Group the chosen days, and return those of the given ranks with the number of all.

        The largest impact comes first. A group ends where `apart` changes.
        """
        days = np.flatnonzero(chosen)
        if not len(days):
            return [], 0
        breaks = np.diff(self.key[days]) != 1
        for codes in (self.kind, self.action, *([] if apart is None else [apart])):
            breaks |= np.diff(codes[days]) != 0
        starts = np.flatnonzero(np.r_[True, breaks])
        ends = np.r_[starts[1:], len(days)]
        with np.errstate(over="ignore"):
            impact = np.add.reduceat(self.impact[days], starts)
        strength = np.maximum.reduceat(self.strength[days], starts)
        # Only the groups that can reach the last rank asked for need sorting.
        cut = max(0, len(starts) - ranks.stop)
        contenders = np.flatnonzero(impact >= np.partition(impact, cut)[cut])
        order = contenders[np.lexsort((-strength[contenders], -impact[contenders]))][ranks]
        return [self._group(days[starts[group] : ends[group]], float(impact[group])) for group in order], len(starts)

    def _group(self, days: Integers, impact: float) -> FindingGroup:
        worst = int(days[np.lexsort((-self.strength[days], -self.impact[days]))[0]])
        series, first = divmod(int(self.key[days[0]]), 1 << _DAY_BITS)
        return FindingGroup(
            series_id=self.names[series].as_py(),
            first=date.fromordinal(first),
            days=len(days),
            kind=self.kinds[self.kind[worst]].as_py(),
            action=self.actions[self.action[worst]].as_py(),
            impact=impact,
            worst=worst,
            worst_date=date.fromordinal(first + worst - int(days[0])),
            raw_value=float(self.raw_value[worst]),
            value=float(self.value[worst]),
        )
