"""The compiled recursions of an ARIMA process with unit innovation variance.

The state α has r = longest lag + 1 entries, and the series is its first:

    uₜ = αₜ[0],    αₜ₊₁[i] = φ[i] αₜ[0] + αₜ[i + 1] + θ[i] aₜ₊₁,

where φ holds the AR coefficients with the differences multiplied in, and θ = (1, θ₁, …). Differencing is handled by an
exact diffuse start (Durbin and Koopman, *Time Series Analysis by State Space Methods*, chapter 5), so gaps may fall
anywhere. Vectors carry one trailing zero, so that no loop needs a special case for the last entry.

The gains depend on the coefficients and on which days are observed, never on the values. They are computed once, and
define a linear map W with W'W = Σ⁻¹ that is then applied to the series, the regressors and the outliers' shapes alike.
A `layout` is the integers (p, q, P, Q, period, d, D).

The methods refit after every outlier, which is why this is not statsmodels' filter. An ARIMAX(2,1,1) likelihood of four
years takes 0.07 ms here, and 1.8 ms in `SARIMAX.loglike` (`python -m benchmarks.engine --kernels`).
"""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.compiled import kernel

STEADY = 1e-13
"""Once the state's covariance is this close to θθ', the gain is θ until the next gap."""
DIFFUSE = 1e-7
"""A diffuse variance is zero or of order one, and this threshold separates the two."""
TINY = 1e-100
"""Decaying tails are cut here: arithmetic on subnormal numbers is many times slower."""


