"""A swap: for a time, each of two series has the other's readings."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arima.quantiles import median
from tsclean.arrays import Floats
from tsclean.cleaning.episodes.edges import LIKELIHOOD_FREEDOM, MIN_SCALE, EdgeModel
from tsclean.cleaning.episodes.explanations import transfer
from tsclean.cleaning.episodes.proposal import ScoredClaim, best_spans, length_penalty
from tsclean.cleaning.episodes.table import LoadTable, Span, period
from tsclean.episode import Correction, Episode
from tsclean.formatting import listed
from tsclean.methods.extremes import mad_scale
from tsclean.vocabulary import Kind

SWAP_PENALTY = 9.0
"""A swap also costs the logarithm of the number of series to choose from."""
SAME_LOAD = 0.025
"""Two explanations that differ by less than this share of the load are within a day's noise of each other."""
MIN_MEMBER_GAIN = 2.0
MAX_MISFIT = 4.3
"""That of a day 4σ out. A brief swap that fits no better is two faults at once. A long one biases the models."""
SEARCH_DAYS = 45
"""An end of a swap is sought this far from the edge that suggested it."""
MIN_OPEN_RATIO = 1.3
"""A swap is undone before it has ended only if the series differ by this factor, so that its end will be plain."""
MAX_ALIKE_RATIO = 1.6
"""Series whose median loads differ by less than this factor are also compared by their daily changes."""
MAX_DAILY_GAIN, DAILY_PENALTY, MIN_SPAN_GAIN = 4.0, 0.1, 10.0
"""In log-likelihood: the most that one such change counts, what each costs, and what a span of them must gain."""
END_SEARCH_DAYS = 4


def propose(table: LoadTable, series: EdgeModel, day: int, opposite: Sequence[EdgeModel]) -> Iterator[ScoredClaim]:
    """`opposite` are the series that step against `series` on this day."""
    for other in opposite:
        if _cross(series, other, day):
            for span in _spans(series, other, day):
                yield from _claim(table, series, other, span)


def propose_among_alike(table: LoadTable, models: Sequence[EdgeModel]) -> Iterator[ScoredClaim]:
    """Series of about one size make no clear edges when swapped, but their ratio moves against what is expected.

    The ratio is free of the noise that they share. Their neighbour models are not used, since each holds the other.
    """
    sizes = [median(each.load) for each in models]
    changes = [_log_changes(np.array([each.load, each.expected])) for each in models]
    for one, two in combinations(range(len(models)), 2):
        if max(sizes[one], sizes[two]) < MAX_ALIKE_RATIO * min(sizes[one], sizes[two]):
            for span in best_spans(_daily_gains(*(changes[one] - changes[two])), MIN_SPAN_GAIN):
                days = _with_best_ends(models[one], models[two], Span(max(span.start, 1), span.stop + 1))
                yield from _claim(table, models[one], models[two], days)


def _log_changes(loads: Floats) -> Floats:
    return np.diff(np.log(np.where(loads > 0, loads, np.nan)))


def _daily_gains(read: Floats, expected: Floats) -> Floats:
    """The log-likelihood under Student's t that each change of a log ratio gains if its sign is reversed."""
    variance = LIKELIHOOD_FREEDOM * max(mad_scale(read - expected), MIN_SCALE) ** 2
    ratio = (variance + (read - expected) ** 2) / (variance + (read + expected) ** 2)
    gains = np.clip((LIKELIHOOD_FREEDOM + 1) / 2 * np.log(ratio), -MAX_DAILY_GAIN, MAX_DAILY_GAIN)
    return np.where(np.isnan(gains), 0, gains) - DAILY_PENALTY


def _with_best_ends(series: EdgeModel, other: EdgeModel, span: Span) -> Span:
    def best(spans: Iterable[Span]) -> Span:
        possible = (each for each in spans if 0 < each.start < each.stop <= len(series.load))
        return max(possible, key=lambda each: _gain(series, other, each) + _gain(other, series, each))

    moves = sorted(range(-END_SEARCH_DAYS, END_SEARCH_DAYS + 1), key=abs)
    start = best(Span(span.start + move, span.stop) for move in moves).start
    return best(Span(start, span.stop + move) for move in moves)


