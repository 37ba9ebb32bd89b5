"""Regression with seasonal ARIMA errors, yₜ = c + xₜ'β + uₜ: fitting, smoothing and forecasting."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite, log, sqrt
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arima import kalman
from tsclean.arima.likelihood import Design, Likelihood, Profile
from tsclean.arima.optimiser import maximise
from tsclean.arima.order import Order, Parameters
from tsclean.arima.starts import cold_starts, to_partials
from tsclean.arima.whitening import Whitener
from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.formatting import counted

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.sarimax import SARIMAXResults

ROUGH_TOLERANCE = 0.01
"""The tolerance, in log-likelihood, of the search from each of several starts. Only the best is then refined."""
COLD_START_SIGMA_RATIO = 0.8
"""A refit that cuts σ to less than this share also tries the cold starts. Large outliers make a series look like white
noise, whose fitted AR and MA roots cancel, and a warm start would stay at that local maximum."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """Normal distributions, a day each, given the model's parameters. An undetermined day has NaN and infinity."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A series under a model, made by `fit` or `evaluate`."""

    likelihood: Likelihood = field(repr=False)
    profile: Profile = field(repr=False)
    converged: bool

    @property
    def series(self) -> Floats:
        return self.likelihood.series

    @property
    def order(self) -> Order:
        return self.likelihood.order

    @property
    def parameters(self) -> Parameters:
        return Parameters.of(self.profile.whitener.coefficients, self.order)

    @property
    def intercept(self) -> float:
        """c, which is 0 under differencing."""
        design = self.likelihood.design
        constant = design.unscaled(self.profile.beta)[0] * self.likelihood.spread
        return constant + self.likelihood.centre if design.has_intercept else 0.0

    @property
    def coefficients(self) -> Floats:
        """β. A regressor that adds nothing to the constant and the regressors before it gets 0."""
        return self.likelihood.design.unscaled(self.profile.beta)[1] * self.likelihood.spread

    @property
    def sigma(self) -> float:
        """The maximum-likelihood standard deviation of the innovations."""
        return sqrt(self.profile.variance) * self.likelihood.spread

    @property
    def observations(self) -> int:
        """The days that the likelihood counts: those observed, less those that differencing uses up."""
        return self.likelihood.design.count

    @property
    def log_likelihood(self) -> float:
        return -self.profile.cost - self.observations * log(self.likelihood.spread)

    @property
    def bic(self) -> float:
        estimated = sum(self.order.sizes) + len(self.profile.beta) + 1
        return -2 * self.log_likelihood + estimated * log(self.observations)

    @cached_property
    def residuals(self) -> Floats:
        """One-step errors, scaled so that each has variance σ². NaN on the days that the likelihood does not count."""
        residuals = np.where(self.profile.whitener.weight > 0, self.profile.residuals * self.likelihood.spread, np.nan)
        residuals.setflags(write=False)
        return residuals

    def __str__(self) -> str:
        count = self.likelihood.design.regressors.shape[1]
        name = f"{self.order} with {counted(count, 'regressor')}" if count else str(self.order)
        values = "; ".join(filter(None, [str(self.parameters), f"sigma {self.sigma:.4g}"]))
        return f"{name}: {values}{'' if self.converged else ' (the fit did not converge)'}"

    def refit(self, series: ArrayLike, *, shocks: Sequence[int] = ()) -> "Model":
        """Fit another series of the same days and regressors, starting from this model.

        The innovations at the positions in `shocks` are left out of the likelihood.
        """
        likelihood = self._likelihood_of(series, shocks)
        warm = _fitted(likelihood, [to_partials(self._arma, self.order)])
        if not self.order.q + self.order.Q or warm.sigma > COLD_START_SIGMA_RATIO * self.sigma:
            return warm
        return max(warm, _fitted(likelihood, cold_starts(likelihood)), key=lambda model: model.log_likelihood)

    def apply(self, series: ArrayLike) -> "Model":
        """Keep the ARMA coefficients, and estimate the regression and σ on another series of the same days."""
        if not self.likelihood.design.shocks and _values(series).tobytes() == self.series.tobytes():
            return self
        likelihood = self._likelihood_of(series)
        return Model(likelihood, likelihood.profile(self._arma), self.converged)

    def smooth(self) -> Estimates:
        """Each day given all observed days. An observed day is itself."""
        errors = self.likelihood.errors(self.profile)
        estimates = self._in_units(*self.profile.whitener.smooth(errors), self.likelihood.values - errors)
        return Estimates(np.where(np.isnan(self.series), estimates.mean, self.series), estimates.variance)

    def predict(self) -> Estimates:
        """Each day given the observed days before it."""
        errors, whitener = self.likelihood.errors(self.profile), self.profile.whitener
        return self._in_units(whitener.predict(errors), whitener.variance, self.likelihood.values - errors)

    def forecast(self, steps: int, regressors: ArrayLike | None = None) -> Estimates:
        """The next `steps` days, given the regressors' values on them."""
        design = self.likelihood.design
        future = _columns(regressors, steps)
        if future.shape[1] != design.regressors.shape[1]:
            raise InputError(f"A forecast needs future values of all {design.regressors.shape[1]} regressors.")
        whitener = Whitener(self.order, self._arma, np.append(design.observed, np.zeros(steps, dtype=bool)))
        errors = whitener.predict(np.append(self.likelihood.errors(self.profile), np.zeros(steps)))
        regression = design.standardised(future)[:, design.kept] @ self.profile.beta
        return self._in_units(errors[len(self.series) :], whitener.variance[len(self.series) :], regression)

    def psi_weights(self, count: int) -> Floats:
        """The response of the series to one innovation: 1, ψ₁, ψ₂, …, with differencing undone."""
        return kalman.psi_weights(self.profile.whitener.phi, self.profile.whitener.theta, int(count))

    def to_statsmodels(self, index: ArrayLike | None = None, names: Sequence[str] | None = None) -> "SARIMAXResults":
        """This model as statsmodels' results, for `summary()`, `plot_diagnostics()` and tests. Nothing is refitted.

        `index` labels the days, and `names` the regressors. A regressor that adds nothing is left out, and c is the
        regressor `const`. The results' `llf` is `log_likelihood`.
        """
        import pandas as pd
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        design, order, days = self.likelihood.design, self.order, len(self.series)
        labels = [f"x{number + 1}" for number in range(len(self.coefficients))] if names is None else list(names)
        dates = pd.RangeIndex(days) if index is None else pd.Index(index)  # type: ignore[arg-type]
        if (len(dates), len(labels)) != (days, len(self.coefficients)):
            raise InputError(f"index needs {days:,} values and names {len(self.coefficients)}, as the model has.")
        first = int(not design.has_intercept)
        columns = pd.DataFrame(np.column_stack([np.ones(days), design.regressors]), dates, ["const", *labels])
        columns = columns.iloc[:, first:].loc[:, design.kept]
        beta = np.append(self.intercept, self.coefficients)[first:][design.kept]
        model = SARIMAX(
            pd.Series(self.series, dates),
            columns if len(beta) else None,
            (order.p, order.d, order.q),
            (order.P, order.D, order.Q, order.period * order.is_seasonal),
            use_exact_diffuse=True,
        )
        results = model.smooth([*beta, *self._arma, self.sigma**2])
        # The terms of shocks, and of the days that differencing uses up, need not come first, so a burn-in won't do.
        filtered = results.filter_results
        filtered.llf_obs[self.profile.whitener.weight == 0] = 0
        filtered.llf = filtered.llf_obs.sum()
        return results

    @property
    def _arma(self) -> Floats:
        return self.profile.whitener.coefficients

    def _likelihood_of(self, series: ArrayLike, shocks: Sequence[int] = ()) -> Likelihood:
        values, design = _values(series), self.likelihood.design
        if not np.array_equal(observed := ~np.isnan(values), design.observed) or list(shocks) != design.shocks:
            design = Design(self.order, observed, _columns(design.regressors, len(values)), design.constant, shocks)
        return Likelihood(values, self.order, design)

    def _in_units(self, errors: Floats, variance: Floats, regression: Floats) -> Estimates:
        mean = self.likelihood.centre + self.likelihood.spread * (regression + errors)
        return Estimates(np.where(np.isfinite(variance), mean, np.nan), variance * self.sigma * self.sigma)


