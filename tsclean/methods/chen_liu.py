"""Chen and Liu (1993), "Joint estimation of model parameters and outlier effects in time series"."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from tsclean.arima import Model, Parameters
from tsclean.arima.outliers import DECAY
from tsclean.methods.chen_liu_stages import Stages
from tsclean.methods.extremes import Scale
from tsclean.methods.inputs import checked_sample
from tsclean.methods.result import Detection


def chen_liu(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    order: Sequence[int] | None = None,
    seasonal: Sequence[int] | None = None,
    constant: bool = True,
    types: Sequence[str] = ("AO", "IO", "LS", "TC"),
    critical_value: float | None = None,
    scale: Scale = "mad",
    decay: float = DECAY,
    start: Parameters | None = None,
    max_outliers: int | None = None,
    as_printed: bool = False,
) -> Detection[Model]:
    """Find and type outliers, estimating their effects together with the model.

        yₜ = c + xₜ'β + Σⱼ ωⱼ vⱼ(B) Iₜ(tⱼ) + uₜ,    uₜ = ψ(B) aₜ seasonal ARIMA,

    where v(B) is 1 for AO, ψ(B) for IO, 1/(1 - B) for LS and 1/(1 - δB) for TC. The null of each test is ω = 0.

    Args:
        series: The values, with NaN for a missing one.
        regressors: x, a row for each value.
        order: (p, d, q). Chosen by BIC when absent.
        seasonal: (P, D, Q, period).
        constant: Whether to estimate c. Differencing removes it.
        types: The types to search for.
        critical_value: C. By default, the value that a clean series exceeds with a chance of 5% at most.
        scale: How σ is estimated while searching.
        decay: δ.
        start: ARMA coefficients for the first search, in place of a fit that the outliers distort.
        max_outliers: The cap on outliers: by default a fifth of the values, and 500 at most.
        as_printed: Switch off the safeguards that go beyond the paper, to study the procedure as it was published.
    """
    stages = Stages(
        checked_sample(series, regressors),
        types=types,
        critical_value=critical_value,
        scale=scale,
        decay=decay,
        max_outliers=max_outliers,
        as_printed=as_printed,
    )
    initial = stages.estimate_parameters(order, seasonal, constant, start)  # stage I
    final = stages.estimate_jointly(initial)  # stage II
    effects = stages.estimate_effects(stages.detect(final))  # stage III
    return stages.result("chen-liu", effects, final.model)
