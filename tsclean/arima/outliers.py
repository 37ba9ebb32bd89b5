"""The effect and t statistic of an outlier: for every day and type at once, and for several outliers together.

An outlier adds ω sₜ to the series, where s is its signature. With x = Ws, less its projection on the whitened
regressors, and e the residuals, generalised least squares gives

    ω = x'e / x'x    and    t = x'e / (σ √(x'x)).

Far from the ends and from gaps, and without regressors, x holds the π weights and these are Chen and Liu's formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from tsclean.arima.kalman import TINY
from tsclean.arima.model import Model
from tsclean.arima.regression import inverse_root
from tsclean.arrays import Floats, Integers

DECAY = 0.7
"""Chen and Liu's δ: the share of a temporary change that is left a day later."""
IDENTIFIED = 1e-7
"""An outlier cannot be tested when the regressors, or the other outliers, leave less than this share of its x'x."""
LONGEST_RUN = 7
"""The most consecutive days that one large residual is attributed to."""


class OutlierType(StrEnum):
    """In order of preference where the data cannot tell two apart, as on the last day."""

    AO = "AO"  # additive: one day
    LS = "LS"  # level shift: every day from then on
    TC = "TC"  # temporary change: dies away by δ a day
    IO = "IO"  # innovational: passes through the model like any innovation


Candidate = tuple[int, OutlierType]
"""A position and a type."""


def signature(model: Model, kind: OutlierType, position: int, decay: float = DECAY) -> Floats:
    """What an outlier of size 1 adds to the series."""
    shape = np.zeros(len(model.series))
    after = shape[position:]
    if kind == OutlierType.AO:
        after[0] = 1.0
    elif kind == OutlierType.LS:
        after[:] = 1.0
    elif kind == OutlierType.TC:
        lasting = min(len(after), int(np.log(TINY) / np.log(decay)) + 1)
        after[:lasting] = decay ** np.arange(lasting)
    else:
        after[:] = model.psi_weights(len(after))
    return shape


class OutlierScan:
    """Tests of every day under one model, in O(n). A day or type that cannot be tested has effect and statistic 0."""

    def __init__(self, model: Model, types: Sequence[OutlierType] = tuple(OutlierType), decay: float = DECAY) -> None:
        self.model, self.types, self.decay = model, tuple(map(OutlierType, types)), decay
        self._whitener, self._projection = model.profile.whitener, model.profile.projection
        decays = {OutlierType.AO: 0.0, OutlierType.LS: 1.0, OutlierType.TC: decay}
        decaying = [kind for kind in self.types if kind in decays]
        self._decays = np.array([decays[kind] for kind in decaying], dtype=np.float64)
        self._rows = [decaying.index(kind) if kind in decays else len(decaying) for kind in self.types]

        alone = self._whitener.information(self._decays)[self._rows]
        information = alone.copy()
        for regressor in (self._projection.columns @ self._projection.root).T:
            information -= self._scores(regressor) ** 2
        # Differencing removes a shift on the first day, leaving only rounding error. Hence the floor of 1.
        self.testable = (information > IDENTIFIED * np.maximum(alone, 1.0)) & self._whitener.observed
        if OutlierType.IO in self.types:
            self.testable[self.types.index(OutlierType.IO)] &= self._whitener.weight > 0
        self._standard_errors = self.testable / np.sqrt(np.where(self.testable, information, 1.0))

    def test(self, residuals: Floats | None = None, sigma: float | Floats | None = None) -> tuple[Floats, Floats]:
        """Effects and t statistics, each of shape (types, n). The defaults are the model's residuals and σ."""
        residuals = self.model.residuals if residuals is None else residuals
        standardised = self._scores(np.where(self._whitener.weight > 0, residuals, 0.0)) * self._standard_errors
        return standardised * self._standard_errors, standardised / (self.model.sigma if sigma is None else sigma)

    def trace(self, kind: OutlierType, position: int) -> Floats:
        """What an outlier of size 1 adds to the residuals."""
        return self._projection.residuals(self._whitener.whiten(signature(self.model, kind, position, self.decay)))

    def _scores(self, whitened: Floats) -> Floats:
        return self._whitener.scores(whitened, self._decays)[self._rows]


@dataclass(frozen=True, eq=False)
class JointEffects:
    outliers: tuple[Candidate, ...]
    effects: Floats
    statistics: Floats
    adjusted: Floats
    """The model's series less these effects."""
    sigma: float
    """The maximum-likelihood standard error of the regression."""


