"""An audit log as sorted arrays, so that a million rows can be filtered, grouped and ranked at once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsclean import tables
from tsclean.arrays import Floats, Integers, Mask, last_rows
from tsclean.vocabulary import Action, Kind, Quality

Codes = NDArray[np.int8]
KINDS, ACTIONS, QUALITY_WORDS = tuple(Kind), tuple(Action), tuple(Quality)
AUDIT_COLUMNS = ["date", "variable", "raw_value", "value", "kind", "action", "statistic", "threshold", "episode"]
"""What `Findings.with_audit` reads, beside `series_key` and `run`."""

_DAY_BITS = 22  # holds the ordinal of 9999-12-31
_EPOCH = date(1970, 1, 1).toordinal()


def floats(column: pa.ChunkedArray) -> Floats:
    """Null becomes NaN."""
    return np.asarray(column.to_numpy(), dtype=np.float64)


def ordinals(column: pa.ChunkedArray) -> Integers:
    """Dates as `date.toordinal` counts them."""
    return np.asarray(column.cast(pa.int32()).to_numpy(), dtype=np.int64) + _EPOCH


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


def finding_keys(series: Integers, ordinal: Integers, of_temperature: Mask | bool = False) -> Integers:
    """One integer per series, variable and day, in that order."""
    return np.asarray((2 * series.astype(np.int64) + of_temperature) << _DAY_BITS | ordinal)


def variable_keys(table: pa.Table, names: pa.Array) -> Integers:
    """The `finding_keys` of a table with `series_id`, `date` and `variable`. Other series get negative ones."""
    series = pc.index_in(table["series_id"], names).fill_null(-1).to_numpy()
    return finding_keys(series, ordinals(table["date"]), is_temperature(table))


def is_temperature(table: pa.Table) -> Mask:
    return np.asarray(pc.equal(table["variable"], "temperature").to_numpy(), dtype=bool)


def codes(column: pa.ChunkedArray, words: Sequence[str]) -> Codes:
    """Each text's position among `words`. A null counts as the first."""
    return np.asarray(pc.index_in(column, pa.array(words, pa.string())).fill_null(0).to_numpy(), dtype=np.int8)


def is_one_of(coded: Codes, words: Sequence[str], *wanted: str) -> Mask:
    """Comparing a million bytes a few times is quicker than looking each one up."""
    found = np.zeros(len(coded), dtype=bool)
    for word in set(wanted).intersection(words):
        found |= coded == words.index(word)
    return found


def first_that_applies(rules: Sequence[Mask]) -> Codes:
    """For each row, the position of the first mask that is true, or their number if none is."""
    position, none_yet = np.zeros(len(rules[0]), np.int8), np.ones(len(rules[0]), dtype=bool)
    for applies in rules:
        none_yet &= ~applies
        position += none_yet
    return position


def finite_or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


