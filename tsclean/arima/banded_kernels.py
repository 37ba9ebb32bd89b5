"""The recursions behind `banded`. A symmetric band matrix M is stored as band[t, d] = M[t, t + d].

`days` lists the m missing days in order, and Q_mm is the precision matrix restricted to them. Two of its rows that are
more than p apart belong to days more than p apart, so it is a band matrix too.

SciPy can solve a banded system, but cannot give a band of its inverse. The leave-one-out means and variances of four
years take 0.37 ms here, and 2.3 ms with `scipy.sparse` (`python -m benchmarks.engine --kernels`).
"""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.compiled import kernel


@kernel
def precision(ar: Floats, scale: Floats) -> Floats:
    """Q[t, t + d] = sum over j >= d of a_j a_{j-d} / scale_{t+j}^2, with a_0 = 1 and a_j = -ar[j - 1]."""
    n, p = len(scale), len(ar)
    products = np.zeros((p + 1, p + 1))
    for j in range(p + 1):
        for d in range(j + 1):
            products[j, d] = (-ar[j - 1] if j else 1.0) * (-ar[j - d - 1] if j > d else 1.0)
    band = np.zeros((n, p + 1))
    for s in range(n):
        weight = 1 / scale[s] ** 2
        for j in range(min(p, s) + 1):
            if products[j, j] != 0:
                for d in range(j + 1):
                    band[s - j, d] += weight * products[j, d]
    return band


@kernel
def multiply(band: Floats, values: Floats) -> Floats:
    n, width = band.shape
    product = np.zeros(n)
    for t in range(n):
        total = band[t, 0] * values[t]
        for d in range(1, min(width, n - t)):
            total += band[t, d] * values[t + d]
            product[t + d] += band[t, d] * values[t]
        product[t] += total
    return product


@kernel
def whiten(ar: Floats, scale: Floats, columns: Floats) -> None:
    """Overwrite each column with a(B) x_t / scale_t, from the last day back."""
    n, k = columns.shape
    for t in range(n - 1, -1, -1):
        row = columns[t]
        for lag in range(1, min(len(ar), t) + 1):
            coefficient, earlier = ar[lag - 1], columns[t - lag]
            if coefficient != 0:
                for c in range(k):
                    row[c] -= coefficient * earlier[c]
        weight = 1 / scale[t]
        for c in range(k):
            row[c] *= weight


@kernel
def factor(band: Floats, days: Integers) -> Floats:
    """The Cholesky factor of Q_mm = U'U, as upper[i, d] = U[i, i + d]."""
    m, width = len(days), band.shape[1]
    upper = np.zeros((m, width))
    for i in range(m):
        reach = 1
        while i + reach < m and days[i + reach] - days[i] < width:
            reach += 1
        for d in range(reach):
            upper[i, d] += band[days[i], days[i + d] - days[i]]
        pivot = np.sqrt(upper[i, 0])
        for d in range(reach):
            upper[i, d] /= pivot
        for d in range(1, reach):
            for e in range(d, reach):
                upper[i + d, e - d] -= upper[i, d] * upper[i, e]
    return upper


@kernel
def interpolate(band: Floats, upper: Floats, days: Integers, columns: Floats) -> None:
    """Overwrite the missing rows with x_m = -Q_mm^-1 Q_mo x_o."""
    (n, k), m, width = columns.shape, len(days), band.shape[1]
    solved = np.zeros((m, k))
    for t in days:
        for c in range(k):
            columns[t, c] = 0.0
    for i in range(m):
        t, row = days[i], solved[i]
        for s in range(max(0, t - width + 1), min(n, t + width)):
            entry = band[min(s, t), abs(s - t)]
            for c in range(k):
                row[c] -= entry * columns[s, c]
        for d in range(1, min(width, i + 1)):
            if upper[i - d, d] != 0:
                for c in range(k):
                    row[c] -= upper[i - d, d] * solved[i - d, c]
        for c in range(k):
            row[c] /= upper[i, 0]
    _back_substitute(upper, days, solved, columns)


