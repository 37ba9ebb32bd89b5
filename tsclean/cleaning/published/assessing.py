"""Run a published method on screened load, and turn its result into an assessment."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import median_filter

from tsclean import arima
from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Anomaly, Assessment, LoadEstimates, Screened, ljung_box
from tsclean.cleaning.published.groups import Share, detect_together, form_groups
from tsclean.cleaning.published.neighbourhood import Neighbourhood
from tsclean.cleaning.published.problem import LEVEL_DAYS, Problem
from tsclean.cleaning.published.verdicts import resized, verdicts
from tsclean.cleaning.series import FitSummary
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
    """Level shifts that are the last of the problem's regressors."""


def assess(method: Method, cohort: Sequence[Screened]) -> list[Assessment | str]:
    """For each series, an assessment, or the reason why the method cannot take it."""
    problems = [_or_reason(method, Problem.of, series) for series in cohort]
    if not (usable := [problem for problem in problems if isinstance(problem, Problem)]):
        return [str(reason) for reason in problems]
    neighbourhood, results = Neighbourhood(usable), dict[int, Assessment | str]()
    alone = [[column] for column in range(len(usable))]
    groups = list(form_groups(neighbourhood)) if method is Method.MULTIVARIATE else alone
    for group in groups:
        found = _or_reason(method, _find_around_steps, method, [usable[column] for column in group])
        if not isinstance(found, str):
            for column, each in zip(group, found, strict=True):
                results[column] = _assessment(each, partial(neighbourhood.witnesses, column))
        elif len(group) > 1:  # Testing each alone finds the series at fault, and serves the others.
            groups += [[column] for column in group]
        else:
            results[group[0]] = found
    return [problem if isinstance(problem, str) else results[usable.index(problem)] for problem in problems]


def _or_reason(method: Method, step: Callable[..., Result], *arguments: object) -> Result | str:
    try:
        return step(*arguments)
    except InputError as error:
        return f"The {method} method cannot take this series. {error}"


def _find_around_steps(method: Method, group: Sequence[Problem]) -> list[_Found]:
    """Only Chen and Liu's procedure estimates a level shift together with the regression.

    Under another method a shift bends the regression, and the days after it take the blame. That method is run again
    with the shifts as regressors.
    """
    found = _find(method, group)
    if method in (Method.CHEN_LIU, Method.BUI_JUN) or not any(steps := [_level_shifts(each) for each in found]):
        return found
    stepped = [p.with_steps([step.start for step in own]) if own else p for p, own in zip(group, steps, strict=True)]
    return [each._replace(steps=own) for each, own in zip(_find(method, stepped), steps, strict=True)]


def _level_shifts(found: _Found) -> list[Anomaly]:
    anomalies, _ = verdicts(found.problem, found.outliers, found.model.sigma, witnesses=lambda day: ())
    return [anomaly for anomaly in anomalies if anomaly.kind is Kind.LEVEL_SHIFT]


def _find(method: Method, group: Sequence[Problem]) -> list[_Found]:
    if method is Method.MULTIVARIATE:
        return list(map(_from_share, group, detect_together(Neighbourhood(group))))
    found = _detect(method, group[0])
    return [_Found(group[0], found.outliers, found.model, f"with {found.model.order} errors", found.capped)]


def _detect(method: Method, problem: Problem) -> Detection[arima.Model]:
    data = problem.without_gross(problem.values), problem.regressors
    order, limit = problem.series.readings.settings.order, partial(_critical_value, problem)
    match method:
        case Method.HYPOTHESIS:
            alpha = float(extremum_probability(NormalDist().cdf(-min(limit(1), 8)), problem.count))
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
    return normal_critical_value(problem.count * tests_per_day) / problem.series.readings.settings.sensitivity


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
            p_value = extremum_probability(2 * NormalDist().cdf(-abs(t)), problem.count)
            yield Outlier(day, "TC", effect, t, limit, float(p_value))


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
    sizes = model.coefficients[len(model.coefficients) - len(found.steps) :].tolist()
    steps = [resized(problem, step, size) for step, size in zip(found.steps, sizes, strict=True) if size]
    return Assessment((*steps, *anomalies), partial(_estimate, problem, model, shifts), fit)


def _estimate(problem: Problem, model: arima.Model, shifts: Floats, load: Floats) -> LoadEstimates:
    """The smoother where `load` is NaN, and the one-step forecast elsewhere. Level shifts are put back."""
    applied = model.apply(problem.scale.forward(load) - shifts)
    smoothed, forecast, wanted = applied.smooth(), applied.predict(), np.isnan(load)
    mean = np.where(wanted, smoothed.mean, forecast.mean) + shifts
    margin = Z95 * np.sqrt(np.where(wanted, smoothed.variance, forecast.variance))
    with np.errstate(over="ignore"):
        estimates = [problem.scale.back(values) for values in (mean, mean - margin, mean + margin)]
    return LoadEstimates(*(np.maximum(values, 0) if problem.series.positive else values for values in estimates))
