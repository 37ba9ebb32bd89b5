"""An autoregression as an ordinary regression, with the diagnostics of Belsley, Kuh and Welsch for each row."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tsclean.arrays import Floats, Mask
from tsclean.errors import InputError
from tsclean.methods.extremes import mad_scale, normal_critical_value

NORMAL_PLOT_MARGIN = 1.0
"""An obvious outlier lies this many σ beyond the straight line of the normal plot."""
OBVIOUS_ALPHA = 0.05
"""It is also larger than a clean series' largest residual is, except with this chance."""
SPARE_ROWS = 8
"""The fewest residual degrees of freedom that give a usable s."""


@dataclass(frozen=True, eq=False)
class Influence:
    """A least-squares fit. Each array has a value per row of the series, NaN where the row or a lag is missing.

    A row that was left out of the fit has the values that it would have if it alone were put back.
    """

    coefficients: Floats
    """φ₁ to φₚ, then the constant if there is one."""
    scale: float
    """s, from the rows in the fit: the paper's equation (15)."""
    residuals: Floats
    leverage: Floats
    """hᵢᵢ, equation (12)."""
    studentized: Floats
    """eᵢ / (s₍ᵢ₎ √(1 - hᵢᵢ)), equation (13)."""
    fitted_rows: Mask

    @property
    def dffits(self) -> Floats:
        """The scaled change in a row's fitted value when the row is deleted, equation (14)."""
        return self.studentized * np.sqrt(self.leverage / (1 - self.leverage))

    @property
    def high_leverage(self) -> Mask:
        """Above 3p/n, the upper of Huber's two limits."""
        return self.leverage > 3 * len(self.coefficients) / np.count_nonzero(self.fitted_rows)

    @property
    def influential(self) -> Mask:
        """|DFFITS| above 2√((p + 1)/n), where p counts the coefficients."""
        limit = 2 * np.sqrt((len(self.coefficients) + 1) / np.count_nonzero(self.fitted_rows))
        return np.asarray(np.abs(self.dffits) > limit)


class LagRegression:
    """The regression of a series, differenced d times, on p of its own lags: the paper's equation (9)."""

    def __init__(self, values: Floats, p: int, d: int, constant: bool, resolution: float) -> None:
        self.p, self.d, self._resolution = p, d, resolution
        self.response = np.concatenate([np.full(d, np.nan), np.diff(values, d)])[: len(values)]
        self.design = np.ones((len(values), p + constant))
        for lag in range(1, p + 1):
            self.design[:, lag - 1] = np.concatenate([np.full(lag, np.nan), self.response])[: len(values)]
        self.complete = ~np.isnan(self.response + self.design.sum(axis=1))

    def can_fit(self, left_out: Mask) -> bool:
        return int(np.count_nonzero(self.complete & ~left_out)) >= self.design.shape[1] + SPARE_ROWS

    def fit(self, left_out: Mask) -> Influence:
        rows, columns = self.complete & ~left_out, self.design.shape[1]
        if not self.can_fit(left_out):
            raise InputError(
                f"The series is too short for an AR({self.p}) regression: {rows.sum()} values come with all their "
                f"lags, and it needs {columns + SPARE_ROWS}. Give a lower order."
            )
        sizes = np.maximum(np.linalg.norm(self.design[rows], axis=0), self._resolution)
        basis, singular, right_vectors = np.linalg.svd(self.design[rows] / sizes, full_matrices=False)
        kept = singular > 1e-12
        root = right_vectors[kept].T / singular[kept] / sizes[:, None]
        coefficients = root @ (basis[:, kept].T @ self.response[rows])
        errors, hat = self.response - self.design @ coefficients, np.sum((self.design @ root) ** 2, axis=1)
        squares, freedom = float(errors[rows] @ errors[rows]), int(rows.sum() - kept.sum())

        leverage = np.where(self.complete, np.minimum(np.where(rows, hat, hat / (1 + hat)), 1 - 1e-12), np.nan)
        residuals = np.where(rows, errors, errors * (1 - leverage))
        deleted = np.where(rows, (squares - errors**2 / (1 - leverage)) / (freedom - 1), squares / freedom)
        studentized = residuals / np.sqrt(np.maximum(deleted, self._resolution**2) * (1 - leverage))
        scale = max(float(np.sqrt(squares / freedom)), self._resolution)
        return Influence(coefficients, scale, residuals, leverage, studentized, rows)

    def fit_screened(self, left_out: Mask) -> Influence:
        """Section 2.3: set aside the obvious outliers, and the rows that they are lags of, until none is left."""
        fit = self.fit(left_out)
        while (
            obvious := off_the_normal_line(np.where(fit.fitted_rows, fit.residuals, np.nan), self._resolution)
        ).any():
            left_out = left_out | (np.convolve(obvious, np.ones(self.p + self.d + 1))[: len(obvious)] > 0)
            if not self.can_fit(left_out) or np.count_nonzero(left_out & self.complete) > self.complete.sum() / 2:
                break
            fit = self.fit(left_out)
        return fit


def off_the_normal_line(residuals: Floats, resolution: float) -> Mask:
    """Mark the points at the ends of a normal probability plot that depart from its straight line.

    The line has the median as its intercept and the MAD as its slope, so that the outliers do not tilt it.
    """
    rows = np.flatnonzero(~np.isnan(residuals))
    sizes = np.abs(residuals[rows] - np.median(residuals[rows])) / max(mad_scale(residuals), resolution)
    obvious, least = np.zeros(len(residuals), dtype=bool), normal_critical_value(len(rows), OBVIOUS_ALPHA)
    ranked = np.argsort(-sizes)[: np.count_nonzero(sizes > least)]
    line = np.array([-NormalDist().inv_cdf((rank + 0.5) / (2 * len(rows))) for rank in range(len(ranked))])
    if (departing := np.flatnonzero(sizes[ranked] > line + NORMAL_PLOT_MARGIN)).size:
        obvious[rows[ranked[: departing[-1] + 1]]] = True
    return obvious