@kernel
def _back_substitute(upper: Floats, days: Integers, solved: Floats, columns: Floats) -> None:
    (m, k), width = solved.shape, upper.shape[1]
    for i in range(m - 1, -1, -1):
        row = solved[i]
        for d in range(1, min(width, m - i)):
            if upper[i, d] != 0:
                for c in range(k):
                    row[c] -= upper[i, d] * solved[i + d, c]
        for c in range(k):
            row[c] /= upper[i, 0]
            columns[days[i], c] = row[c]


@kernel
def band_of_inverse(upper: Floats, width: int) -> Floats:
    """The first diagonals of Z = Q_mm^-1, by Takahashi's recursion U Z = U'^-1 from the last row up."""
    m = len(upper)
    inverse = np.zeros((m, width))
    for i in range(m - 1, -1, -1):
        reach = upper.shape[1]
        while upper[i, reach - 1] == 0:
            reach -= 1
        for d in range(min(width, m - i) - 1, -1, -1):
            total = 1 / upper[i, 0] if d == 0 else 0.0
            for e in range(1, reach):
                total -= upper[i, e] * inverse[i + min(d, e), abs(d - e)]
            inverse[i, d] = total / upper[i, 0]
    return inverse


@kernel
def marginal(band: Floats, inverse: Floats, days: Integers, width: int) -> Floats:
    """The first diagonals of the observed days' own precision, Q - Q_.m Z Q_m., which is zero on missing days."""
    n, p, m = len(band), band.shape[1] - 1, len(days)
    result = np.zeros((n, width))
    q_times_z = np.zeros(inverse.shape[1])
    first = last = far = upcoming = 0
    for t in range(n):
        if upcoming < m and days[upcoming] == t:
            upcoming += 1
            continue
        for d in range(min(width, p + 1)):
            result[t, d] = band[t, d]
        while first < m and days[first] < t - p:
            first += 1
        while last < m and days[last] <= t + p:
            last += 1
        while far < m and days[far] < t + p + width:
            far += 1
        for j in range(first, far if last > first else first):
            q_times_z[j - first] = 0.0
            for i in range(first, last):
                q_times_z[j - first] += band[min(t, days[i]), abs(t - days[i])] * inverse[min(i, j), abs(i - j)]
            for s in range(max(t, days[j] - p), min(t + width, days[j] + p + 1, n)):
                result[t, s - t] -= q_times_z[j - first] * band[min(s, days[j]), abs(s - days[j])]
    return result


@kernel
def best_blocks(band: Floats, score: Floats, missing: Mask, penalty: Floats) -> tuple[Floats, Floats, Integers]:
    """For the indicator x of each run, effect = x'score / x'Qx and t = x'score / sqrt(x'Qx).

    From the last day back, information[L] = x'Qx of the run of L + 1 days is that of the run one shorter that starts
    tomorrow, plus today's row.
    """
    n, longest = len(score), len(penalty)
    effect, statistic, length = np.zeros(n), np.zeros(n), np.ones(n, np.int64)
    information = np.zeros(longest)
    for t in range(n - 1, -1, -1):
        total, row, shorter, best = 0.0, -band[t, 0], 0.0, -np.inf
        for d in range(min(longest, n - t)):
            total += score[t + d]
            row += 2 * band[t, d]
            information[d], shorter = shorter + row, information[d]
            if not (missing[t] or missing[t + d]) and total**2 > (best + penalty[d]) * information[d]:
                best = total**2 / information[d] - penalty[d]
                effect[t], statistic[t], length[t] = total / information[d], total / np.sqrt(information[d]), d + 1
    return effect, statistic, length


@kernel
def decays(band: Floats, score: Floats, missing: Mask, rate: float) -> tuple[Floats, Floats]:
    """As `best_blocks`, for x = (1, rate, rate^2, ...) from each day on."""
    n = len(score)
    effect, statistic = np.zeros(n), np.zeros(n)
    total = information = 0.0
    for t in range(n - 1, -1, -1):
        row = 0.0
        for d in range(band.shape[1] - 1, 0, -1):
            row = rate * (row + band[t, d])
        total = score[t] + rate * total
        information = band[t, 0] + 2 * row + rate**2 * information
        if not missing[t] and information > 0:
            effect[t], statistic[t] = total / information, total / np.sqrt(information)
    return effect, statistic
