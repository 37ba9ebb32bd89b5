"""The intervals of whole local days, on one regular grid for each series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Integers, Mask
from tsclean.filler_codes import interval_fillers
from tsclean.reading.parsing.dates import HOUR, MINUTE
from tsclean.reading.resampling.slots import DAYS_OF_A_NEW_STEP, LocalDays, Slots
from tsclean.reading.resampling.timezones import Timing, to_local
from tsclean.reading.rows import Rows, counting, run_starts

SHORTEST_INTERVAL = 5 * MINUTE


class GridRows(NamedTuple):
    rows: Rows
    """A row for each interval. Its stamp is the instant of its start, and its period its position in the day."""
    midnight: Integers
    step: Integers

    def where(self, kept: Mask) -> "GridRows":
        return self if kept.all() else GridRows(self.rows[kept], self.midnight[kept], self.step[kept])


def is_interval(step: int) -> bool:
    """Whether readings of this many seconds are cleaned as intervals."""
    return step >= SHORTEST_INTERVAL and HOUR % step == 0


def load_grid(slots: Slots, timing: Timing) -> GridRows:
    """Energy per interval. Shorter readings than the series' grid are summed, and longer ones are totals."""
    days, rows, day, _ = slots
    steps = _series_steps(days, timing)
    grid, first_cell = _empty_grid(slots, steps, timing)
    own, step = days.step[day], steps[day]
    filler = interval_fillers(rows.value, run_starts(day))
    value = np.where(filler, rows.value, rows.value * (own / HOUR)) if timing.readings == "power" else rows.value
    block = np.lcm(own, step)
    cell = first_cell[day] + ((rows.stamp - days.start[day]) // block + 1) * (block // step) - 1
    span, mark = np.where(rows.spans > 0, rows.spans, np.where(block > step, block, 0)), rows.mark
    if (block != own).any() or (block != step).any():
        firsts = run_starts(cell)
        whole = np.diff(firsts, append=len(cell)) == (block // own)[firsts]
        with np.errstate(over="ignore", invalid="ignore"):
            summed = np.add.reduceat(np.where(filler & ((block != own) | (block != step)), np.nan, value), firsts)
        value, cell, span, day = np.where(whole, summed, np.nan), cell[firsts], span[firsts], day[firsts]
        mark = None if mark is None else np.maximum.reduceat(mark, firsts)
    inside = cell < first_cell[day + 1]
    grid.rows.value[cell[inside]] = value[inside]

    def spread(column: Integers) -> Integers:
        cells = np.zeros(len(grid.rows), np.int64)
        cells[cell[inside]] = column[inside]
        return cells

    spans = spread(np.where(np.isnan(value), 0, span)) if span.any() else None
    return grid._replace(rows=replace(grid.rows, mark=None if mark is None else spread(mark), span=spans))


def weather_grid(slots: Slots, timing: Timing) -> GridRows:
    """Takes slots of the source's usual step."""
    days, rows, day, _ = slots
    grid, first_cell = _empty_grid(slots, np.full(len(days.step), timing.step), timing)
    grid.rows.value[first_cell[day] + (rows.stamp - days.start[day]) // timing.step] = rows.value
    return grid


def _series_steps(days: LocalDays, timing: Timing) -> Integers:
    """For each day, the step of its series' grid: one that divides every step that lasts, or else the commonest."""
    steps = days.step.copy()
    for series in np.unique(days.series[days.step != timing.step]):
        own = slice(*np.searchsorted(days.series, [series, series + 1]))
        found, counts = np.unique(days.step[own], return_counts=True)
        step = int(np.gcd.reduce([*found[counts >= min(DAYS_OF_A_NEW_STEP, counts.max())], HOUR]))
        steps[own] = step if is_interval(step) else np.lcm(step, SHORTEST_INTERVAL)
    return steps


def _empty_grid(slots: Slots, steps: Integers, timing: Timing) -> tuple[GridRows, Integers]:
    """The grid, and the position of each day's first interval, with that of the end last."""
    days = slots.days
    counts = -(-days.length // steps)
    first_cell, period, step = np.append(0, counts.cumsum()), counting(counts), steps.repeat(counts)
    stamp = days.start.repeat(counts) + period * step
    if timing.zone is not None:
        offset = to_local(stamp, timing.zone) - stamp
    else:  # an interval has the offset of the day's last reading before it
        offset = (days.midnight - days.start).repeat(counts)
        changed = np.flatnonzero(slots.rows.offsets != (days.midnight - days.start)[slots.day])
        for row in changed[run_starts(slots.day[changed])]:
            day = slots.day[row]
            since = first_cell[day] + (slots.rows.stamp[row] - days.start[day]) // steps[day]
            offset[since : first_cell[day + 1]] = slots.rows.offsets[row]
    rows = Rows(days.series.repeat(counts), stamp, np.full(len(stamp), np.nan), offset, period)
    return GridRows(rows, days.midnight.repeat(counts), step), first_cell
