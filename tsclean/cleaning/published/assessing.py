"""Run a published method on screened load, and turn its result into an assessment."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import median_filter

from tsclean import arima
from tsclean.cleaning.assessment import Anomaly, Assessment, Estimates, Screened, ljung_box
from tsclean.cleaning.published.groups import Share, detect_in_group, form_groups
from tsclean.cleaning.published.neighbourhood import Neighbourhood
from tsclean.cleaning.published.problem import LEVEL_DAYS, Problem
from tsclean.cleaning.published.verdicts import resized, verdicts
from tsclean.cleaning.series import FitSummary, Floats
from tsclean.errors import InputError
from tsclean.methods.bui_jun import bui_jun
from tsclean.methods.chen_liu import chen_liu
from tsclean.methods.diagnostics import diagnostics
from tsclean.methods.extremes import extremum_probability, normal_critical_value
from tsclean.methods.hypothesis import hypothesis
from tsclean.methods.lee_choi import lee_choi
from tsclean.methods.result import Detection, Outlier
from tsclean.vocabulary import Kind, Method

Result = TypeVar("Result")
Z95 = NormalDist().inv_cdf(0.975)


class _Found(NamedTuple):
    """What a method found in one series, and the model that estimates its days."""

    problem: Problem
    outliers: Sequence[Outlier]
    model: arima.Model
    description: str
    capped: bool
    neighbours: tuple[str, ...] = ()
    steps: Sequence[Anomaly] = ()
    """Level shifts that are among the problem's regressors."""


def assess(method: Method, cohort: Sequence[Screened]) -> list[Assessment | str]:
    """For each series, an assessment, or the reason why the method cannot take it."""
    problems = [_or_reason(method, Problem.of, series) for series in cohort]
    if not (usable := [problem for problem in problems if isinstance(problem, Problem)]):
        return [str(reason) for reason in problems]
    neighbourhood = Neighbourhood(usable)
    if method is Method.MULTIVARIATE:
        found = _together(neighbourhood)
    else:
        found = [_or_reason(method, _alone, method, problem) for problem in usable]
    results = (
        each if isinstance(each, str) else _assessment(each, partial(neighbourhood.witnesses, column))
        for column, each in enumerate(found)
    )
    return [problem if isinstance(problem, str) else next(results) for problem in problems]


def _or_reason(method: Method, step: Callable[..., Result], *arguments: object) -> Result | str:
    try:
        return step(*arguments)
    except InputError as error:
        return f"The {method} method cannot take this series. {error}"


def _alone(method: Method, problem: Problem) -> _Found:
    """A method that knows no level shift blames the days after one. It is run again with the shifts as regressors."""
    found, steps = _detect(method, problem), []
    if method not in (Method.CHEN_LIU, Method.BUI_JUN):
        anomalies, _ = verdicts(problem, found.outliers, found.model.sigma, witnesses=lambda day: ())
        if steps := [anomaly for anomaly in anomalies if anomaly.kind is Kind.LEVEL_SHIFT]:
            problem = problem.with_steps([step.start for step in steps])
            found = _detect(method, problem)
            sizes = found.model.coefficients[-len(steps) :].tolist()
            steps = [resized(problem, step, size) for step, size in zip(steps, sizes, strict=True) if size]
    return _Found(problem, found.outliers, found.model, f"with {found.model.order} errors", found.capped, steps=steps)


def _detect(method: Method, problem: Problem) -> Detection[arima.Model]:
    data = problem.without_gross(problem.values), problem.regressors
    order, days = problem.series.readings.settings.order, np.count_nonzero(np.isfinite(problem.values))
    limit = partial(_critical_value, problem)
    match method:
        case Method.HYPOTHESIS:
            alpha = float(extremum_probability(NormalDist().cdf(-min(limit(1), 8)), days))
            return hypothesis(*data, order=order, alpha=min(alpha, 0.99))
        case Method.CHEN_LIU:
            return chen_liu(*data, order=order, critical_value=limit(4))
        case Method.BUI_JUN:
            return bui_jun(*data, order=order, critical_value=limit(4))
        case Method.DIAGNOSTICS:
            return diagnostics(*data, order=order, critical_value=limit(1))
    return lee_choi(*data, order=order, critical_value=limit(3))


