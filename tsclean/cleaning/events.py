"""Events: days on which much of a cohort leaves its models, as in a storm. Any reading may then be real."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Anomaly, Grade
from tsclean.cleaning.auto.neighbours import MAX_NEIGHBOURS
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.screens import running_median
from tsclean.cleaning.spans import aligned
from tsclean.episode import Correction, Episode
from tsclean.methods.extremes import mad_scale
from tsclean.vocabulary import Kind

MAX_REAL_DEVIATION = 2.0
"""Weather and outages do not move load further than this, which is sevenfold in log load."""
COPY_CORRELATION = 0.99
"""A copy repeats its original's faults, so it is no evidence of an event."""
DISTURBED_T, MIN_DISTURBANCE = 3.5, 0.15
"""A series is disturbed on a day when its residual is beyond both: in robust σ, and in the model's units."""
MIN_DISTURBED, MIN_DISTURBED_SHARE = 3, 1 / 3
"""A day is a cohort's event if so many of its series, and this share of them, are disturbed."""
MARGIN_DAYS = 1
"""An event reaches some series this much earlier or later than most."""
MIN_SHARE_IN_EVENT = 0.5
"""A span that lies mostly outside an event is judged by its own test."""

Anomalies = dict[str, tuple[Anomaly, ...]]


def with_events(anomalies: Anomalies, evidence: Mapping[str, Evidence]) -> Anomalies:
    """Keep what the tests rejected on the days of a cohort's event, and give each event's anomalies one episode."""
    cohort = {name: each for name, each in evidence.items() if each.readings.settings.neighbours}
    if not any(anomalies[name] and len(each.signals) > 1 for name, each in cohort.items()):
        return anomalies
    disturbances = _Disturbances(cohort, len(next(iter(cohort.values())).signals) - len(evidence))
    judged = {name: tuple(disturbances.judge(name, each) for each in anomalies[name]) for name in cohort}
    return anomalies | _with_episodes(judged, cohort)


class _Disturbances:
    """Which series of a cohort were far from what their weather and calendar explain, on each day."""

    def __init__(self, cohort: Mapping[str, Evidence], ordinary: int) -> None:
        """So many further series are known to be `ordinary`."""
        self._cohort, starts = cohort, [each.readings.start for each in cohort.values()]
        self._signs, offsets = aligned(starts, list(map(_disturbance_signs, cohort.values())), np.nan)
        self._offsets = dict(zip(cohort, offsets, strict=True))
        needed = np.maximum(MIN_DISTURBED, MIN_DISTURBED_SHARE * (np.isfinite(self._signs).sum(axis=0) + ordinary))
        shared = (np.abs(self._signs) > 0).sum(axis=0) >= needed
        self._event_days = np.convolve(shared, np.ones(2 * MARGIN_DAYS + 1), "same") > 0

    def judge(self, name: str, anomaly: Anomaly) -> Anomaly:
        """An anomaly that lies mostly in an event is part of it: real if others moved the same way, else doubtful."""
        days = slice(self._offsets[name] + anomaly.start, self._offsets[name] + anomaly.stop)
        if anomaly.grade is Grade.REAL or self._event_days[days].mean() < MIN_SHARE_IN_EVENT:
            return anomaly
        deviation = self._cohort[name].neighbour_model.deviation[0][anomaly.start : anomaly.stop]
        if np.nanmin(np.abs(deviation)) > MAX_REAL_DEVIATION:
            return anomaly
        alike = (self._signs[:, days] == np.sign(anomaly.statistic)).any(axis=1)
        affected = tuple(other for other, moved in zip(self._cohort, alike, strict=True) if moved and other != name)
        grade = Grade.REAL if affected else Grade.DOUBTFUL
        return replace(anomaly, kind=Kind.EVENT, grade=grade, affected_neighbours=affected[:MAX_NEIGHBOURS])


def _disturbance_signs(evidence: Evidence) -> Floats:
    """1 or -1 on the days that the series is disturbed, 0 on others, and NaN where it is no evidence."""
    name, residuals = evidence.readings.series_id, evidence.model.residuals
    if any(other < name and r >= COPY_CORRELATION for other, r in evidence.neighbour_model.neighbours.items()):
        return np.full(len(residuals), np.nan)
    deviation = residuals - running_median(residuals)
    far = np.abs(deviation) > max(DISTURBED_T * mad_scale(deviation), MIN_DISTURBANCE)
    return np.where(np.abs(deviation) < MAX_REAL_DEVIATION, far * np.sign(deviation), np.nan)


def _with_episodes(anomalies: Anomalies, cohort: Mapping[str, Evidence]) -> Anomalies:
    """Events that overlap or adjoin, in any series, are one episode. It keeps the first day of an earlier night's."""
    spans = sorted(
        (cohort[name].readings.day(each.start), cohort[name].readings.day(each.stop - 1), name, index)
        for name, found in anomalies.items()
        for index, each in enumerate(found)
        if each.kind is Kind.EVENT
    )
    groups: list[list[tuple[date, date, str, int]]] = []
    for span in spans:
        if groups and (span[0] - max(each[1] for each in groups[-1])).days <= 1:
            groups[-1].append(span)
        else:
            groups.append([span])
    earlier = [each for evidence in cohort.values() for each in evidence.readings.episodes if each.kind is Kind.EVENT]
    joined = {name: list(found) for name, found in anomalies.items()}
    for group in groups:
        firsts, lasts, names, indices = zip(*group, strict=True)
        first, last = min(firsts), max(lasts)
        same = [each.first for each in earlier if each.first <= last and (each.last or last) >= first]
        episode = Episode(Kind.EVENT, Correction.KEEP, min(same, default=first), last, tuple(sorted(set(names))))
        for name, index in zip(names, indices, strict=True):
            joined[name][index] = replace(joined[name][index], episode=episode)
    return {name: tuple(found) for name, found in joined.items()}
