"""Starting values for the maximisation of the likelihood."""

from collections.abc import Iterator, Sequence
from math import log

import numpy as np

from tsclean.arima.likelihood import Likelihood
from tsclean.arima.order import Order
from tsclean.arima.regression import COLLINEAR, Projection, inverse_root
from tsclean.arrays import Floats, Mask

NEAR_UNIT_ROOT_STARTS = ((0.8, 0.9), (0.0, -0.9))
"""First AR and MA partials of two further starts. The maxima that Hannan-Rissanen misses have an MA root near ±1."""


def to_partials(coefficients: Floats, order: Order) -> Floats:
    """The inverse of `kalman.from_partials`. Roots on or inside the unit circle are first moved outside it."""
    blocks = np.split(coefficients, np.cumsum(order.sizes)[:-1])
    return np.array([x for sign, block in zip((1, -1, 1, -1), blocks, strict=True) for x in _step_down(sign * block)])


def cold_starts(likelihood: Likelihood) -> Iterator[Floats]:
    """Partial autocorrelations to start from: several when MA terms can give the likelihood several maxima."""
    order = likelihood.order
    size = sum(order.sizes)
    yield to_partials(_hannan_rissanen(likelihood), order) if order.q or order.Q else np.zeros(size)
    for ar, ma in NEAR_UNIT_ROOT_STARTS if order.q and order.p + order.q > 1 else ():
        partials = np.zeros(size)
        partials[0] = ar
        partials[order.p] = ma
        yield partials


def _step_down(ar: Floats) -> list[float]:
    """Levinson's recursion backwards."""
    rest, partials = ar.tolist(), []
    while rest:
        *rest, partial = rest
        if abs(partial) >= 1:
            return _step_down(ar * 0.95 ** np.arange(1, len(ar) + 1))
        rest = [(low + partial * high) / (1 - partial**2) for low, high in zip(rest, reversed(rest), strict=True)]
        partials.append(partial)
    return partials[::-1]


def _hannan_rissanen(likelihood: Likelihood) -> Floats:
    """Regress the differenced errors on their own past and on the past residuals of a long autoregression."""
    order = likelihood.order
    white = likelihood.profile(np.zeros(sum(order.sizes)))
    errors = white.residuals
    shocks = _long_autoregression_residuals(errors, order.longest_lag)
    terms = zip((errors, shocks, errors, shocks), order.sizes, (1, 1, order.period, order.period), strict=True)
    past = np.hstack([_lagged(values, [step * (i + 1) for i in range(size)]) for values, size, step in terms])
    return Projection(past).coefficients(errors)


def hannan_rissanen_squares(errors: Floats, used: Mask, max_p: int, max_q: int) -> dict[tuple[int, int], float]:
    """For each (p, q), the sum of squares that Hannan and Rissanen's regression leaves on the `used` days."""
    shocks = _long_autoregression_residuals(errors, 2 * max(max_p, max_q))
    past = np.hstack([_lagged(errors, range(1, max_p + 1)), _lagged(shocks, range(1, max_q + 1))])[used]
    gram, scores, total = past.T @ past, errors[used] @ past, errors[used] @ errors[used]
    squares: dict[tuple[int, int], float] = {}
    for p in range(max_p + 1):
        columns = np.r_[:p, max_p : max_p + max_q]
        # Gram-Schmidt takes the columns in order, so running sums give every q.
        explained = np.cumsum(
            np.append(0, scores[columns] @ inverse_root(gram[np.ix_(columns, columns)], COLLINEAR)) ** 2
        )
        squares |= {(p, q): float(total - explained[p + q]) for q in range(max_q + 1)}
    return squares


def _long_autoregression_residuals(errors: Floats, longest_lag: int) -> Floats:
    longest = min(max(2 * longest_lag, round(2 * log(len(errors)))), len(errors) // 4)
    return Projection(_lagged(errors, range(1, longest + 1))).residuals(errors)


def _lagged(values: Floats, lags: Sequence[int]) -> Floats:
    columns = np.zeros((len(values), len(lags)), order="F")
    for column, lag in enumerate(lags):
        columns[lag:, column] = values[:-lag]
    return columns