@kernel
def from_partials(partials: Floats, layout: Integers) -> Floats:
    """Coefficients from partial autocorrelations, by Durbin-Levinson: stationary and invertible inside (-1, 1)."""
    coefficients = np.zeros(len(partials))
    first = 0
    for block in range(4):
        sign = -1.0 if block % 2 else 1.0
        for k in range(layout[block]):
            partial = partials[first + k]
            for j in range((k + 1) // 2):
                low, high = coefficients[first + j], coefficients[first + k - 1 - j]
                coefficients[first + j] = low - partial * high
                coefficients[first + k - 1 - j] = high - partial * low
            coefficients[first + k] = sign * partial
        first += layout[block]
    return coefficients


@kernel
def polynomials(coefficients: Floats, layout: Integers) -> tuple[Floats, Floats, Floats]:
    """The stationary part of φ, all of φ, and θ: each of length r + 1."""
    p, q, big_p, big_q, period, d, big_d = layout[0], layout[1], layout[2], layout[3], layout[4], layout[5], layout[6]
    r = max(p + d + (big_p + big_d) * period, q + big_q * period) + 1
    stationary, phi, theta, full = np.zeros(r + 1), np.zeros(r + 1), np.zeros(r + 1), np.zeros(r + 1)
    for i in range(p + 1):
        for j in range(big_p + 1):
            left, right = -coefficients[i - 1] if i else 1.0, -coefficients[p + q + j - 1] if j else 1.0
            full[i + j * period] += left * right
    for i in range(q + 1):
        for j in range(big_q + 1):
            left, right = coefficients[p + i - 1] if i else 1.0, coefficients[p + q + big_p + j - 1] if j else 1.0
            theta[i + j * period] += left * right
    for i in range(r):
        stationary[i] = -full[i + 1]
    for difference in range(d + big_d):
        lag = 1 if difference < d else period
        for i in range(r, lag - 1, -1):
            full[i] -= full[i - lag]
    for i in range(r):
        phi[i] = -full[i + 1]
    return stationary, phi, theta


@kernel
def psi_weights(phi: Floats, theta: Floats, count: int) -> Floats:
    """ψⱼ = θⱼ + Σ φ[i] ψⱼ₋₁₋ᵢ: the response to one innovation."""
    psi = np.zeros(count)
    for j in range(count):
        total = theta[j] if j < len(theta) else 0.0
        for i in range(min(j, len(phi))):
            total += phi[i] * psi[j - 1 - i]
        psi[j] = total if abs(total) > TINY else 0.0
    return psi


@kernel
def _autocovariances(stationary: Floats, theta: Floats) -> Floats:
    """γ₀ … γᵣ of the ARMA part: those of the pure AR by Levinson's recursion backwards, convolved with the MA's."""
    r = len(theta) - 1
    levels = np.zeros((r + 1, r + 1))
    for j in range(r):
        levels[r, j] = stationary[j]
    pure = np.zeros(2 * r + 1)
    pure[0] = 1.0
    for k in range(r, 0, -1):
        partial = levels[k, k - 1]
        shrink = 1.0 - partial * partial
        pure[0] = pure[0] / shrink if shrink > 0.0 else np.nan
        for j in range(k - 1):
            levels[k - 1, j] = (levels[k, j] + partial * levels[k, k - 2 - j]) / shrink
    for lag in range(1, 2 * r + 1):
        for j in range(min(lag, r)):
            pure[lag] += levels[min(lag, r), j] * pure[lag - 1 - j]
    gamma = np.zeros(r + 1)
    for shift in range(r):
        weight = 0.0
        for j in range(r - shift):
            weight += theta[j] * theta[j + shift]
        for lag in range(r + 1):
            gamma[lag] += weight * (pure[lag + shift] + pure[abs(lag - shift)] if shift else pure[lag])
    return gamma


@kernel
def _initial_covariances(stationary: Floats, theta: Floats, lost: int) -> tuple[Floats, Floats]:
    """Upper triangles of P, which solves P = TPT' + θθ' for the ARMA part, and of the diffuse P∞, of rank `lost`."""
    r = len(theta) - 1
    gamma, psi = _autocovariances(stationary, theta), psi_weights(stationary, theta, r)
    finite, diffuse = np.zeros((r + 1, r + 1)), np.zeros((r + 1, r + 1))
    for j in range(r):
        for k in range(j, r):
            finite[0, j] += stationary[k] * gamma[k - j + 1] + theta[k] * psi[k - j]
    for i in range(r - 1, 0, -1):
        for j in range(i, r):
            ahead = stationary[i] * (stationary[j] * finite[0, 0] + finite[0, j + 1]) + stationary[j] * finite[0, i + 1]
            finite[i, j] = ahead + finite[i + 1, j + 1] + theta[i] * theta[j]
    for k in range(lost):
        for i in range(k, r):
            for j in range(i, r):
                diffuse[i, j] += (-stationary[i - k - 1] if i > k else 1.0) * (-stationary[j - k - 1] if j > k else 1.0)
    return finite, diffuse


@kernel
def _advance(covariance: Floats, phi: Floats, theta: Floats, noise: float, top: Floats) -> None:
    """P ← TPT' + noise θθ' in place, on the upper triangle. `top` is scratch space."""
    r = len(phi) - 1
    for j in range(r + 1):
        top[j] = covariance[0, j]
    for i in range(r):
        for j in range(i, r):
            ahead = phi[i] * (phi[j] * top[0] + top[j + 1]) + phi[j] * top[i + 1]
            covariance[i, j] = ahead + covariance[i + 1, j + 1] + noise * theta[i] * theta[j]


@kernel
def gains(
    stationary: Floats, phi: Floats, theta: Floats, lost: int, observed: Mask
) -> tuple[Floats, Integers, Floats, Floats, float]:
    """The covariance half of the Kalman filter: (table, row, variance, weight, Σ ln Fₜ).

    Day t has the gain table[row[t]] = Pₜ[:, 0] / Fₜ and the prediction variance Fₜ = Pₜ[0, 0], which is infinite while
    the past does not determine the day. Its weight is 1 / √Fₜ, or 0 if it is missing. Row 0 is the steady gain θ.
    """
    n, r = len(observed), len(phi) - 1
    finite, diffuse = _initial_covariances(stationary, theta, lost)
    table, row = np.empty((n + 1, r + 1)), np.zeros(n, np.int64)
    variance, weight, top = np.empty(n), np.zeros(n), np.zeros(r + 1)
    floor, smallest = 0.0, 1
    for i in range(r + 1):
        table[0, i] = theta[i]
        floor += theta[i] * theta[i]
        smallest = i + 1 if theta[i] != 0.0 else smallest
    rows, size, steady, started, log_determinant, product = 0, r, False, lost == 0, 0.0, 1.0
    for t in range(n):
        started = started or observed[t]
        if not started:
            variance[t] = np.inf
            continue
        if steady and observed[t]:
            variance[t], weight[t] = 1.0, 1.0
            continue
        rows += 1
        row[t], steady = rows, False
        unknown = lost > 0 and diffuse[0, 0] > DIFFUSE
        variance[t] = np.inf if unknown else finite[0, 0]
        inverse = 1.0 / (diffuse[0, 0] if unknown else finite[0, 0])
        for j in range(r + 1):
            top[j] = finite[0, j]
            table[rows, j] = (diffuse[0, j] if unknown else top[j]) * inverse
        if not observed[t]:
            _advance(finite, phi, theta, 1.0, top)
            size = r
        elif unknown:
            for i in range(r):
                for j in range(i, r):
                    both = table[rows, i] * table[rows, j]
                    finite[i, j] += both * top[0] - table[rows, i] * top[j] - table[rows, j] * top[i]
                    diffuse[i, j] -= both / inverse
            _advance(finite, phi, theta, 1.0, top)
            lost, size = lost - 1, r
        else:
            # The day is now known exactly, so T only shifts P, whose nonzero block shrinks to that of the MA part.
            trace = 0.0
            for i in range(size):
                gain, loading = table[rows, i + 1], theta[i]
                for j in range(i, size):
                    finite[i, j] = finite[i + 1, j + 1] - gain * top[j + 1] + loading * theta[j]
                trace += finite[i, i]
            size, steady = max(size - 1, smallest), lost == 0 and trace - floor < STEADY * floor
            weight[t] = np.sqrt(inverse)
            product *= variance[t]
            if not 0.5 < product < 1e100:  # a logarithm for each day would double the time
                log_determinant, product = log_determinant + np.log(product), 1.0
        if lost:
            _advance(diffuse, phi, theta, 0.0, top)
    return table, row, variance, weight, log_determinant + np.log(product)


@kernel
def predict(phi: Floats, table: Floats, row: Integers, observed: Mask, values: Floats) -> Floats:
    """The mean half of the filter, for one series: each day's prediction from the days before it."""
    r = len(phi) - 1
    state, predictions = np.zeros(r + 1), np.empty(len(values))
    ahead = 0.0
    for t in range(len(values)):
        predictions[t] = ahead
        level = values[t] if observed[t] else ahead
        error = level - ahead
        if abs(error) < TINY:
            error = 0.0
        k = row[t]
        ahead = phi[0] * level + state[1] + table[k, 1] * error
        for i in range(1, r):
            state[i] = phi[i] * level + state[i + 1] + table[k, i + 1] * error
    return predictions


@kernel
def whiten(phi: Floats, table: Floats, row: Integers, weight: Floats, observed: Mask, columns: Floats) -> Floats:
    """W times `columns`, shape (n, k): the errors of `predict`, weighted, with the inner loops across the columns."""
    (n, width), r = columns.shape, len(phi) - 1
    state, level, error = np.zeros((r + 1, width)), np.zeros(width), np.zeros(width)
    whitened = np.empty((n, width))
    for t in range(n):
        seen, scale = observed[t], weight[t]
        for c in range(width):
            level[c] = columns[t, c] if seen else state[0, c]
            difference = level[c] - state[0, c]
            error[c] = 0.0 if abs(difference) < TINY else difference
            whitened[t, c] = scale * error[c]
        for i in range(r):
            ar, gain, this, following = phi[i], table[row[t], i + 1], state[i], state[i + 1]
            for c in range(width):
                this[c] = ar * level[c] + following[c] + gain * error[c]
    return whitened


@kernel
def nearby_residuals(
    points: Floats, layout: Integers, lost: int, observed: Mask, values: Floats
) -> tuple[Floats, Floats]:
    """W times `values`, and Σ ln Fₜ, for each row of partial autocorrelations in `points`."""
    residuals, log_determinants = np.empty((len(points), len(values))), np.empty(len(points))
    for i in range(len(points)):
        stationary, phi, theta = polynomials(from_partials(points[i], layout), layout)
        table, row, _, weight, log_determinants[i] = gains(stationary, phi, theta, lost, observed)
        predictions = predict(phi, table, row, observed, values)
        for t in range(len(values)):
            residuals[i, t] = weight[t] * (values[t] - predictions[t])
    return residuals, log_determinants
