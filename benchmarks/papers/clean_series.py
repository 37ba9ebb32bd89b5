"""False alarms of the methods that fit an ARIMA model, on simulated series without outliers."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from tsclean.methods import Detection

BURN_IN = 200
PROCESSES = {
    "AR(1), n = 50": ((1, 0, 0), [1, -0.6], [1], 50),
    "AR(1), n = 365": ((1, 0, 0), [1, -0.6], [1], 365),
    "ARIMA(1,1,1), n = 1,461": ((1, 1, 1), [1, -1.5, 0.5], [1, -0.8], 1461),
}
"""For each: the order, the AR and MA polynomials, and the length."""


def false_alarms(
    method: Callable[..., Detection], process: str, runs: int, degrees_of_freedom: float | None = None, **options
) -> tuple[float, float]:
    """The share of series with any outlier, and the mean number of them. The true order is given unless overridden."""
    order, ar, ma, n = PROCESSES[process]
    random, counts = np.random.default_rng(n), []
    for _ in range(runs):
        size = BURN_IN + n
        noise = random.standard_t(degrees_of_freedom, size) if degrees_of_freedom else random.normal(size=size)
        counts.append(len(method(lfilter(ma, ar, noise)[BURN_IN:], **{"order": order, **options}).outliers))
    return float(np.mean(np.array(counts) > 0)), float(np.mean(counts))


def row(label: str, nominal: str, method: Callable[..., Detection], runs: int, **options) -> list[str]:
    return [label, nominal, *("{:.1%} ({:.2f})".format(*false_alarms(method, p, runs, **options)) for p in PROCESSES)]


HEADER = ["Setting", "Nominal", *PROCESSES]
NOTE = "The share of series with any outlier, and in brackets the mean number of outliers."
