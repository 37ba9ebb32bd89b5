"""The O(n) outlier statistics against dense generalised least squares. Only rounding differs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tsclean.arima import Order, OutlierScan, OutlierType, Parameters, evaluate, joint_effects

AO, LS, TC, IO = OutlierType


def shape(case, kind, position):
    n = len(case.series)
    pattern = {AO: np.eye(1, n)[0], LS: np.ones(n), TC: 0.7 ** np.arange(n), IO: case.psi}[kind]
    return np.append(np.zeros(position), pattern[: n - position])


def residual_precision(case, precision):
    """The precision with the regressors, and a free value on each missing day, projected out."""
    n = len(case.series)
    known = np.column_stack(
        [np.eye(n)[:, np.isnan(case.series)], case.regressors, np.ones((n, int(not case.order.lost)))]
    )
    return precision - precision @ known @ np.linalg.solve(known.T @ precision @ known, known.T @ precision)


def test_every_day_and_type(case, precision):
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    scan, inverse = OutlierScan(model), residual_precision(case, precision)
    for kind, testable, effects, statistics in zip(scan.types, scan.testable, *scan.test(), strict=True):
        assert testable[40:].sum() == np.isfinite(case.series[40:]).sum()
        shapes = np.array([shape(case, kind, day) for day in np.flatnonzero(testable)])
        score, information = shapes @ inverse @ np.nan_to_num(case.series), ((shapes @ inverse) * shapes).sum(axis=1)
        assert_allclose(effects[testable], score / information, atol=1e-5)
        assert_allclose(statistics[testable], score / np.sqrt(information) / model.sigma, atol=1e-5)
        assert not statistics[~testable].any()


def test_a_shift_on_the_first_day_is_not_tested(case):
    scan = OutlierScan(evaluate(case.series, case.order, case.parameters, case.regressors), [LS, AO])
    assert scan.testable[:, np.flatnonzero(np.isfinite(case.series))[0]].tolist() == [False, True]


def test_removing_an_outliers_trace_leaves_it_no_effect(case):
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    scan = OutlierScan(model)
    for row, kind in enumerate(scan.types):
        cleared = model.residuals - scan.test()[0][row, 60] * scan.trace(kind, 60)
        assert scan.test(cleared)[0][row, 60] == pytest.approx(0, abs=1e-8)


def test_joint_effects(case, precision):
    model = evaluate(case.series, case.order, case.parameters, case.regressors)
    candidates = [(40, AO), (41, AO), (42, TC), (80, IO), (120, LS)]
    shapes, inverse = (
        np.array([shape(case, kind, day) for day, kind in candidates]),
        residual_precision(case, precision),
    )
    covariance = np.linalg.inv(shapes @ inverse @ shapes.T)
    effects = covariance @ shapes @ inverse @ np.nan_to_num(case.series)
    joint = joint_effects(model, candidates)
    assert_allclose(joint.effects, effects, atol=1e-6)
    assert_allclose(joint.adjusted, case.series - effects @ shapes, atol=1e-4)
    assert joint.sigma == pytest.approx(model.apply(joint.adjusted).sigma)
    assert_allclose(joint.statistics, effects / np.sqrt(covariance.diagonal()) / joint.sigma, atol=1e-6)


def test_pruning_equals_estimating_the_survivors_afresh(case):
    series = case.series + 30 * shape(case, AO, 40) + 30 * shape(case, LS, 120)
    model = evaluate(series, case.order, case.parameters, case.regressors)
    pruned = joint_effects(model, [(39, IO), (40, AO), (75, TC), (120, LS), (121, LS)], threshold=3.5)
    assert pruned.outliers == ((40, AO), (120, LS))
    assert_allclose(pruned.statistics, joint_effects(model, pruned.outliers).statistics)
    nothing = joint_effects(model, pruned.outliers, threshold=1e6)
    assert not nothing.outliers
    assert np.array_equal(nothing.adjusted, series, equal_nan=True)


def test_an_outlier_that_others_or_a_regressor_imply_is_dropped():
    holiday = np.eye(50)[10]
    model = evaluate(np.random.default_rng(0).normal(size=50), Order(0, 0, 0), Parameters(), holiday)
    assert not OutlierScan(model, [AO]).testable[0, 10]
    joint = joint_effects(model, [(10, AO), (20, LS), (21, LS), (20, AO), (49, AO), (49, TC)])
    assert joint.outliers == ((20, LS), (21, LS), (49, AO))
