"""The one policy for all methods: which days are an event, a level shift, doubtful or a fault.

`classify` reads the evidence alone, so events and level shifts are kept under every method. `verdicts` then adds the
detections of the series' method: a fault is replaced only if the method detected it too, and a doubtful day if the
method finds a strong spike on it. The thresholds were chosen on the data sets of docs/accuracy.md.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.cleaning.auto.design import calendar_of
from tsclean.cleaning.auto.load_model import SHIFT_T
from tsclean.cleaning.auto.neighbours import MODEL_ERROR
from tsclean.cleaning.auto.search import BLOCK, FADING, OutlierSpan
from tsclean.cleaning.events import COPY_CORRELATION, MAX_REAL_DEVIATION, with_events
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.opinions import strongest_outlier
from tsclean.cleaning.patterns import may_be_real
from tsclean.cleaning.tail import false_alarm_rate
from tsclean.methods.result import Outlier
from tsclean.vocabulary import Kind, Method

DOUBTFUL_T = 4.0
CLEAR_T = 3.0
NOTICEABLE_T = 2.0
STRONG_RATIO = 2.0
"""A published method's statistic, as a multiple of its threshold, beyond which its spike needs no second test."""
DAY_SHARE = 0.5 / 365
"""The share of the year's false-alarm rate that goes to the test of one high reading on an ordinary day.

Each of the following multiplies it for a departure that is more often real. The heavier a series' tail, the more that
raises the threshold. Over a year, all the shares add up to about 0.6. The rest allows for the error of the
fitted tail."""
DIP_SHARE = 0.25
"""A real outage or closure can explain a low reading."""
PEAK_SHARE = 0.1
"""For a high reading on a day of high expected demand. Peaks are what a utility plans for."""
SPECIAL_DAY_SHARE = 0.15
"""On and beside holidays, whose effects are estimated from few days."""
SPAN_SHARE, WEEK, LONG_SPAN_SHARE = 0.04, 7, 0.4
"""The first is for each length over one day, and the second for each day beyond a week: real load strays for weeks."""
FADING_SHARE = 0.4
"""For a day that the next days follow part of the way, as they do after a real shock."""
UNEVEN_SHARE, MIN_UNEVEN_SPAN = 0.003, 0.45
"""The first is for days whose depths range over the second share of the greatest, as a metering fault's seldom do."""
RANGE_MARGIN = 1.2
"""The range of n normal errors passes 2√(2 ln n) plus this, in standard deviations, about once in a hundred."""
EXTRAPOLATION_ERROR = 0.25
"""`MODEL_ERROR` grows by this share of the demand beyond a usual peak, where the fit had few days."""
EDGE_RATIO = 2.0
"""A fault starts and ends abruptly. A span's statistic is at most this many times that of its weaker end."""

MIN_FADING_DAYS, MIN_RECOVERY_DAYS = 4, 3
MIN_DAILY_DECAY, MAX_FINAL_DEPTH = 0.15, 0.4
"""Each day of a recovery keeps the first share of the day before's depth. It ends below the second of the deepest."""
MIN_UNEVENNESS = 0.3
"""Of the greatest depth: the range of depths beyond which a departure is not one wrong multiplier."""
MIN_NEIGHBOUR_MOVE, MIN_SHARED_DEPTH = 0.1, 0.4
"""An affected neighbour moves by the first share of the departure, on days that hold the second share of its depth."""
MIN_AFFECTED_SHARE = 0.25
"""Of the neighbours' squared correlations."""


def classify_cohort(evidence: Mapping[str, Evidence]) -> dict[str, tuple[Anomaly, ...]]:
    return with_events({name: classify(each) for name, each in evidence.items()}, evidence)


def classify(evidence: Evidence) -> tuple[Anomaly, ...]:
    """The series' anomalies, each with its kind and the grade that the evidence supports."""
    found = [anomaly for departure in _departures(evidence) for anomaly in _classify_departure(departure, evidence)]
    return (*found, *_level_shifts(evidence))


