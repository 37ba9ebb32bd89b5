"""Robust ridge regression with autoregressive errors: the fit of both the load model and the neighbour model.

Each call of `refine` is one round: GLS for the coefficients, then the prior variances, the autoregression and the daily
scale in turn. Columns come in named groups. A group's coefficients share a prior variance that is learnt from the data
(MacKay's evidence update), so a group that a short series cannot support shrinks away by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg.blas import dsyrk

from tsclean.arima.banded import Autoregression, innovations
from tsclean.arima.regression import ridge_root
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.auto.noise import Noise, Volatility

FREE_GROUPS = ("level", "shifts")
"""These get no shrinkage."""
LOCAL_GROUPS = (*FREE_GROUPS, "trend")
"""These belong to the days at hand, and are estimated afresh even under a saved model."""
FREE_VARIANCE = 1e4
FIRST_VARIANCE = 0.03**2
MIN_VARIANCE = 1e-10
LAST_VARIANCE_WEIGHT = 0.1
"""In degrees of freedom: the weight of a group's last prior variance in its next."""
PRIOR_ROUNDS = 2
HUBER_T = 2.5
LOG_OFFSET = 0.02
"""In the model's units. Keeps the logarithm of a mean of zero finite."""
JITTER = 1e-11
"""Of the diagonal, added to it, so that rounding cannot make collinear columns indefinite."""


@dataclass(frozen=True)
class Terms:
    groups: Mapping[str, Floats]
    """Blocks of columns. A fit is quickest if each column lies together in memory."""
    drivers: tuple[str, ...]
    """The groups of outside data, weather or neighbours. The more they move, the larger the errors."""
    unknown: Floats
    """The share of the drivers that is only estimated on each day, from 0 to 1."""
    calendar: Floats
    """Rows that explain the logarithm of the errors' scale."""
    in_levels: bool = False
    """Whether the values are load itself, whose errors may grow with it."""

    def scale_predictors(self, mean: Floats) -> Floats:
        return np.vstack([self.calendar, np.log(np.abs(mean) + LOG_OFFSET)]) if self.in_levels else self.calendar

    def only(self, names: tuple[str, ...]) -> "Terms":
        groups = {name: columns for name, columns in self.groups.items() if name in names}
        return replace(self, groups=groups, drivers=tuple(name for name in self.drivers if name in names))

    def effect(self, coefficients: Mapping[str, Floats], names: tuple[str, ...]) -> Floats:
        total = np.zeros(len(self.unknown))
        for name in names:
            total += self.groups[name].dot(coefficients[name])
        return total


@dataclass(frozen=True)
class RegressionParameters:
    """What a regression has learnt, and can apply to other days."""

    noise: Noise
    coefficients: Mapping[str, Floats] = field(default_factory=dict)
    prior: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Regression:
    parameters: RegressionParameters
    mean: Floats
    scale: Floats
    standardised_innovations: Floats
    """Innovations over their scale, 0 where unknown."""
    errors: Mapping[str, Floats] = field(default_factory=dict)
    """Standard errors of the coefficients."""

    @classmethod
    def unfitted(cls, parameters: RegressionParameters, days: int) -> "Regression":
        return cls(parameters, np.zeros(days), np.full(days, parameters.noise.typical), np.zeros(days))

    @cached_property
    def process(self) -> Autoregression:
        return Autoregression(self.parameters.noise.ar, self.scale)


def huber_weights(standardised_innovations: Floats) -> Floats:
    """They keep one large innovation from biasing the fit."""
    return 1 / np.maximum(1, np.abs(standardised_innovations) / HUBER_T)


def refine(last: Regression, values: Floats, terms: Terms, missing: Mask, *, learn: bool = True) -> Regression:
    """Improve on `last`. Without `learn`, only the local groups and the local scale follow the data."""
    known = last.parameters
    fitted = tuple(name for name in terms.groups if learn or name in LOCAL_GROUPS)
    weights = huber_weights(last.standardised_innovations)
    driven = terms.effect(known.coefficients, () if learn else terms.drivers)
    others = tuple(name for name in terms.groups if name not in fitted and name not in terms.drivers)
    fixed = driven + terms.effect(known.coefficients, others)
    observed = Autoregression(known.noise.ar, last.scale / weights).given(missing)
    whitened = observed.whiten([*(terms.groups[name] for name in fitted), (values - fixed)[:, None]])
    sizes = {name: terms.groups[name].shape[1] for name in fitted}
    coefficients, errors, prior = _ridge(whitened, sizes, known.prior, learn=learn)

    mean = fixed + terms.effect(coefficients, fitted)
    coefficients = {**known.coefficients, **coefficients}
    residuals = observed.interpolate(values - mean)
    usable = np.zeros(len(missing), bool)
    usable[1:] = ~(missing[1:] | missing[:-1])
    noise = known.noise.refit_ar(residuals, usable * weights / last.scale) if learn else known.noise
    shocks = innovations(residuals, noise.ar)
    driven = terms.effect(coefficients, terms.drivers) if learn else driven
    volatility = Volatility(terms.scale_predictors(mean), driven, terms.unknown, noise.ar)
    if learn:
        noise = noise.refit_scale(shocks, usable, volatility)
    scale = noise.scale(shocks, usable, volatility, last.scale)
    parameters = RegressionParameters(noise, coefficients, prior)
    return Regression(parameters, mean, scale, usable * shocks / scale, errors)


def _ridge(
    whitened: Floats, sizes: Mapping[str, int], prior: Mapping[str, float], *, learn: bool
) -> tuple[dict[str, Floats], dict[str, Floats], Mapping[str, float]]:
    """Regress the last column on the others. Return each group's coefficients, their errors, and its prior variance."""
    gram = dsyrk(1.0, whitened, trans=1).T  # only its lower triangle, which is a tenth quicker than `@`
    group = np.arange(len(sizes)).repeat(list(sizes.values()))
    for _ in range(PRIOR_ROUNDS if learn else 1):
        variance = np.array(
            [FREE_VARIANCE if name in FREE_GROUPS else prior.get(name, FIRST_VARIANCE) for name in sizes]
        )
        precision = JITTER * gram.diagonal()[:-1] + 1 / variance[group]
        root = ridge_root(gram[:-1, :-1], precision)
        estimate, uncertainty = root.dot(gram[-1, :-1]).dot(root), np.einsum("ij,ij->j", root, root)
        if learn:
            freedom = np.bincount(group, 1 - uncertainty * precision, len(sizes))
            squares = np.bincount(group, estimate**2, len(sizes)) + LAST_VARIANCE_WEIGHT * variance
            variance = np.maximum(squares / (freedom + LAST_VARIANCE_WEIGHT), MIN_VARIANCE)
            prior = dict(zip(sizes, variance.tolist(), strict=True))
    parts, errors = dict(zip(sizes, pairwise(accumulate(sizes.values(), initial=0)), strict=True)), np.sqrt(uncertainty)
    return (
        {name: estimate[start:stop] for name, (start, stop) in parts.items()},
        {name: errors[start:stop] for name, (start, stop) in parts.items()},
        prior,
    )
