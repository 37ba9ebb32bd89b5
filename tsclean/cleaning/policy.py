"""The one policy for all methods: which days are an event, a level shift, doubtful or a fault.

`classify` reads the evidence alone, so what it keeps is kept under every method. `verdicts` then adds the detections of
the series' method: a fault is replaced only if the method detected it too. The thresholds were chosen on the data sets
of docs/accuracy.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.cleaning.auto.load_model import SHIFT_T, LoadModel
from tsclean.cleaning.auto.search import BLOCK, OutlierSpan
from tsclean.cleaning.evidence import Evidence
from tsclean.methods.extremes import extremum_probability
from tsclean.methods.result import Outlier
from tsclean.vocabulary import Kind, Method

FAULT_T = 5.2
DOUBTFUL_T = 4.0
CLEAR_T = 3.0
NOTICEABLE_T = 2.0
DOUBLING_DAYS = 12
"""`FAULT_T` grows with the cube of a span's length, and would double at this one: real load often strays for weeks."""
DIP_CAUTION = 1.25
"""Multiplies `FAULT_T` for a low reading, which a real outage can explain."""
PEAK_CAUTION = 1.6
"""Multiplies `FAULT_T` for a high reading on a day of high expected demand. Peaks are what a utility plans for."""
MODEL_ERROR = 0.01
"""Added in quadrature to an effect's relative uncertainty: load varies this much, however well it is predicted."""
EXTRAPOLATION_ERROR = 0.1
"""That error grows by this share of the demand beyond a usual peak, where the fit had few days."""
EDGE_RATIO = 2.0
"""A fault starts and ends abruptly. A span's statistic is at most this many times that of its weaker end."""
MIN_STATISTIC = 1e-3
"""Keeps the statistic positive when an end of the span points the other way."""
MIN_OPEN_ENDED_DAYS = 3
MAX_REAL_DEVIATION = 2.0
"""Weather and outages do not move load further than this, which is sevenfold in log load."""
TAIL_FREEDOM = 7
"""Degrees of freedom of the Student's t behind the p-values. Real residuals have tails about this heavy."""

MIN_FADING_DAYS, MIN_RECOVERY_DAYS = 4, 3
MIN_DAILY_DECAY, MAX_FINAL_DEPTH = 0.15, 0.4
"""Each day of a recovery keeps the first share of the day before's depth. It ends below the second of the deepest."""
MIN_UNEVENNESS = 0.3
"""Of the greatest depth: the range of depths beyond which a departure is not one wrong multiplier."""
MIN_NEIGHBOUR_MOVE, MIN_SHARED_DEPTH = 0.1, 0.4
"""An affected neighbour moves by the first share of the departure, on days that hold the second share of its depth."""
MIN_AFFECTED_SHARE = 0.25
"""Of the neighbours' squared correlations."""
COPY_CORRELATION = 0.99
"""A copy repeats its original's faults, so it is no evidence of an event."""


def classify(evidence: Evidence) -> tuple[Anomaly, ...]:
    """The series' anomalies, each with its kind and the grade that the evidence supports."""
    found = [anomaly for departure in _departures(evidence) for anomaly in _classify_departure(departure, evidence)]
    return (*found, *_level_shifts(evidence.model))


def verdicts(evidence: Evidence, anomalies: Sequence[Anomaly], outliers: Sequence[Outlier] | None) -> list[Anomaly]:
    """The anomalies, given the outliers that the series' method detected.

    A fault that the method missed is only doubtful. So is an outlier that the method alone found, if that day's
    deviation is noticeable.
    """
    method, (deviation, sd) = evidence.readings.settings.method, evidence.neighbour_model.deviation
    graded = []
    for anomaly in anomalies:
        missed = replace(anomaly, grade=Grade.DOUBTFUL) if anomaly.grade is Grade.FAULT else anomaly
        verdict = as_detected(anomaly, outliers, method) or missed
        asked = anomaly.kind is Kind.EVENT and evidence.readings.settings.events == "replace"
        graded.append(replace(verdict, grade=Grade.FAULT) if asked else verdict)
    for outlier in outliers or ():
        day = outlier.position
        noticeable = np.sign(outlier.effect) * deviation[day] > NOTICEABLE_T * sd[day]
        if noticeable and not any(anomaly.covers(day) for anomaly in graded):
            test = outlier.statistic, outlier.threshold, outlier.p_value
            graded.append(Anomaly(day, day + 1, Kind.SPIKE, Grade.DOUBTFUL, *test, method=method))
    return graded


