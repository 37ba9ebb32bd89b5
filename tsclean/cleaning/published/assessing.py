"""Run a published method on screened load: the outliers that it detects, and an ARIMAX model to estimate days with."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import NormalDist

import numpy as np
from scipy.ndimage import median_filter

from tsclean import arima
from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Assessment, LoadEstimates, ljung_box
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.isolation import isolate_failures
from tsclean.cleaning.published.groups import detect_together, form_groups
from tsclean.cleaning.published.problem import LEVEL_DAYS, Problem
from tsclean.cleaning.series import FitSummary
from tsclean.errors import InputError
from tsclean.methods.bui_jun import bui_jun
from tsclean.methods.chen_liu import chen_liu
from tsclean.methods.diagnostics import diagnostics
from tsclean.methods.extremes import extremum_probability, normal_critical_value
from tsclean.methods.hypothesis import hypothesis
from tsclean.methods.lee_choi import lee_choi
from tsclean.methods.result import Detection, Outlier
from tsclean.vocabulary import Method

Z95 = NormalDist().inv_cdf(0.975)
MAX_Z, MAX_ALPHA = 8, 0.99
"""These keep the level of the hypothesis test strictly between 0 and 1 at any sensitivity."""
ESTIMATES_SHIFTS = (Method.CHEN_LIU, Method.BUI_JUN)
"""These estimate level shifts together with the regression. A shift would bias the other methods' regressions, so they
get the load model's shifts as regressors."""


def assess(method: Method, cohort: Sequence[Evidence]) -> list[Assessment | str]:
    """For each series, an assessment, or the reason why the method cannot take it."""
    groups = form_groups(cohort) if method is Method.MULTIVARIATE else ([index] for index in range(len(cohort)))
    results: dict[int, Assessment | str] = {}
    for group in groups:
        assessed = isolate_failures(partial(_try_group, method), [cohort[index] for index in group])
        results.update(zip(group, assessed, strict=True))
    return [results[index] for index in range(len(cohort))]


def _try_group(method: Method, group: Sequence[Evidence]) -> list[Assessment] | str:
    try:
        return _assess_together(group) if method is Method.MULTIVARIATE else [_assess_alone(method, *group)]
    except InputError as error:
        return f"The {method} method cannot take this series. {error}"


def _assess_alone(method: Method, evidence: Evidence) -> Assessment:
    problem = Problem.of(evidence.model)
    tested = problem
    if evidence.model.shifts and method in ESTIMATES_SHIFTS:
        tested = Problem.of(evidence.model, with_shifts=False)
    found = _detect(method, tested)
    model = found.model
    if tested is not problem or any(outlier.type == "LS" for outlier in found.outliers):
        # The method's model is of a series less its own shifts, which need not be those that the policy keeps.
        model = arima.fit(_inliers(problem, evidence, found.outliers), model.order, problem.regressors)
    return _assessment(problem, [*found.outliers, *_gross_outliers(tested, found.model)], model, found.capped)


def _assess_together(group: Sequence[Evidence]) -> list[Assessment]:
    """The group finds the outliers. A model of each series alone estimates its days, as for the other methods."""
    problems = [Problem.of(each.model) for each in group]
    names = [each.readings.series_id for each in group]
    by_series, joint_model, capped = detect_together(problems)
    assessments = []
    for name, evidence, problem, outliers in zip(names, group, problems, by_series, strict=True):
        model = arima.select(_inliers(problem, evidence, outliers), problem.regressors)
        found, others = [*outliers, *_gross_outliers(problem, model)], tuple(each for each in names if each != name)
        assessments.append(_assessment(problem, found, model, capped, f"; tested by {joint_model}", others))
    return assessments


def _detect(method: Method, problem: Problem) -> Detection[arima.Model]:
    data = problem.without_gross(problem.values), problem.regressors
    order, limit = problem.series.readings.settings.order, partial(_critical_value, problem)
    match method:
        case Method.HYPOTHESIS:
            alpha = float(extremum_probability(NormalDist().cdf(-min(limit(tests_per_day=1), MAX_Z)), problem.count))
            return hypothesis(*data, order=order, alpha=min(alpha, MAX_ALPHA))
        case Method.CHEN_LIU:
            return chen_liu(*data, order=order, critical_value=limit(tests_per_day=4))
        case Method.BUI_JUN:
            return bui_jun(*data, order=order, critical_value=limit(tests_per_day=4))
        case Method.DIAGNOSTICS:
            return diagnostics(*data, order=order, critical_value=limit(tests_per_day=1))
    return lee_choi(*data, order=order, critical_value=limit(tests_per_day=3))


def _critical_value(problem: Problem, tests_per_day: int) -> float:
    """It allows for the number of tests, so that a clean series passes 19 times in 20 at any length."""
    return normal_critical_value(problem.count * tests_per_day) / problem.series.readings.settings.sensitivity


def _gross_outliers(problem: Problem, model: arima.Model) -> Iterator[Outlier]:
    """The readings that the method did not see, tested under the model that it fitted without them."""
    if not problem.gross.any():
        return
    # The model's series has the method's effects taken out. Lasting ones, such as shifts, apply to these days too.
    seen = np.flatnonzero(np.isfinite(model.series))
    removed = problem.values[seen] - model.series[seen]
    shifts = np.interp(np.arange(len(problem.values)), seen, median_filter(removed, LEVEL_DAYS, mode="mirror"))
    smoothed, limit = model.smooth(), _critical_value(problem, tests_per_day=1)
    for day in np.flatnonzero(problem.gross).tolist():
        effect = float(problem.values[day] - shifts[day] - smoothed.mean[day])
        if abs(t := effect / float(np.sqrt(smoothed.variance[day]))) > limit:
            p_value = extremum_probability(2 * NormalDist().cdf(-abs(t)), problem.count)
            yield Outlier(day, "TC", effect, t, limit, float(p_value))


def _inliers(problem: Problem, evidence: Evidence, outliers: Sequence[Outlier]) -> Floats:
    """The problem's values, with NaN on the days that the method or the load model found outlying."""
    values = np.where(problem.gross | evidence.model.excluded, np.nan, problem.values)
    values[[outlier.position for outlier in outliers]] = np.nan
    return values


def _assessment(
    problem: Problem,
    outliers: Sequence[Outlier],
    model: arima.Model,
    capped: bool,
    note: str = "",
    neighbours: tuple[str, ...] = (),
) -> Assessment:
    fit = FitSummary(
        f"{problem}, with {model.order} errors{note}{'; the search ended on its cap' * capped}",
        neighbours,
        model.sigma,
        ljung_box(np.nan_to_num(model.residuals / model.sigma), model.order.p + model.order.q),
        converged=model.converged and not capped,
    )
    return Assessment(outliers, partial(_estimate, problem, model), fit)


def _estimate(problem: Problem, model: arima.Model, load: Floats) -> LoadEstimates:
    """The smoother where `load` is NaN, and the one-step forecast elsewhere."""
    applied = model.apply(problem.scale.forward(load))
    smoothed, forecast, wanted = applied.smooth(), applied.predict(), np.isnan(load)
    mean = np.where(wanted, smoothed.mean, forecast.mean)
    margin = Z95 * np.sqrt(np.where(wanted, smoothed.variance, forecast.variance))
    with np.errstate(over="ignore"):
        estimates = [problem.scale.back(values) for values in (mean, mean - margin, mean + margin)]
    return LoadEstimates(*(np.maximum(values, 0) if problem.series.positive else values for values in estimates))
