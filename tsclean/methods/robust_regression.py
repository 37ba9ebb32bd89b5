"""A robust regression that removes the regressors first, for the methods whose papers have none."""

import numpy as np

from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.formatting import counted
from tsclean.methods.extremes import mad_scale

FULL_WEIGHT_WITHIN = 3.0
"""A row loses weight beyond this many σ, so clean Gaussian data gets almost exactly least squares."""
MOST_REWEIGHTINGS = 30
WEIGHT_TOLERANCE = 0.01


def regression_part(values: Floats, regressors: Floats, differences: int = 0) -> Floats:
    """Xβ for a series of shape (n,) or (n, k), by a regression that downweights outliers.

    An integrated series is regressed in differences. The columns of a table share their rows and weights if at least
    half of the rows are complete, so that a sum of series is still their sum afterwards.
    """
    if not regressors.shape[1]:
        return np.zeros_like(values)
    spread = regressors.std(axis=0)
    standard = (regressors - regressors.mean(axis=0)) / np.where(np.ptp(regressors, axis=0) > 0, spread, np.inf)
    table = np.diff(values.reshape(len(values), -1), differences, axis=0)
    design = np.column_stack([np.ones(len(table)), np.diff(standard, differences, axis=0)])
    complete = ~np.isnan(table).any(axis=1)
    together = complete.sum() >= max(len(table) / 2, 2 * design.shape[1])
    groups = [table] if together else np.hsplit(table, table.shape[1])
    slopes = np.hstack([_robust_coefficients(design, group) for group in groups])[1:]
    return np.asarray(standard @ slopes).reshape(values.shape)


def _robust_coefficients(design: Floats, table: Floats) -> Floats:
    """Reweighted least squares. A row's weight falls with the square of its worst residual."""
    complete = ~np.isnan(table).any(axis=1)
    design, table = design[complete], table[complete]
    if len(design) < 2 * design.shape[1]:
        raise InputError(
            f"The series is too short for {counted(design.shape[1] - 1, 'regressor')}: it has "
            f"{counted(len(design), 'usable value')}, and needs {2 * design.shape[1]}. Give fewer regressors."
        )
    weights = np.ones(len(design))
    for _ in range(MOST_REWEIGHTINGS):
        weighted = design.T * weights
        coefficients = np.linalg.pinv(weighted @ design, rcond=1e-12, hermitian=True) @ (weighted @ table)
        residuals = table - design @ coefficients
        scales = np.array([mad_scale(column) or np.inf for column in residuals.T])
        worst = (np.abs(residuals - np.median(residuals, axis=0)) / scales).max(axis=1)
        previous, weights = weights, (FULL_WEIGHT_WITHIN / np.maximum(worst, FULL_WEIGHT_WITHIN)) ** 2
        if np.abs(np.log(weights / previous)).max() < WEIGHT_TOLERANCE:
            break
    return np.asarray(coefficients)