def as_detected(anomaly: Anomaly, outliers: Sequence[Outlier] | None, method: Method) -> Anomaly | None:
    """The anomaly with the method's strongest test on its days, or None if the method found nothing there.

    One outlier is enough for a span, because the methods report several bad days as a shift or a chain of innovations.
    """
    if outliers is None:
        return anomaly
    if not (matching := [outlier for outlier in outliers if anomaly.covers(outlier.position)]):
        return None
    if anomaly.kind is Kind.LEVEL_SHIFT:  # Its size, and so its statistic, are the load model's.
        return anomaly
    best = max(matching, key=lambda outlier: abs(outlier.statistic) / outlier.threshold)
    return replace(anomaly, statistic=best.statistic, threshold=best.threshold, p_value=best.p_value, method=method)


class _Departure:
    """Adjoining candidates of one sign. `days` are those with a noticeable deviation, and `depth` is its size."""

    def __init__(self, candidates: Sequence[OutlierSpan], deviation: Floats, sd: Floats) -> None:
        self.candidates, self.sign = candidates, np.sign(candidates[0].effect)
        days = np.arange(candidates[0].start, max(candidate.stop for candidate in candidates))
        noticeable = self.sign * deviation[days] > NOTICEABLE_T * sd[days]
        self.days = days[noticeable] if noticeable.any() else days[:1]
        self.depth, self._sd = self.sign * deviation[self.days], sd[self.days]

    @property
    def fades(self) -> bool:
        """Whether the depth shrinks day by day after its peak, as in the recovery from a storm."""
        peak = int(self.depth.argmax())
        recovery = self.depth[peak:]
        return bool(
            len(self.depth) >= MIN_FADING_DAYS
            and len(recovery) >= MIN_RECOVERY_DAYS
            and np.all(np.diff(recovery) < self._sd[peak + 1 :])
            and np.all(recovery[1:] > MIN_DAILY_DECAY * recovery[:-1])
            and recovery[-1] < MAX_FINAL_DEPTH * recovery[0]
        )

    @property
    def is_uneven(self) -> bool:
        """Whether the depth varies from day to day, which that of a wrong multiplier does not."""
        return bool(np.ptp(self.depth) > max(CLEAR_T * self._sd.min(), MIN_UNEVENNESS * self.depth.max()))


def _departures(evidence: Evidence) -> list[_Departure]:
    groups: list[list[OutlierSpan]] = []
    for candidate in evidence.neighbour_model.found.candidates:
        if groups and any(candidate.start <= c.stop and candidate.effect * c.effect > 0 for c in groups[-1]):
            groups[-1].append(candidate)
        else:
            groups.append([candidate])
    return [_Departure(group, *evidence.neighbour_model.deviation) for group in groups]


def _classify_departure(departure: _Departure, evidence: Evidence) -> Iterator[Anomaly]:
    strictness = evidence.calibration.tail_weight / evidence.readings.settings.sensitivity
    excess = np.fmax(evidence.neighbour_model.demand - evidence.calibration.high_demand, 0)
    tested = [_test(candidate, evidence, excess) for candidate in departure.candidates]
    strongest, doubtful = max((statistic for _, _, statistic in tested), key=abs), DOUBTFUL_T * strictness
    if abs(strongest) < doubtful:
        return
    affected = _affected_neighbours(departure, evidence)
    if affected or departure.fades:
        kind, grade = (Kind.EVENT, Grade.REAL) if affected else (Kind.TEMPORARY_CHANGE, Grade.DOUBTFUL)
        span = int(departure.days[0]), int(departure.days[-1]) + 1
        yield Anomaly(*span, kind, grade, strongest, doubtful, _p_value(strongest), affected_neighbours=affected)
        return
    for start, stop, statistic in tested:
        fault = FAULT_T * (1 + ((stop - start - 1) / DOUBLING_DAYS) ** 3) * strictness
        if statistic < 0:
            fault *= DIP_CAUTION
        elif 2 * np.count_nonzero(excess[start:stop]) >= stop - start:
            fault *= PEAK_CAUTION
        kind = Kind.SPIKE if stop - start == 1 else Kind.OFFSET
        if abs(statistic) >= fault and not _open_ended(start, stop, evidence):
            yield Anomaly(start, stop, kind, Grade.FAULT, statistic, fault, _p_value(statistic))
        elif abs(statistic) >= doubtful:
            yield Anomaly(start, stop, kind, Grade.DOUBTFUL, statistic, doubtful, _p_value(statistic))


