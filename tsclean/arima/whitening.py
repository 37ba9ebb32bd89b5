"""The Kalman filter of one set of coefficients and one pattern of gaps, as a linear map W with W'W = Σ⁻¹."""

import numpy as np

from tsclean.arima import kalman, smoothing
from tsclean.arima.order import Order
from tsclean.arrays import Floats, Integers, Mask

FEW_COLUMNS = 4
"""Up to here, filtering one column after another is quicker than filtering them side by side."""
NO_DECAYS = np.empty(0)


def layout(order: Order) -> Integers:
    return np.array([*order.sizes, order.period, order.d, order.D], dtype=np.int64)


class Whitener:
    """Variances are in units of the innovation variance. Values on missing days may be any finite number."""

    def __init__(self, order: Order, coefficients: Floats, observed: Mask) -> None:
        self.order, self.coefficients, self.observed = order, coefficients, observed
        stationary, self.phi, self.theta = kalman.polynomials(coefficients, layout(order))
        self._table, self._row, self.variance, self.weight, self.log_determinant = kalman.gains(
            stationary, self.phi, self.theta, int(order.lost), observed
        )

    def predict(self, values: Floats) -> Floats:
        return kalman.predict(self.phi, self._table, self._row, self.observed, np.ascontiguousarray(values))

    def whiten(self, values: Floats) -> Floats:
        """Standardised prediction errors of a series (n,) or of columns (n, k); 0 on a day that has none."""
        if values.ndim == 1:
            return self.weight * (values - self.predict(values))
        if values.shape[1] > FEW_COLUMNS:
            columns = np.ascontiguousarray(values)
            return kalman.whiten(self.phi, self._table, self._row, self.weight, self.observed, columns)
        whitened = np.empty(values.shape, order="F")
        for column in range(values.shape[1]):
            whitened[:, column] = self.whiten(values[:, column])
        return whitened

    def scores(self, whitened: Floats, decays: Floats) -> Floats:
        """See `smoothing.scores`."""
        series = np.ascontiguousarray(whitened)
        return smoothing.scores(
            self.phi, self.theta, self._table, self._row, self.weight, self.observed, series, decays
        )

    def information(self, decays: Floats) -> Floats:
        """See `smoothing.information`."""
        return smoothing.information(self.phi, self.theta, self._table, self._row, self.weight, self.observed, decays)

    def smooth(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each day given all observed days: NaN and infinity if they do not determine it."""
        mean, variance = self._smooth_determined(values)
        if (early := np.isinf(variance)).any():
            # A Gaussian ARIMA process is the same process backwards, where these days have a past.
            backwards = Whitener(self.order, self.coefficients, self.observed[::-1].copy())
            late_mean, late_variance = backwards._smooth_determined(values[::-1])
            mean[early], variance[early] = late_mean[::-1][early], late_variance[::-1][early]
        return mean, variance

    def _smooth_determined(self, values: Floats) -> tuple[Floats, Floats]:
        """Smooth the days that have a finite prediction variance."""
        known = np.isfinite(self.variance)
        ahead = np.where(known, self.variance, np.nan)
        predictions = self.predict(values)
        mean = predictions + ahead * self.scores(self.weight * (values - predictions), NO_DECAYS)[-1]
        variance = np.where(known, np.maximum(ahead - ahead**2 * self.information(NO_DECAYS)[-1], 0), np.inf)
        return np.where(self.observed, values, mean), np.where(self.observed, 0.0, variance)
