"""Runs of consecutive days."""

import numpy as np

from tsclean.arrays import Floats, Mask


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The (start, stop) of each run of true days."""
    padded = np.concatenate(([False], mask, [False]))
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def lagged(values: Floats, days: int = 1) -> Floats:
    """The value `days` earlier (later, if negative), repeating the ends."""
    return values.take(np.arange(-days, len(values) - days), axis=0, mode="clip")
