"""Each published method's search of one series, and the hypothesis test that confirms another method's outliers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from scipy.ndimage import median_filter

from tsclean import arima
from tsclean.arima.outliers import DECAY
from tsclean.arrays import Floats
from tsclean.cleaning.published.problem import LEVEL_DAYS, Problem
from tsclean.methods.bui_jun import bui_jun
from tsclean.methods.chen_liu import chen_liu
from tsclean.methods.chen_liu_stages import Estimate, Stages
from tsclean.methods.diagnostics import diagnostics
from tsclean.methods.distributions import fit_tail
from tsclean.methods.extremes import extremum_probability, mad_scale, normal_critical_value, normal_p_value
from tsclean.methods.hypothesis import detect_and_impute
from tsclean.methods.inputs import checked_cap, checked_sample
from tsclean.methods.lee_choi import lee_choi
from tsclean.methods.result import Detection, Outlier
from tsclean.vocabulary import Method

MAX_Z, MAX_ALPHA = 8, 0.99
"""These keep the level of the hypothesis test strictly between 0 and 1 at any sensitivity."""
ESTIMATES_SHIFTS = (Method.CHEN_LIU, Method.BUI_JUN)
"""These search for level shifts themselves. The other methods get the load model's shifts as regressors."""
TESTS_PER_DAY = {Method.CHEN_LIU: 4, Method.BUI_JUN: 4, Method.LEE_CHOI: 3}
"""One for the other methods."""


def detect(method: Method, problem: Problem) -> Detection[arima.Model]:
    """The method's outliers. Under a saved model, the first three methods estimate no ARMA coefficient."""
    order, limit = (problem.order.p, problem.order.d, problem.order.q), critical_value(method, problem)
    if method is Method.HYPOTHESIS:
        return _by_hypothesis_tests(problem)
    if method in ESTIMATES_SHIFTS and problem.is_saved:
        return _by_last_stage(method, problem)
    if method in ESTIMATES_SHIFTS:
        procedure = chen_liu if method is Method.CHEN_LIU else bui_jun
        return procedure(problem.tested, order=order, start=problem.parameters, critical_value=limit)
    given = order if problem.is_saved else problem.series.readings.settings.order
    search = diagnostics if method is Method.DIAGNOSTICS else lee_choi
    return search(problem.tested, problem.steps, order=given, critical_value=limit)


def critical_value(method: Method, problem: Problem) -> float:
    """It allows for the number of tests, so that a clean series passes 19 times in 20 at any length."""
    return normal_critical_value(_test_count(method, problem)) / problem.series.readings.settings.sensitivity


def daily_statistics(method: Method, model: arima.Model) -> Floats | None:
    """Each day's statistic once the outliers are removed, for the methods that test every day with one."""
    if method is Method.HYPOTHESIS:
        return np.asarray((model.residuals - np.nanmean(model.residuals)) / (np.nanstd(model.residuals) or np.inf))
    if method not in ESTIMATES_SHIFTS:
        return None
    _, by_type = arima.OutlierScan(model).test(sigma=mad_scale(model.residuals) or np.inf)
    return np.asarray(np.take_along_axis(by_type, np.abs(by_type).argmax(axis=0)[None], axis=0)[0])


def gross_outliers(method: Method, problem: Problem, model: arima.Model) -> Iterator[Outlier]:
    """The readings that the method did not see, tested under the model that it fitted without them."""
    if not problem.gross.any():
        return
    # The model's series has the method's effects taken out. Lasting ones, such as shifts, apply to these days too.
    seen = np.flatnonzero(np.isfinite(model.series))
    removed = problem.values[seen] - model.series[seen]
    shifts = np.interp(np.arange(len(problem.values)), seen, median_filter(removed, LEVEL_DAYS, mode="mirror"))
    smoothed, limit = model.smooth(), critical_value(method, problem)
    for day in np.flatnonzero(problem.gross).tolist():
        effect = float(problem.values[day] - shifts[day] - smoothed.mean[day])
        if abs(t := effect / float(np.sqrt(smoothed.variance[day]))) > limit:
            yield Outlier(day, "AO", effect, t, limit, normal_p_value(t, _test_count(method, problem)))


def confirming_tests(problem: Problem, model: arima.Model, outliers: Sequence[Outlier]) -> list[Outlier]:
    """Akouemo and Povinelli's test of each outlier, whether it passes or not. `model` is of the series without them.

    An outlier of any type adds its effect to the residual of its first day. That residual is tested against the normal
    distribution of the other days' residuals.
    """
    others = np.delete(model.residuals, [outlier.position for outlier in outliers])
    tail = fit_tail("normal", others[~np.isnan(others)], 1, np.finfo(float).eps)
    tests, limit = [], critical_value(Method.HYPOTHESIS, problem)
    for outlier in outliers:
        z = (float(np.nan_to_num(model.residuals[outlier.position])) + outlier.effect - tail.centre) / tail.scale
        g = float(extremum_probability(tail.probability(abs(z)), problem.fitted_days))
        tests.append(replace(outlier, statistic=z, threshold=limit, p_value=g))
    return tests


def _test_count(method: Method, problem: Problem) -> int:
    return problem.fitted_days * TESTS_PER_DAY.get(method, 1)


def _by_hypothesis_tests(problem: Problem) -> Detection[arima.Model]:
    """Algorithm 2 with the coefficients held, since they were fitted without the outlying days already."""
    sample = checked_sample(problem.tested, problem.steps)
    tail = NormalDist().cdf(-min(critical_value(Method.HYPOTHESIS, problem), MAX_Z))
    alpha, cap = min(float(extremum_probability(tail, sample.count)), MAX_ALPHA), checked_cap(None, sample)
    found = detect_and_impute(sample, problem.model_of(sample.values), alpha, "normal", "smoother", cap, refit=False)
    return found if problem.is_saved else replace(found, model=found.model.refit(found.model.series))


def _by_last_stage(method: Method, problem: Problem) -> Detection[arima.Model]:
    """Chen and Liu's stage III, which searches with the final coefficients held. Bui and Jun's is the same."""
    stages = Stages(
        checked_sample(problem.tested),
        types=tuple(arima.OutlierType),
        critical_value=critical_value(method, problem),
        scale="mad",
        decay=DECAY,
        max_outliers=None,
        as_printed=False,
    )
    model = arima.evaluate(problem.tested, problem.order, problem.parameters)
    return stages.result(method.value, stages.estimate_effects(stages.detect(Estimate((), model))), model)