def verdicts(evidence: Evidence, anomalies: Sequence[Anomaly], outliers: Sequence[Outlier] | None) -> list[Anomaly]:
    """The anomalies, given the outliers that the series' method detected.

    A fault that the method missed is only doubtful. So is an outlier that the method alone found, if that day's
    deviation is noticeable. A doubtful day becomes a fault if the method finds a strong spike on it.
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
    return [replace(each, grade=Grade.FAULT) if _is_strong_spike(each, evidence, outliers) else each for each in graded]


def _is_strong_spike(anomaly: Anomaly, evidence: Evidence, outliers: Sequence[Outlier] | None) -> bool:
    """Whether a method finds an additive outlier far beyond its threshold, which the neighbours do not explain."""
    if anomaly.kind is not Kind.SPIKE or (found := strongest_outlier(outliers or (), anomaly.days)) is None:
        return False
    deviation, sd = (each[anomaly.start] for each in evidence.neighbour_model.deviation)
    # The methods assume normal errors. A series with a heavier tail has its own, higher threshold.
    own = evidence.calibration.tail.threshold(false_alarm_rate(evidence.readings.settings.sensitivity), DAY_SHARE)
    strong = found.type == "AO" and abs(found.statistic) > STRONG_RATIO * max(found.threshold, own)
    return bool(strong and np.sign(found.effect) * deviation > DOUBTFUL_T * sd)


def as_detected(anomaly: Anomaly, outliers: Sequence[Outlier] | None, method: Method) -> Anomaly | None:
    """The anomaly with the method's strongest test on its days, or None if the method found nothing there.

    One outlier is enough for a span, because the methods report several bad days as a shift or a chain of innovations.
    """
    if outliers is None:
        return anomaly
    if (best := strongest_outlier(outliers, anomaly.days)) is None:
        return None
    if anomaly.kind is Kind.LEVEL_SHIFT:  # Its size, and so its statistic, are the load model's.
        return anomaly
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
    groups += [[day] for day in _lone_days(evidence)]
    return [_Departure(group, *evidence.neighbour_model.deviation) for group in groups]


def _lone_days(evidence: Evidence) -> Iterator[OutlierSpan]:
    """Days that the test may reject though the search passed them over, as happens where the tail is light."""
    fitted, alpha = evidence.neighbour_model, false_alarm_rate(evidence.readings.settings.sensitivity)
    size = np.nan_to_num(np.abs(fitted.day_statistics))
    beyond = (size >= evidence.calibration.tail.threshold(alpha, DAY_SHARE)) & ~fitted.found.observed.missing
    for day in np.flatnonzero(beyond).tolist():
        if size[day] == size[max(0, day - 1) : day + 2].max():
            effect = float(fitted.deviation[0][day])
            yield OutlierSpan(day, day + 1, BLOCK, effect, effect / float(fitted.day_sd[day]))


def _classify_departure(departure: _Departure, evidence: Evidence) -> list[Anomaly]:
    sensitivity = evidence.readings.settings.sensitivity
    excess = np.fmax(evidence.neighbour_model.demand - evidence.calibration.high_demand, 0)
    tests = []
    for start, stop, statistic in (
        _test(part, evidence, excess) for each in departure.candidates for part in _parts(each, evidence)
    ):
        share = _share(slice(start, stop), departure, evidence, excess)
        two_steps = stop - start > 1 and not _is_uneven(slice(start, stop), evidence)
        tail = evidence.calibration.tail.of_spans if two_steps else evidence.calibration.tail
        threshold, p_value = tail.threshold(false_alarm_rate(sensitivity), share), tail.p_value(statistic, share)
        kind, grade = Kind.SPIKE if stop - start == 1 else Kind.OFFSET, Grade.FAULT
        if abs(statistic) < threshold or may_be_real(start, stop, evidence):
            grade, threshold = Grade.DOUBTFUL, min(threshold, DOUBTFUL_T / sensitivity)
        if abs(statistic) >= threshold:
            tests.append(Anomaly(start, stop, kind, grade, statistic, threshold, p_value))
    if tests and ((affected := _affected_neighbours(departure, evidence)) or departure.fades):
        kind, grade = (Kind.EVENT, Grade.REAL) if affected else (Kind.TEMPORARY_CHANGE, Grade.DOUBTFUL)
        start, stop = int(departure.days[0]), int(departure.days[-1]) + 1
        strongest = max(tests, key=lambda test: abs(test.statistic))
        return [replace(strongest, start=start, stop=stop, kind=kind, grade=grade, affected_neighbours=affected)]
    return tests


def _share(days: slice, departure: _Departure, evidence: Evidence, excess: Floats) -> float:
    """The share of the false-alarm rate for the test of these days. A rise beyond all real ones needs no caution."""
    length, rises = days.stop - days.start, departure.sign > 0
    if rises and np.nanmin(evidence.neighbour_model.deviation[0][days]) > MAX_REAL_DEVIATION:
        return DAY_SHARE
    cautions = (
        (not rises, DIP_SHARE),
        (rises and 2 * np.count_nonzero(excess[days]) >= length, PEAK_SHARE),
        (calendar_of(evidence.model.series).special[days].all(), SPECIAL_DAY_SHARE),
        (any(each.shape != BLOCK for each in departure.candidates), FADING_SHARE),
        (length > 1, SPAN_SHARE * LONG_SPAN_SHARE ** max(0, length - WEEK)),
        (_is_uneven(days, evidence) or (length > 1 and len(departure.candidates) > 1), UNEVEN_SHARE),
    )
    return DAY_SHARE * prod(share for applies, share in cautions if applies)


def _is_uneven(days: slice, evidence: Evidence) -> bool:
    """Whether neither one amount nor one factor fits the days."""
    deviation, sd = (
        each[days][np.isfinite(evidence.model.values[days])] for each in evidence.neighbour_model.deviation
    )
    if len(deviation) < 2 or np.ptp(deviation) <= (2 * np.sqrt(2 * np.log(len(sd))) + RANGE_MARGIN) * sd.mean():
        return False
    expected = evidence.model.values[days][np.isfinite(evidence.model.values[days])] - deviation
    forms = [deviation] if evidence.model.scale.log or expected.min() <= 0 else [deviation, deviation / expected]
    return all(np.ptp(depth) > MIN_UNEVEN_SPAN * np.abs(depth).max() for depth in forms)


def _parts(candidate: OutlierSpan, evidence: Evidence) -> list[OutlierSpan]:
    """What is tested of a candidate. Of one that fades, that is each clear day, since the later ones may be sound."""
    if candidate.shape == BLOCK:
        return [candidate]
    deviation, sd = (each[candidate.days] for each in evidence.neighbour_model.deviation)
    clear = max(1, int(np.append(np.sign(candidate.effect) * deviation > CLEAR_T * sd, False).argmin()))
    return [
        OutlierSpan(day, day + 1, FADING, effect, effect / error)
        for day, effect, error in zip(
            range(candidate.start, candidate.start + clear), deviation.tolist(), sd.tolist(), strict=False
        )
    ]


def _test(candidate: OutlierSpan, evidence: Evidence, excess: Floats) -> tuple[int, int, float]:
    """The days that a candidate would change, and its t statistic, reduced for gradual edges and the model's error."""
    model, (deviation, sd) = evidence.model, evidence.neighbour_model.deviation
    t = np.sign(candidate.effect) * deviation[candidate.days] / sd[candidate.days]
    first, last, statistic = 0, len(t) - 1, abs(candidate.statistic)
    if np.isfinite(t).sum() > 1 and len(along := np.flatnonzero(t > 0)):  # An end that points the other way is sound.
        first, last = int(along[0]), int(along[-1])
        statistic = min(statistic, EDGE_RATIO * min(t[first], t[last]))
    size = model.relative(candidate.effect, candidate.start)
    error = MODEL_ERROR + EXTRAPOLATION_ERROR * model.relative(float(excess[candidate.days].mean()), candidate.start)
    return candidate.start + first, candidate.start + last + 1, size / float(np.hypot(size / statistic, error))


