"""Numbers that meters and billing systems write in place of a reading, such as -9999 and 65535."""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask

FILLER_CODES = np.array([*(10.0**digits - 1 for digits in range(3, 11)), 999.9, 999.99, 9999.9, 9999.99, 2**15 - 1,
                         2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1])  # fmt: skip
_MARGIN = 0.2
"""A code within this share of the other readings' level may be a real reading."""
_SORTED_CODES = np.sort(FILLER_CODES)


def is_code(readings: Floats) -> Mask:
    sizes = np.abs(readings)
    return np.asarray(_SORTED_CODES.take(_SORTED_CODES.searchsorted(sizes), mode="clip") == sizes)


def fillers(load: Floats) -> Mask:
    """Codes such as -9999 and 65535, unless the series really runs at about that value."""
    coded = is_code(load)
    if not coded.any() or not len(others := load[~coded & np.isfinite(load)]):
        return coded & (load < 0)
    low, high = np.quantile(others, [0.05, 0.95], method="nearest")
    margin = max(high - low, _MARGIN * abs(high))
    return coded & ((load < float(low - margin)) | (load > float(high + margin)))


def interval_fillers(readings: Floats, starts: Integers) -> Mask:
    """Codes among readings shorter than a day, unless the day's other readings are at about that value.

    `starts` gives each day's first position. Only the day itself counts, so its total never depends on later days.
    """
    coded = is_code(readings)
    if not coded.any():
        return coded
    others, sizes = np.where(coded | np.isinf(readings), np.nan, readings), np.diff(starts, append=len(readings))
    low, high = (np.repeat(extreme.reduceat(others, starts), sizes) for extreme in (np.fmin, np.fmax))
    margin = _MARGIN * np.maximum(np.abs(low), np.abs(high))
    ordinary: Mask = (low - margin <= readings) & (readings <= high + margin)
    return coded & ~ordinary
