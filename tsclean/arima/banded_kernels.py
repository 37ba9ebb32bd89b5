"""The recursions behind `banded`. The inner loops run along the days, which lets the compiler use vector instructions.

A symmetric band matrix over all n days is stored by diagonals, as band[d, t] = M[t, t + d].

`days` lists the m missing days in order, and Q_mm is the precision matrix restricted to them. Two of its rows that are
more than p apart belong to days more than p apart, so it is a band matrix too. Matrices over the missing days are
stored by rows, as upper[i, d] = U[i, i + d].

Short inner loops take unsigned positions. These cannot count from the end, so they need no test and no slice.

SciPy can solve a banded system, but cannot give a band of its inverse. The leave-one-out means and variances of four
years take 0.07 ms here, and 1.2 ms with `scipy.sparse` (`python -m benchmarks.engine --kernels`).
"""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.compiled import kernel


@kernel
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """target += factor * source, over the length of the shorter."""
    for t in range(min(len(target), len(source))):
        target[t] += factor * source[t]


@kernel
def _add_product(target: Floats, first: Floats, second: Floats) -> None:
    """target += first * second, over the length of the shortest."""
    for t in range(min(len(target), len(first), len(second))):
        target[t] += first[t] * second[t]


@kernel
def innovations(values: Floats, ar: Floats) -> Floats:
    """a(B) applied to complete values, with zeros before the first."""
    result = values.copy()
    standardise(ar, np.ones(len(values)), result.reshape(1, -1))
    return result


@kernel
def precision(ar: Floats, scale: Floats) -> Floats:
    """Q[t, t + d] = sum over j >= d of a_j a_{j-d} / scale_{t+j}^2, with a_0 = 1 and a_j = -ar[j - 1]."""
    n, p = len(scale), len(ar)
    band, weight = np.zeros((p + 1, n)), np.empty(n)
    for t in range(n):
        weight[t] = 1 / scale[t] ** 2
    for d in range(p + 1):
        for j in range(d, p + 1):
            product = (-ar[j - 1] if j else 1.0) * (-ar[j - d - 1] if j > d else 1.0)
            if product != 0:
                _add_multiple(band[d], product, weight[j:])
    return band


@kernel
def score(band: Floats, values: Floats, days: Integers) -> Floats:
    """Q times the values, and zero on the missing days."""
    product = np.zeros(len(values))
    for d in range(len(band)):
        _add_product(product, band[d], values[d:])
        if d:
            _add_product(product[d:], band[d], values)
    for t in days:
        product[t] = 0.0
    return product


@kernel
def standardise(ar: Floats, scale: Floats, rows: Floats) -> None:
    """Overwrite each row x with a(B) x_t / scale_t."""
    n, p, count = len(scale), len(ar), 0
    weight, padded, total = np.empty(n), np.zeros(p + n), np.empty(n)
    starts, factors = np.zeros(p + 3, np.int64), np.zeros(p + 3)
    for lag in range(1, p + 1):
        if ar[lag - 1] != 0:
            starts[count], factors[count], count = p - lag, ar[lag - 1], count + 1
    for t in range(n):
        weight[t] = 1 / scale[t]
    for c in range(len(rows)):
        row, today = rows[c], padded[p:]
        for t in range(n):
            total[t] = today[t] = row[t]
        for i in range(0, count, 3):  # three lags a pass take half the time of one at a time
            x, y, z = padded[starts[i] :], padded[starts[i + 1] :], padded[starts[i + 2] :]
            a, b, e = factors[i], factors[i + 1], factors[i + 2]
            for t in range(n):
                total[t] -= a * x[t] + b * y[t] + e * z[t]
        for t in range(n):
            row[t] = total[t] * weight[t]


@kernel
def around(band: Floats, days: Integers) -> Floats:
    """The part of each missing day's row of Q that can differ from zero: near[i, p + d] = Q[days[i], days[i] + d]."""
    p = len(band) - 1
    near = np.zeros((len(days), 2 * p + 1))
    for i, t in enumerate(days):
        for d in range(p + 1):
            near[i, p + d] = band[d, t]
            if d <= t:
                near[i, p - d] = band[d, t - d]
    return near


@kernel
def factor(near: Floats, days: Integers) -> Floats:
    """The Cholesky factor U of Q_mm = U'U."""
    m, p = len(days), near.shape[1] // 2
    upper = np.zeros((m, p + 1))
    for i in range(m):
        reach = 1
        while i + reach < m and days[i + reach] - days[i] <= p:
            reach += 1
        for d in range(reach):
            upper[i, d] += near[i, p + days[i + d] - days[i]]
        pivot = np.sqrt(upper[i, 0])
        for d in range(reach):
            upper[i, d] /= pivot
        for d in range(1, reach):
            _add_multiple(upper[i + d], -upper[i, d], upper[i, d:reach])
    return upper


