"""Outliers in a vector series: Tsay, Peña and Pankratz (2000), as Zhang's report (2015) gives the procedure.

The series is yₜ = xₜ + α(B)ωξₜ⁽ʰ⁾, with xₜ a VARIMA process. α(B) is Ψ(B) for an innovational outlier (MIO), I for an
additive one (MAO), 1/(1 - B) for a level shift (MLS) and 1/(1 - δB) for a temporary change (MTC).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsclean.arima import Order
from tsclean.arima.outliers import DECAY
from tsclean.arrays import Floats, Integers
from tsclean.errors import InputError
from tsclean.methods.extremes import mad_scale
from tsclean.methods.inputs import check_share, checked_cap, checked_choice, checked_sample
from tsclean.methods.result import Detection, Outlier
from tsclean.methods.robust_regression import regression_part
from tsclean.methods.varma.effects import SeriesFit, Specification, VectorEffect
from tsclean.methods.varma.fitting import rows_needed
from tsclean.methods.varma.model import Varma
from tsclean.methods.varma.null import TESTS, NullDistribution, Test, simulate_null
from tsclean.methods.varma.scan import TYPES

GROSS_SHARE = 0.2
"""J is at most the number of rows. An outlier with more than this share of it has distorted the fit."""
MOST_GROSS_REFITS = 12
MOST_SIMULATIONS = 1_000_000
MOST_ADJUSTMENTS = 4
"""A day may hold an outlier of each type. After so many adjustments it is no longer tested, so the loop ends."""
NOT_SIGNIFICANT = MOST_ADJUSTMENTS + 1
"""Marks a day on which no single series is significant, under `adjust="significant"`."""


@dataclass(frozen=True)
class VectorOutlier(Outlier):
    test: Test = "J"
    """Which statistic found it: the joint one, or the largest of the components'."""
    t_statistics: tuple[float, ...] = ()
    """For the effect on each series."""


@dataclass(frozen=True, eq=False)
class VectorDetection(Detection[Varma]):
    outliers: tuple[VectorOutlier, ...]
    null: NullDistribution | None = field(default=None, repr=False)
    """The simulated Jmax and Cmax, unless critical values were given."""


class _Maximum(NamedTuple):
    test: Test
    kind: str
    day: int
    statistic: float
    threshold: float
    p_value: float


