"""A load series as a paper's method takes it: its values less the regression, and a first model of what is left."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.ndimage import median_filter

from tsclean import arima
from tsclean.arima import Order, Parameters
from tsclean.arima.selection import identify
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.load_model import LoadModel, LoadTransform
from tsclean.cleaning.published.design import ArimaxRegression
from tsclean.cleaning.series import SavedModel
from tsclean.methods.extremes import mad_scale
from tsclean.vocabulary import Method

LEVEL_DAYS = 21
"""The window of the running median. A fault of ten days cannot move it."""
GROSS = 15.0
"""In σ about the running median: on typical load, a reading that is wrong by half or more."""
SHARED_KEY = "arimax"
"""In a saved model, the part that the published methods share. Each one's ARIMA errors are under its own name."""
VERSION = 1
"""Raise it when the regression's columns change. A model of another version is fitted again, never misread."""


class ScaledLoad(NamedTuple):
    """As much of a `LoadModel` as a method needs under its saved model."""

    series: Screened
    scale: LoadTransform
    values: Floats
    shifts: tuple[int, ...]
    excluded: Mask


@dataclass(frozen=True, eq=False)
class Problem:
    load_model: LoadModel | ScaledLoad
    regression: ArimaxRegression
    order: Order
    parameters: Parameters
    fitted_days: int
    """How many readings the fit had. The critical values allow for so many tests, on later nights too."""
    is_saved: bool

    @classmethod
    def fit(cls, model: LoadModel) -> Self:
        """The ARIMAX model by exact maximum likelihood, without the days that the load model found outlying."""
        regression, given = ArimaxRegression.for_series(model.series), model.series.readings.settings.order
        columns, chosen = regression.chosen_columns(model.series)
        columns, inliers = np.hstack([columns, _steps(model)]), np.where(model.excluded, np.nan, model.values)
        errors = arima.evaluate(inliers, Order(0, 0, 0), Parameters(), columns).residuals
        order = identify(errors) if given is None else Order.of(given)
        fitted = arima.fit(inliers, order, columns, start=arima.fit(errors, order).parameters)
        regression = regression.with_coefficients(chosen, fitted.coefficients)
        return cls(model, regression, order, fitted.parameters, int(np.isfinite(model.values).sum()), is_saved=False)

    @classmethod
    def read(cls, saved: SavedModel | None, method: Method, load: LoadModel | ScaledLoad) -> Self | None:
        """The series under the method's saved model, if `saved` has one."""
        if not saved or method not in saved or (shared := saved[SHARED_KEY])["version"] != VERSION:
            return None
        own, regression = saved[method], ArimaxRegression.read(shared)
        order, parameters = Order.of(own["order"]), Parameters(own["ar"], own["ma"])
        return cls(load, regression, order, parameters, shared["days"], is_saved=True)

    def write(self, method: Method) -> SavedModel:
        order, parameters = self.order, self.parameters
        shared: dict[str, Any] = {"version": VERSION, "days": self.fitted_days, **self.regression.write()}
        own = {"order": [order.p, order.d, order.q], "ar": list(parameters.ar), "ma": list(parameters.ma)}
        return {SHARED_KEY: shared, method.value: own}

    @property
    def series(self) -> Screened:
        return self.load_model.series

    @property
    def mean(self) -> Floats:
        """The weather's and the calendar's part of each day, on the load model's scale."""
        return self._applied[0]

    @cached_property
    def values(self) -> Floats:
        """The readings less `mean`. They keep their level and its shifts."""
        return self.load_model.values - self.mean

    @cached_property
    def steps(self) -> Floats:
        """A regressor for each of the load model's level shifts."""
        return _steps(self.load_model)

    @cached_property
    def gross(self) -> Mask:
        """Readings so far from the running median that a few would ruin any method's first search."""
        sound, departures = np.isfinite(self.values), self.values.copy()
        departures[sound] -= median_filter(self.values[sound], LEVEL_DAYS, mode="mirror")
        return np.abs(departures) > GROSS * (mad_scale(departures[departures != 0]) or np.inf)

    @cached_property
    def tested(self) -> Floats:
        return np.where(self.gross, np.nan, self.values)

    def model_of(self, values: Floats) -> arima.Model:
        """These values under the ARMA coefficients, with the level, its shifts and σ estimated from them."""
        return arima.evaluate(values, self.order, self.parameters, self.steps)

    def with_errors_of(self, model: arima.Model) -> Self:
        return replace(self, order=model.order, parameters=model.parameters)

    def __str__(self) -> str:
        subjects = [*self._applied[1], *["level shifts"] * bool(self.load_model.shifts)]
        return (
            f"{'log load' if self.load_model.scale.log else 'load'} on {', '.join(subjects)}, with {self.order} errors"
        )

    @cached_property
    def _applied(self) -> tuple[Floats, tuple[str, ...]]:
        return self.regression.apply(self.series)


def _steps(model: LoadModel | ScaledLoad) -> Floats:
    return np.greater_equal.outer(np.arange(len(model.values)), model.shifts) * 1.0
