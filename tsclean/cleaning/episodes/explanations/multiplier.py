"""One series between two edges: a wrong multiplier, a constant offset, or no explanation. With one edge, a step."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK
from tsclean.arima.quantiles import median
from tsclean.arrays import Floats
from tsclean.cleaning.episodes.edges import EdgeModel
from tsclean.cleaning.episodes.proposal import ScoredClaim, best_parameter, length_penalty
from tsclean.cleaning.episodes.step_regression import Gain
from tsclean.cleaning.episodes.table import LoadTable, Span, outcome, period
from tsclean.episode import Correction, Episode
from tsclean.formatting import number
from tsclean.vocabulary import Kind

ROUND_FACTORS = np.array([1 / 3, 2 / 3, 1 / 2, 3 / 2, 2, 3, 1 / 4, 4, 1 / 5, 5, 1 / 10, 10])
"""Lost phases, and ratios of the usual instrument transformers."""
ROUND_SHARE, FACTOR_RANGE = 0.7, 4.0
"""The prior of a factor: this share is on the round ones, and the rest is even over this range of its logarithm."""
MULTIPLIER_PENALTY, OFFSET_PENALTY, UNEXPLAINED_PENALTY = 12.0, 18.0, 19.0
MIN_CHANGE = 0.12
"""In log load. Real load often moves by less for some weeks."""
MIN_SURE_CHANGE, MIN_OTHER_STEPS = 0.18, 2
"""A smaller change is only suspect if the series has the second number of other steps like its own."""
SWITCHES_PER_YEAR = 3
"""A change of any size is only suspect if the series makes so many other steps like its own."""
TENFOLD_TOLERANCE = 0.1
"""In log load. No other usual factor is near ten, so an estimate that is this near is taken as exactly that."""
MAX_ERROR = 0.2
"""A factor that is known no better than this share is not undone."""
EDGE_TOLERANCE = 0.03
"""The two steps of one factor differ by about this share of their size, however well each is measured."""
CLEAR_EDGE_T = 6.0
MIN_STEP_DAYS = 3
MAX_SHAPE_GAIN = 3.0
"""The most that an offset may gain over its two edges by fitting the days between them better."""


class Factor(NamedTuple):
    """The reading over the true load, the standard error of its logarithm, and the gain averaged over its prior."""

    value: float
    error: float
    gain: float


def propose(table: LoadTable, series: EdgeModel) -> Iterator[ScoredClaim]:
    for span in series.spans:
        if series.known[span.days].sum() > LONGEST_BLOCK or (
            span.length > 2 * LONGEST_BLOCK and span not in series.brief
        ):
            yield from _between_edges(table, series, span)


def _between_edges(table: LoadTable, series: EdgeModel, span: Span) -> Iterator[ScoredClaim]:
    usual = _usual_between(series, span)
    shape = np.ones(span.length) if series.scale.log else series.forward(usual)
    gain = series.test(span, shape)
    effects = gain.best[0] * shape
    factor = best_factor(gain, log=series.scale.log)
    if (
        abs(np.log(factor.value)) < MIN_CHANGE
        or not series.departs(span, effects)
        or series.recurs(span, median(effects))
    ):
        return

    def proposal(kind: Kind, correction: Correction, score: float, **parameters: float) -> ScoredClaim:
        steps = {"step": np.exp(series.relative(span.start)), "step_back": np.exp(series.relative(span.stop))}
        episode = table.episode(kind, correction, span, [series.name], **parameters, **steps)
        return ScoredClaim(score - length_penalty(span), span, ((series.name, episode),))

    # In a model of levels a factor also rescales the weather's effect, which gains wherever that is fitted badly.
    edges = sum(map(series.cost, span))
    excess = max(0.0, float(gain.at(gain.best)[0]) - edges)
    shortfall = max(0.0, edges - float(gain.at(gain.best)[0]))
    score = factor.gain - excess + shortfall * _tolerated_share(series, span) - MULTIPLIER_PENALTY
    offset, error, offset_gain = best_parameter(
        partial(_offset_gains, series, span, usual), (factor.value - 1) * np.median(usual)
    )
    offset_score = min(offset_gain - excess, edges + MAX_SHAPE_GAIN) - OFFSET_PENALTY
    if factor.error < MAX_ERROR and max(score, offset_score) > length_penalty(span):
        kind, spread = (Kind.UNIT_SLIP, 0) if factor.value in (0.1, 10) else (Kind.MULTIPLIER, factor.error)
        correction = Correction.SUSPECT if is_usual_change(series, factor.value, span) else Correction.UNDO
        yield proposal(kind, correction, score, factor=factor.value, error=spread)
        yield proposal(Kind.CONSTANT_OFFSET, correction, offset_score, offset=offset, error=error)
    elif min(abs(series.statistic[day]) for day in span) > CLEAR_EDGE_T:
        yield proposal(Kind.UNEXPLAINED, Correction.SUSPECT, edges - UNEXPLAINED_PENALTY, factor=factor.value)


def is_usual_change(series: EdgeModel, factor: float, edges: tuple[int, ...]) -> bool:
    """Whether the series has made other changes like it, as a site does when a plant is turned off."""
    small = abs(np.log(factor)) < MIN_SURE_CHANGE
    years = max(len(series.days) / 365, 1)
    return series.steps_like(edges) >= (MIN_OTHER_STEPS if small else SWITCHES_PER_YEAR * years)


def _tolerated_share(series: EdgeModel, span: Span) -> float:
    """The share of the misfit between the two edges' sizes that `EDGE_TOLERANCE` explains, beside their own errors."""
    ends = list(span)
    tolerated = (EDGE_TOLERANCE * np.abs(series.size[ends]).mean()) ** 2
    return float(tolerated / (tolerated + np.sum(series.error[ends] ** 2)))


