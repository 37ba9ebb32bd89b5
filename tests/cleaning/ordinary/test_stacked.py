"""Saved models applied to many series at once, against the regression that applies one at a time."""

from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.series import readings, region
from tsclean.cleaning import clean_cohort
from tsclean.cleaning.auto.design import calendar_of
from tsclean.cleaning.auto.load_model import LoadModel
from tsclean.cleaning.auto.neighbours import NeighbourModel, Signal
from tsclean.cleaning.auto.regression import Regression, refine
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.auto.search import SearchResult
from tsclean.cleaning.ordinary.stacked import StackedModels
from tsclean.cleaning.prepare import prepare

DAYS = 240
ROUNDING = {"rtol": 1e-6, "atol": 1e-8}  # the same sums in another order, through normal equations


@pytest.fixture(scope="module")
def cohort():
    """With gaps, a level shift, a regressor, a model of load in levels, and series that lack weather or neighbours."""
    loads, temperature = region(7)
    random = np.random.default_rng(0)
    shift = random.random(len(temperature)) < 0.2
    loads = [load.copy() for load in loads]
    loads[1][-100:] *= 1.4
    loads[2] *= 1 + 0.2 * shift
    loads[3] -= np.quantile(loads[3], 0.2)
    for load in loads:
        load[random.random(len(load)) < 0.05] = np.nan
    series = [readings(load, temperature, f"s{number}") for number, load in enumerate(loads)]
    series[2] = replace(series[2], regressors={"extra shift": shift * 1.0})
    series[4] = replace(series[4], temperature=None)
    series[5] = replace(series[5], settings=series[5].settings.model_copy(update={"neighbours": False}))
    # The last one is a neighbour of the others, but is not among the stacked series.
    return [each.readings.since(len(temperature) - DAYS, model=each.model) for each in clean_cohort(series)[:-1]]


def one_at_a_time(each):
    series, saved = prepare(each).series, AutoModel.read(each.model)
    terms, shifts = saved.design.terms(series, in_levels=not saved.scale.log), saved.shifts_within(each.start, DAYS)
    terms = replace(terms, groups=terms.groups | {"shifts": np.less_equal.outer(shifts, np.arange(DAYS)).T * 1.0})
    missing = np.isnan(series.load)
    fit = refine(Regression.unfitted(saved.own, DAYS), saved.scale.forward(series.load), terms, missing, learn=False)
    found = SearchResult((), (), fit.process.given(missing), capped=False)
    model = LoadModel(series, saved.scale, saved.design, terms, fit, missing, (), False, tuple(shifts), found)
    return NeighbourModel.start(model, saved.neighbours, saved.on_neighbours)


def test_the_stacked_fits_are_those_of_each_series_by_itself(cohort):
    saved, singles = [AutoModel.read(each.model) for each in cohort], list(map(one_at_a_time, cohort))
    assert (bool(saved[1].shifts), saved[3].scale.log, saved[4].design.knots, saved[5].neighbours) == (
        True,
        False,
        (),
        {},
    )
    assert any("s6" in each.neighbours for each in saved)
    signals = {each.name: Signal(cohort[0].start, each.model.residuals, each.found.observed) for each in singles}
    singles = [each.refit(signals) for each in singles]

    stack = StackedModels([each.name for each in singles], saved, [calendar_of(each.model.series) for each in singles])
    values = np.array([each.model.values for each in singles])
    temperature = np.array([np.full(DAYS, np.nan) if each.temperature is None else each.temperature for each in cohort])
    own = stack.on_own_terms(values, temperature, [each.regressors for each in cohort])
    shared = stack.on_neighbours(own, values - own.mean, np.isnan(values), np.ones(values.shape, bool))

    for ours, theirs in (
        (own, [each.model.regression for each in singles]),
        (shared, [each.regression for each in singles]),
    ):
        for name in ("mean", "scale", "standardised_innovations"):
            np.testing.assert_allclose(getattr(ours, name), [getattr(each, name) for each in theirs], **ROUNDING)
    mean, variance, _ = shared.leave_one_out(values - own.mean - shared.mean, np.isnan(values))
    theirs = [each.regression.process.given(np.isnan(each.residuals)).leave_one_out(each.residuals) for each in singles]
    np.testing.assert_allclose(np.stack([mean, variance], axis=1), theirs, **ROUNDING)
