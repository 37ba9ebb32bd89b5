"""From statistics to verdicts: replace when sure, mark when doubtful, and keep what really happened."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.cleaning.auto.events import WILD, Episode, witnesses
from tsclean.cleaning.auto.load_model import SHIFT_T, LoadModel
from tsclean.cleaning.auto.neighbours import NeighbourModel, Signal
from tsclean.cleaning.auto.search import BLOCK, Candidate
from tsclean.methods.extremes import extremum_probability
from tsclean.vocabulary import Kind

SURE = 5.2
DOUBTFUL = 4.0
DOUBLING_DAYS = 12
"""`SURE` grows with the cube of a run's length, and would double at this one: real load often strays for weeks."""
DIP_CAUTION = 1.25
"""Multiplies `SURE` for a low reading, which a real outage can explain."""
PEAK_CAUTION = 1.6
"""Multiplies `SURE` for a high reading on a day that was bound to be high. Peaks are what a utility plans for."""
LEEWAY = 0.01
"""Added in quadrature to an effect's relative uncertainty: load wanders this much, however well it is predicted."""
EXTRAPOLATION = 0.1
"""The leeway grows by this share of the demand beyond a usual peak, where few days taught the model."""
EDGE = 2.0
"""A fault starts and ends abruptly. A run's statistic is at most this many times that of its fainter end."""
USUAL_TAIL = 2.3
"""The 95% point of the standardised deviations stays below this in an ordinary real series."""
TAIL_FREEDOM = 7
"""Degrees of freedom of the Student's t behind the p-values. Real residuals have tails about this heavy."""


class Calibration(NamedTuple):
    """What the whole history says about how readily to change a series."""

    tail_weight: float
    """How much wider than usual its deviations range. Where big swings are routine, a fault must be bigger."""
    high_demand: float
    """One day in ten is expected to be further than this above the level."""

    @classmethod
    def of(cls, link: NeighbourModel) -> "Calibration":
        deviation = np.abs(np.divide(*link.deviation))
        tail = float(np.quantile(deviation[np.isfinite(deviation)], 0.95))
        return cls(max(1.0, tail / USUAL_TAIL), float(np.nanquantile(_demand(link), 0.9)))


def grade(link: NeighbourModel, signals: Mapping[str, Signal], calibration: Calibration) -> Iterator[Anomaly]:
    strictness = calibration.tail_weight / link.model.series.readings.settings.sensitivity
    excess = np.fmax(_demand(link) - calibration.high_demand, 0)
    for episode in _episodes(link):
        tested = [_tested(candidate, link, excess) for candidate in episode.candidates]
        strongest = max((statistic for _, _, statistic in tested), key=abs)
        doubtful = DOUBTFUL * strictness
        if abs(strongest) < doubtful:
            continue
        shared = witnesses(episode, link, signals)
        if shared or episode.fades:
            kind, verdict = (Kind.EVENT, Grade.REAL) if shared else (Kind.TEMPORARY_CHANGE, Grade.DOUBTFUL)
            yield Anomaly(*episode.span, kind, verdict, strongest, doubtful, _p_value(strongest), witnesses=shared)
            continue
        for start, stop, statistic in tested:
            sure = SURE * (1 + ((stop - start - 1) / DOUBLING_DAYS) ** 3) * strictness
            if statistic < 0:
                sure *= DIP_CAUTION
            elif np.mean(excess[start:stop] > 0) >= 0.5:
                sure *= PEAK_CAUTION
            kind = Kind.SPIKE if stop - start == 1 else Kind.OFFSET
            if abs(statistic) >= sure and not _open_ended(start, stop, link):
                yield Anomaly(start, stop, kind, Grade.FAULT, statistic, sure, _p_value(statistic))
            elif abs(statistic) >= doubtful:
                yield Anomaly(start, stop, kind, Grade.DOUBTFUL, statistic, doubtful, _p_value(statistic))


def level_shifts(model: LoadModel) -> Iterator[Anomaly]:
    for index, day in enumerate(model.shifts):
        size = float(model.regression.parameters.coefficients["shifts"][index])
        statistic = size / float(model.regression.errors["shifts"][index])
        after, before = model.scale.back(model.regression.mean[day] - np.array([0, size]))
        yield Anomaly(
            day, day + 1, Kind.LEVEL_SHIFT, Grade.REAL, statistic, SHIFT_T, _p_value(statistic),
            effect=float(after - before), ratio=float(after / before) if model.scale.log else np.nan,
        )  # fmt: skip


def _demand(link: NeighbourModel) -> Floats:
    """How far above the series' level each day was expected to be."""
    return link.model.values - link.deviation[0] - link.model.level


def _episodes(link: NeighbourModel) -> Sequence[Episode]:
    """Candidates that touch and point the same way are one happening."""
    groups: list[list[Candidate]] = []
    for candidate in link.found.candidates:
        if groups and any(candidate.start <= c.stop and candidate.effect * c.effect > 0 for c in groups[-1]):
            groups[-1].append(candidate)
        else:
            groups.append([candidate])
    return [Episode(group, *link.deviation) for group in groups]


def _tested(candidate: Candidate, link: NeighbourModel, excess: Floats) -> tuple[int, int, float]:
    """The days that a candidate would change, and its statistic once leeway and its edges have had their say."""
    deviation, sd = link.deviation
    t = np.sign(candidate.effect) * deviation[candidate.days] / sd[candidate.days]
    if candidate.shape != BLOCK:
        t = t[: max(1, int(np.append(t > 3, False).argmin()))]
    known = t[np.isfinite(t)]
    statistic = abs(candidate.statistic)
    if len(known) > 1:
        statistic = min(statistic, max(EDGE * min(known[0], known[-1]), 1e-3))
    size = link.model.relative(candidate.effect, candidate.start)
    leeway = LEEWAY + EXTRAPOLATION * link.model.relative(float(excess[candidate.days].mean()), candidate.start)
    return candidate.start, candidate.start + len(t), size / float(np.hypot(size / statistic, leeway))


def _open_ended(start: int, stop: int, link: NeighbourModel) -> bool:
    """Several days at either end of the series may as well be a level shift, unless they are wildly out."""
    known = np.flatnonzero(np.isfinite(link.model.values))
    wild = np.nanmin(np.abs(link.deviation[0][start:stop])) > WILD
    return stop - start > 2 and (start <= known[0] or stop > known[-1]) and not wild


def _p_value(statistic: float) -> float:
    """Akouemo and Povinelli's test: the chance that the most extreme day of a sound year goes this far."""
    t = abs(statistic) * np.sqrt(TAIL_FREEDOM / (TAIL_FREEDOM - 2))
    return float(extremum_probability(2 * stdtr(TAIL_FREEDOM, -t), 365))
