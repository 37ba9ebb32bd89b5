"""Akouemo and Povinelli (2014), "Time series outlier detection and imputation"."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import copysign
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tsclean import arima
from tsclean.arima import Model, Order
from tsclean.arima.outliers import likeliest_run
from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.methods.distributions import Distribution, fit_tail
from tsclean.methods.extremes import extremum_probability, tail_probability
from tsclean.methods.inputs import Sample, check_share, checked_cap, checked_choice, checked_sample
from tsclean.methods.result import Detection, Outlier

Imputation = Literal["smoother", "forecast"]


@dataclass(frozen=True)
class Extremum:
    """The test of the largest or the smallest residual."""

    position: int
    statistic: float
    """Its distance from the centre of the other residuals, in their scale."""
    threshold: float
    g: float
    """The chance that n residuals hold one so far out on this side."""


def hypothesis(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    order: Sequence[int] | None = None,
    seasonal: Sequence[int] | None = None,
    input_lags: int = 0,
    alpha: float = 0.1,
    distribution: Distribution = "normal",
    imputation: Imputation = "smoother",
    max_outliers: int | None = None,
    as_printed: bool = False,
) -> Detection[Model]:
    """Test the most extreme residual, impute its day, refit, and repeat.

        yₜ = c + Σᵢ ηᵢ' bₜ₋ᵢ + uₜ,    i = 0 … n_x,    uₜ seasonal ARIMA.

    The null is that the extremum comes from the distribution of the other residuals. The method does not type its
    outliers: each is reported as AO, with the reading less its imputed value as the effect, and the test of
    the residual that led to it.

    Args:
        series: The values, with NaN for a missing one.
        regressors: The exogenous inputs b, a row for each value.
        order: (p, d, q). Chosen by BIC when absent.
        seasonal: (P, D, Q, period).
        input_lags: n_x, the number of past values of each input to use too.
        alpha: The level of each of the two one-sided tests.
        distribution: "normal", "t" (Student's, which suits real load), or a distribution from `scipy.stats`.
        imputation: The smoother, which sees both sides of a day, or the paper's one-sided forecast.
        max_outliers: The cap on outliers: by default a fifth of the values, and 500 at most.
        as_printed: Switch off the safeguards that go beyond the paper, to study the procedure as it was published.
            The forecast then imputes, whatever `imputation` says.
    """
    sample = checked_sample(series, regressors)
    cap = checked_cap(max_outliers, sample)
    checked_choice("imputation", imputation, ("smoother", "forecast"))
    if not hasattr(distribution, "fit"):
        checked_choice("distribution", str(distribution), ("normal", "t"))
    check_share("alpha", alpha)
    inputs = _with_lags(sample.regressors, input_lags)

    def run(model: Model) -> Detection[Model]:
        if as_printed:
            return _as_printed(sample, model, alpha, distribution, cap)
        return detect_and_impute(sample, model, alpha, distribution, imputation, cap)

    if order is not None:
        return run(arima.fit(sample.values, Order.of(order, seasonal), inputs))
    # Outliers bias the first choice of order, so it is made again without them.
    first = run(arima.select(sample.values, inputs, seasonal=seasonal))
    chosen = arima.select(first.adjusted, inputs, seasonal=seasonal) if first.outliers else first.model
    return first if chosen.order == first.model.order else run(chosen.apply(sample.values))


def detect_and_impute(
    sample: Sample,
    model: Model,
    alpha: float,
    distribution: Distribution,
    imputation: Imputation,
    cap: int,
    *,
    refit: bool = True,
) -> Detection[Model]:
    """Algorithm 2, from a first model of the series. Without `refit`, that model's ARMA coefficients are held."""
    found: dict[int, Extremum] = {}
    with_gaps, imputed, capped = sample.values.copy(), sample.values, False
    cap = min(cap, model.likelihood.spare // 2)
    while True:
        # An imputed day counts as a gap here. It has no residual, so it cannot be picked again.
        tested = model.apply(with_gaps)
        extremum = extreme_residual(tested.residuals, alpha, distribution, sample.resolution)
        if extremum is None:
            break
        days = likeliest_run(tested, extremum.position, penalty=_critical_residual(tested, extremum))
        if capped := len(found) + len(days) > cap:
            break
        found |= dict.fromkeys(days, extremum)
        with_gaps[days] = np.nan
        if refit:
            model = model.refit(_naively_imputed(imputed, days))
            imputed = _imputed(sample.values, model.apply(with_gaps), list(found), imputation)
            model = model.refit(imputed)
    if not refit:
        model, imputed = tested, _imputed(sample.values, tested, list(found), imputation)
    return _detection(sample, found, imputed, model, capped)


def _as_printed(sample: Sample, model: Model, alpha: float, distribution: Distribution, cap: int) -> Detection[Model]:
    """Algorithm 2 line by line. The paper's loop may pick one day for ever, so this one ends, capped, on a repeat."""
    found: dict[int, Extremum] = {}
    series, capped = sample.values, False
    while extremum := extreme_residual(model.residuals, alpha, distribution, sample.resolution):
        if capped := extremum.position in found or len(found) == cap:
            break
        found[extremum.position] = extremum
        series = _naively_imputed(series, [extremum.position])
        model = model.refit(series)
        for day in found:
            series = _imputed(series, model.apply(series), [day], "forecast")
        model = model.refit(series)
    return _detection(sample, found, series, model, capped)


def _detection(
    sample: Sample, found: dict[int, Extremum], imputed: Floats, model: Model, capped: bool
) -> Detection[Model]:
    effects = (sample.values - imputed).tolist()
    outliers = (
        Outlier(day, "AO", effects[day], copysign(test.statistic, effects[day]), test.threshold, test.g)
        for day, test in found.items()
    )
    return sample.detection("hypothesis", imputed, outliers, model, capped)


def extreme_residual(
    residuals: Floats, alpha: float, distribution: Distribution = "normal", least_scale: float = 0.0
) -> Extremum | None:
    """Algorithm 1: the less likely of the smallest and the largest residual, if its g is below α."""
    positions = np.flatnonzero(~np.isnan(residuals))
    values, tests = residuals[positions], []
    for sign in (-1, 1):
        index = int((sign * values).argmax())
        tail = fit_tail(distribution, np.delete(values, index), sign, least_scale)
        z = float(sign * values[index] - tail.centre) / tail.scale
        g = float(extremum_probability(tail.probability(z), len(values)))
        tests.append(Extremum(int(positions[index]), sign * z, tail.quantile(tail_probability(alpha, len(values))), g))
    extremum = min(tests, key=lambda test: (test.g, -abs(test.statistic)))  # both g may have underflowed to 0
    return extremum if extremum.g < alpha else None


def _critical_residual(model: Model, extremum: Extremum) -> float:
    """The size of a residual that is just significant: the penalty for each day of a run of outliers."""
    return abs(float(model.residuals[extremum.position]) * extremum.threshold / extremum.statistic)


def _naively_imputed(series: Floats, days: list[int]) -> Floats:
    """A straight line between the nearest other readings: the mean of two neighbours, or the only one at an end."""
    naive = series.copy()
    naive[days] = np.nan
    others = np.flatnonzero(~np.isnan(naive))
    naive[days] = np.interp(days, others, series[others])
    return naive


def _imputed(series: Floats, model: Model, days: list[int], imputation: Imputation) -> Floats:
    """Estimate every outlier so far. A day with no past to forecast from is smoothed."""
    imputed = series.copy()
    imputed[days] = model.smooth().mean[days]
    if imputation == "forecast":
        forecasts = model.predict().mean[days]
        imputed[days] = np.where(np.isnan(forecasts), imputed[days], forecasts)
    return imputed


def _with_lags(inputs: Floats, lags: int) -> Floats:
    """Each input and its `lags` past values. Before the start, an input is taken to have had its first value."""
    if not 0 <= lags < len(inputs):
        raise InputError(f"input_lags must be from 0 to {len(inputs) - 1:,}, not {lags}.")
    return np.hstack([inputs[np.maximum(np.arange(len(inputs)) - lag, 0)] for lag in range(lags + 1)])