def _claim(table: LoadTable, series: EdgeModel, other: EdgeModel, span: Span) -> Iterator[ScoredClaim]:
    gains = [_gain(series, other, span), _gain(other, series, span)]
    episode = table.episode(Kind.SWAP, Correction.UNDO, span, [series.name, other.name])
    plain = episode.last is not None or abs(series.relative(span.start)) > np.log(MIN_OPEN_RATIO)
    if min(gains) > MIN_MEMBER_GAIN and plain:
        score = sum(gains) - SWAP_PENALTY - np.log(len(table.load) - 1) - length_penalty(span)
        yield ScoredClaim(score, span, ((series.name, episode), (other.name, episode)))


def before_transfers(table: LoadTable, proposals: Iterable[ScoredClaim]) -> Iterator[ScoredClaim]:
    """The proposals, less each transfer that restates the load as a probable swap does, which needs no share for it."""
    claims = [(each, *each.episodes[0]) for each in proposals if each.score > 0]
    swaps = {(each.span, episode.series) for each, _, episode in claims if episode.kind is Kind.SWAP}
    for each, name, episode in claims:
        if episode.kind is Kind.TRANSFER and (each.span, episode.series) in swaps:
            swapped = undo(table, name, episode)
            apart = np.abs(transfer.undo(table, name, episode) - swapped)
            if np.nanmedian(apart) < SAME_LOAD * np.nanmedian(np.abs(swapped)):
                continue
        yield each


def _cross(series: EdgeModel, other: EdgeModel, day: int) -> bool:
    """Whether each series' reading on the day is nearer to what was expected of the other."""
    own, others = (each.usual(Span(day, day + 1)).item() for each in (series, other))
    read, others_read = series.load.item(day), other.load.item(day)
    return bool(abs(read - others) < abs(read - own) and abs(others_read - own) < abs(others_read - others))


def _spans(series: EdgeModel, other: EdgeModel, day: int) -> set[Span]:
    """From the day to the first, and to the best, of the days on which the readings cross back."""
    rest = Span(day, len(series.load))
    read = np.array([series.load[day:], other.load[day:]])
    usual = np.array([series.usual(rest), other.usual(rest)])
    kept, swapped = np.abs(read - usual).sum(axis=0), np.abs(read - usual[::-1]).sum(axis=0)
    votes = np.cumsum(np.nan_to_num((kept - swapped) / np.maximum(kept + swapped, np.finfo(float).tiny)))
    lost = np.flatnonzero(np.maximum.accumulate(votes) - votes > SEARCH_DAYS / 5)
    stop = day + 1 + int(votes[: lost[0] if len(lost) else None].argmax())
    ends = {
        end for each in (series, other) for end in each.edges.tolist() if day < end and abs(end - stop) < SEARCH_DAYS
    }
    return {Span(day, end) for end in [stop, *sorted(ends, key=lambda end: (abs(end - stop), end))[:3]]}


def _gain(series: EdgeModel, other: EdgeModel, span: Span) -> float:
    """Of the other's readings over the series' own, which may have a real step at each end of the span."""
    swapped = series.load.copy()
    swapped[span.days] = other.load[span.days]
    read = np.where(np.isnan(swapped), np.nan, series.load)
    if not np.isfinite(series.forward(swapped[span.days]) + series.values[span.days]).any():
        return -np.inf
    level = series.steps.copy()
    level[span.start :] -= series.steps[min(span.stop, len(level) - 1)] - series.steps[span.start - 1]
    level[span.days] = series.steps[span.start - 1]
    inside = series.edges[(series.edges >= span.start) & (series.edges <= span.stop)]
    as_read = min(series.misfit(read).sum() + sum(map(series.cost, inside)), series.misfit(read, level).sum())
    after = series.steps.copy()
    after[span.days] = np.linspace(
        series.steps[span.start - 1], series.steps[min(span.stop, len(level) - 1)], span.length
    )
    misfit = min((series.misfit(swapped, each) for each in (level, after)), key=np.sum)
    if span.length <= LONGEST_BLOCK and misfit[span.days].mean() > MAX_MISFIT:
        return -np.inf
    return float(as_read - misfit.sum())


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    return table.load[_partner(name, episode)][table.span(name, episode).days]


def reason(name: str, episode: Episode) -> str:
    return (
        f"{period(episode)} the readings of this series and of {listed([_partner(name, episode)])} each fit the "
        "other's model better than their own, so they were swapped back."
    )


def _partner(name: str, episode: Episode) -> str:
    return episode.series[episode.series[0] == name]
