"""The range in which a series' estimates are believable, from its readings alone and without the model."""

import numpy as np
import pandas as pd

from tsclean.arrays import Floats

_CONTEXT_TAIL = 0.1
"""Earlier readings may include faults, so this share of them is trimmed at each end."""


def implausible_by(estimates: pd.DataFrame, sound: pd.DataFrame, context: pd.DataFrame, ratio: float) -> pd.Series:
    """How far each estimate lies outside its series' range: infinitely far if the series has no sound reading."""
    has_estimate = np.bincount(estimates["series_id"].cat.codes, minlength=len(sound["series_id"].cat.categories)) > 0
    recent, earlier = (_finite_load(frame[has_estimate[frame["series_id"].cat.codes]]) for frame in (sound, context))
    low = np.fmin(recent.min().to_numpy(), earlier.quantile(_CONTEXT_TAIL).to_numpy())
    high = np.fmax(recent.max().to_numpy(), earlier.quantile(1 - _CONTEXT_TAIL).to_numpy())
    series, load = estimates["series_id"].cat.codes, estimates["load"]
    below, above = _floor(low, high, ratio)[series] - load, load + _floor(-high, -low, ratio)[series]
    return pd.Series(np.maximum(below, above)).clip(0).fillna(np.inf).where(load.notna())


def _finite_load(frame: pd.DataFrame) -> "pd.api.typing.SeriesGroupBy[float, str]":
    return frame["load"].where(np.isfinite(frame["load"])).groupby(frame["series_id"], observed=False)


def _floor(low: Floats, high: Floats, ratio: float) -> Floats:
    """The least believable value. The greatest is its mirror image.

    A series that is never negative may fall to its lowest reading over `ratio`, or to zero if it comes near zero by
    itself, as gas does in summer. One with negative readings may go further by `ratio` - 1 times its largest size.
    """
    positive = np.minimum(low / ratio, low - (high - low) / 10).clip(0)
    return np.where(low >= 0, positive, low - (ratio - 1) * np.maximum(-low, high))
