"""Run the published methods on screened load: the outliers of each, and an ARIMAX model to estimate days with."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from statistics import NormalDist

import numpy as np

from tsclean import arima
from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Assessment, LoadEstimates, Opinion, ljung_box
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.isolation import isolate_failures
from tsclean.cleaning.published import detection
from tsclean.cleaning.published.groups import detect_together, form_groups
from tsclean.cleaning.published.problem import Problem
from tsclean.cleaning.series import FitSummary
from tsclean.errors import InputError
from tsclean.methods.result import Outlier
from tsclean.vocabulary import Method

Z95 = NormalDist().inv_cdf(0.975)
CONFIRMING_TEST = "confirming test"
"""The name in the audit log of the hypothesis test that `confirm_with` asks for."""


def assess(
    method: Method, cohort: Sequence[Evidence], first_fits: dict[str, Problem] | None = None
) -> list[Assessment | str]:
    """For each series, an assessment, or the reason why the method cannot take it.

    `first_fits` keeps each series' first fit by its id, so that several methods can share it.
    """
    fits = {} if first_fits is None else first_fits

    def problem(evidence: Evidence) -> Problem:
        if evidence.saved and (saved := Problem.read(evidence.readings.model, method, evidence.model)):
            return saved
        if (name := evidence.readings.series_id) not in fits:
            fits[name] = Problem.fit(evidence.model)
        return fits[name]

    def attempt(group: Sequence[Evidence]) -> list[Assessment] | str:
        try:
            problems = [problem(each) for each in group]
            return _assess_together(problems) if method is Method.MULTIVARIATE else [assess_alone(method, *problems)]
        except (InputError, np.linalg.LinAlgError) as error:
            return f"The {method} method cannot take this series. {error}"

    groups = form_groups(cohort) if method is Method.MULTIVARIATE else ([index] for index in range(len(cohort)))
    results: dict[int, Assessment | str] = {}
    for group in groups:
        results.update(zip(group, isolate_failures(attempt, [cohort[index] for index in group]), strict=True))
    return [results[index] for index in range(len(cohort))]


def assess_alone(method: Method, problem: Problem) -> Assessment:
    found = detection.detect(method, problem)
    outliers = [*found.outliers, *detection.gross_outliers(method, problem, found.model)]
    statistics = cache(partial(detection.daily_statistics, method, found.model))
    limit, tests_shifts = detection.critical_value(method, problem), method in detection.ESTIMATES_SHIFTS
    opinion = Opinion(method.value, outliers, statistics, limit, tests_shifts)
    model = found.model
    if problem.load_model.shifts or any(outlier.type == "LS" for outlier in outliers):
        # The method's model is of a series less its own shifts, which need not be those that the policy keeps.
        start = problem if problem.is_saved else problem.with_errors_of(model)
        model = _without_outliers(start, outliers)
    return _confirmed(_assessment(method, problem, opinion, model, found.capped), method, problem, found.model)


def _assess_together(problems: Sequence[Problem]) -> list[Assessment]:
    """The group finds the outliers. A model of each series alone estimates its days, as for the other methods."""
    method, names = Method.MULTIVARIATE, [each.series.readings.series_id for each in problems]
    by_series, joint_model, capped = detect_together(problems)
    assessments = []
    for name, problem, outliers in zip(names, problems, by_series, strict=True):
        model = _without_outliers(problem, outliers)
        opinion = Opinion(method.value, [*outliers, *detection.gross_outliers(method, problem, model)])
        alone, others = _assessment(method, problem, opinion, model, capped), tuple(x for x in names if x != name)
        fit = replace(alone.fit, description=f"{alone.fit.description}; tested by {joint_model}", neighbours=others)
        assessments.append(_confirmed(replace(alone, fit=fit), method, problem, model))
    return assessments


def _without_outliers(problem: Problem, outliers: Sequence[Outlier]) -> arima.Model:
    """The model of the days that neither the method nor the load model found outlying. A saved one is not refitted."""
    values = np.where(problem.load_model.excluded, np.nan, problem.tested)
    values[[outlier.position for outlier in outliers]] = np.nan
    model = problem.model_of(values)
    return model if problem.is_saved else model.refit(values)


def _assessment(method: Method, problem: Problem, opinion: Opinion, model: arima.Model, capped: bool) -> Assessment:
    final = problem if problem.is_saved else problem.with_errors_of(model)
    fit = FitSummary(
        f"{final}{'; the search ended on its cap' * capped}",
        (),
        model.sigma,
        ljung_box(np.nan_to_num(model.residuals / model.sigma), model.order.p + model.order.q),
        converged=model.converged and not capped,
    )
    to_save = None if problem.is_saved else final.write(method)
    return Assessment(opinion.outliers, partial(_estimate, final), fit, to_save, opinions=(opinion,))


def _confirmed(assessment: Assessment, method: Method, problem: Problem, model: arima.Model) -> Assessment:
    """With `confirm_with`, the series' own method keeps only the outliers that the hypothesis test rejects too."""
    settings, outliers = problem.series.readings.settings, assessment.outliers or ()
    if settings.confirm_with is None or method is not settings.method or method is settings.confirm_with:
        return assessment
    tests = detection.confirming_tests(problem, model, outliers)
    passed = [abs(test.statistic) > test.threshold for test in tests]
    statistics = np.full(len(problem.values), np.nan)
    statistics[[test.position for test in tests]] = [test.statistic for test in tests]
    limit = detection.critical_value(Method.HYPOTHESIS, problem)
    opinion = Opinion(
        CONFIRMING_TEST, list(compress(tests, passed)), lambda: statistics, limit, method in detection.ESTIMATES_SHIFTS
    )
    return replace(
        assessment,
        outliers=list(compress(outliers, passed)),
        fit=replace(assessment.fit, description=f"{assessment.fit.description}; confirmed by the hypothesis test"),
        opinions=(*assessment.opinions, opinion),
    )


def _estimate(problem: Problem, load: Floats) -> LoadEstimates:
    """The smoother where `load` is NaN, and the one-step forecast elsewhere."""
    scale = problem.load_model.scale
    applied = problem.model_of(scale.forward(load) - problem.mean)
    smoothed, forecast, wanted = applied.smooth(), applied.predict(), np.isnan(load)
    mean = problem.mean + np.where(wanted, smoothed.mean, forecast.mean)
    margin = Z95 * np.sqrt(np.where(wanted, smoothed.variance, forecast.variance))
    with np.errstate(over="ignore"):
        estimates = [scale.back(values) for values in (mean, mean - margin, mean + margin)]
    return LoadEstimates(*(np.maximum(values, 0) if problem.series.positive else values for values in estimates))