def _critical_value(problem: Problem, tests_per_day: int) -> float:
    """It allows for the number of tests, so that a clean series passes 19 times in 20 at any length."""
    tests = np.count_nonzero(np.isfinite(problem.values)) * tests_per_day
    return normal_critical_value(tests) / problem.series.readings.settings.sensitivity


def _gross_outliers(problem: Problem, model: arima.Model) -> Iterator[Outlier]:
    """The readings that the method did not see, tested under the model that it fitted without them."""
    if not problem.gross.any():
        return
    # The model's series has the method's effects taken out. Those that last, as shifts do, lie under these days too.
    seen = np.flatnonzero(np.isfinite(model.series))
    removed = problem.values[seen] - model.series[seen]
    shifts = np.interp(np.arange(len(problem.values)), seen, median_filter(removed, LEVEL_DAYS, mode="mirror"))
    smoothed, limit = model.smooth(), _critical_value(problem, 1)
    for day in np.flatnonzero(problem.gross).tolist():
        effect = float(problem.values[day] - shifts[day] - smoothed.mean[day])
        if abs(t := effect / float(np.sqrt(smoothed.variance[day]))) > limit:
            p_value = extremum_probability(2 * NormalDist().cdf(-abs(t)), len(problem.values))
            yield Outlier(day, "TC", effect, t, limit, float(p_value))


def _together(cohort: Neighbourhood) -> list[_Found | str]:
    results: dict[int, _Found | str] = {}
    groups = list(form_groups(cohort))
    for group in groups:
        shares = _or_reason(Method.MULTIVARIATE, detect_in_group, cohort, group)
        if not isinstance(shares, str):
            for member, share in zip(group, shares, strict=True):
                results[member] = _or_reason(Method.MULTIVARIATE, _from_share, cohort.problems[member], share)
        elif len(group) > 1:  # Testing each alone finds the series at fault, and serves the others.
            groups += [[member] for member in group]
        else:
            results[group[0]] = shares
    return [results[member] for member in sorted(results)]


def _from_share(problem: Problem, share: Share) -> _Found:
    """The group finds the faults. A model of the series alone estimates them, as it does for the other methods."""
    model = arima.select(problem.without_gross(problem.values) - share.effects, problem.regressors)
    description = f"with {model.order} errors; tested by {share.model}"
    return _Found(problem, share.outliers, model, description, share.capped, share.neighbours)


def _assessment(found: _Found, witnesses: Callable[[int], tuple[str, ...]]) -> Assessment:
    problem, model = found.problem, found.model
    outliers = [*found.outliers, *_gross_outliers(problem, model)]
    anomalies, shifts = verdicts(problem, outliers, model.sigma, witnesses)
    fit = FitSummary(
        f"{problem}, {found.description}{'; the search ended on its cap' * found.capped}",
        found.neighbours,
        model.sigma,
        ljung_box(np.nan_to_num(model.residuals / model.sigma), model.order.p + model.order.q),
        converged=model.converged and not found.capped,
    )
    return Assessment((*found.steps, *anomalies), partial(_estimate, problem, model, shifts), fit)


def _estimate(problem: Problem, model: arima.Model, shifts: Floats, load: Floats) -> Estimates:
    """The smoother where `load` is NaN, and the one-step forecast elsewhere. Level shifts are put back."""
    applied = model.apply(problem.scale.forward(load) - shifts)
    smoothed, forecast, wanted = applied.smooth(), applied.predict(), np.isnan(load)
    mean = np.where(wanted, smoothed.mean, forecast.mean) + shifts
    margin = Z95 * np.sqrt(np.where(wanted, smoothed.variance, forecast.variance))
    with np.errstate(over="ignore"):
        estimates = [problem.scale.back(values) for values in (mean, mean - margin, mean + margin)]
    return Estimates(*(np.maximum(values, 0) if problem.series.positive else values for values in estimates))