def multivariate(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    order: Sequence[int] | None = None,
    types: Sequence[str] = TYPES,
    alpha: float = 0.05,
    critical_values: Sequence[float] | None = None,
    decay: float = DECAY,
    likelihood: Literal["conditional", "exact"] = "conditional",
    adjust: Literal["all", "significant"] = "all",
    simulations: int | None = None,
    seed: int = 0,
    max_outliers: int | None = None,
) -> VectorDetection:
    """Find and type the outliers of several series at once. The null of each test is ω = 0.

    Args:
        series: A column for each series, with NaN for a missing value.
        regressors: A row for each day. They are regressed out of every series first.
        order: (p, d, q). When absent, the VAR of lowest BIC.
        types: The types to search for.
        alpha: The level of each Jmax and Cmax test.
        critical_values: Limits on J and C for every type, in place of `alpha` and the simulation.
        decay: δ.
        likelihood: The exact one takes seconds for each fit.
        adjust: Take an outlier out of all series, as the paper does, or only out of those whose own |t| passes C.
        simulations: Of the null distribution. By default 10,000, or down to 1,000 for a large table.
        seed: For those simulations, and for the draws that replace missing values in a fit.
        max_outliers: The cap on outliers: by default a fifth of the values, and 500 at most.
    """
    sample = checked_sample(series if np.ndim(series) != 1 else _as_table(series), regressors, vector=True)
    kinds, cap, shape = _checked_types(types), checked_cap(max_outliers, sample), _checked_order(order, sample.values)
    _check_settings(alpha, critical_values, decay, simulations, seed)
    exact = checked_choice("likelihood", likelihood, ["conditional", "exact"]) == "exact"
    sparse = checked_choice("adjust", adjust, ["all", "significant"]) == "significant"
    remainder = sample.values - regression_part(sample.values, sample.regressors, shape[1] if shape else 0)

    # Steps 1 and 2: estimate the model, and from it the residuals and the Π weights.
    fitted = Specification(shape, _step_scales(remainder), exact, kinds, decay, seed).fit(remainder)
    null, limits = None, np.outer((nan, nan) if critical_values is None else critical_values, np.ones(len(kinds)))
    if critical_values is None:
        count = simulations or _simulations(remainder, alpha)
        null = simulate_null(fitted.scan, count, np.random.default_rng(seed))
        limits = null.critical_values(alpha)

    found: dict[tuple[int, str], VectorOutlier] = {}
    adjustments = np.zeros(len(remainder), dtype=np.int64)
    # Steps 3 and 4: estimate every outlier that there could be, and test the largest.
    while (candidate := _most_significant(fitted, limits, null, adjustments)) and len(found) < cap:
        least_t = float(limits[1, kinds.index(candidate.kind)]) if sparse else 0.0
        # Step 5: take it out, and start again.
        kind, effect, refitted = _remove(candidate, fitted, least_t)
        adjustments[candidate.day] += 1 if refitted else NOT_SIGNIFICANT
        if refitted:
            key, fitted = (candidate.day, kind), refitted
            found[key] = _recorded(candidate._replace(kind=kind), effect, found.get(key))

    capped = _most_significant(fitted, limits, null, adjustments * (adjustments >= NOT_SIGNIFICANT)) is not None
    return VectorDetection(
        "multivariate", sample.values, sample.values - (remainder - fitted.series), tuple(found.values()),
        fitted.model, capped=capped, labels=sample.labels, names=sample.names, null=null,
    )  # fmt: skip


def _most_significant(
    fitted: SeriesFit, limits: Floats, null: NullDistribution | None, adjustments: Integers
) -> _Maximum | None:
    """The significant Jmax with the smallest empirical p-value; failing that, the same of Cmax.

    Of p-values that the simulation cannot tell apart, the largest statistic is taken, so the seed cannot decide.
    """
    for test, statistics, thresholds in zip(TESTS, fitted.statistics, limits, strict=True):
        candidates = []
        for kind, row, threshold in zip(
            fitted.scan.types, statistics * (adjustments < MOST_ADJUSTMENTS), thresholds, strict=True
        ):
            day, largest = int(row.argmax()), float(row.max())
            if largest > threshold:
                p_value = null.p_value(test, kind, largest) if null else nan
                candidates.append(_Maximum(test, kind, day, largest, float(threshold), p_value))
        if candidates:
            smallest = min(each.p_value for each in candidates)
            tied = [each for each in candidates if not null or not null.tells_apart(smallest, each.p_value)]
            return max(tied, key=lambda each: each.statistic)
    return None


def _remove(candidate: _Maximum, fitted: SeriesFit, least_t: float) -> tuple[str, VectorEffect, SeriesFit | None]:
    """Return the outlier's type and effect, and the model fitted without it: None if no series passes `least_t`.

    A gross outlier distorts the correlations that determine its type and size. Both are therefore estimated again under
    the model fitted without it, until they converge.
    """
    day, series = candidate.day, fitted.series
    unclear = least_t or day == len(series) - 1 or np.isnan(series[max(day - 1, 0) : day + 2]).any()
    kind = fitted.likeliest_type(day, least_t) if unclear else candidate.kind
    effect = fitted.effect(kind, day, least_t)
    if np.abs(effect.t).max() < least_t:
        return kind, effect, None
    gross = effect.joint > GROSS_SHARE * len(series)
    after = fitted.refit(series - fitted.scan.signature(kind, day, effect.sizes))
    for _ in range(MOST_GROSS_REFITS * gross):
        original, previous = after.apply(series), effect
        kind = original.likeliest_type(day, least_t)
        effect = original.effect(kind, day, least_t)
        after = after.refit(series - original.scan.signature(kind, day, effect.sizes))
        if np.sum((after.model.whitener @ (effect.sizes - previous.sizes)) ** 2) < 0.01:
            break
    return kind, effect, after