@kernel
def interpolate(near: Floats, upper: Floats, days: Integers, rows: Floats) -> None:
    """In each row x, overwrite the missing days with x_m = -Q_mm^-1 Q_mo x_o."""
    (k, n), m, p = rows.shape, len(days), near.shape[1] // 2
    solved = np.empty((m, k))
    for c in range(k):
        for t in days:
            rows[c, t] = 0.0
    for c in range(k):  # a separate loop, since a wide read must wait for a narrow write just before it
        for i, t in enumerate(days):
            start, skipped, total = np.uint64(max(0, t - p)), np.uint64(max(0, p - t)), 0.0
            for s in range(np.uint64(min(n, t + p + 1)) - start):
                total -= near[i, skipped + s] * rows[c, start + s]
            solved[i, c] = total
    _solve(upper, solved)
    for c in range(k):
        for i, t in enumerate(days):
            rows[c, t] = solved[i, c]


@kernel
def _solve(upper: Floats, columns: Floats) -> None:
    """Overwrite each column b with the x of U'U x = b."""
    (m, k), width = columns.shape, upper.shape[1]
    for i in range(m):
        for d in range(1, min(width, i + 1)):
            if upper[i - d, d] != 0:
                for c in range(k):
                    columns[i, c] -= upper[i - d, d] * columns[i - d, c]
        for c in range(k):
            columns[i, c] /= upper[i, 0]
    for i in range(m - 1, -1, -1):
        for d in range(1, min(width, m - i)):
            if upper[i, d] != 0:
                for c in range(k):
                    columns[i, c] -= upper[i, d] * columns[i + d, c]
        for c in range(k):
            columns[i, c] /= upper[i, 0]


@kernel
def band_of_inverse(upper: Floats, width: int) -> Floats:
    """The first diagonals of Z = Q_mm^-1, by Takahashi's recursion U Z = U'^-1 from the last row up."""
    m = len(upper)
    inverse = np.zeros((m, width))
    for i in range(m - 1, -1, -1):
        row, reach = inverse[i, : m - i], upper.shape[1]
        while upper[i, reach - 1] == 0:
            reach -= 1
        for e in range(1, reach):
            weight = -upper[i, e] / upper[i, 0]
            _add_multiple(row[e:], weight, inverse[i + e])
            for d in range(1, e):
                row[d] += weight * inverse[i + d, e - d]
        row[0] = 1 / upper[i, 0] ** 2
        for e in range(1, reach):
            row[0] -= upper[i, e] * row[e] / upper[i, 0]
    return inverse


@kernel
def marginal(band: Floats, near: Floats, inverse: Floats, days: Integers, width: int) -> Floats:
    """The first diagonals of the observed days' own precision, Q - Q_.m Z Q_m., which is zero on missing days."""
    p, n, m = len(band) - 1, band.shape[1], len(days)
    result, margin, first = np.empty((width, n)), 3 * p + width, 0
    column = np.empty(2 * margin + 1)
    for d in range(width):
        for t in range(n):
            result[d, t] = band[d, t] if d <= p else 0.0
    for j in range(m):
        # Column j of -Q_.m Z, centred on day j. Only its days from p + width before to p after reach the band.
        column[:] = 0.0
        while days[first] + 2 * p + width <= days[j]:
            first += 1
        for i in range(first, m):
            if days[i] > days[j] + 2 * p:
                break
            at, weight = np.uint64(margin + days[i] - days[j] - p), inverse[min(i, j), abs(i - j)]
            for s in range(np.uint64(2 * p + 1)):
                column[at + s] -= weight * near[i, s]
        for d in range(width):
            start = days[j] - p - d
            skipped = max(0, -start)
            at, to, own = np.uint64(margin - p - d + skipped), np.uint64(start + skipped), np.uint64(skipped)
            for s in range(np.uint64(max(0, min(2 * p + 1, n - start) - skipped))):
                result[d, to + s] += column[at + s] * near[j, own + s]
    for d in range(width):
        for t in days:
            result[d, t] = 0.0
    return result


@kernel
def leave_one_out(
    filled: Floats, score: Floats, marginal: Floats, inverse: Floats, days: Integers
) -> tuple[Floats, Floats]:
    """Each day's mean and variance given all other observed days."""
    mean, variance = np.empty(len(filled)), np.empty(len(filled))
    for t in range(len(filled)):
        variance[t] = 1 / marginal[0, t]
        mean[t] = filled[t] - score[t] * variance[t]
    for i, t in enumerate(days):
        mean[t], variance[t] = filled[t], inverse[i, 0]
    return mean, variance


@kernel
def _positions(mask: Mask) -> Integers:
    positions, count = np.empty(len(mask), np.int64), 0
    for t in range(len(mask)):
        positions[count] = t
        count += mask[t]
    return positions[:count]


@kernel
def whiten_each(ar: Floats, scale: Floats, missing: Mask, rows: Floats) -> tuple[Floats, Floats]:
    """For each process i, `rows[i]` with its missing days interpolated, in place, and then also standardised."""
    whitened = np.zeros(rows.shape)
    for i in range(len(rows)):
        days = _positions(missing[i])
        if len(days):
            near = around(precision(ar[i], scale[i]), days)
            interpolate(near, factor(near, days), days, rows[i])
        for c in range(rows.shape[1]):
            _add_multiple(whitened[i, c], 1.0, rows[i, c])
        standardise(ar[i], scale[i], whitened[i])
    return rows, whitened


