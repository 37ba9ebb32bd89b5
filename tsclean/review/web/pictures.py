"""The geometry of the small charts that need no script: a line's sparkline, and the calendar of data quality."""

from datetime import date, timedelta
from math import isfinite
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats
from tsclean.review.cache import PublishedRun
from tsclean.review.findings import QUALITY_WORDS, is_one_of, ordinals
from tsclean.review.queue.lines import Line
from tsclean.vocabulary import Action, Quality

SPARK_WIDTH, SPARK_HEIGHT = 100, 28
CALENDAR_WEEKS = 53
CALENDAR_LEVELS = (0.01, 0.05, 0.2, 0.5)
"""The shares of the fleet at which a day's colour deepens."""

_MIN_CONTEXT_DAYS = 14
_ROOM = 2.5
"""A reading is drawn up to this many times the range of the sound days beyond that range."""


class Sparkline(NamedTuple):
    """SVG paths: the load with the finding's days as they should have read, and those days as read or filled."""

    usual: str
    read: str


class CalendarDay(NamedTuple):
    date: date
    week: int
    series: int
    not_actual: int
    level: int


def sparkline(published: PublishedRun, line: Line) -> Sparkline | None:
    """Of the line's worst series. The index holds no temperatures, so a line about them has none."""
    if line.variable != "load":
        return None
    found, key = published.index.findings, line.series_key
    (calendar,) = published.by_key.slice(key, 1).to_pylist()
    if calendar["first_date"] is None:
        return None
    # The line may come from one series' own findings, so its days are looked up again.
    own = slice(*np.searchsorted(found.series, [key, key + 1]))
    ordinal, context = found.ordinal[own], max(_MIN_CONTEXT_DAYS, line.days // 2)
    first = max(line.first.toordinal() - context, calendar["first_date"].toordinal())
    last = min(line.last.toordinal() + context, calendar["last_date"].toordinal())
    inside = (ordinal >= max(first, line.first.toordinal())) & (ordinal <= min(last, line.last.toordinal()))
    days = own.start + np.flatnonzero(inside & ~found.of_temperature[own])
    if not len(days):
        return None
    load, places = published.index.load.of_series(key, first, last), found.ordinal[days] - first
    usual, read, reference = load.copy(), np.full(len(load), np.nan), found.reference(days)
    usual[places] = np.where(np.isnan(reference), load[places], reference)
    if not len(known := usual[np.isfinite(usual)]):
        return None
    if line.action != Action.FILLED:
        beside = np.clip(np.r_[places - 1, places + 1], 0, len(load) - 1)
        read[beside] = load[beside]
    read[places] = found.value[days] if line.action == Action.FILLED else found.raw_value[days]
    with np.errstate(all="ignore"):
        room = _ROOM * (np.ptp(known) or abs(known[0]) or 1)
        read = np.clip(read, known.min() - room, known.max() + room)
        low, high = np.nanmin(np.r_[known, read]), np.nanmax(np.r_[known, read])
        return Sparkline(*(_path((high - values) / (high - low or 1)) for values in (usual, read)))


def _path(depth: Floats) -> str:
    """`depth` runs from 0 at the top to 1. Of a long span, about one day is drawn for each step across."""
    path, command, stride = [], "M", max(1, len(depth) // SPARK_WIDTH)
    step = SPARK_WIDTH * stride / max(1, len(depth) - 1)
    for place, y in enumerate((2 + (SPARK_HEIGHT - 4) * depth[::stride]).tolist()):
        if isfinite(y):
            path.append(f"{command}{place * step:.1f} {y:.1f}{'h0' if command == 'M' else ''}")
        command = "L" if isfinite(y) else "M"
    return "".join(path)


def quality_calendar(published: PublishedRun, last: date) -> list[CalendarDay]:
    """For each day of the weeks up to `last`, how many series have no reading that we believe."""
    first = last - min(timedelta(7 * (CALENDAR_WEEKS - 1) + last.weekday()), last - date.min)
    days, found = np.arange(first.toordinal(), last.toordinal() + 1), published.index.findings
    calendars = published.series.select(["first_date", "last_date"]).drop_null()
    begins, ends = (np.sort(ordinals(column)) for column in calendars.columns)
    live = np.searchsorted(begins, days, "right") - np.searchsorted(ends, days, "left")
    changed = is_one_of(found.quality, QUALITY_WORDS, Quality.ESTIMATED, Quality.EDITED, Quality.SUSPECT)
    changed &= (found.ordinal >= days[0]) & (found.ordinal <= days[-1])
    counts = np.bincount(found.ordinal[changed] - days[0], minlength=len(days))
    counts += published.index.load.missing(int(days[0]), int(days[-1]))
    levels = (counts > 0) + np.searchsorted(CALENDAR_LEVELS, counts / np.maximum(live, 1), "right")
    return [
        CalendarDay(first + timedelta(n), n // 7, int(live[n]), int(counts[n]), int(levels[n]))
        for n in range(len(days))
    ]
