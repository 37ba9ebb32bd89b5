"""Convert between UTC instants and local times, both as seconds since 1970."""

import numpy as np
import pandas as pd

from tsclean.arrays import Integers
from tsclean.reading.parsing.dates import NO_STAMP


def to_local(instants: Integers, zone: str) -> Integers:
    """The local times of these instants."""
    index = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return index.to_numpy("datetime64[s]").astype(np.int64)


def to_instants(local: Integers, zone: str, *, later: bool = False, skipped_to_next: bool = False) -> Integers:
    """The instants of these local times. A time that is skipped in spring gives `NO_STAMP`."""
    codes, unique = pd.factorize(local)
    index = pd.DatetimeIndex(unique.astype("datetime64[s]"))
    both = [
        index.tz_localize(zone, np.full(len(index), summer), "shift_forward" if skipped_to_next else "NaT")
        for summer in (True, False)
    ]
    seconds = [each.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64) for each in both]
    chosen: Integers = np.where(both[0].isna(), NO_STAMP, (np.maximum if later else np.minimum)(*seconds))
    return chosen[codes]
