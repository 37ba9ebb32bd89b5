"""The profile's residuals, as an autoregression with a scale for each interval, and what that says about a gap."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from tsclean.arima.banded import Autoregression, innovations
from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.intervals.grid import Grid, bridged

LAG_HOURS = (1, 2, 3, 4, 6, 9, 12, 18)
MAX_LAG = 100
"""The band matrix is this wide at most, so intervals under 15 minutes do without the day before."""
READINGS_PER_LAG = 20
MAX_PERSISTENCE = 0.995
"""The largest sum of the coefficients, so that an estimate returns to the profile."""
HUBER = 2.5
"""An error of more than this many times the mean error has less weight."""
CLIP = 5.0
"""In a scale, an error counts as at most this many times the mean error."""
SEASON_DAYS, SEASON_PRIOR = 29, 15
"""A scale follows the errors at its time of day in this many days, and the series' usual scale counts as so many."""
SPELL_HOURS, SPELL_PRIOR = 25, 12
"""The same for the errors in the hours around it."""
MIN_SCALE = 1e-4


def local_scale(errors: Floats, grid: Grid) -> Floats:
    """The mean size of the errors near each interval: at its time of day, in its season, and in the hours around it."""
    size = np.abs(errors)
    if np.isnan(size).all():
        return np.ones(len(size))
    overall = max(float(np.nanmean(np.minimum(size, np.nanquantile(size, 0.99)))), MIN_SCALE)
    sums, counts = grid.hourly_sums(np.minimum(size, 2 * CLIP * overall))
    by_hour = (sums.sum(axis=0) + SEASON_PRIOR * overall) / (counts.sum(axis=0) + SEASON_PRIOR)
    table = np.tile(by_hour, (grid.days, 1))

    sums, counts = grid.hourly_sums(np.minimum(size / table.ravel()[grid.cell], CLIP))
    season = [SEASON_DAYS * uniform_filter1d(each, SEASON_DAYS, axis=0, mode="constant") for each in (sums, counts)]
    near = [each + (np.roll(each, 1, axis=1) + np.roll(each, -1, axis=1)) / 2 for each in season]
    table *= (near[0] + SEASON_PRIOR) / (near[1] + SEASON_PRIOR)

    ratios = grid.hourly_sums(np.minimum(size / table.ravel()[grid.cell], CLIP))
    spell = [
        SPELL_HOURS / grid.per_hour * uniform_filter1d(each.ravel(), SPELL_HOURS, mode="constant") for each in ratios
    ]
    return np.asarray((table.ravel() * (spell[0] + SPELL_PRIOR) / (spell[1] + SPELL_PRIOR))[grid.cell])


def robust_fit(columns: Floats, values: Floats, ridge: float) -> Floats:
    """Huber's regression of complete `values` on the rows of `columns`, with a ridge relative to each one's size."""
    weighted = columns
    for _ in range(2):
        gram = weighted @ columns.T
        coefficients = np.linalg.solve(gram + np.diag(ridge * gram.diagonal() + MIN_SCALE**2), weighted @ values)
        size = np.abs(values - coefficients @ columns) + MIN_SCALE
        weighted = columns * np.minimum(1, HUBER * size.mean() / size)
    return np.asarray(coefficients)


def fit_autoregression(residual: Floats, grid: Grid) -> Floats:
    """Coefficients for the last few intervals, some hours of the last day, and this time on the day before."""
    known, hour, day = np.isfinite(residual), grid.per_hour, grid.per_day
    rows = np.flatnonzero(known[1:] & known[:-1]) + 1
    wanted = [1, 2, day, day + 1, 3, day - 1, day + 2, day - 2, *(hours * hour for hours in LAG_HOURS), day - hour]
    lags = np.array([lag for lag in dict.fromkeys(wanted) if lag <= MAX_LAG][: len(rows) // READINGS_PER_LAG + 1])
    ar = np.zeros(lags.max())
    if len(rows):
        padded = np.concatenate([ar, bridged(residual)])
        ar[lags - 1] = robust_fit(padded[rows + len(ar) - lags[:, None]], residual[rows], 1 / len(rows))
    return _stationary(ar * MAX_PERSISTENCE / max(MAX_PERSISTENCE, ar.sum()))


def _stationary(ar: Floats) -> Floats:
    """The coefficients, damped if they are explosive, as a fit to readings with almost no noise can be."""
    if np.abs(ar).sum() < 1 or (radius := np.abs(np.roots(np.append(1, -ar))).max()) <= 1:
        return ar
    return np.asarray(ar * (MAX_PERSISTENCE / radius) ** np.arange(1, len(ar) + 1))


class Uncertainty(NamedTuple):
    """The covariance of the estimates at `rows`: band[i, d] is that of rows[i] and rows[i + d]."""

    rows: Integers
    band: Floats

    def of_sums(self, weight: Floats, group: Integers, groups: int) -> Floats:
        """The variance of each group's weighted sum. `weight` and `group` are given for all intervals."""
        weight, group = weight[self.rows], group[self.rows]
        terms = self.band[:, 0] * weight
        for lag in range(1, min(self.band.shape[1], len(weight))):
            terms[:-lag] += 2 * self.band[:-lag, lag] * weight[lag:] * (group[lag:] == group[:-lag])
        return np.maximum(np.bincount(group, terms * weight, groups), 0)


class Residuals:
    """`values` has NaN where the reading is absent or unsound."""

    def __init__(self, values: Floats, ar: Floats, grid: Grid) -> None:
        self.values, self.ar, self.grid = values, ar, grid
        self.missing: Mask = np.isnan(values)
        errors = np.where(self.missing | np.append(True, self.missing[:-1]), np.nan, innovations(bridged(values), ar))
        shape = local_scale(errors, grid)
        ratios = np.minimum(np.abs(errors / shape)[np.isfinite(errors)], 2 * CLIP)
        self.scale = shape * max(np.sqrt(np.mean(ratios**2)) if len(ratios) else 0, 1)

    def interpolate(self) -> tuple[Floats, Uncertainty]:
        """The conditional mean of every interval, and the covariance of the missing ones up to a day apart."""
        observed = Autoregression(self.ar, self.scale).given(self.missing)
        width = max(int(self.grid.sizes.max()), len(self.ar) + 1)
        return observed.interpolate(self.values), Uncertainty(observed.days, observed.covariance(width))

    def fit_shape(self, start: int, values: Floats, shape: Floats) -> tuple[float, float, float]:
        """Put `values` in place from `start` on, and regress them on `shape` by GLS.

        Returns the coefficient, its standard error, and the root mean square of the standardised innovations that are
        left there and just after, which is about 1 or less if the readings are then ordinary.
        """
        stop = start + len(values)
        first, last = max(0, start - 2 * len(self.ar)), min(len(self.values), stop + len(self.ar))
        columns = np.column_stack([np.zeros(last - first), self.values[first:last]])
        columns[start - first : stop - first] = np.column_stack([shape, values])
        observed = Autoregression(self.ar, self.scale[first:last]).given(np.isnan(columns).any(axis=1))
        regressor, whitened = observed.whiten([columns]).T
        effect = float(regressor @ whitened / (regressor @ regressor))
        left = (whitened - effect * regressor)[start - first : stop - first + 1]
        return effect, float(regressor @ regressor) ** -0.5, float(np.sqrt(np.mean(left**2)))