def _test(candidate: OutlierSpan, evidence: Evidence, excess: Floats) -> tuple[int, int, float]:
    """The days that a candidate would change, and its t statistic, reduced for gradual edges and the model's error."""
    model, (deviation, sd) = evidence.model, evidence.neighbour_model.deviation
    t = np.sign(candidate.effect) * deviation[candidate.days] / sd[candidate.days]
    if candidate.shape != BLOCK:
        t = t[: max(1, int(np.append(t > CLEAR_T, False).argmin()))]
    known = t[np.isfinite(t)]
    statistic = abs(candidate.statistic)
    if len(known) > 1:
        statistic = min(statistic, max(EDGE_RATIO * min(known[0], known[-1]), MIN_STATISTIC))
    size = model.relative(candidate.effect, candidate.start)
    error = MODEL_ERROR + EXTRAPOLATION_ERROR * model.relative(float(excess[candidate.days].mean()), candidate.start)
    return candidate.start, candidate.start + len(t), size / float(np.hypot(size / statistic, error))


def _affected_neighbours(departure: _Departure, evidence: Evidence) -> tuple[str, ...]:
    """The neighbours that moved the same way on the same days, if there are too many for a coincidence of faults."""
    if departure.depth.min() > MAX_REAL_DEVIATION:
        return ()
    weights, affected = {}, []
    for name, correlation in evidence.neighbour_model.neighbours.items():
        if correlation >= COPY_CORRELATION or (signal := evidence.signals.get(name)) is None:
            continue
        deviation, sd = (signal.on_days_of(evidence.model, each, np.nan)[departure.days] for each in signal.deviation)
        if (known := np.abs(deviation) < MAX_REAL_DEVIATION).any():
            weights[name] = correlation**2
            least = np.maximum(CLEAR_T * sd, MIN_NEIGHBOUR_MOVE * departure.depth)
            moved = known & (departure.sign * deviation > least)
            if departure.depth[moved].sum() >= MIN_SHARED_DEPTH * departure.depth[known].sum():
                affected.append(name)
    fewest = 1 if departure.is_uneven or len(weights) == 1 else 2
    weighty = sum(weights[name] for name in affected) >= MIN_AFFECTED_SHARE * sum(weights.values())
    return tuple(affected) if len(affected) >= fewest and weighty else ()


def _open_ended(start: int, stop: int, evidence: Evidence) -> bool:
    """Whether the span may be a level shift: several days at an end of the series, of a size that can be real."""
    known = np.flatnonzero(np.isfinite(evidence.model.values))
    too_large = np.nanmin(np.abs(evidence.neighbour_model.deviation[0][start:stop])) > MAX_REAL_DEVIATION
    return stop - start >= MIN_OPEN_ENDED_DAYS and (start <= known[0] or stop > known[-1]) and not too_large


def _level_shifts(model: LoadModel) -> Iterator[Anomaly]:
    for index, day in enumerate(model.shifts):
        size = float(model.regression.parameters.coefficients["shifts"][index])
        statistic = size / float(model.regression.errors["shifts"][index])
        after, before = model.scale.back(model.regression.mean[day] - np.array([0, size]))
        yield Anomaly(
            day, day + 1, Kind.LEVEL_SHIFT, Grade.REAL, statistic, SHIFT_T, _p_value(statistic),
            effect=float(after - before), ratio=float(after / before) if model.scale.log else np.nan,
        )  # fmt: skip


def _p_value(statistic: float) -> float:
    """Akouemo and Povinelli's test: the chance that the most extreme day of a sound year goes this far."""
    t = abs(statistic) * np.sqrt(TAIL_FREEDOM / (TAIL_FREEDOM - 2))
    return float(extremum_probability(2 * stdtr(TAIL_FREEDOM, -t), 365))
