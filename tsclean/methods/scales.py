"""Chen and Liu's three estimates of σ from residuals that hold outliers."""

from collections.abc import Callable
from math import sqrt
from statistics import NormalDist
from typing import Literal

import numpy as np

from tsclean.arrays import Floats
from tsclean.methods.extremes import NEGLIGIBLE, mad_scale

Scale = Literal["mad", "trimmed", "omit-one"]

TRIMMED_SHARE = 0.05


def trimmed_scale(residuals: Floats) -> float:
    """The root mean square without the largest residuals, corrected for the tails that a normal sample loses too."""
    squares = np.sort(residuals[~np.isnan(residuals)] ** 2)
    kept = len(squares) - max(1, round(TRIMMED_SHARE * len(squares)))
    share, normal = kept / len(squares), NormalDist()
    cut = normal.inv_cdf((1 + share) / 2)
    scale = sqrt(squares[:kept].mean() / (1 - 2 * cut * normal.pdf(cut) / share))
    return scale if scale > NEGLIGIBLE * sqrt(squares.mean()) else mad_scale(residuals)


def omit_one_scale(residuals: Floats) -> Floats:
    """For each day, the root mean square of all the other days' residuals."""
    present = ~np.isnan(residuals)
    squares = np.where(present, residuals, 0.0) ** 2
    return np.asarray(np.sqrt(np.maximum(squares.sum() - squares, 0) / (present.sum() - present)))


SCALES: dict[Scale, Callable[[Floats], float | Floats]] = {
    "mad": mad_scale,
    "trimmed": trimmed_scale,
    "omit-one": omit_one_scale,
}
