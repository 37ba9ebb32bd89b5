"""Readings that were not measured: a straight line, a copy of other days or of another series, or a meter's ceiling.

These are exact patterns, so they are found before any fit. Each must be too regular for the series' own resolution.
"""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise

import numpy as np

from tsclean.arima.quantiles import median
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode, Span, period
from tsclean.cleaning.spans import spans_of
from tsclean.compiled import kernel
from tsclean.episode import Correction, Episode
from tsclean.formatting import counted, listed, number
from tsclean.vocabulary import Kind

CHANCE_PER_YEAR = 0.002
"""A pattern is a fault if chance would give it less often than this."""
COPY_CHANCE = 0.05
"""The same for a copy, where the chance is overstated: most other days are at another level."""
MIN_DAYS, NEARBY_DAYS = 3, 21
MIN_MULTIPLE_SHARE = 0.8
"""Readings are rounded to a step if this share of their values are multiples of it."""
PULSE_TOLERANCE, DECIMAL_TOLERANCE = 0.05, 1e-3
"""In steps: how far from a multiple a value may lie."""
MAX_SHARE = 0.4
"""A pattern on more than this share of a series' days is how the series is made."""
MIN_LINE_TOLERANCE, MAX_DECIMALS = 1e-6, 6
"""The first is a share of the load, and covers numbers that were stored in single precision."""
MAX_CEILING_PAUSE = 45
"""Days at one ceiling that are further apart than this belong to separate episodes."""


def find(table: LoadTable) -> Iterator[SeriesEpisode]:
    loads = np.array(list(table.load.values()))
    ordered = np.sort(loads)
    moving = np.count_nonzero(np.abs(np.diff(loads)) > 0, axis=1) > MIN_DAYS
    repeating = (ordered[:, MIN_DAYS - 1 :] == ordered[:, : 1 - MIN_DAYS]).any(axis=1)
    for name, moves, repeats in zip(table.load, moving, repeating, strict=True):
        if moves:
            step = _resolution(table.load[name])
            for episode in (*_lines(table, name, step), *(_ceilings(table, name, step) if repeats else ())):
                yield name, episode
    yield from _copies(table, loads)


