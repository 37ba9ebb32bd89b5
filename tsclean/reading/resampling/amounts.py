"""Turn the rows of registers and of long reads into amounts per interval, some of which are totals of several."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tsclean.arrays import Integers, Mask
from tsclean.reading.limits import MAX_TOTAL_DAYS
from tsclean.reading.parsing.dates import DAY, HOUR
from tsclean.reading.resampling.long_reads import as_totals, long_gap
from tsclean.reading.resampling.registers import Amounts, differenced
from tsclean.reading.resampling.timezones import LocalisedRows, Timing, to_local
from tsclean.reading.rows import Rows, sort_key


def from_registers(placed: LocalisedRows, is_register: Mask, timing: Timing) -> tuple[LocalisedRows, Rows]:
    """Also returns the local times at which a register started anew. `is_register` is by series.

    A reading counts at its stamp. One with only a date or a period counts at the end of that.
    """
    parts, restarts = [], []
    chosen = is_register[placed.rows.series]
    for own in _each_series(placed.where(chosen & np.isfinite(placed.rows.value))):
        times = _ends(own, timing) - register_lag(own.rows, timing)
        phase = int(own.instant[0] - own.local[0]) % timing.step
        amounts, anew = differenced(times, own.rows.value, timing.step, phase)
        if own.rows.mark is not None:  # a doubtful reading makes the amounts on both sides of it doubtful
            own = own._replace(rows=replace(own.rows, mark=np.maximum(own.rows.mark, np.append(0, own.rows.mark[:-1]))))
        parts.append(_as_rows(own, amounts, timing))
        restarts.append(Rows(own.rows.series[anew], own.local[anew], own.rows.value[anew]))
    return _joined([placed.where(~chosen), *parts]), Rows.joined(restarts)


def register_lag(rows: Rows, timing: Timing) -> int:
    """The seconds by which a register's reading precedes the end of the interval that its stamp names."""
    at_start = timing.side == "start" and (timing.side_is_stated if timing.step >= DAY else rows.period is None)
    return timing.step * at_start


def with_long_reads(placed: LocalisedRows, timing: Timing, *, inferred: Mask) -> LocalisedRows:
    """Long reads are those whose length the source states, and those found in the series that are `inferred`."""
    if placed.rows.length is not None:
        return _with_stated_lengths(placed, placed.rows.length, timing)
    read = placed.where(np.isfinite(placed.rows.value))
    series = read.rows.series
    long = (np.diff(read.instant) >= long_gap(timing.step)) & (np.diff(series) == 0)
    sparse = np.unique(series[1:-1][long[1:] & long[:-1]])
    if not len(sparse := sparse[inferred[sparse]]):
        return placed
    parts, dated_by_start = [], timing.side == "start" and (timing.step < DAY or timing.side_is_stated)
    for own in _each_series(read.where(np.isin(series, sparse))):
        if amounts := as_totals(_ends(own, timing), own.rows.value, timing.step, dated_by_start=dated_by_start):
            parts.append(_as_rows(own, amounts, timing))
    changed = [part.rows.series[0] for part in parts]
    return _joined([placed.where(~np.isin(placed.rows.series, changed)), *parts])


def _with_stated_lengths(placed: LocalisedRows, length: Integers, timing: Timing) -> LocalisedRows:
    """A long read that shorter ones repeat, such as a billing period's beside its hours, is left out."""
    long = length > (DAY + HOUR if timing.step >= DAY else DAY // 2)
    if not long.any():
        return placed
    key = sort_key(placed.rows.series, placed.instant)
    span = np.minimum((length + timing.step // 2) // timing.step * timing.step, (MAX_TOTAL_DAYS + 1) * DAY)
    alone = (np.searchsorted(key, key + span) == np.arange(len(key)) + 1) & (span <= MAX_TOTAL_DAYS * DAY)
    own = placed.where(long & alone)
    span = span[long & alone]
    amounts = Amounts(own.instant + span, own.rows.value, span, np.arange(len(span)))
    return _joined([placed.where(~long), _as_rows(own, amounts, timing)])


def _each_series(placed: LocalisedRows) -> Iterator[LocalisedRows]:
    edges = np.flatnonzero(np.diff(placed.rows.series, prepend=-1, append=-1)).tolist()
    return (placed.take(slice(start, stop)) for start, stop in pairwise(edges))


def _before_end(timing: Timing) -> int:
    """The seconds from a row's `instant` to the end of its interval."""
    return 1 if timing.side == "end" and timing.step < DAY else timing.step


def _ends(placed: LocalisedRows, timing: Timing) -> Integers:
    return placed.instant + _before_end(timing)


def _as_rows(own: LocalisedRows, amounts: Amounts, timing: Timing) -> LocalisedRows:
    instant, source = amounts.end - _before_end(timing), own.take(amounts.source)
    local = instant + source.local - source.instant
    if timing.zone is not None and timing.step < DAY:
        local = to_local(instant, timing.zone)
    rows = Rows(source.rows.series, local, amounts.value, mark=source.rows.mark, span=amounts.span)
    return LocalisedRows(rows, instant, local)


def _joined(parts: list[LocalisedRows]) -> LocalisedRows:
    instant, local = (np.concatenate([part[n] for part in parts]) for n in (1, 2))
    joined = LocalisedRows(Rows.joined([part.rows for part in parts]), instant, local)
    return joined.take(np.argsort(sort_key(joined.rows.series, instant), kind="stable"))
