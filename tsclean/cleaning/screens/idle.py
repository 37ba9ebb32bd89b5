"""Days on which a meter reads next to nothing for long: before it starts, out of season, retired, or dead."""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.calendar import YEAR
from tsclean.cleaning.screens.levels import MAJORITY
from tsclean.cleaning.spans import spans_of

LATE_DAYS = 10
"""Up to this many blank days at the end are late readings. A longer span of zeros is a dead or idle meter."""
MIN_POSITIVE_SHARE, MAX_DAILY_LOG_CHANGE = 0.8, 0.2
"""A live meter that reads low is above zero on over this share of days, and typically changes by less than this."""
EDGE_DAYS, ABRUPT_RATIO, INSIDE_QUANTILE = 3, 5, 0.9
"""A dead span is abrupt if, within these days on each side, a reading is this many times that quantile of its own."""
STEADY_DAYS, MAX_STRAY_READINGS = 7, 20
"""A meter has started once it reads on the first number of days in a row, or on more days than the second."""
MAX_STRAY_SIZE = 2 / 3
"""It has also started once it reads over this share of that steady load on two days in a row."""
LOW_SEASON = 1 / 3
"""Of the busiest month's load: heating has wound down to under this share before a boiler is switched off."""
SEASON_SLACK_DAYS = 21
"""A site shuts down and starts up this much earlier or later from one year to the next."""
WEEKS = 52


def dead_days(load: Floats, tiny: Mask) -> Mask:
    """Long spans of zeros, or of noise around zero."""
    dead = np.zeros(len(load), dtype=bool)
    for start, stop in spans_of(tiny | np.isnan(load)):
        known = load[start:stop][np.isfinite(load[start:stop])]
        if len(known) > LATE_DAYS and not _is_low_but_live(known):
            dead[start:stop] = np.isfinite(load[start:stop])
    return dead


def _is_low_but_live(readings: Floats) -> bool:
    """A live meter reads above zero and changes smoothly. A dead one gives zeros or noise."""
    positive = readings[readings > 0]
    if len(positive) <= MIN_POSITIVE_SHARE * len(readings):
        return False
    return bool(0 < np.median(np.abs(np.diff(np.log(positive)))) < MAX_DAILY_LOG_CHANGE)


def first_live_day(load: Floats, tiny: Mask) -> int:
    """The day on which the meter starts. Stray readings that are followed by a week or more of none do not count."""
    first = int(np.append(np.abs(load) > 0, True).argmax())
    idle = tiny | np.isnan(load)
    steady = next((start for start, stop in spans_of(~idle) if stop - start >= STEADY_DAYS), 0)
    for start, stop in spans_of(idle[:steady]):
        strays, known = np.sum(~idle[:start]), load[start:stop][np.isfinite(load[start:stop])]
        few = 0 < strays <= min(MAX_STRAY_READINGS, MAJORITY * np.sum(idle[:stop]))
        if few and stop - start >= STEADY_DAYS and not (len(known) > 1 and _is_low_but_live(known)):
            full = np.abs(load[:start]) > MAX_STRAY_SIZE * np.median(np.abs(load[steady : steady + STEADY_DAYS]))
            first = first if np.any(full[1:] & full[:-1]) else stop
    return first


def out_of_use(load: Floats, dead: Mask, max_gap_days: int) -> Mask:
    """Dead spans that open the series, last over `max_gap_days`, or have a gradual edge."""
    marked = np.zeros(len(load), dtype=bool)
    for start, stop in _dead_spans(load, dead):
        inside = np.nanquantile(np.abs(load[start:stop]), INSIDE_QUANTILE)
        abrupt = start > 0 and min(_flanks(load, start, stop)) > ABRUPT_RATIO * inside
        marked[start:stop] = stop - start > max_gap_days or not abrupt
    return marked


def off_season(load: Floats, dead: Mask, usual: float, day_numbers: Integers) -> tuple[int, ...]:
    """The weeks of the year in or near which the site shuts down."""
    near = np.zeros(WEEKS, dtype=bool)
    for start, stop in _dead_spans(load, dead):
        if start > 0 and _is_shutdown(load, dead, start, stop, usual):
            near[week_of(day_numbers[0] + np.arange(start - SEASON_SLACK_DAYS, stop + SEASON_SLACK_DAYS))] = True
    return tuple(np.flatnonzero(near).tolist())


def week_of(day_numbers: Integers) -> Integers:
    return (day_numbers % YEAR * WEEKS / YEAR).astype(np.int64)


def _is_shutdown(load: Floats, dead: Mask, start: int, stop: int, usual: float) -> bool:
    """Whether a dead span recurs in most other years. With no other year, whether it lies in the site's low season."""
    if stop - start > YEAR - 2 * SEASON_SLACK_DAYS:
        return False
    low_season = max(_flanks(load, start, stop)) < LOW_SEASON * usual
    slack, recurs = SEASON_SLACK_DAYS if low_season else 0, []
    for years in range(-int(stop / YEAR), int((len(load) - start) / YEAR) + 1):
        days = slice(*(max(0, day + round(years * YEAR)) for day in (start - slack, stop + slack)))
        if years and np.isfinite(load[days]).sum() > MAJORITY * (stop - start + 2 * slack):
            recurs.append(dead[days].sum() > (LATE_DAYS if low_season else MAJORITY * (stop - start)))
    return bool(np.mean(recurs) >= MAJORITY) if recurs else low_season and stop < len(load)


def _dead_spans(load: Floats, dead: Mask) -> list[tuple[int, int]]:
    """With the blank days among and beside them."""
    return [span for span in spans_of(dead | np.isnan(load)) if dead[slice(*span)].any()] if dead.any() else []


def _flanks(load: Floats, start: int, stop: int) -> list[float]:
    """The largest reading just before a span, and just after it unless it ends the series."""
    sides = load[max(0, start - EDGE_DAYS) : start], load[stop : stop + EDGE_DAYS]
    return [float(np.nanmax(np.abs(side))) for side in sides if len(side)]