def joint_effects(
    model: Model, candidates: Sequence[Candidate], decay: float = DECAY, threshold: float = 0.0
) -> JointEffects:
    """Regress the residuals on all outliers at once, and drop the least significant until every |t| > `threshold`.

    The model's own regression is estimated again with them. An outlier that earlier ones already imply is dropped,
    and so is the weaker of two on one day.
    """
    shapes = np.zeros((len(model.series), len(candidates)))
    for column, (position, kind) in enumerate(candidates):
        shapes[:, column] = signature(model, kind, position, decay)
    responses = _residual_effects(model, shapes)
    gram, scores = responses.T @ responses, responses.T @ model.profile.residuals
    positions = np.array([position for position, _ in candidates], dtype=np.int64)
    kept, effects, covariance = _solved(gram, scores, np.arange(len(candidates)))
    left = model.profile.residuals - responses[:, kept] @ effects
    squares = max(float(left @ left), model.observations * model.likelihood.least_variance)
    reliable = IDENTIFIED * covariance.diagonal()
    while True:
        sigma = float(np.sqrt(squares / model.observations))
        statistics = effects / (sigma * np.sqrt(covariance.diagonal()))
        dropped = _weakest(np.abs(statistics), positions[kept], threshold)
        if dropped is None:
            break
        # Deleting one regressor is a rank-one change to all three.
        share, rest = covariance[dropped] / covariance[dropped, dropped], np.arange(len(kept)) != dropped
        squares += effects[dropped] ** 2 / covariance[dropped, dropped]
        effects, covariance = effects - share * effects[dropped], covariance - np.outer(share, covariance[dropped])
        kept, effects, covariance, reliable = kept[rest], effects[rest], covariance[rest][:, rest], reliable[rest]
        if (covariance.diagonal() < reliable).any():  # the subtractions have cancelled too many digits
            kept, effects, covariance = _solved(gram, scores, kept)
            reliable = IDENTIFIED * covariance.diagonal()
    unit = model.likelihood.spread
    adjusted = model.series - shapes[:, kept] @ (effects * unit)
    outliers = tuple(candidates[column] for column in kept.tolist())
    return JointEffects(outliers, effects * unit, statistics, adjusted, sigma * unit)


def _solved(gram: Floats, scores: Floats, columns: Integers) -> tuple[Integers, Floats, Floats]:
    """Those of `columns` that the ones before do not imply, their coefficients, and their covariance over σ²."""
    root = inverse_root(gram[np.ix_(columns, columns)], IDENTIFIED)
    independent = root.diagonal() > 0
    covariance = root[independent] @ root[independent].T
    return columns[independent], root[independent] @ (scores[columns] @ root), covariance


def _weakest(sizes: Floats, positions: Integers, threshold: float) -> int | None:
    """The least significant outlier among those below the threshold, or else among those that share a day."""
    for failing in (sizes < threshold, np.bincount(positions)[positions] > 1):
        if failing.any():
            return int(np.where(failing, sizes, np.inf).argmin())
    return None


def likeliest_run(model: Model, position: int, penalty: float) -> list[int]:
    """The run of consecutive readings that is most likely to have caused a large residual at `position`.

    A bad reading disturbs the residuals after its own, often by more, and a run shows only at its two ends. Each run
    that starts within the model's longest lag is scored by the fall in the sum of squares when its days are treated as
    missing, less `penalty`² a day.
    """
    whitener = model.profile.whitener
    earliest = position - max(model.order.longest_lag, LONGEST_RUN)
    observed = np.flatnonzero(whitener.observed)
    days = observed[np.searchsorted(observed, earliest) : np.searchsorted(observed, position) + LONGEST_RUN]
    pulses = np.zeros((len(model.series), len(days)))
    pulses[days, np.arange(len(days))] = 1.0
    responses = _residual_effects(model, pulses)
    gram, scores = responses.T @ responses, responses.T @ model.profile.residuals
    # In a series without noise, the penalty alone would be less than the rounding error of the sums.
    cost = max((penalty / model.likelihood.spread) ** 2, IDENTIFIED * model.observations * model.profile.variance)
    best = -np.inf, [position]
    for first in np.flatnonzero(days <= position):
        run = slice(first, first + LONGEST_RUN)
        root = inverse_root(gram[run, run].copy(), IDENTIFIED)
        # Gram-Schmidt takes the days in order, so running sums score every length. They stop at a day that nothing
        # else in the series could estimate.
        usable = int(np.append(root.diagonal(), 0.0).argmin())
        gain = np.cumsum((scores[run] @ root)[:usable] ** 2 - cost)
        if usable and gain.max() > best[0]:
            best = gain.max(), days[run][: gain.argmax() + 1].tolist()
    return best[1]


def _residual_effects(model: Model, shapes: Floats) -> Floats:
    """What each column adds to the residuals; zeros for one that the regressors or the differences account for."""
    whitened = model.profile.whitener.whiten(shapes)
    responses = model.profile.projection.residuals(whitened)
    responses *= _squares(responses) > IDENTIFIED * np.maximum(_squares(whitened), 1.0)
    return responses


def _squares(columns: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", columns, columns))
