"""Patterns that real load makes and faults seldom do. A departure that shows one is doubtful, however large it is."""

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arima.quantiles import median
from tsclean.cleaning.auto.search import OutlierSpan
from tsclean.cleaning.events import MAX_REAL_DEVIATION
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.spans import spans_of

MIN_OPEN_ENDED_DAYS = 3
MIN_CHAINED_DEPTH = 0.25
"""Outlying days beside a departure prolong it if they are at least this share as deep."""
MIN_END_STEP = 0.3
"""Of its depth: the step that a fault makes from the sound day before it, and to the sound day after it."""
ALIKE_DEPTH = 0.5
"""Another departure is alike if it is at least this share as deep."""
NEARBY_WEEKS, MIN_WEEKS, MAX_OTHER_DAYS = 4, 3, 0.2
"""Within the first number of weeks, a schedule shows in the second, and on at most that share of the other days."""
NEARBY_DAYS, MIN_OTHER_SPANS = 90, 3
"""A site switches between two levels if it has the second number of other such spans within the first of days."""
MAX_SCATTERED_SHARE = 0.03
"""Of the nearby days."""


def may_be_real(start: int, stop: int, evidence: Evidence) -> bool:
    """Whether days `start` to `stop - 1` may be a level shift, a new weekly schedule or a second mode of operation."""
    deviation = evidence.neighbour_model.deviation[0][start:stop]
    depth = median(deviation)
    if _is_one_sided(start, stop, depth, evidence) or _is_in_long_departure(start, depth, evidence):
        return True
    values, unreal = evidence.model.values, np.nanmin(deviation) > MAX_REAL_DEVIATION
    highest = values[~evidence.neighbour_model.found.observed.missing].max(initial=-np.inf)
    if unreal and median(values[start:stop]) > highest:
        return False
    return (_is_open_ended(start, stop, evidence) and not unreal) or (
        (_is_weekly(start, stop, depth, evidence) or _is_switching(start, stop, depth, evidence))
        and not _is_among_scattered_faults(start, depth, evidence)
    )


def _is_among_scattered_faults(start: int, depth: float, evidence: Evidence) -> bool:
    """Whether single days on other weekdays are so often as far out that a pattern can arise by chance."""
    lone = [
        each
        for each in evidence.neighbour_model.found.candidates
        if each.stop - each.start == 1 and abs(each.start - start) < NEARBY_DAYS and (each.start - start) % 7
    ]
    days = min(start + NEARBY_DAYS, len(evidence.model.values)) - max(start - NEARBY_DAYS, 0)
    return sum(abs(each.effect / depth) > ALIKE_DEPTH for each in lone) > MAX_SCATTERED_SHARE * days


def _is_in_long_departure(day: int, depth: float, evidence: Evidence) -> bool:
    """Whether the outlying days run on for longer than a short fault does, so that the model itself may be wrong."""
    outlying = evidence.neighbour_model.found.observed.missing
    deep = np.abs(evidence.neighbour_model.deviation[0]) > MIN_CHAINED_DEPTH * abs(depth)
    return any(start <= day < stop and deep[start:stop].sum() > LONGEST_BLOCK for start, stop in spans_of(outlying))


def _is_open_ended(start: int, stop: int, evidence: Evidence) -> bool:
    """Whether the span has several days, and lies at an end of the series."""
    known = np.flatnonzero(np.isfinite(evidence.model.values))
    return stop - start >= MIN_OPEN_ENDED_DAYS and bool(start <= known[0] or stop > known[-1])


def _is_one_sided(start: int, stop: int, depth: float, evidence: Evidence) -> bool:
    """Whether the span continues the sound days on one side, as it does beside a level shift that is dated wrongly."""
    fitted = evidence.neighbour_model
    adjusted, sound = fitted.residuals + evidence.model.level, np.flatnonzero(~fitted.found.observed.missing)
    beside = adjusted[np.append(sound[sound < start][-1:], sound[sound >= stop][:1])]
    return bool(np.any((median(adjusted[start:stop]) - beside) / depth < MIN_END_STEP))


def _is_weekly(start: int, stop: int, depth: float, evidence: Evidence) -> bool:
    """Whether the same weekdays depart so in nearby weeks, and other days do not."""
    deviation = evidence.neighbour_model.deviation[0]
    days = np.arange(max(0, start - 7 * NEARBY_WEEKS), min(len(deviation), stop + 7 * NEARBY_WEEKS))
    days = days[(days < start) | (days >= stop)]
    alike, same_weekday = deviation[days] / depth > ALIKE_DEPTH, (days - start) % 7 < stop - start
    return bool(
        alike[same_weekday].sum() >= MIN_WEEKS * (stop - start)
        and alike[~same_weekday].sum() < MAX_OTHER_DAYS * alike[same_weekday].mean() * np.sum(~same_weekday)
    )


def _is_switching(start: int, stop: int, depth: float, evidence: Evidence) -> bool:
    """Whether the span has several days, and is one of many as deep."""

    def is_alike(other: OutlierSpan) -> bool:
        apart = max(other.start - stop, start - other.stop)
        return other.stop - other.start > 1 and 0 < apart < NEARBY_DAYS and other.effect / depth > ALIKE_DEPTH

    return stop - start > 1 and sum(map(is_alike, evidence.neighbour_model.found.candidates)) >= MIN_OTHER_SPANS
