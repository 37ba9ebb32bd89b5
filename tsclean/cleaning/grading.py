"""From statistics to verdicts: replace when sure, mark when doubtful, and keep what really happened."""

from collections.abc import Mapping

import numpy as np
from scipy.special import stdtr

from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.cleaning.load_model import SHIFT_T, LoadModel
from tsclean.cleaning.neighbours import Link, Signal
from tsclean.cleaning.search import BLOCK, Candidate
from tsclean.methods.extremes import extremum_probability
from tsclean.vocabulary import Kind

SURE = 5.5
DOUBTFUL = 4.0
LEEWAY = 0.008
"""Added in quadrature to a day's relative uncertainty: real load wanders by this much, however well it is predicted."""
TAIL_FREEDOM = 7
"""Degrees of freedom of the Student's t behind the p-values. Real residuals have tails about this heavy."""


def grade(link: Link, signals: Mapping[str, Signal], tails: float) -> list[Anomaly]:
    model = link.model
    strictness = tails / model.series.readings.settings.sensitivity
    sure, doubtful = SURE * strictness, DOUBTFUL * strictness
    anomalies = []
    for candidate in link.found.candidates:
        size = model.relative(candidate.effect, candidate.start)
        statistic = size / float(np.hypot(size / candidate.statistic, LEEWAY))
        witnesses = link.witnesses(candidate, signals)
        if abs(statistic) < doubtful:
            continue
        kind = Kind.SPIKE if candidate.stop - candidate.start == 1 else Kind.OFFSET
        verdict = Grade.FAULT if abs(statistic) >= sure else Grade.DOUBTFUL
        if witnesses:
            kind, verdict = Kind.EVENT, Grade.REAL
        elif candidate.shape != BLOCK and candidate.stop - candidate.start > 2:
            kind, verdict = Kind.TEMPORARY_CHANGE, Grade.DOUBTFUL
        elif _open_ended(candidate, link):
            verdict = Grade.DOUBTFUL
        threshold = sure if verdict is Grade.FAULT else doubtful
        anomalies.append(
            Anomaly(candidate.start, candidate.stop, kind, verdict, statistic, threshold, _p_value(statistic),
                    witnesses=witnesses)
        )  # fmt: skip
    return anomalies


def level_shifts(model: LoadModel) -> list[Anomaly]:
    shifts = []
    for index, day in enumerate(model.shifts):
        size = float(model.regression.parameters.coefficients["shifts"][index])
        statistic = size / float(model.regression.errors["shifts"][index])
        after, before = model.scale.back(model.regression.mean[day] - np.array([0, size]))
        ratio = float(after / before) if model.scale.log else np.nan
        shifts.append(
            Anomaly(day, day + 1, Kind.LEVEL_SHIFT, Grade.REAL, statistic, SHIFT_T, _p_value(statistic),
                    effect=float(after - before), ratio=ratio)
        )  # fmt: skip
    return shifts


def tail_weight(link: Link) -> float:
    """How much wider than a normal's the series' 95% range is. Where big swings are routine, a fault must be bigger."""
    mean, variance = link.found.observed.leave_one_out(link.residuals)
    deviation = np.abs(link.residuals - mean) / np.sqrt(variance)
    return max(1.0, float(np.nanquantile(deviation, 0.95)) / 2.4)


def _open_ended(candidate: Candidate, link: Link) -> bool:
    """Several days at either end of the series may as well be a level shift."""
    known = np.flatnonzero(np.isfinite(link.model.values))
    return candidate.stop - candidate.start > 2 and (candidate.start <= known[0] or candidate.stop > known[-1])


def _p_value(statistic: float) -> float:
    """Akouemo and Povinelli's test: the chance that the most extreme day of a sound year goes this far."""
    return float(extremum_probability(2 * stdtr(TAIL_FREEDOM, -abs(statistic) * np.sqrt(7 / 5)), 365))
