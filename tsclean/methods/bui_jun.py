"""Bui and Jun (2012), "An improved iterative procedure for outlier detection in time series"."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from tsclean.arima import Model, Parameters
from tsclean.arima.outliers import DECAY
from tsclean.methods.chen_liu_stages import Stages
from tsclean.methods.extremes import Scale
from tsclean.methods.inputs import checked_sample
from tsclean.methods.result import Detection


def bui_jun(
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
    lower_bound: float | None = 2.0,
    redetect: bool = True,
    minimum_error: bool = True,
) -> Detection[Model]:
    """Chen and Liu's procedure with three changes, which save tests and keep the joint estimation from diverging.

    The model and the other arguments are those of `chen_liu`, which this equals when all three are switched off.

    Args:
        lower_bound: CL. A day whose statistics fall below it joins the normal list, and is not tested again until the
            double check. None switches the list off.
        redetect: Search the original series again with stage I's last parameters (step I.2).
        minimum_error: Stop stage II when the residual standard error rises above the smallest of stage I, and take
            the parameters that gave the smallest (step II.3).
    """
    stages = Stages(
        checked_sample(series, regressors),
        types=types,
        critical_value=critical_value,
        scale=scale,
        decay=decay,
        max_outliers=max_outliers,
        as_printed=as_printed,
        lower_bound=lower_bound,
    )
    initial = stages.estimate_parameters(order, seasonal, constant, start)  # I.1
    if redetect:
        initial = stages.detect(initial)  # I.2
    final = stages.estimate_jointly(initial, minimum_error=minimum_error)  # II
    effects = stages.estimate_effects(stages.detect(final))  # III
    return stages.result("bui-jun", effects, final.model)
