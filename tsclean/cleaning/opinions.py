"""Record in the audit log what each published method found, beside the verdicts. Nothing here changes a value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tsclean.cleaning.assessment import Anomaly, Assessment, Opinion
from tsclean.cleaning.series import CleanedSeries, Finding
from tsclean.methods.result import Outlier
from tsclean.vocabulary import NO_OUTLIER, Action, Kind, Method

Assessments = Mapping[Method, Assessment | str]
"""For each method that a series asks for, its assessment or the reason why it cannot take the series."""


def with_opinions(result: CleanedSeries, verdicts: Sequence[Anomaly], assessments: Assessments) -> CleanedSeries:
    """Give each tested day's finding the methods' opinions. Flag the days on which only a second opinion finds one."""
    settings = result.readings.settings
    asked = [assessments[method] for method in dict.fromkeys((settings.method, *settings.second_opinions))]
    opinions = [opinion for each in asked if not isinstance(each, str) for opinion in each.opinions]
    if not opinions:
        return result
    second = [opinion for opinion in opinions if opinion.name in set(settings.second_opinions) - {settings.method}]
    findings = []
    for finding in result.findings:
        anomaly = next((each for each in verdicts if _is_of(finding, each)), None)
        findings.append(_annotated(finding, anomaly.days, opinions, second) if anomaly else finding)
    for day in _disputed_days(result, verdicts, second):
        findings.append(_annotated(_disputed(result, day, second), range(day, day + 1), opinions, second))
    return replace(result, findings=tuple(findings))


def _is_of(finding: Finding, anomaly: Anomaly) -> bool:
    alike = (anomaly.kind is Kind.LEVEL_SHIFT) == (finding.kind is Kind.LEVEL_SHIFT)
    return finding.variable == "load" and anomaly.covers(finding.index) and alike


def _annotated(finding: Finding, days: range, opinions: Sequence[Opinion], second: Sequence[Opinion]) -> Finding:
    agreeing = tuple(opinion.name for opinion in second if strongest_outlier(opinion.outliers, days))
    held = [opinion for opinion in opinions if opinion.tests_shifts or finding.kind is not Kind.LEVEL_SHIFT]
    return replace(finding, agreed_by=agreeing, opinions="; ".join(_described(each, days) for each in held) or None)


def strongest_outlier(outliers: Sequence[Outlier], days: range) -> Outlier | None:
    """Of the outliers on these days, the one that is furthest beyond its threshold."""
    matching = (outlier for outlier in outliers if outlier.position in days)
    return max(matching, key=lambda outlier: abs(outlier.statistic) / outlier.threshold, default=None)


def _described(opinion: Opinion, days: range) -> str:
    if found := strongest_outlier(opinion.outliers, days):
        return f"{opinion.name}: {found.type}, statistic {found.statistic:.2f}, threshold {found.threshold:.2f}"
    statistics = opinion.statistics()
    tested = () if statistics is None else statistics[max(days.start, 0) : days.stop]
    if not np.isfinite(tested).any():
        return f"{opinion.name}: {NO_OUTLIER}"
    largest = tested[int(np.nanargmax(np.abs(tested)))]
    return f"{opinion.name}: {NO_OUTLIER}, statistic {largest:.2f}, threshold {opinion.threshold:.2f}"


def _disputed_days(result: CleanedSeries, verdicts: Sequence[Anomaly], second: Sequence[Opinion]) -> list[int]:
    """The days with an outlier of a second opinion, and with no finding, verdict or decision."""
    readings = result.readings
    days = {outlier.position for opinion in second for outlier in opinion.outliers}
    days -= {finding.index for finding in result.findings if finding.variable == "load"}
    days -= {day for anomaly in verdicts for day in anomaly.days}
    undecided = np.isfinite(readings.load) & (True if readings.decided is None else np.isnan(readings.decided))
    return sorted(day for day in days if undecided[day])


def _disputed(result: CleanedSeries, day: int, second: Sequence[Opinion]) -> Finding:
    found = {
        each.name: outlier for each in second if (outlier := strongest_outlier(each.outliers, range(day, day + 1)))
    }
    (name, test), raw = next(iter(found.items())), float(result.readings.load[day])
    reason = (
        f"An outlier was found by {' and '.join(found)}, as a second opinion. "
        f"The series' own method, {result.readings.settings.method}, leaves the day alone, so the reading is kept."
    )
    return Finding(
        day, Kind.SECOND_OPINION, Action.FLAGGED, raw, raw, name, reason, test.statistic, test.threshold, test.p_value
    )
