"""Maximum likelihood by a trust-region method for least squares with large residuals.

The search runs over partial autocorrelations inside a box, so every point is stationary and invertible. The curvature
is the Gauss-Newton matrix plus a secant estimate of what that leaves out (Dennis, Gay and Welsch 1981). Gauss-Newton
alone makes a warm start take two or three steps; the secant term speeds up convergence where roots nearly cancel.

`scipy.optimize` is not used because it is slower: with the same likelihood, gradient and start, an ARIMAX(2,1,1) refit
takes 2.0 ms here, and 5.3 ms by L-BFGS-B (`python -m benchmarks.engine --kernels`).
"""

from dataclasses import dataclass
from math import isfinite, sqrt

import numpy as np

from tsclean.arima import kalman
from tsclean.arima.likelihood import Likelihood, Profile
from tsclean.arrays import Floats

TOLERANCE = 1e-5
"""Stop when no step is predicted to gain this much log-likelihood: about 0.005 standard errors from the maximum."""
MOST_STEPS = 400
LARGEST_PARTIAL = 0.9999
"""The largest partial autocorrelation in the search."""
STRETCH = 0.99
"""The search is over atanh(STRETCH × partial): finer near a unit root, but with a gradient that never vanishes."""
BOUND = float(np.arctanh(STRETCH * LARGEST_PARTIAL))
FINITE_DIFFERENCE = 1e-7
FIRST_RADIUS = 0.5


@dataclass(frozen=True, eq=False)
class Optimum:
    partials: Floats
    profile: Profile
    converged: bool


def maximise(likelihood: Likelihood, partials: Floats, tolerance: float = TOLERANCE) -> Optimum:
    """The local maximum that is reached from these partial autocorrelations."""
    point = np.arctanh(STRETCH * np.clip(partials, -LARGEST_PARTIAL, LARGEST_PARTIAL))
    profile = _profile(likelihood, point)
    if not len(point) or not isfinite(profile.cost) or not profile.residuals.any():
        return Optimum(_partials(point), profile, converged=isfinite(profile.cost))
    gradient, gauss_newton = _derivatives(likelihood, point, profile)
    secant, use_secant, radius = np.zeros_like(gauss_newton), False, FIRST_RADIUS
    for _ in range(MOST_STEPS):
        if not np.isfinite(gauss_newton).all():
            break
        free = (np.abs(point) < BOUND) | (gradient * point > 0)
        hessian = gauss_newton + secant if use_secant else gauss_newton
        step = np.zeros_like(point)
        step[free], predicted_gain = _trust_step(gradient[free], hessian[free][:, free], radius)
        if predicted_gain < tolerance:
            return Optimum(_partials(point), profile, converged=True)
        target = (point + step).clip(-BOUND, BOUND)
        step, trial = target - point, _profile(likelihood, target)
        gain = profile.cost - trial.cost
        plain, extra = -gradient @ step - 0.5 * step @ gauss_newton @ step, -0.5 * step @ secant @ step
        radius = _next_radius(radius, sqrt(step @ step), gain, plain + extra * use_secant)
        use_secant = abs(plain + extra - gain) <= abs(plain - gain)
        if gain > 0:
            point, profile, previous = target, trial, gradient
            gradient, gauss_newton = _derivatives(likelihood, point, profile)
            secant = _updated_secant(secant, step, gradient - previous, gauss_newton)
    return Optimum(_partials(point), profile, converged=False)


def _partials(points: Floats) -> Floats:
    return np.tanh(points) / STRETCH


def _profile(likelihood: Likelihood, point: Floats) -> Profile:
    return likelihood.profile(kalman.from_partials(_partials(point), likelihood.layout))


def _derivatives(likelihood: Likelihood, point: Floats, profile: Profile) -> tuple[Floats, Floats]:
    inwards = np.where(point > 0, -FINITE_DIFFERENCE, FINITE_DIFFERENCE)
    return likelihood.derivatives(profile, _partials(point + np.diag(inwards)), inwards)


def _trust_step(gradient: Floats, hessian: Floats, radius: float) -> tuple[Floats, float]:
    """The step of about `radius` at most that lowers the quadratic model most, and by how much (Moré and Sorensen)."""
    if not gradient.any():
        return gradient, 0.0
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    damping = max(0.0, float((np.abs(slopes) / radius - curvatures).max())) * (1 + 1e-9) + 1e-9
    for _ in range(20):
        step = slopes / (curvatures + damping)
        length = sqrt(step @ step)
        if length <= 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step**2 / (curvatures + damping)).sum()
    return -axes @ step, float(slopes @ step - 0.5 * curvatures @ step**2)


def _next_radius(radius: float, length: float, gain: float, expected: float) -> float:
    """The next trust radius: larger if a step gained about as much as predicted, and smaller if it gained much less."""
    if gain <= max(0.0, 0.25 * expected):
        return min(radius, length or radius) / 3
    return max(radius, 2 * length) if gain > 0.7 * expected else radius


def _updated_secant(secant: Floats, step: Floats, change: Floats, gauss_newton: Floats) -> Floats:
    """The sized secant update, after which the whole Hessian maps `step` to the gradient's `change`."""
    curvature, wanted = change @ step, change - gauss_newton @ step
    if not curvature > 0:
        return secant
    if secant_curvature := abs(step @ secant @ step):
        secant = secant * min(1.0, float(abs(step @ wanted) / secant_curvature))
    error, direction = wanted - secant @ step, change / curvature
    half = np.outer(error - 0.5 * (error @ step) * direction, direction)
    return secant + half + half.T