def _recorded(candidate: _Maximum, effect: VectorEffect, earlier: VectorOutlier | None) -> VectorOutlier:
    """An outlier that is found again was underestimated the first time, and its effects add up."""
    sizes, t = effect.sizes, effect.t
    if earlier:
        sizes, t = sizes + earlier.effects, np.where(np.abs(t) > np.abs(earlier.t_statistics), t, earlier.t_statistics)
    column = int(np.abs(t).argmax())
    first = earlier or VectorOutlier(
        candidate.day, candidate.kind, nan, candidate.statistic, candidate.threshold, candidate.p_value,
        test=candidate.test,
    )  # fmt: skip
    return replace(
        first, effect=float(sizes[column]), effects=tuple(sizes.tolist()), component=column,
        t_statistics=tuple(t.tolist()),
    )  # fmt: skip


def _step_scales(series: Floats) -> Floats:
    """Each series' robust σ of daily changes, which depends on neither its outliers nor its level."""
    present = [column[~np.isnan(column)] for column in series.T]
    return np.array([max(mad_scale(np.diff(column)), 1e-7 * mad_scale(column)) or 1.0 for column in present])


def _simulations(series: Floats, alpha: float) -> int:
    """The report's 10,000, or as few as 1,000 where that would take long, but always ten beyond the critical value."""
    return int(max(np.clip(20_000_000 // series.size, 1_000, 10_000), 10 / alpha))


def _as_table(series: Any) -> Any:
    return series.to_frame(series.name or 1) if hasattr(series, "to_frame") else np.asarray(series)[:, None]


def _checked_types(types: Sequence[str]) -> tuple[str, ...]:
    """AO and MAO name the same type."""
    given = [types] if isinstance(types, str) else types
    asked = {checked_choice("types", "M" + kind if "M" + kind in TYPES else kind, TYPES) for kind in given}
    if not asked:
        raise InputError(f"types is empty. Name one or more of {', '.join(TYPES)}.")
    return tuple(kind for kind in TYPES if kind in asked)


def _checked_order(order: Sequence[int] | None, series: Floats) -> tuple[int, int, int] | None:
    shape = Order.of((1, 0, 0) if order is None else order)
    k, fewest = series.shape[1], int((~np.isnan(series)).sum(axis=0).min())
    if fewest < (needed := rows_needed((shape.p, shape.d, shape.q), k)):
        raise InputError(
            f"The series are too short for a model of {k} together: the shortest has {fewest} values, and each needs "
            f"{needed}. Give fewer series or a lower order."
        )
    return None if order is None else (shape.p, shape.d, shape.q)


def _check_settings(
    alpha: float, critical_values: Sequence[float] | None, decay: float, simulations: int | None, seed: int
) -> None:
    check_share("alpha", alpha)
    check_share("decay", decay)
    if critical_values is not None and not (np.shape(critical_values) == (2,) and np.min(critical_values) > 0):
        raise InputError(f"The critical values are two numbers above 0, for J and for C, not {critical_values}.")
    if simulations is not None and not 1 / alpha <= simulations <= MOST_SIMULATIONS:
        raise InputError(
            f"simulations must lie between 1/alpha, which is {1 / alpha:,.0f}, and {MOST_SIMULATIONS:,}, not "
            f"{simulations:,}."
        )
    if simulations is None and critical_values is None and alpha < 10 / MOST_SIMULATIONS:
        raise InputError(f"An alpha of {alpha:g} is too small to simulate. Give critical values for J and C.")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}.")