@kernel
def leave_one_out_each(ar: Floats, scale: Floats, missing: Mask, values: Floats) -> tuple[Floats, Floats, Floats]:
    """For each process i, `leave_one_out` of `values[i]`, and the main diagonal of its precision."""
    mean, variance, diagonal = np.zeros(values.shape), np.zeros(values.shape), np.zeros(values.shape)
    for i in range(len(values)):
        days, band, filled = _positions(missing[i]), precision(ar[i], scale[i]), values[i : i + 1].copy()
        near = around(band, days)
        upper = factor(near, days)
        interpolate(near, upper, days, filled)
        inverse = band_of_inverse(upper, 2 * len(band))
        own = leave_one_out(
            filled[0], score(band, filled[0], days), marginal(band, near, inverse, days, 1), inverse, days
        )
        _add_multiple(mean[i], 1.0, own[0])
        _add_multiple(variance[i], 1.0, own[1])
        _add_multiple(diagonal[i], 1.0, band[0])
    return mean, variance, diagonal


@kernel
def fit_shape(inverse: Floats, ranks: Integers, shape: Floats, values: Floats) -> tuple[float, float, float]:
    """GLS of the values on the shape, given their rows of Z: the coefficient, its variance and the misfit."""
    k = len(ranks)
    lower = np.empty((k + 2, k))  # The Cholesky factor of their covariance, and below it the two whitened vectors.
    for i in range(k + 2):
        for j in range(min(i + 1, k)):
            total = inverse[ranks[j], ranks[i] - ranks[j]] if i < k else shape[j] if i == k else values[j]
            for e in range(j):
                total -= lower[i, e] * lower[j, e]
            lower[i, j] = np.sqrt(total) if i == j else total / lower[j, j]
    information = product = squares = 0.0
    for j in range(k):
        information += lower[k, j] ** 2
        product += lower[k, j] * lower[k + 1, j]
        squares += lower[k + 1, j] ** 2
    return product / information, 1 / information, max(0.0, squares - product**2 / information)


@kernel
def best_blocks(band: Floats, score: Floats, missing: Mask, penalty: Floats) -> tuple[Floats, Floats, Integers]:
    """For the indicator x of each span of days, effect = x'score / x'Qx and t = x'score / sqrt(x'Qx).

    x'Qx of a span is that of the span one day shorter that starts tomorrow, plus today's row of Q.
    """
    n, longest = len(score), min(len(penalty), len(score))
    total, row, barred, merit = np.zeros(n), np.zeros(n), np.zeros(n), np.empty(n)
    information, best, length = np.empty((longest, n)), np.full(n, -np.inf), np.ones(n, np.int64)
    for t in range(n):
        barred[t] = np.inf if missing[t] else 0.0
    # Each inner loop does one thing, or the compiler would not turn it into vector instructions.
    for d in range(longest):
        _add_multiple(total, 1.0, score[d:])
        _add_multiple(row, 2.0 if d else 1.0, band[d])
        own, last_barred, cost = information[d, : n - d], barred[d:], penalty[d]
        for t in range(n - d):
            own[t] = row[t]
        if d:
            _add_multiple(own, 1.0, information[d - 1, 1:])
        for t in range(n - d):
            merit[t] = total[t] ** 2 / own[t] - cost - last_barred[t]
        for t in range(n - d):
            length[t] += (merit[t] > best[t]) * (d + 1 - length[t])
        for t in range(n - d):
            best[t] = max(best[t], merit[t])
    effect, statistic = np.zeros(n), np.zeros(n)
    for t in range(n):
        if not missing[t] and information[length[t] - 1, t] > 0:
            for d in range(length[t]):
                effect[t] += score[t + d]
            effect[t] /= information[length[t] - 1, t]
            statistic[t] = effect[t] * np.sqrt(information[length[t] - 1, t])
    return effect, statistic, length


@kernel
def decays(band: Floats, score: Floats, missing: Mask, rate: float) -> tuple[Floats, Floats]:
    """As `best_blocks`, for x = (1, rate, rate^2, ...) from each day on."""
    n = len(score)
    total, information = score.copy(), band[0].copy()
    for d in range(1, len(band)):
        _add_multiple(information, 2 * rate**d, band[d])
    later_total = later_information = 0.0
    for t in range(n - 1, -1, -1):
        later_total = total[np.uint64(t)] = total[np.uint64(t)] + rate * later_total
        later_information = information[np.uint64(t)] = information[np.uint64(t)] + rate**2 * later_information
    effect, statistic = np.empty(n), np.empty(n)
    for t in range(n):
        effect[t] = total[t] / information[t] if information[t] > 0 else 0.0
    for t in range(n):
        effect[t] = 0.0 if missing[t] else effect[t]
        statistic[t] = effect[t] * np.sqrt(abs(information[t]))
    return effect, statistic
