"""The vector model Φ(B)(1 - B)ᵈ yₜ = c + Θ(B)aₜ, and the filters that it defines.

Series have shape (..., days, k), so that one call filters a batch of simulations. A matrix polynomial has shape
(degree + 1, k, k). Signs are statsmodels': Φ(B) = I - Φ₁B - ... and Θ(B) = I + Θ₁B + ...
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tsclean.arrays import Floats
from tsclean.compiled import kernel

NEGLIGIBLE = 1e-6
"""A combination of series is an identity, such as a copy or a sum, if its variance is below this many units²."""
RESOLVABLE = 1e-12
"""An eigenvalue below this share of the largest is lost in rounding."""


@dataclass(frozen=True, eq=False)
class Varma:
    """A fitted model of k series."""

    constant: Floats
    ar: Floats
    """Φ₁ to Φₚ, shape (p, k, k)."""
    ma: Floats
    """Θ₁ to Θ_q, shape (q, k, k)."""
    covariance: Floats
    """Σ, which is singular if some series are copies or sums of others."""
    units: Floats
    """The typical daily change of each series: the unit in which a variance is compared with `NEGLIGIBLE`."""
    differences: int = 0
    exact: bool = False
    converged: bool = True

    def __str__(self) -> str:
        p, d, q, k = len(self.ar), self.differences, len(self.ma), len(self.units)
        name = f"VARIMA({p},{d},{q})" if d else f"VARMA({p},{q})" if q else f"VAR({p})"
        rank = self.shock_loadings.shape[1]
        notes = [f"{name} of {k} series", f"{'exact' if self.exact else 'conditional'} likelihood"]
        notes += [f"covariance of rank {rank}"] * (rank < k) + ["not converged"] * (not self.converged)
        return ", ".join(notes)

    @property
    def lags(self) -> int:
        """How many opening rows have no residual."""
        return len(self.ar) + self.differences

    @cached_property
    def whitener(self) -> Floats:
        """W with WΣW' = I. An identity gets a small variance, so that a day on which it fails stands out."""
        variances, axes = self._spectrum
        return np.asarray((axes / np.sqrt(np.maximum(variances, variance_floor(variances)))).T / self.units)

    @cached_property
    def shock_loadings(self) -> Floats:
        """L with LL' = Σ, and as many columns as Σ has rank."""
        variances, axes = self._spectrum
        kept = variances > variance_floor(variances)
        return np.asarray(self.units[:, None] * axes[:, kept] * np.sqrt(variances[kept]))

    def residuals(self, series: Floats) -> Floats:
        """aₜ given the opening rows, whose own residuals are taken as zero."""
        shocks = multiply(self._ar_polynomial, series) - self.constant
        shocks[..., : self.lags, :] = 0
        return divide(self._ma_polynomial, shocks)

    def pi_weights(self, count: int) -> Floats:
        """The first coefficients of Π(B) = Θ(B)⁻¹Φ(B)(1 - B)ᵈ, from the identity on."""
        return _ratio(self._ar_polynomial, self._ma_polynomial, count)

    def pi_transposed(self, series: Floats) -> Floats:
        """Σᵢ Πᵢ' xₜ₊ᵢ for every t: the same filter, transposed and run backwards in time."""
        ar, ma = self._ar_polynomial.mT, self._ma_polynomial.mT
        return multiply(ar, divide(ma, series[..., ::-1, :]))[..., ::-1, :]

    def response(self, shocks: Floats) -> Floats:
        """Ψ(B)aₜ: what these shocks add to the series."""
        return divide(self._ar_polynomial, multiply(self._ma_polynomial, shocks))

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.covariance / np.outer(self.units, self.units))

    @cached_property
    def _ar_polynomial(self) -> Floats:
        polynomial = with_identity(-self.ar)
        for _ in range(self.differences):
            polynomial = np.diff(polynomial, axis=0, prepend=0, append=0)
        return polynomial

    @cached_property
    def _ma_polynomial(self) -> Floats:
        return with_identity(self.ma)


def variance_floor(variances: Floats) -> float:
    return max(NEGLIGIBLE, RESOLVABLE * float(variances.max()))


def with_identity(coefficients: Floats) -> Floats:
    """The polynomial I + C₁B + C₂B² + ..."""
    return np.concatenate([np.eye(coefficients.shape[-1])[None], coefficients])


def multiply(polynomial: Floats, series: Floats) -> Floats:
    """P(B)xₜ, with x zero before its first row. P starts with the identity."""
    series = np.ascontiguousarray(series)
    product = series.copy()
    for lag in range(1, min(len(polynomial), series.shape[-2])):
        product[..., lag:, :] += series[..., :-lag, :] @ np.ascontiguousarray(polynomial[lag].T)
    return product


def divide(polynomial: Floats, series: Floats) -> Floats:
    """P(B)⁻¹xₜ, with x zero before its first row. P starts with the identity."""
    if len(polynomial) == 1:
        return series
    quotient = np.array(series, order="C")
    _divide_in_place(np.ascontiguousarray(polynomial), quotient.reshape(-1, *series.shape[-2:]))
    return quotient


def _ratio(numerator: Floats, denominator: Floats, count: int) -> Floats:
    """The first coefficients of D(B)⁻¹N(B). Each column of N is divided as a series of its own."""
    padded = np.zeros((count, *numerator.shape[1:]))
    padded[: len(numerator)] = numerator[:count]
    return divide(denominator, padded.transpose(2, 0, 1)).transpose(1, 2, 0)


@kernel
def _divide_in_place(polynomial: Floats, batch: Floats) -> None:
    """xₜ ← xₜ - Σⱼ Pⱼxₜ₋ⱼ, on a batch of shape (series, days, k)."""
    count, days, k = batch.shape
    for series in range(count):
        for day in range(days):
            for lag in range(1, min(len(polynomial), day + 1)):
                for row in range(k):
                    total = 0.0
                    for column in range(k):
                        total += polynomial[lag, row, column] * batch[series, day - lag, column]
                    batch[series, day, row] -= total
