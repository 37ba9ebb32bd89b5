"""The exact Gaussian likelihood as a function of the ARMA coefficients alone.

The regression coefficients and σ have closed forms, and are profiled out. Everything here works on standardised
copies of the data, so that a fit does not depend on the series' unit and level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, log, pi

import numpy as np

from tsclean.arima import kalman
from tsclean.arima.order import Order
from tsclean.arima.regression import COLLINEAR, Projection
from tsclean.arima.whitening import Whitener, layout
from tsclean.arrays import Floats, Mask
from tsclean.errors import InputError
from tsclean.formatting import counted

ROUNDING = 1e-12
"""A spread below this share of the values is rounding error."""
NEGLIGIBLE_DIFFERENCE = 1e-9
"""A standardised regressor whose differences are this small has been differenced away."""


class Design:
    """The observed days, and the design matrix: the constant, then the standardised regressors that are not collinear.

    A day among `shocks` is known to the filter, but its innovation is left out of the likelihood.
    """

    def __init__(
        self, order: Order, observed: Mask, regressors: Floats, constant: bool, shocks: Sequence[int] = ()
    ) -> None:
        self.observed, self.regressors, self.constant, self.shocks = observed, regressors, constant, list(shocks)
        self.has_intercept = constant and not order.lost
        self.level_free = constant or order.lost > 0
        differences = self.whitener(Order(0, order.d, 0, 0, order.D, 0, order.period), np.empty(0))
        self.count = int(np.count_nonzero(differences.weight))
        if not self.count:
            raise InputError(f"The series is too short for {order}: it has {observed.sum()} values.")
        seen = regressors if observed.all() else regressors[observed]
        low, high = seen.min(axis=0), seen.max(axis=0)
        self.centre = (low / 2 + high / 2) * self.level_free
        spread = np.maximum(high - self.centre, self.centre - low)
        self.spread = np.where(spread > ROUNDING * np.abs(self.centre), spread, inf)
        columns = self.standardised(regressors)
        whitened = differences.whiten(columns)
        whitened *= np.einsum("ij,ij->j", whitened, whitened) > self.count * NEGLIGIBLE_DIFFERENCE**2
        self.kept = Projection(whitened).root.diagonal() > 0
        self.columns = columns if self.kept.all() else np.ascontiguousarray(columns[:, self.kept])

    def whitener(self, order: Order, coefficients: Floats) -> Whitener:
        whitener = Whitener(order, coefficients, self.observed)
        if self.shocks:
            whitener.weight[self.shocks] = 0.0
        return whitener

    def standardised(self, regressors: Floats) -> Floats:
        columns = (regressors - self.centre) / self.spread
        return np.column_stack([np.ones(len(columns)), columns]) if self.has_intercept else columns

    def unscaled(self, beta: Floats) -> tuple[float, Floats]:
        """The constant and the coefficient of each regressor as it was given."""
        full = np.zeros(len(self.kept))
        full[self.kept] = beta
        coefficients = full[int(self.has_intercept) :] / self.spread
        return (float(full[0] - self.centre @ coefficients) if self.has_intercept else 0.0), coefficients


@dataclass(frozen=True, eq=False)
class Profile:
    """The best regression for given ARMA coefficients, in standardised units."""

    whitener: Whitener
    projection: Projection
    beta: Floats
    residuals: Floats
    variance: float
    cost: float
    """Minus the log-likelihood; infinite where the coefficients are not stationary."""


class Likelihood:
    """The likelihood of one series under one order."""

    def __init__(self, series: Floats, order: Order, design: Design) -> None:
        self.series, self.order, self.design, self.layout = series, order, design, layout(order)
        present = series[design.observed]
        self.spare = design.count - sum(order.sizes) - design.columns.shape[1] - 2
        """How many more observations there are than the model needs."""
        if self.spare < 0:
            raise InputError(
                f"The series is too short for {order} with {counted(design.regressors.shape[1], 'regressor')}: "
                f"it has {len(present)} values, and needs {len(present) - self.spare}."
            )
        self.centre = float(np.partition(present, len(present) // 2)[len(present) // 2]) * design.level_free
        self.spread = float(np.abs(present - self.centre).max()) or abs(self.centre) or 1.0
        self.values = np.where(design.observed, (series - self.centre) / self.spread, 0.0)
        self.least_variance = (ROUNDING * max(1.0, abs(self.centre) / self.spread / 100)) ** 2

    def profile(self, coefficients: Floats) -> Profile:
        whitener = self.design.whitener(self.order, coefficients)
        # The design has fixed which columns are used. Whitening must not change that from one point to the next.
        projection = Projection(whitener.whiten(self.design.columns), COLLINEAR * 1e-4)
        whitened = whitener.whiten(self.values)
        beta = projection.coefficients(whitened)
        residuals = whitened - projection.columns @ beta
        count = self.design.count
        variance = float(residuals @ residuals) / count
        if variance <= self.least_variance:
            residuals, variance = np.zeros_like(residuals), self.least_variance
        cost = 0.5 * (count * (log(2 * pi * variance) + 1) + whitener.log_determinant)
        return Profile(whitener, projection, beta, residuals, variance, cost if isfinite(cost) else inf)

    def errors(self, profile: Profile) -> Floats:
        """The series less its regression."""
        return self.values - self.design.columns @ profile.beta

    def derivatives(self, profile: Profile, points: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The cost's gradient and Gauss-Newton Hessian, from partial autocorrelations one step along each axis.

        The regression is at its optimum, so it need not be redone at those points. It enters the Hessian by
        projection, as in Kaufman's variable projection.
        """
        design, lost = self.design, int(self.order.lost)
        nearby, log_determinants = kalman.nearby_residuals(
            points, self.layout, lost, design.observed, self.errors(profile)
        )
        # With residuals scaled by the root of the geometric mean of their variances, the likelihood is a function of
        # their sum of squares alone (Ansley 1979).
        nearby *= np.exp(0.5 * (log_determinants - profile.whitener.log_determinant) / design.count)[:, None]
        nearby -= profile.residuals
        if design.shocks:
            nearby[:, design.shocks] = 0.0
        jacobian = np.divide(nearby, steps[:, None], out=nearby)
        shared = jacobian @ profile.projection.columns @ profile.projection.root
        hessian = jacobian @ jacobian.T - shared @ shared.T
        return jacobian @ profile.residuals / profile.variance, hessian / profile.variance