def _usual_between(series: EdgeModel, span: Span) -> Floats:
    """The load expected on the span, at a level that runs from the days before it to the days after it.

    An effect that grows or shrinks with the season has steps of two sizes, and the slow level took up the difference.
    """
    both_found = set(span) <= set(series.edges.tolist())
    difference = series.steps[span.stop] - series.steps[span.start - 1] if both_found else 0.0
    usual = series.usual(span)
    return usual if series.scale.log else usual + series.scale.unit * np.linspace(0, difference, span.length)


def _offset_gains(series: EdgeModel, span: Span, usual: Floats, offsets: Floats) -> Floats:
    effects = series.forward(np.add.outer(usual, offsets)) - series.forward(usual)[:, None]
    return np.where(np.isfinite(effects).all(axis=0), series.test(span, np.nan_to_num(effects)).at(1), -np.inf)


def best_factor(gain: Gain, *, log: bool) -> Factor:
    """A round factor if that is more probable than all others together, and otherwise the most likely one."""
    size, error = float(gain.best[0]), float(gain.information[0] ** -0.5)
    value = float(np.exp(size)) if log else max(1 + size, error)
    error = error if log else error / value
    rounds = gain.at(np.log(ROUND_FACTORS) if log else ROUND_FACTORS - 1) + np.log(ROUND_SHARE / len(ROUND_FACTORS))
    free = gain.at(np.log(value) if log else value - 1)[0] + np.log((1 - ROUND_SHARE) * error * 2.5 / FACTOR_RANGE)
    total = float(np.logaddexp.reduce([free, *rounds]))
    if abs(abs(np.log(value)) - np.log(10)) < TENFOLD_TOLERANCE:
        return Factor(10.0 if value > 1 else 0.1, error, total)
    return Factor(float(ROUND_FACTORS[rounds.argmax()]) if rounds.max() - total > np.log(0.5) else value, error, total)


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    """A zero stays a zero, so that the screens can judge it."""
    load, parameters = table.load[name][table.span(name, episode).days], episode.parameters
    return np.where(load == 0, 0, (load - parameters.get("offset", 0)) / parameters.get("factor", 1))


def reason(name: str, episode: Episode) -> str:
    parameters = episode.parameters
    edges = f"it steps by a factor of {number(parameters['step'], 2)} and back by {number(parameters['step_back'], 2)}"
    if episode.kind is Kind.UNEXPLAINED:
        return f"{period(episode)} the level is unusual: {edges}. No known fault explains that, so it is kept."
    if episode.kind is Kind.CONSTANT_OFFSET:
        amount = f"{number(abs(parameters['offset']))} too {'high' if parameters['offset'] > 0 else 'low'}"
        return (
            f"{period(episode)} the meter reads {amount} each day: {edges}. {outcome(episode, 'That was corrected.')}"
        )
    return (
        f"{period(episode)} the meter reads {number(parameters['factor'], 3)} times the load, as with a lost phase or "
        f"a wrong ratio: {edges}. {outcome(episode, 'The reading was divided by that factor.')}"
    )
