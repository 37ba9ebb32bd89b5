"""The distributions that `hypothesis` may assume for the residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from math import erfc, log, sqrt
from statistics import NormalDist
from typing import Any, Literal, Protocol

import numpy as np

from tsclean.arrays import Floats
from tsclean.methods.extremes import mad_scale

DEGREES_OF_FREEDOM = (1.0, 1000.0)
"""The range searched for Student's t: from the Cauchy distribution to one that cannot be told from the normal."""


class Family(Protocol):
    """A continuous distribution of `scipy.stats`, such as `laplace`."""

    def fit(self, data: Floats, /) -> Any: ...

    def __call__(self, *parameters: Any) -> Any: ...


Distribution = Literal["normal", "t"] | Family


@dataclass(frozen=True)
class UpperTail:
    """The upper tail of a fitted distribution. A lower tail is the upper tail of the negated values."""

    centre: float
    scale: float
    probability: Callable[[float], float]
    """The chance of exceeding centre + z × scale, as a function of z."""
    quantile: Callable[[float], float]
    """The inverse of `probability`."""


def fit_tail(distribution: Distribution, values: Floats, sign: int, least_scale: float) -> UpperTail:
    """The upper tail of `sign` × the distribution that is fitted to `values` by maximum likelihood."""
    if distribution == "normal" or np.ptp(values) <= least_scale:
        return _normal(sign * values, least_scale)
    if isinstance(distribution, str):
        return _student(sign * values, least_scale)
    return _from_scipy(distribution, values, sign)


def _normal(values: Floats, least_scale: float) -> UpperTail:
    scale = max(float(values.std()), least_scale)
    return UpperTail(float(values.mean()), scale, lambda z: erfc(z / sqrt(2)) / 2, lambda p: -NormalDist().inv_cdf(p))


def _student(values: Floats, least_scale: float) -> UpperTail:
    from scipy.optimize import minimize
    from scipy.special import betaln, digamma, stdtr, stdtrit

    origin, unit = float(np.median(values)), max(mad_scale(values), least_scale)
    standard = (values - origin) / unit

    def cost(point: Floats) -> tuple[float, Floats]:
        """Minus the mean log-density and its gradient, at (centre, ln scale, ln ν)."""
        scale, nu = np.exp(point[1:])
        z = (standard - point[0]) / scale
        logs, influence = np.log1p(z * z / nu).mean(), (nu + 1) * z / (nu + z * z)
        spread = (influence * z).mean()
        by_nu = 1 - spread + nu * (logs + digamma(nu / 2) - digamma((nu + 1) / 2))
        value = point[1] + point[2] / 2 + betaln(nu / 2, 0.5) + (nu + 1) / 2 * logs
        return float(value), np.array([-influence.mean() / scale, 1 - spread, by_nu / 2])

    # With many equal residuals the likelihood grows without bound as the scale shrinks, so the scale has a floor.
    bounds = [(-10.0, 10.0), (log(0.1), log(1e3)), (log(DEGREES_OF_FREEDOM[0]), log(DEGREES_OF_FREEDOM[1]))]
    best = minimize(cost, np.array([0.0, 0.0, log(8.0)]), jac=True, method="L-BFGS-B", bounds=bounds).x
    scale, nu = np.exp(best[1:]).tolist()
    return UpperTail(
        origin + unit * float(best[0]), unit * scale, lambda z: float(stdtr(nu, -z)), lambda p: -float(stdtrit(nu, p))
    )


def _from_scipy(family: Family, values: Floats, sign: int) -> UpperTail:
    """scipy's optimisers are sensitive to scale, so they get standardised values."""
    centre, scale = float(np.median(values)), mad_scale(values)
    fitted = family(*family.fit((values - centre) / scale))
    probability, quantile = (fitted.sf, fitted.isf) if sign > 0 else (fitted.cdf, fitted.ppf)
    return UpperTail(sign * centre, scale, lambda z: float(probability(sign * z)), lambda p: sign * float(quantile(p)))
