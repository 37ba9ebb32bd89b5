"""Wrong dates: for a time, each reading carries the date of a later or an earlier day."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.episodes.edges import EdgeModel
from tsclean.cleaning.episodes.proposal import ScoredClaim, best_spans, length_penalty
from tsclean.cleaning.episodes.table import LoadTable, Span, period
from tsclean.cleaning.screens import running_median
from tsclean.cleaning.spans import spans_of
from tsclean.episode import Correction, Episode
from tsclean.formatting import counted
from tsclean.methods.extremes import mad_scale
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
LOSS_SEARCH_DAYS = 3
OPEN_DAYS = 3
"""A shift that ends this close to the last day has not been shown to end."""
MAX_MOVED_DAYS = 270
"""A longer shift is only flagged. The model learns from those days too, so it cannot tell which dates are right."""
OUTLIER_T = 5
MAX_MISFIT_RATIO = 2.0
"""Once moved, the days must fit nearly as well as the series' days do in general."""


def propose(table: LoadTable, series: EdgeModel) -> Iterator[ScoredClaim]:
    level, raw = running_median(series.residuals), table.load[series.name]
    load = _without_outliers(series, level)
    level = np.interp(np.arange(len(load)), series.days, level[series.days])
    as_read = series.misfit(load, level)
    for days in SHIFTS:
        moved = _moved(load, days)
        misfit = series.misfit(moved, level)
        gains = np.clip(as_read - misfit, -MAX_DAILY_GAIN, MAX_DAILY_GAIN) - DAILY_PENALTY
        gains[np.isnan(moved + load)] = 0
        for best in best_spans(gains, SHIFT_PENALTY - REPEAT_BONUS):
            span, repeated = _with_repeat(best, days, raw)
            if span.length < MIN_DAYS or misfit[span.days].mean() > MAX_MISFIT_RATIO * as_read[series.days].mean():
                continue
            score = gains[span.days].sum() + REPEAT_BONUS * repeated - SHIFT_PENALTY - length_penalty(span)
            span = _with_likeliest_loss(span, days, load, partial(series.misfit, level=level)) if score > 0 else span
            start, stop = max(series.days[0], span.start + min(days, 0)), span.stop + max(days, 0)
            whole = Span(start, len(raw) if series.days[-1] - stop < OPEN_DAYS else stop)
            correction = Correction.UNDO if whole.length <= MAX_MOVED_DAYS else Correction.KEEP
            episode = table.episode(Kind.DATE_SHIFT, correction, whole, [series.name], days=days)
            yield ScoredClaim(score, whole, ((series.name, episode),))


def _without_outliers(series: EdgeModel, level: Floats) -> Floats:
    """The load without the readings that fit none of the days around them, since these blur the comparison."""
    expected, spread = series.values - series.residuals + level, mad_scale(series.residuals - level)
    distances = [np.abs(series.values - _moved(expected, days)) for days in (0, *SHIFTS)]
    return np.where(np.fmin.reduce(distances) > OUTLIER_T * spread, np.nan, series.load)


def _moved(load: Floats, days: int) -> Floats:
    """Each day with the reading that is dated `days` later."""
    padding = np.full(abs(days), np.nan)
    return (np.append(load, padding)[days:] if days > 0 else np.append(padding, load))[: len(load)]


def _with_repeat(span: Span, days: int, raw: Floats) -> tuple[Span, bool]:
    """The true days of the readings, and whether one end of them was set by readings that occur twice."""
    end = span.start if days > 0 else span.stop
    for first, stop in sorted(
        spans_of((raw == _moved(raw, -abs(days))) & (raw != 0)), key=lambda run: abs(run[0] - end)
    ):
        if stop - first == abs(days) and abs(first - end) <= REPEAT_SEARCH_DAYS:
            return (Span(first - days, span.stop) if days > 0 else Span(span.start, stop)), True
    return span, False


def _with_likeliest_loss(span: Span, days: int, load: Floats, misfit: Callable[[Floats], Floats]) -> Span:
    """The span with the end at which readings were lost set by the fit of the whole corrected series.

    The daily gains cannot set it, since they count the reading at that end twice: once as dated and once as moved.
    """

    def total(each: Span) -> float:
        whole, corrected = slice(each.start + min(days, 0), each.stop + max(days, 0)), load.copy()
        corrected[whole] = _moved(load[whole], days)
        return float(misfit(corrected).sum())

    moves = sorted(range(-LOSS_SEARCH_DAYS, LOSS_SEARCH_DAYS + 1), key=abs)
    spans = [Span(span.start, span.stop + move) if days > 0 else Span(span.start + move, span.stop) for move in moves]
    inside = [each for each in spans if each.start + min(days, 0) >= 0 and each.stop + max(days, 0) <= len(load)]
    return min(inside, key=total, default=span)


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    """The days whose readings were lost, at one end, are left to be estimated."""
    return _moved(table.load[name][table.span(name, episode).days], int(episode.parameters["days"]))


def reason(name: str, episode: Episode) -> str:
    days = int(episode.parameters["days"])
    done = "so they were moved there." if episode.correction is Correction.UNDO else "which is too long to be sure of."
    return (
        f"{period(episode)} the readings fit the weather and calendar of {counted(abs(days), 'day')} "
        f"{'before' if days > 0 else 'after'} their dates, {done}"
    )