def _affected_neighbours(departure: _Departure, evidence: Evidence) -> tuple[str, ...]:
    """The neighbours that moved the same way on the same days, if there are too many for a coincidence of faults."""
    if departure.depth.min() > MAX_REAL_DEVIATION:
        return ()
    weights, affected, cut_off = {}, [], False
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
        # A neighbour that falls to almost nothing is no evidence alone, but it confirms another's fall.
        cut_off |= bool(departure.sign < 0 and np.all(deviation < -MAX_REAL_DEVIATION))
    fewest = 1 if cut_off or departure.is_uneven or len(weights) == 1 else 2
    weighty = sum(weights[name] for name in affected) >= MIN_AFFECTED_SHARE * sum(weights.values())
    return tuple(affected) if len(affected) >= fewest and weighty else ()


def _level_shifts(evidence: Evidence) -> Iterator[Anomaly]:
    model, tail = evidence.model, evidence.calibration.tail
    for index, day in enumerate(model.shifts):
        size = float(model.regression.parameters.coefficients["shifts"][index])
        statistic = size / float(model.regression.errors["shifts"][index])
        after, before = model.scale.back(model.regression.mean[day] - np.array([0, size]))
        yield Anomaly(
            day, day + 1, Kind.LEVEL_SHIFT, Grade.REAL, statistic, SHIFT_T, tail.p_value(statistic, DAY_SHARE / 2),
            effect=float(after - before), ratio=float(after / before) if model.scale.log else np.nan,
        )  # fmt: skip
