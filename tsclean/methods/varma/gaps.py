"""Missing values in a vector series, each treated as an additive outlier at a known place."""

from typing import TYPE_CHECKING

import numpy as np

from tsclean.arrays import Floats
from tsclean.methods.varma.scan import VectorScan

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def interpolated(series: Floats) -> Floats:
    """Straight lines across the gaps: the start for a first fit."""
    days = np.arange(len(series))
    return np.column_stack([np.interp(days, days[~np.isnan(x)], x[~np.isnan(x)]) for x in series.T])


class Gaps:
    """Generalised least squares for all the missing values at once, under one model.

    Column j of the sparse design D is what the j-th missing value adds to the whitened residuals. D'D is banded.
    """

    def __init__(self, series: Floats, scan: VectorScan) -> None:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        self._series, self._scan = series, scan
        self._days, self._columns = np.nonzero(np.isnan(series))
        self._design = self._sparse_design()
        # The residuals may not determine a value in the opening rows, so a weak prior holds it near its start.
        self._prior = (self._days < scan.model.lags) / np.maximum(np.nanvar(series / scan.model.units, axis=0), 1)[
            self._columns
        ]
        precision = (self._design.T @ self._design + diags_array(self._prior)).tocsc()
        self._solve = splu(precision, permc_spec="NATURAL", diag_pivot_thresh=0).solve

    def filled(self, random: np.random.Generator | None = None) -> Floats:
        """The series with its expected values in the gaps, or, given `random`, a draw from their distribution.

        Expected values are smoother than real ones. A model is therefore fitted to a draw, which keeps Σ unbiased.
        """
        model, series = self._scan.model, interpolated(self._series)
        residuals = (model.residuals(series) @ model.whitener.T).ravel()
        if random is not None:
            residuals += random.standard_normal(len(residuals))
        series[self._days, self._columns] -= self._solve(self._design.T @ residuals) * model.units[self._columns]
        return series

    def information_lost(self, kind: str, day: int) -> Floats:
        """The part of an outlier's information that goes into estimating the missing values near it."""
        k = self._series.shape[1]
        weights = self._scan.weights(kind)[: len(self._series) - day].reshape(-1, k)
        shared = self._design[day * k : day * k + len(weights)].T @ weights
        return np.asarray(shared.T @ self._solve(shared)) if shared.any() else np.zeros((k, k))

    def _sparse_design(self) -> "csr_array":
        from scipy.sparse import csr_array

        days, k = self._series.shape
        weights = self._scan.weights("MAO")
        reached = self._days[:, None] + np.arange(len(weights))
        gap, lag = np.nonzero((reached >= self._scan.model.lags) & (reached < days))
        rows = reached[gap, lag, None] * k + np.arange(k)
        entries = weights[lag, :, self._columns[gap]]
        return csr_array((entries.ravel(), (rows.ravel(), np.repeat(gap, k))), shape=(days * k, len(self._days)))
