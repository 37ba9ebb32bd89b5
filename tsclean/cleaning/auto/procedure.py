"""`auto` as a method: it estimates days with the evidence's own models, and saves them for later nights."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
from scipy.special import chdtrc

from tsclean.arima.quantiles import median
from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Assessment, LoadEstimates, ljung_box
from tsclean.cleaning.auto.design import calendar_of
from tsclean.cleaning.auto.neighbours import Calibration, NeighbourModel
from tsclean.cleaning.auto.noise import LAGS
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.evidence import Evidence
from tsclean.cleaning.series import FitSummary
from tsclean.cleaning.temperature.units import records_of

INTERVAL_SDS = 2.1
"""Standard deviations to either end of a 95% interval, for tails a little heavier than the normal's."""
DEPTH_INFLATION = 0.38
"""Deep in a gap the regression's own error counts too, so a variance grows by this power of its ratio to that of a
lone day. `tsclean evaluate` measures the coverage that results."""
STEADY_FACTOR_ALPHA = 0.002
"""The level of the test that a span is out by one factor throughout."""
RECENT_DAYS = 14
STALE_INNOVATION = 2.0
"""A saved model is stale when its recent days' median absolute innovation is this many σ, where 0.67 is usual."""


def assess(evidence: Evidence) -> Assessment:
    fitted, saved = replace(evidence.neighbour_model, learning=False).refit(evidence.signals), evidence.saved
    applied = saved or _to_save(fitted, evidence.calibration)
    fit = summary_of(applied, len(fitted.model.shifts), fitted.regression.standardised_innovations, fitted.found.capped)
    model = evidence.readings.model if saved else applied.write()
    return Assessment(None, partial(_estimate, fitted), fit, model, _refit_reason(fitted, saved))


def margin_of(variance: Floats, precision: Floats) -> Floats:
    """Half the 95% interval of an estimate, given its variance and the precision that it would have as a lone day."""
    return INTERVAL_SDS * np.sqrt(variance * (variance * precision) ** DEPTH_INFLATION)


def _estimate(fitted: NeighbourModel, load: Floats) -> LoadEstimates:
    """Each day's expected load given the other days, of which outlying days that keep their reading are not used.

    A span that is out by a steady factor still shows its true shape, so it only has that factor taken out.
    """
    model = fitted.model
    mean = model.regression.mean + fitted.regression.mean
    residuals = model.scale.forward(load) - mean
    missing = np.isnan(residuals) | (fitted.found.observed.missing & (load == model.series.load))
    observed = fitted.found.observed
    if observed.process is not fitted.regression.process or not np.array_equal(missing, observed.missing):
        observed = fitted.regression.process.given(missing)
    expected, variance = observed.leave_one_out(residuals)
    margin = margin_of(variance, observed.process.precision[0])
    as_read = fitted.residuals
    for candidate in fitted.found.candidates:
        days = np.arange(candidate.start, candidate.stop)
        if len(days) > 1 and np.isnan(load[days]).all() and np.all(model.series.load[days] > 0):
            shape = np.ones(len(days)) if model.scale.log else model.values[days]
            offset = observed.fit_shape(days, shape, as_read[days] - expected[days])
            if chdtrc(len(days) - 1, offset.misfit) > STEADY_FACTOR_ALPHA:
                expected[days] = as_read[days] - offset.effect * shape
                margin[days] = INTERVAL_SDS * np.sqrt(offset.variance * shape**2)
    return LoadEstimates(*(model.scale.back(mean + expected + side) for side in (0, -margin, margin)))


def _to_save(fitted: NeighbourModel, calibration: Calibration) -> AutoModel:
    model, readings, temperature = fitted.model, fitted.model.series.readings, fitted.model.series.temperature
    return AutoModel(
        readings.day(len(readings.load) - 1),
        model.scale,
        model.series.habits,
        () if temperature is None else records_of(temperature, calendar_of(model.series).month),
        model.design,
        model.regression.parameters,
        tuple(map(readings.day, model.shifts)),
        fitted.neighbours,
        fitted.regression.parameters,
        calibration,
    )


def _refit_reason(fitted: NeighbourModel, saved: AutoModel | None) -> str:
    model, readings = fitted.model, fitted.model.series.readings
    if saved is None:
        return "" if readings.model is None else "the saved model does not suit the inputs"
    if model.series.temperature is not None and not saved.design.knots:
        return "temperature has become available"
    for day in map(readings.day, model.shifts):
        if day not in saved.shifts and day > saved.last_day - timedelta(days=RECENT_DAYS):
            return f"a level shift on {day}"
    innovations = model.regression.standardised_innovations * model.regression.scale / saved.own.noise.typical
    unseen = innovations[max(0, (saved.last_day - readings.start).days + 1) :]
    latest = np.abs(unseen[unseen != 0][-RECENT_DAYS:])
    stale = len(latest) == RECENT_DAYS and median(latest) > STALE_INNOVATION
    return "the saved model no longer fits the latest days" if stale else ""


def summary_of(model: AutoModel, shifts: int, standardised_innovations: Floats, capped: bool = False) -> FitSummary:
    """`shifts` counts those among the days at hand, and `capped` says that the search for outliers was cut short."""
    design = model.design
    parts = {
        "temperature": design.knots,
        "calendar": True,
        "holidays": design.holidays,
        f"recurring days ({len(design.recurring)})": design.recurring,
        **dict.fromkeys(design.regressors, True),
        f"level shifts ({shifts})": shifts,
        f"neighbours ({len(model.neighbours)})": model.neighbours,
    }
    regressors = ", ".join(name for name, used in parts.items() if used)
    return FitSummary(
        f"{'log load' if model.scale.log else 'load'} on {regressors}, with AR({LAGS[-1]}) errors",
        tuple(model.neighbours),
        model.on_neighbours.noise.typical,
        ljung_box(standardised_innovations, len(LAGS)),
        converged=not capped,
    )
