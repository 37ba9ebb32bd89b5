"""Numbers that meters and billing systems write in place of a reading, such as -9999 and 65535."""

import numpy as np

from tsclean.arrays import Floats, Mask

FILLER_CODES = np.array([*(10.0**digits - 1 for digits in range(3, 11)), 999.9, 9999.9, 9999.99, 2**15 - 1, 2**15,
                         2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1])  # fmt: skip


def fillers(load: Floats) -> Mask:
    """Codes such as -9999 and 65535, unless the series really runs at about that value."""
    coded: Mask = np.equal.outer(FILLER_CODES, np.abs(load)).any(axis=0)
    others = load[~coded & np.isfinite(load)]
    if not coded.any() or not len(others):
        return coded & (load < 0)
    low, high = np.quantile(others, [0.05, 0.95], method="nearest")
    margin = max(high - low, 0.2 * abs(high))
    return coded & ((load < float(low - margin)) | (load > float(high + margin)))
