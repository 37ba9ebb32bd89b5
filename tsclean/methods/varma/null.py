"""The distribution of Jmax and Cmax in a series without outliers, by simulation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsclean.arrays import Floats
from tsclean.methods.varma.scan import VectorScan

Test = Literal["J", "C"]
TESTS: tuple[Test, ...] = ("J", "C")
BATCH_VALUES = 60_000
"""Simulations are filtered this many numbers at a time, which stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """The largest statistics of each simulated series."""

    types: tuple[str, ...]
    maxima: Floats
    """Shape (2, types, simulations): Jmax, then Cmax."""

    def critical_values(self, alpha: float) -> Floats:
        """The points that a share `alpha` of the maxima exceed, shape (2, types)."""
        return np.asarray(np.quantile(self.maxima, 1 - alpha, axis=-1))

    def p_value(self, test: str, kind: str, statistic: float) -> float:
        """The empirical p-value. The observed series counts as a draw, so it is never zero."""
        maxima = self.maxima[TESTS.index(test), self.types.index(kind)]
        return float((1 + np.count_nonzero(maxima >= statistic)) / (1 + len(maxima)))

    def tells_apart(self, one: float, other: float) -> bool:
        """Whether two empirical p-values differ by more than twice the simulation's standard error."""
        return bool(abs(one - other) > 2 * np.sqrt((one + other) / self.maxima.shape[-1]))

    def false_alarm_rate(self, alpha: float) -> float:
        """The share of simulations in which any of the tests at level `alpha` rejects."""
        return float((self.maxima > self.critical_values(alpha)[..., None]).any(axis=(0, 1)).mean())


def simulate_null(scan: VectorScan, simulations: int, random: np.random.Generator) -> NullDistribution:
    """Draw the residuals that the model would leave, and scan them.

    Fitted residuals have mean zero and covariance Σ exactly, so each draw is given both. That accounts for estimating
    the constant and Σ, which is most of what a refit of every draw would change.
    """
    loadings, lags = scan.model.shock_loadings, scan.model.lags
    if not loadings.size:  # The model fits exactly. Noise at the floor of its variance is used.
        loadings = np.linalg.inv(scan.model.whitener).astype(np.float64)
    k, rank = loadings.shape
    batch = max(1, BATCH_VALUES // (scan.days * k))
    maxima = []
    for done in range(0, simulations, batch):
        noise = random.standard_normal((min(batch, simulations - done), scan.days - lags, rank))
        noise -= noise.mean(axis=1, keepdims=True)
        root = np.linalg.cholesky(noise.mT @ noise / noise.shape[1])
        residuals = np.zeros((len(noise), scan.days, k))
        residuals[:, lags:] = noise @ np.linalg.inv(root).mT @ loadings.T
        maxima.append(np.max(scan.statistics(residuals), axis=-1))
    return NullDistribution(scan.types, np.concatenate(maxima, axis=-1))
