"""A regression with AR errors in which steps are chosen one by one, by Chen and Liu's level-shift statistic.

Regressors are the rows of a matrix. An unknown day takes the value of the last known one, and has no weight.
"""

from typing import NamedTuple

import numpy as np

from tsclean.arima.banded import standardise
from tsclean.arima.regression import ridge_root
from tsclean.arrays import Floats, Integers
from tsclean.cleaning.episodes.table import Span
from tsclean.compiled import kernel

EDGE_T = 4.0
"""A step is an edge from this t statistic on."""
MAX_EDGES = 150
FREE_PRECISION = 1e-6


class Gain(NamedTuple):
    """The log-likelihood gained by taking `size` times each shape out of the values is `at(size)`."""

    constant: float
    score: Floats
    information: Floats

    @property
    def best(self) -> Floats:
        """The most likely size of each shape."""
        return self.score / self.information

    def at(self, size: float | Floats) -> Floats:
        return self.constant + size * self.score - size**2 * self.information / 2


class ArNoise:
    """AR errors whose innovations have the standard deviation `sd` on the known `days`."""

    def __init__(self, ar: Floats, days: Integers, sd: Floats, length: int) -> None:
        self.ar, self.days, self._sd = ar, days, np.full(length, np.inf)
        self._sd[days] = sd
        self.weights: Floats = 1 / self._sd
        self._last_known = days[np.maximum(np.cumsum(self.weights > 0) - 1, 0)]
        self._response = np.cumsum(np.append(1, -ar)).take(np.arange(length), mode="clip")

    def whiten(self, rows: Floats) -> Floats:
        """The standardised innovations of each row, which is taken to have been constant before its first day."""
        carried: Floats = rows.take(self._last_known, axis=1)
        order = len(self.ar)
        before = np.outer(carried[:, 0], ((1 - self.ar.sum() - self._response) * self.weights)[:order])
        standardise(self.ar, self._sd, carried)
        carried[:, :order] += before
        return carried

    def whiten_span(self, span: Span, shapes: Floats) -> tuple[slice, Floats]:
        """The days whose innovations an effect on the span changes, and those changes for each column of `shapes`."""
        after = self.days[self.days.searchsorted(span.stop) :][:1]
        days = slice(span.start, (int(after[0]) if len(after) else span.stop) + len(self.ar) + 1)
        source = self._last_known[days] - span.start
        carried = shapes.reshape(span.length, -1).T.take(source, axis=1, mode="clip")
        carried[:, (source < 0) | (source >= span.length)] = 0
        standardise(self.ar, self._sd[days], carried)
        return days, carried

    def step(self, day: int) -> Floats:
        """The standardised innovations of a step of 1 on this day."""
        whitened = np.zeros(len(self.weights))
        whitened[day:] = self._response[: len(whitened) - day] * self.weights[day:]
        return whitened

    def products_with_steps(self, whitened: Floats) -> Floats:
        """The product of each row with `step` of each day."""
        return _products_with_steps(whitened, self.weights, self.ar)

    @property
    def squares_of_steps(self) -> Floats:
        """The product of each day's `step` with itself."""
        response, backwards = self._response[: len(self.ar) + 1] ** 2, self.weights[::-1] ** 2
        early = np.convolve(backwards, response - response[-1])[: len(backwards)]
        return np.asarray(early + response[-1] * backwards.cumsum())[::-1]


@kernel
def _products_with_steps(rows: Floats, weights: Floats, ar: Floats) -> Floats:
    """With s_t the sum of row * weights from day t on, the product for day t is s_t - ar[0] s_{t+1} - ..."""
    n = len(weights)
    products, sums = np.empty((len(rows), n)), np.empty(n)
    for c in range(len(rows)):
        row, total = products[c], 0.0
        for t in range(n - 1, -1, -1):
            total += rows[c, t] * weights[t]
            row[t] = sums[t] = total
        for lag in range(1, len(ar) + 1):
            factor, later = ar[lag - 1], sums[lag:]
            for t in range(len(later) if factor else 0):
                row[t] -= factor * later[t]
    return products


