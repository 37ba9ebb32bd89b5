"""The geometry of a small chart that needs no script. Its size follows its width, however long the series is."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np
import pyarrow as pa
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date
from matplotlib.ticker import MaxNLocator

from tsclean.arrays import Floats, Integers
from tsclean.review.findings import floats, ordinals

GRID = 1000
"""The line is drawn on a square of this many steps a side, which the browser stretches."""
_MAX_MARKS = 120
_MARGIN = 0.12


@dataclass(frozen=True)
class Mark:
    """A finding. Heights are percent from the top; a reading beyond the chart sits on its edge."""

    x: float
    date: date
    flagged: bool
    raw_value: float
    value: float
    raw_y: float | None
    y: float | None
    beyond: bool


@dataclass(frozen=True)
class SvgChart:
    line: str
    marks: list[Mark]
    levels: list[tuple[float, float]]
    dates: list[tuple[float, str]]


def svg_chart(days: pa.Table, findings: pa.Table) -> SvgChart | None:
    """Lay out one series' days in date order, and its findings, the largest first. None when no day has a value."""
    day, load = ordinals(days["date"]), floats(days["load"])
    if not np.isfinite(load).any():
        return None
    low, high = _limits(load[np.isfinite(load)])
    first, length = int(day[0]), max(1, int(day[-1] - day[0]))

    def x_of(ordinal: int) -> float:
        return round(100 * (ordinal - first) / length, 2)

    def y_of(value: float) -> float | None:
        return None if np.isnan(value) else round(100 * (high - min(high, max(low, value))) / (high - low), 1)

    marks = []
    for row in findings.slice(0, _MAX_MARKS).to_pylist():
        raw, value = (np.nan if row[name] is None else row[name] for name in ("raw_value", "value"))
        x, flagged = x_of(row["date"].toordinal()), row["action"] == "flagged"
        marks.append(Mark(x, row["date"], flagged, raw, value, y_of(raw), y_of(value), raw < low or raw > high))
    return SvgChart(
        _line((day - first) * GRID // length, GRID * (high - np.clip(load, low, high)) / (high - low)),
        marks,
        [(y_of(level) or 0.0, level) for level in MaxNLocator(4).tick_values(low, high) if low <= level <= high],
        [(x_of(tick.toordinal()), text) for tick, text in _date_ticks(first, first + length)],
    )


def _limits(load: Floats) -> tuple[float, float]:
    # Clipped, so that the width of the range stays finite.
    low, high = (float(np.clip(limit, -1e300, 1e300)) for limit in (load.min(), load.max()))
    margin = _MARGIN * max(high - low, 1e-3 * abs(high)) or 1.0
    return low - margin, high + margin


def _line(x: Integers, y: Floats) -> str:
    """An SVG path through the highest and lowest value of each step across, so that no peak is lost."""
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    y = np.where(np.isfinite(y), y, np.nan)
    path, command = [], "M"
    for step, top, bottom in zip(x[starts], np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts), strict=True):
        if np.isnan(top):
            command = "M"
            continue
        path.append(f"{command}{step} {top:.0f}" + (f"V{bottom:.0f}" if bottom > top or command == "M" else ""))
        command = "L"
    return "".join(path)


def _date_ticks(first: int, last: int) -> list[tuple[date, str]]:
    """A few labels between two ordinal days. The span is at least a week, so that no tick falls within a day."""
    locator = AutoDateLocator(UTC, minticks=3, maxticks=7)
    ticks = locator.tick_values(
        *(datetime.fromordinal(day).replace(tzinfo=UTC) for day in (first, max(last, first + 7)))
    )
    labelled = zip(num2date(ticks, UTC), ConciseDateFormatter(locator, UTC).format_ticks(ticks), strict=True)
    return [(tick.date(), text) for tick, text in labelled if first <= tick.toordinal() <= last]