def fit(
    series: ArrayLike,
    order: Order,
    regressors: ArrayLike | None = None,
    *,
    constant: bool = True,
    start: Parameters | None = None,
) -> Model:
    """Exact maximum likelihood, with NaN for a missing day. Without a `start`, the best of several is taken."""
    likelihood = _likelihood(series, order, regressors, constant)
    return _fitted(likelihood, cold_starts(likelihood) if start is None else [to_partials(start.vector(order), order)])


def evaluate(
    series: ArrayLike,
    order: Order,
    parameters: Parameters,
    regressors: ArrayLike | None = None,
    *,
    constant: bool = True,
) -> Model:
    """The model with these ARMA coefficients, and the regression and σ that are best for them."""
    likelihood = _likelihood(series, order, regressors, constant)
    profile = likelihood.profile(parameters.vector(order))
    if not isfinite(profile.cost):
        raise InputError(f"The AR part of ({parameters}) is not stationary. Give a unit root as a difference.")
    return Model(likelihood, profile, converged=True)


def _fitted(likelihood: Likelihood, starts: Iterable[Floats]) -> Model:
    partials, *others = starts
    if others:
        optima = (maximise(likelihood, start, ROUGH_TOLERANCE) for start in (partials, *others))
        partials = min(optima, key=lambda optimum: optimum.profile.cost).partials
    optimum = maximise(likelihood, partials)
    return Model(likelihood, optimum.profile, optimum.converged)


def _likelihood(series: ArrayLike, order: Order, regressors: ArrayLike | None, constant: bool) -> Likelihood:
    values = _values(series)
    return Likelihood(values, order, Design(order, ~np.isnan(values), _columns(regressors, len(values)), constant))


def _values(series: ArrayLike) -> Floats:
    values = np.array(series, dtype=np.float64)
    if values.ndim != 1 or np.isinf(values).any():
        raise InputError("A series is one column of finite numbers, with NaN for a missing value.")
    values.setflags(write=False)
    return values


def _columns(regressors: ArrayLike | None, length: int) -> Floats:
    columns = np.empty((length, 0)) if regressors is None else np.array(regressors, dtype=np.float64, order="C")
    if columns.ndim not in (1, 2) or len(columns) != length or not np.isfinite(columns).all():
        raise InputError(f"Regressors need a finite value for each of the {length:,} days.")
    return columns[:, None] if columns.ndim == 1 else columns