class StepRegression:
    """`target` on the rows of `slow`, whose coefficients have the prior `precision`, and on the significant steps."""

    edges: Integers
    size: Floats
    """The step on each day, given the edges on other days."""
    error: Floats
    coefficients: Floats
    """Those of `slow`, and then those of the edges."""
    _covariance: Floats

    def __init__(self, noise: ArNoise, target: Floats, slow: Floats, precision: Floats) -> None:
        self.noise, self._precision = noise, precision
        whitened = noise.whiten(np.vstack([slow, target]))
        self._drop_needless(self._add_strongest(whitened), whitened[:-1], whitened[-1])

    def test(self, span: Span, shapes: Floats, replaced: list[int], saved: float) -> Gain:
        """Put an effect on the span in place of the `replaced` edges, which saves so much log-likelihood."""
        days, whitened = self.noise.whiten_span(span, shapes)
        cross = whitened @ self._rows[:, days].T
        absorbed = cross @ self._covariance
        score, information = (
            whitened @ self._residuals[days],
            np.vecdot(whitened, whitened) - np.vecdot(cross, absorbed),
        )
        if replaced:
            at = len(self._precision) + self.edges.searchsorted(replaced)
            precision, sizes, absorbed = (
                np.linalg.inv(self._covariance[at][:, at]),
                self.coefficients[at],
                absorbed[:, at],
            )
            saved -= float(sizes @ precision @ sizes) / 2
            score += absorbed @ precision @ sizes
            information += np.vecdot(absorbed @ precision, absorbed)
        return Gain(saved, score, np.maximum(information, FREE_PRECISION))

    def _add_strongest(self, whitened: Floats) -> list[int]:
        """The days of the steps that are significant when added in turn. The last row is the target."""
        noise, gram, products = self.noise, whitened @ whitened.T, self.noise.products_with_steps(whitened)
        root, length = ridge_root(gram[:-1, :-1], self._precision), len(noise.weights)
        basis = np.empty((len(root) + MAX_EDGES, length))
        slow = np.matmul(root, products[:-1], out=basis[: len(root)])
        score = products[-1] - (root @ gram[-1, :-1]) @ slow
        information = noise.squares_of_steps - np.einsum("ij,ij->j", slow, slow)
        free, edges = np.zeros(length, bool), list[int]()
        free[noise.days[1:]] = True
        while True:
            information = np.maximum(information, FREE_PRECISION)
            day = int((free * score**2 / information).argmax())
            if not free[day] or score[day] ** 2 < EDGE_T**2 * information[day] or len(edges) == MAX_EDGES:
                break
            used, norm = basis[: len(root) + len(edges)], np.sqrt(information[day])
            new = (noise.products_with_steps(noise.step(day)[None])[0] - used[:, day].copy() @ used) / norm
            basis[len(used)], free[day] = new, False
            score, information = score - new * (score[day] / norm), information - new**2
            edges.append(day)
        self.size, self.error = np.where(free, score / information, 0), 1 / np.sqrt(information)
        return sorted(edges)

    def _drop_needless(self, edges: list[int], slow: Floats, target: Floats) -> None:
        """Estimate all steps jointly, and drop the weakest until all are significant."""
        first, rows = len(self._precision), np.vstack([slow, *map(self.noise.step, edges)])
        prior = np.append(self._precision, np.full(len(edges), FREE_PRECISION))
        root = ridge_root(rows @ rows.T, prior)
        covariance, moments = root.T @ root, rows @ target
        kept = np.ones(len(prior), dtype=bool)
        while len(steps := kept.nonzero()[0][first:]):
            sizes, errors = covariance[steps] @ moments, np.sqrt(np.abs(covariance.diagonal()[steps]))
            days = np.array(edges)[steps - first]
            self.size[days], self.error[days] = sizes, errors
            strength = np.abs(sizes) / errors
            if strength.min() >= EDGE_T:
                break
            weakest = steps[strength.argmin()]
            covariance = covariance - np.outer(covariance[weakest], covariance[weakest] / covariance[weakest, weakest])
            kept[weakest] = False
        self.edges = np.array(edges, dtype=np.int64)[kept[first:]]
        self._rows, self._covariance = (rows, covariance) if kept.all() else (rows[kept], covariance[kept][:, kept])
        self.coefficients = self._covariance @ moments[kept]
        self._residuals = target - self.coefficients @ self._rows