@dataclass(frozen=True)
class Findings:
    """The model's latest audit row of each series, variable and day, sorted by `key`.

    A day that only people have changed has their first row. `kind`, `action` and `quality` are positions in `KINDS`,
    `ACTIONS` and `QUALITY_WORDS`, and `episode` is one in `episodes`, or -1.
    """

    episodes: pa.Array
    key: Integers
    run: NDArray[np.int32]
    kind: Codes
    action: Codes
    episode: NDArray[np.int32]
    raw_value: Floats
    value: Floats
    statistic: NDArray[np.float32]
    threshold: NDArray[np.float32]
    current: Mask
    """False once the row was taken back, or followed by a decision."""
    expected: NDArray[np.float32]
    load: Floats
    quality: Codes
    """With `expected` and `load`, the cleaned table's column as it is published now."""

    @classmethod
    def none(cls) -> Self:
        return cls._of(numbered(tables.AUDIT.empty_table(), pa.array([], pa.string())), pa.array([], pa.string()))

    @cached_property
    def series(self) -> Integers:
        return self.key >> _DAY_BITS + 1

    @cached_property
    def ordinal(self) -> Integers:
        return self.key & (1 << _DAY_BITS) - 1

    @cached_property
    def of_temperature(self) -> Mask:
        return np.asarray(self.key & 1 << _DAY_BITS != 0)

    def with_audit(self, rows: pa.Table) -> Self:
        """These findings after the audit rows of later runs, which have the columns `series_key` and `run`."""
        named = pc.unique(rows["episode"]).drop_null()
        episodes = pa.concat_arrays([self.episodes, named.filter(pc.invert(pc.is_in(named, self.episodes)))])
        new = self._of(rows, episodes)
        if not len(self.key):
            return new
        found, places = look_up(self.key, new.key)
        gaps = np.searchsorted(self.key, new.key[~found])
        inserted, moved = gaps + np.arange(len(gaps)), places + np.searchsorted(gaps, places, "right")
        old = np.ones(len(self.key) + len(gaps), dtype=bool)
        old[inserted] = False
        by_model = new.kind[found] != KINDS.index(Kind.DECISION)
        columns: dict[str, Any] = {}
        for name in (field.name for field in fields(self) if field.name != "episodes"):
            later = getattr(new, name)
            merged = columns[name] = np.empty(len(old), later.dtype)
            merged[old], merged[inserted] = getattr(self, name), later[~found]
            if name == "current":
                merged[moved] = later[found]
            elif name not in ("expected", "load", "quality"):
                merged[moved[by_model]] = later[found][by_model]
        return type(self)(episodes, **columns)

    def with_days(self, days: pa.Table) -> Self:
        """These findings with the columns of some published days, which are sorted by `series_key` and date."""
        keys = finding_keys(days["series_key"].to_numpy(), ordinals(days["date"]))
        start, stop = np.searchsorted(self.key, [keys[0], keys[-1] + 1]) if len(keys) else (0, 0)
        if len(keys) < stop - start:  # the shorter array is looked up in the longer
            found, places = look_up(self.key, keys)
            rows = np.flatnonzero(found)
        else:
            found, rows = look_up(keys, self.key[start:stop])
            places = start + np.flatnonzero(found)
        expected, load, quality = self.expected.copy(), self.load.copy(), self.quality.copy()
        days = days.select(["expected", "load", "quality"]).take(rows)
        expected[places], load[places] = floats(days["expected"]), floats(days["load"])
        quality[places] = codes(days["quality"], QUALITY_WORDS)
        return replace(self, expected=expected, load=load, quality=quality)

    def reference(self, days: Integers) -> Floats:
        """What these days should have read: the value that the model gave them, or else what it expected.

        A kept level shift has none, since the expectation shifts with it.
        """
        flagged = self.action[days] == ACTIONS.index(Action.FLAGGED)
        reference = self.value[days]
        kept = days[flagged]
        reference[flagged] = np.where(self.kind[kept] == KINDS.index(Kind.LEVEL_SHIFT), np.nan, self.expected[kept])
        return reference

    def energy(self, days: Integers) -> Floats:
        """The energy in doubt on these days: |read − reference|. No value, or an infinite one, counts as none."""
        reference = self.reference(days)
        with np.errstate(over="ignore"):
            energy: Floats = np.abs(finite_or_zero(self.raw_value[days]) - finite_or_zero(reference))
        unknown = np.isnan(reference) & (self.action[days] == ACTIONS.index(Action.FLAGGED))
        energy[unknown | self.of_temperature[days]] = 0
        return energy

    @classmethod
    def _of(cls, rows: pa.Table, episodes: pa.Array) -> Self:
        keys = finding_keys(rows["series_key"].to_numpy(), ordinals(rows["date"]), is_temperature(rows))
        kind, action, run = codes(rows["kind"], KINDS), codes(rows["action"], ACTIONS), rows["run"].to_numpy()
        by_model = kind != KINDS.index(Kind.DECISION)
        oldest_first = np.argsort(run, kind="stable")
        row = last = oldest_first[last_rows(keys[oldest_first])]
        if not by_model.all():
            model_last = np.r_[oldest_first[~by_model[oldest_first]][::-1], oldest_first[by_model[oldest_first]]]
            row = model_last[last_rows(keys[model_last])]
        raw, value, statistic, threshold = (
            floats(rows[name])[row] for name in ("raw_value", "value", "statistic", "threshold")
        )
        with np.errstate(over="ignore"):
            return cls(
                episodes, keys[row], run[row].astype(np.int32), kind[row], action[row],
                pc.index_in(rows["episode"], episodes).fill_null(-1).to_numpy()[row], raw, value,
                statistic.astype(np.float32), threshold.astype(np.float32),
                current=by_model[last] & (action[last] != ACTIONS.index(Action.RESTORED)),
                expected=np.full(len(row), np.nan, np.float32), load=value,
                quality=np.zeros(len(row), np.int8),
            )  # fmt: skip


def numbered(table: pa.Table, names: pa.Array) -> pa.Table:
    """A public table with the store's columns: `series_key` as the position among `names`, and one `run`."""
    keyed = table.drop_columns([name for name in ("series_key", "run") if name in table.column_names])
    keyed = keyed.append_column("series_key", pc.index_in(table["series_id"], names).fill_null(-1))
    return keyed.append_column("run", pa.array(np.zeros(len(table), np.int32)))