def _resolution(load: Floats) -> float:
    """The step to which the readings are rounded: the usual gap between their values, a power of ten, or 0."""
    values = np.sort(load[np.isfinite(load)])
    gaps, top = values[1:] - values[:-1], int(np.log10(max(-values[0], values[-1]) or 1))
    values, gaps = np.append(values[0], values[1:][gaps > 0]), np.sort(gaps[gaps > 0])
    if len(gaps) and _are_multiples(gaps, pulse := float(gaps[(len(gaps) - 1) // 4]), PULSE_TOLERANCE):
        return pulse
    steps = (10.0**power for power in range(top, top - MAX_DECIMALS - 2, -1))
    return next((step for step in steps if _are_multiples(values, step, DECIMAL_TOLERANCE)), 0.0)


@kernel
def _are_multiples(values: Floats, step: float, tolerance: float) -> bool:
    count = 0
    for value in values:
        count += abs(value / step - np.rint(value / step)) < tolerance
    return count > MIN_MULTIPLE_SHARE * len(values)


def _chance(load: Floats, span: Span, resolution: float) -> float:
    """The chance that a reading equals a given one of about its size, in the weeks around the span."""
    around = load[max(0, span.start - NEARBY_DAYS) : span.stop + NEARBY_DAYS]
    moves = np.abs(np.diff(around))
    if not len(moves := moves[moves > 0]):
        return 1.0
    sides = np.append(around[:NEARBY_DAYS], around[-NEARBY_DAYS:])
    return max(min(resolution / median(moves), 1), _tie_rate(load), _tie_rate(sides))


def _tie_rate(load: Floats) -> float:
    """How often a reading equals one of a few days before, other than in a run of repeats."""
    distinct = load[1:][(np.abs(load[1:] - load[:-1]) > 0) & (load[1:] != 0)]
    if len(distinct) <= 3:
        return 0.5
    return sum(np.count_nonzero(distinct[lag:] == distinct[:-lag]) / (len(distinct) - lag) for lag in (2, 3)) / 2


def _lines(table: LoadTable, name: str, resolution: float) -> Iterator[Episode]:
    """The days strictly between the two readings that a line joins."""
    load = table.load[name]
    tolerance = np.maximum(2.01 * resolution, MIN_LINE_TOLERANCE * np.abs(load[1:-1]))
    slope = load[1:] - load[:-1]
    bend = np.abs(slope[1:] - slope[:-1])
    straight = (bend <= tolerance) & ((slope[1:] != 0) | (slope[:-1] != 0))
    runs = [(start, stop) for start, stop in spans_of(straight) if stop - start >= MIN_DAYS - 1]
    if not runs or straight.sum() > MAX_SHARE * np.isfinite(bend).sum():
        return
    for start, stop in runs:
        around = np.r_[bend[max(0, start - NEARBY_DAYS) : start], bend[stop : stop + NEARBY_DAYS]]
        if not len(around := around[np.isfinite(around)]) or median(around) == 0:
            continue
        chance = min(1.0, 2 * float(tolerance[start] / median(around)))
        ends = load[start : stop + 2]
        off_line = np.abs(ends - np.linspace(ends[0], ends[-1], len(ends))).max()
        sloping = abs(ends[-1] - ends[0]) > 2 * tolerance[start]
        if (
            sloping
            and off_line <= len(ends) * tolerance[start] / 4
            and 365 * chance ** (stop - start) < CHANCE_PER_YEAR
        ):
            span = Span(start + 1, stop + 1 + int(np.isnan(load[stop + 2 :]).all()))
            yield table.episode(Kind.LINEAR_FILL, Correction.ESTIMATE, span, [name], slope=np.diff(ends).mean())


def _ceilings(table: LoadTable, name: str, resolution: float) -> Iterator[Episode]:
    """A value that the readings reach on separate occasions, and do not pass in between."""
    load = table.load[name]
    values, counts = np.unique(load[load > 0], return_counts=True)
    for ceiling in values[counts >= MIN_DAYS].tolist():
        days = np.flatnonzero(load == ceiling)
        pauses = (
            after - before <= MAX_CEILING_PAUSE and np.count_nonzero(load[before:after] > ceiling) <= 1
            for before, after in pairwise(days.tolist())
        )
        for first, last in spans_of(np.fromiter(pauses, bool)):
            if len(group := days[first : last + 1]) < MIN_DAYS:
                continue
            inside = load[group[0] : group[-1] + 1]
            below = inside[inside < ceiling]
            varied = len(np.unique(below)) > len(below) / 2 and np.sum(inside > ceiling) <= len(group) / 10
            span = Span(int(group[0]), int(group[-1]) + 1)
            if varied and 365 * (3 * _chance(load, span, resolution)) ** (len(group) - 1) < CHANCE_PER_YEAR:
                yield table.episode(Kind.CEILING, Correction.ESTIMATE, span, [name], ceiling=ceiling, days=len(group))


def _copies(table: LoadTable, loads: Floats) -> Iterator[SeriesEpisode]:
    """Runs of changing readings that occur twice: in one series on different days, or in two on the same days."""
    names = list(table.load)
    first, second, third = loads[:, :-2], loads[:, 1:-1], loads[:, 2:]
    changing = (np.abs(first - second) > 0) & (np.abs(second - third) > 0) & (first * second * third != 0)
    keys = first + np.pi * second + np.e * third
    ordered = np.sort(keys[changing])
    rows, days = np.nonzero(changing & np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
    keys = keys[rows, days]
    order = np.argsort(keys, kind="stable")
    tied = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = order[tied], order[tied + 1]
    for row, other_row, lag in sorted({*zip(rows[one], rows[other], days[other] - days[one], strict=True)}):
        if row == other_row and lag >= MIN_DAYS:
            for span in _matches(loads[row], np.r_[np.full(lag, np.nan), loads[row, :-lag]]):
                yield names[row], table.episode(Kind.COPY, Correction.ESTIMATE, span, [names[row]], lag=lag)
        elif row != other_row and lag == 0:
            for span in _matches(loads[row], loads[other_row]):
                pair = [names[row], names[other_row]]
                copy = max(pair, key=lambda name: _jump_at_ends(table.load[name], span))
                yield copy, table.episode(Kind.COPY, Correction.ESTIMATE, span, pair, lag=0)


def _matches(load: Floats, original: Floats) -> Iterator[Span]:
    equal = load == original
    if equal.sum() > MAX_SHARE * np.isfinite(load + original).sum():
        return
    for start, stop in spans_of(equal):
        if (distinct := len(set(load[start:stop].tolist()))) >= MIN_DAYS:
            chance = _chance(load, Span(start, stop), _resolution(load))
            if 365 * len(load) * (chance / 3) ** distinct < COPY_CHANCE:
                yield Span(start, stop)


def _jump_at_ends(load: Floats, span: Span) -> float:
    """How far the span's level is from that of the week on either side."""
    around = np.r_[load[max(0, span.start - 7) : span.start], load[span.stop : span.stop + 7]]
    known = around[np.isfinite(around)]
    return float(abs(np.median(known) - np.median(load[span.days]))) if len(known) else np.inf


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    load = table.load[name][table.span(name, episode).days]
    unmeasured: Mask | bool = load == episode.parameters["ceiling"] if episode.kind is Kind.CEILING else True
    return np.where(unmeasured, np.nan, load)


def reason(name: str, episode: Episode) -> str:
    parameters = episode.parameters
    if episode.kind is Kind.CEILING:
        return (
            f"{period(episode)} the meter reads exactly {number(parameters['ceiling'])} on "
            f"{counted(int(parameters['days']), 'day')}, the top of its range then, as a saturated meter does."
        )
    if episode.kind is Kind.LINEAR_FILL:
        line = f"a straight line that changes by {number(parameters['slope'])} a day"
        return f"{period(episode)} the readings lie on {line}, as when a gap is filled upstream."
    if parameters["lag"]:
        original = f"those that begin on {episode.first - timedelta(days=parameters['lag'])}"
    else:
        original = f"those of {listed(other for other in episode.series if other != name)}"
    return f"{period(episode)} the readings are an exact copy of {original}, as when a gap is filled upstream."
