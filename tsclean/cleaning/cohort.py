"""Clean a cohort: a few series that may serve as each other's neighbours. docs/auto.md explains each step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tsclean.cleaning import policy
from tsclean.cleaning.assessment import Anomaly, Assessment
from tsclean.cleaning.auto import procedure
from tsclean.cleaning.auto.neighbours import Signal, signals_of
from tsclean.cleaning.episodes.procedure import correct_episodes
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.isolation import clean_isolated, try_cleaning
from tsclean.cleaning.opinions import Assessments, with_opinions
from tsclean.cleaning.ordinary.procedure import with_settled_events
from tsclean.cleaning.prepare import Prepared
from tsclean.cleaning.repair.apply import repair
from tsclean.cleaning.repair.episodes import with_episodes
from tsclean.cleaning.repair.interpolation import BY_INTERPOLATION
from tsclean.cleaning.series import CleanedSeries, Readings
from tsclean.cleaning.source.compose import clean_from_source
from tsclean.vocabulary import Method, Outcome

MAX_COHORT = 40
"""Neighbours are sought within a cohort, so bounding its size keeps the cost linear in the number of series."""


def clean_cohort(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    """Return a result for each series, in order. The values do not depend on that order.

    A series that makes the numerics fail gets the outcome `failed`, and the others are cleaned without it.
    """
    return clean_isolated(partial(try_cleaning, partial(clean_from_source, _clean_days)), cohort)


def _clean_days(cohort: Sequence[Readings]) -> list[CleanedSeries]:
    if not (rest := cohort[0].rest):
        return _clean_together(cohort, {})
    return [with_settled_events(each, rest.first_open) for each in _clean_together(cohort, signals_of(rest))]


def _clean_together(cohort: Sequence[Readings], others: Mapping[str, Signal]) -> list[CleanedSeries]:
    """The episodes, the screens, the evidence and the anomalies do not depend on any series' `method`."""
    prepared, evidence, episodes = correct_episodes(cohort, others)
    anomalies = policy.classify_cohort(evidence)
    assessments = _run_methods(evidence)
    results = {
        name: _repair(each, evidence[name], anomalies[name], assessments[name])
        if name in evidence
        else _repair_without_model(each, each.obstacle)
        for name, each in prepared.items()
    }
    return [with_episodes(results[each.series_id], each, episodes[each.series_id]) for each in cohort]


def _run_methods(evidence: Mapping[str, Evidence]) -> Mapping[str, Assessments]:
    """`auto` runs on every series, because it saves the load model that the other methods start from."""
    assessments: dict[str, dict[Method, Assessment | str]] = {
        name: {Method.AUTO: procedure.assess(each)} for name, each in evidence.items()
    }
    first_fits: dict[str, Any] = {}
    for method in Method:
        asking = {
            name: each
            for name, each in evidence.items()
            if method in (each.readings.settings.method, *each.readings.settings.second_opinions)
        }
        if asking and method is not Method.AUTO:
            from tsclean.cleaning import published  # slow to import, and most cohorts do not need it

            for name, assessment in zip(asking, published.assess(method, [*asking.values()], first_fits), strict=True):
                assessments[name][method] = assessment
    return assessments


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
    own = _with_saved_models(own, evidence, assessments)
    result = repair(prepared, verdicts, own, evidence.model.bad_temperature, Outcome.CLEANED, prepared.caveat)
    return with_opinions(result, verdicts, assessments)


def _with_saved_models(own: Assessment, evidence: Evidence, assessments: Assessments) -> Assessment:
    """The series' own assessment, with the load model and every method's model in one, and the reason to refit them."""
    auto, *others = (each for each in assessments.values() if not isinstance(each, str))
    if evidence.saved is None:
        model = {key: part for each in (auto, *others) for key, part in (each.model or {}).items()}
        return replace(own, model=model, refit_reason=auto.refit_reason)
    lacking = "the saved model is of another method" if own is not auto and own.model else ""
    return replace(own, model=auto.model, refit_reason=auto.refit_reason or lacking)
