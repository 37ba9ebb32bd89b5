"""Clean a cohort: a few series that may serve as each other's neighbours. docs/auto.md explains each step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from tsclean.cleaning import policy
from tsclean.cleaning.assessment import Anomaly, Assessment
from tsclean.cleaning.auto import procedure
from tsclean.cleaning.episodes.procedure import correct_episodes
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.isolation import clean_isolated, try_cleaning
from tsclean.cleaning.prepare import Prepared
from tsclean.cleaning.repair.apply import repair
from tsclean.cleaning.repair.episodes import with_episodes
from tsclean.cleaning.repair.interpolation import BY_INTERPOLATION
from tsclean.cleaning.series import CleanedSeries, Finding, Readings
from tsclean.cleaning.source.compose import clean_from_source
from tsclean.vocabulary import Kind, Method, Outcome

MAX_COHORT = 40
"""Neighbours are sought within a cohort, so bounding its size keeps the cost linear in the number of series."""

Assessments = dict[Method, Assessment | str]
"""For each method that a series asks for, its assessment or the reason why it cannot take the series."""


def clean_cohort(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """Return a result for each series, in order. The values do not depend on that order.

    A series that makes the numerics fail gets the outcome `failed`, and the others are cleaned without it.
    """
    return clean_isolated(partial(try_cleaning, partial(clean_from_source, _clean_together)), cohort)


def _clean_together(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """The episodes, the screens, the evidence and the anomalies do not depend on any series' `method`."""
    prepared, evidence, episodes = correct_episodes(cohort)
    anomalies = policy.classify_cohort(evidence)
    assessments = _run_methods(evidence)
    results = {
        name: _repair(each, evidence[name], anomalies[name], assessments[name])
        if name in evidence
        else _repair_without_model(each, each.obstacle)
        for name, each in prepared.items()
    }
    return [with_episodes(results[each.series_id], each, episodes[each.series_id]) for each in cohort]


def _run_methods(evidence: Mapping[str, Evidence]) -> dict[str, Assessments]:
    assessments: dict[str, Assessments] = {name: {} for name in evidence}
    for method in Method:
        asking = {
            name: each
            for name, each in evidence.items()
            if method in (each.readings.settings.method, *each.readings.settings.second_opinions)
        }
        for name, assessment in zip(asking, _assess(method, list(asking.values())), strict=True):
            assessments[name][method] = assessment
    return assessments


def _assess(method: Method, cohort: Sequence[Evidence]) -> Sequence[Assessment | str]:
    if method is Method.AUTO or not cohort:
        return [procedure.assess(evidence) for evidence in cohort]
    from tsclean.cleaning import published  # slow to import, and most cohorts do not need it

    return published.assess(method, cohort)


def _repair_without_model(prepared: Prepared, reason: str) -> CleanedSeries:
    outcome = Outcome.SCREENED_ONLY if prepared.sound else Outcome.SKIPPED
    return repair(prepared, (), BY_INTERPOLATION, None, outcome, reason)


def _repair(
    prepared: Prepared, evidence: Evidence, anomalies: Sequence[Anomaly], assessments: Assessments
) -> CleanedSeries:
    settings = evidence.readings.settings
    if isinstance(own := evidence.model.obstacle or assessments[settings.method], str):
        return _repair_without_model(prepared, own)
    verdicts = policy.verdicts(evidence, anomalies, own.outliers)
    result = repair(prepared, verdicts, own, evidence.model.bad_temperature, Outcome.CLEANED, prepared.caveat)
    others = {method: assessments[method] for method in settings.second_opinions if method is not settings.method}
    if not others:
        return result
    return replace(result, findings=tuple(_with_agreement(each, verdicts, others) for each in result.findings))


def _with_agreement(finding: Finding, verdicts: Sequence[Anomaly], others: Assessments) -> Finding:
    """The finding with the second opinions that detected the anomaly of its day."""
    on_day = [
        anomaly
        for anomaly in verdicts
        if finding.variable == "load"
        and anomaly.covers(finding.index)
        and (anomaly.kind is Kind.LEVEL_SHIFT) == (finding.kind is Kind.LEVEL_SHIFT)
    ]
    agreeing = [
        method.value
        for method, other in others.items()
        if not isinstance(other, str) and any(policy.as_detected(each, other.outliers, method) for each in on_day)
    ]
    return replace(finding, agreed_by=tuple(agreeing))
