"""Meter drift: the readings slide away from the load, and jump back when the meter is replaced."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from tsclean.arrays import Floats, Integers
from tsclean.cleaning.episodes.edges import EdgeModel
from tsclean.cleaning.episodes.explanations.multiplier import MIN_CHANGE, MIN_STEP_DAYS, is_usual_change
from tsclean.cleaning.episodes.proposal import ScoredClaim, length_penalty, weighted_moments
from tsclean.cleaning.episodes.table import LoadTable, Span, outcome, period
from tsclean.episode import Correction, Episode
from tsclean.formatting import number
from tsclean.vocabulary import Kind

LENGTHS = np.unique(np.geomspace(28, 400, 40).astype(int))
"""The days of a slide, each as probable as the others. Real load recovers from a storm in less."""
DRIFT_PENALTY = 8.0
FAST_METER_PENALTY = 3.0
"""Worn meters run slow far more often than fast."""
SURE, MIN_SURE_FACTOR = 2.0, 0.5
"""Below these log odds the readings are kept, as suspect. So they are below this factor: when heating is switched on
after a summer's decline, load also doubles overnight."""
MIN_FACTOR, MAX_FACTOR = 0.4, 1.5
"""A meter that is further out has failed, and is noticed long before."""
SOUND_DAYS_BEFORE = 14
MAX_STAIR = 0.6
"""Edges in the slide's direction are part of it if they are below this share of the jump back."""
SMOOTHING_DAYS = 15
"""In a model of levels the slide is a share of the load over so many days, so that it cannot mend a poor daily fit."""


def propose(table: LoadTable, series: EdgeModel) -> Iterator[ScoredClaim]:
    for day in series.lasting.tolist():
        lengths = LENGTHS[day - series.days[0] >= LENGTHS + SOUND_DAYS_BEFORE]
        large = abs(series.relative(day)) > MIN_CHANGE and series.known[day:].sum() >= MIN_STEP_DAYS
        if large and len(lengths) and (found := _before(table, series, day, lengths)):
            yield found


def _before(table: LoadTable, series: EdgeModel, stop: int, lengths: Integers) -> ScoredClaim | None:
    """The slide that ends in the jump on day `stop`."""
    loss = float(np.expm1(-series.relative(stop)))
    share = series.size[series.lasting] / series.size[stop]
    stairs = series.lasting[(series.lasting < stop) & (share < 0) & (share > -MAX_STAIR)]
    replaced = np.sum(stairs > stop - lengths[:, None], axis=1)
    tests = [
        _test(series, stop, loss, lengths[replaced == count], (stop, *stairs[len(stairs) - count :].tolist()))
        for count in np.unique(replaced)
    ]
    found = np.hstack(tests)
    if len(tests) > 1:  # The fitted season can take up a slide, and then needs false stairs in the months before it.
        no_stairs = _test(series, stop, loss, lengths, (stop, *stairs[-replaced[-1] :].tolist()))
        found = np.where(no_stairs[-1] > found[-1], no_stairs, found)
    sizes, errors, gains = found
    gains -= [length_penalty(Span(0, each // 3)) for each in lengths]
    weights = np.exp(gains - gains.max())
    length = round(np.interp(weights.sum() / 2, weights.cumsum() - weights / 2, lengths))  # the median
    size = float(np.average(sizes, weights=weights))
    factor = float((1 + loss) ** size if series.scale.log else 1 + loss * size)
    late = Span(stop - length // 3, stop)
    if (
        not MIN_FACTOR < factor < MAX_FACTOR
        or abs(np.log(factor)) < MIN_CHANGE
        or series.recurs(late, -series.size[stop])
    ):
        return None
    score = float(gains.max() + np.log(weights.mean())) - DRIFT_PENALTY - FAST_METER_PENALTY * (factor > 1)
    start_error = weighted_moments(lengths.astype(np.float64), gains)[1]
    lead = round(min(start_error, length / 3))
    error = abs(np.log(factor)) * np.hypot(errors[gains.argmax()], start_error / length / 2)
    sure = score > SURE and factor > MIN_SURE_FACTOR and not is_usual_change(series, factor, (stop,))
    span, correction = Span(stop - length + lead, stop), Correction.UNDO if sure else Correction.SUSPECT
    episode = table.episode(Kind.DRIFT, correction, span, [series.name], factor=factor, error=error, lead=lead)
    return ScoredClaim(score, span, ((series.name, episode),))


def _test(series: EdgeModel, stop: int, loss: float, lengths: Integers, edges: tuple[int, ...]) -> Floats:
    """For each length: the slide's best size as a multiple of `loss`, the error of that, and its gain."""
    widest = Span(stop - int(lengths[-1]), stop)
    progress = np.clip(1 + np.divide.outer(np.arange(1 - widest.length, 1), lengths), 0, 1)
    if series.scale.log:
        shapes = np.log1p(loss * progress)
    else:
        usual = series.forward(series.usual(widest)) + series.steps[stop] - series.steps[widest.start - 1]
        shapes = loss * progress * np.maximum(uniform_filter1d(usual, SMOOTHING_DAYS, mode="nearest"), 0)[:, None]
    gain = series.test(widest, shapes, ends=edges)
    return np.array([gain.best, gain.information**-0.5, gain.at(gain.best)])


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    """The slide began `lead` days before the episode. Those days are too uncertain, and too little out, to change."""
    assert episode.last is not None
    span, first = table.span(name, episode), table.position(episode.first) - episode.parameters["lead"]
    progress = (np.arange(*span) + 1 - first) / (table.position(episode.last) + 1 - first)
    return np.asarray(table.load[name][span.days] / (1 + (episode.parameters["factor"] - 1) * progress))


def reason(name: str, episode: Episode) -> str:
    done = outcome(episode, "The slide was undone.")
    return (
        f"{period(episode)} the readings slide to {number(episode.parameters['factor'], 2)} times the expected load "
        f"and then jump back, as when a drifting meter is replaced. {done}"
    )
