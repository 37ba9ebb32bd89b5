"""Wrong dates: for a time, each reading carries the date of a later or an earlier day."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from tsclean.arrays import Floats
from tsclean.cleaning.episodes.edges import EdgeModel
from tsclean.cleaning.episodes.proposal import Proposal, length_penalty
from tsclean.cleaning.episodes.table import LoadTable, Span, period
from tsclean.episode import Correction, Episode
from tsclean.formatting import counted
from tsclean.vocabulary import Kind

SHIFTS = (1, -1, 2, -2)
"""Days by which the dates are late."""
SHIFT_PENALTY, REPEAT_BONUS = 20.0, 10.0
"""Late dates repeat a reading where they begin, and early ones where they end. Chance seldom does that."""
MAX_DAILY_GAIN = 4.0
"""So that one misplaced holiday or spike makes no episode."""
DAILY_PENALTY = 0.15
MIN_DAYS = 7
REPEAT_SEARCH_DAYS = 10


def propose(table: LoadTable, series: EdgeModel) -> Iterator[Proposal]:
    level = _slow_level(series)
    as_read, raw = series.misfit(series.load, level), table.load[series.name]
    for days in SHIFTS:
        moved = _moved(series.load, days)
        gains = np.clip(as_read - series.misfit(moved, level), -MAX_DAILY_GAIN, MAX_DAILY_GAIN) - DAILY_PENALTY
        gains[np.isnan(moved) | ~series.known] = 0
        repeats = np.flatnonzero((raw == _moved(raw, -abs(days))) & (raw != 0))
        for best in _best_spans(gains, SHIFT_PENALTY - REPEAT_BONUS):
            span, repeated = _stamped(best, days, repeats)
            true_days = slice(max(0, span.start - days), span.stop - days)
            score = gains[true_days].sum() + REPEAT_BONUS * repeated - SHIFT_PENALTY - length_penalty(span)
            whole = Span(max(series.days[0], span.start - max(days, 0)), span.stop - min(days, 0))
            if series.days[-1] - whole.stop < 2:
                whole = Span(whole.start, len(raw))
            if span.length >= MIN_DAYS:
                episode = table.episode(Kind.DATE_SHIFT, Correction.UNDO, whole, [series.name], days=days)
                yield Proposal(score, whole, ((series.name, episode),))


def _slow_level(series: EdgeModel) -> Floats:
    """The steps without the brief ones, of which shifted weekends make many."""
    return np.asarray(median_filter(series.steps, 15, mode="nearest"))


def _moved(load: Floats, days: int) -> Floats:
    """Each day with the reading that is dated `days` later."""
    padding = np.full(abs(days), np.nan)
    return (np.r_[load, padding][days:] if days > 0 else np.r_[padding, load])[: len(load)]


def _best_spans(gains: Floats, least: float) -> Iterator[Span]:
    """The span with the largest sum, then the best of the rest, while the sum is above `least`."""
    gains = gains.copy()
    while True:
        total = np.append(0, np.cumsum(gains))
        stop = int(np.argmax(total - np.minimum.accumulate(total)))
        start = stop - int(np.argmin(total[: stop + 1][::-1]))
        if total[stop] - total[start] <= least:
            return
        yield Span(start, stop)
        gains[start:stop] = -least


def _stamped(true_days: Span, days: int, repeats: Floats) -> tuple[Span, bool]:
    """The dates that the readings of these days carry, and whether a repeated reading marks one end."""
    start, stop = true_days.start + days, true_days.stop + days
    near = repeats[np.abs(repeats - (start if days > 0 else stop)) <= REPEAT_SEARCH_DAYS]
    if not len(near):
        return Span(start, stop), False
    return (Span(int(near[0]), stop) if days > 0 else Span(start, int(near[-1]) + 1 + days)), True


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    """The days whose readings were lost, at one end, are left to be estimated."""
    return _moved(table.load[name][table.span(name, episode).days], int(episode.parameters["days"]))


def reason(name: str, episode: Episode) -> str:
    days = int(episode.parameters["days"])
    return (
        f"{period(episode)} the readings fit the weather and calendar of {counted(abs(days), 'day')} "
        f"{'before' if days > 0 else 'after'} their dates, so they were moved there."
    )
