"""`auto`, the default procedure, on a cohort of screened series. docs/auto.md explains each step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
from scipy.special import chdtrc

from tsclean.arrays import Floats
from tsclean.cleaning.assessment import Assessment, LoadEstimates, ljung_box
from tsclean.cleaning.auto import load_model, neighbours
from tsclean.cleaning.auto.grading import Calibration, grade, level_shifts
from tsclean.cleaning.auto.load_model import LoadModel
from tsclean.cleaning.auto.neighbours import NeighbourModel, Signal
from tsclean.cleaning.auto.noise import LAGS
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.prepare import Prepared
from tsclean.cleaning.series import FitSummary

INTERVAL = 2.1
"""Standard deviations to either end of a 95% interval, for tails a little heavier than the normal's."""
DEPTH_INFLATION = 0.38
"""Deep in a gap the regression's own error counts too, so a variance grows by this power of its ratio to that of a
lone day. `tsclean evaluate` measures the coverage that results."""
STEADY = 0.002
"""The level of the test that a run is out by one factor throughout."""
DRIFT_DAYS = 14
DRIFT_SURPRISE = 2.0
"""A saved model has drifted when its latest days' median innovation is this many typical ones, not 0.67."""


def assess(cohort: Sequence[Prepared]) -> list[Assessment]:
    """Judge each series by its own weather and calendar, then twice more in the light of its neighbours.

    The first look at the neighbours may blame a series for a fault in one of them. By the second that fault is hidden.
    """
    saved = [_usable(prepared) for prepared in cohort]
    models = [_load_model(prepared, kept) for prepared, kept in zip(cohort, saved, strict=True)]
    links = _link(models, saved)
    for _ in range(2):
        signals = _signals(links)
        links = [link.review(signals) for link in links]
    signals = _signals(links)
    return [_conclude(link, signals, kept) for link, kept in zip(links, saved, strict=True)]


def _usable(prepared: Prepared) -> AutoModel | None:
    return prepared.saved if prepared.saved and prepared.saved.design.suits(prepared.series) else None


def _load_model(prepared: Prepared, saved: AutoModel | None) -> LoadModel:
    series = prepared.series
    if saved is None:
        return load_model.fit(series, prepared.weather)
    shifts = [index for day in saved.shifts if 0 < (index := (day - series.readings.start).days) < len(series.load)]
    return load_model.apply(series, prepared.weather, saved.scale, saved.design, saved.own, shifts)


def _link(models: Sequence[LoadModel], saved: Sequence[AutoModel | None]) -> list[NeighbourModel]:
    chosen = neighbours.choose(models) if None in saved else []
    return [
        NeighbourModel.alone(model).with_neighbours(kept.neighbours, kept.link)
        if kept
        else NeighbourModel.alone(model).with_neighbours(chosen[index])
        for index, (model, kept) in enumerate(zip(models, saved, strict=True))
    ]


def _signals(links: Sequence[NeighbourModel]) -> Mapping[str, Signal]:
    return {link.model.series.readings.series_id: link.signal for link in links}


def _conclude(link: NeighbourModel, signals: Mapping[str, Signal], saved: AutoModel | None) -> Assessment:
    readings = link.model.series.readings
    calibration = saved.calibration if saved else Calibration.of(link)
    anomalies = (*grade(link, signals, calibration), *level_shifts(link.model))
    link = replace(link, learning=False).refit(signals)
    return Assessment(
        anomalies,
        partial(_estimate, link),
        _summary(link),
        readings.model if saved else _to_save(link, calibration).write(),
        _refit_reason(link, saved),
        link.model.bad_temperature,
    )


def _estimate(link: NeighbourModel, load: Floats) -> LoadEstimates:
    """Interpolate, leaving out the days that were set aside and keep their reading.

    A run that is out by a steady factor still shows its true shape, so it only has that factor taken out.
    """
    model = link.model
    mean = model.regression.mean + link.regression.mean
    residuals = model.scale.forward(load) - mean
    missing = np.isnan(residuals) | (link.found.observed.missing & (load == model.series.load))
    observed = link.found.observed
    if observed.process is not link.regression.process or not np.array_equal(missing, observed.missing):
        observed = link.regression.process.given(missing)
    expected, variance = observed.leave_one_out(residuals)
    variance *= (variance * observed.process.precision[:, 0]) ** DEPTH_INFLATION
    as_read = link.residuals
    for candidate in link.found.candidates:
        days = np.arange(candidate.start, candidate.stop)
        if len(days) > 1 and np.isnan(load[days]).all() and np.all(model.series.load[days] > 0):
            shape = np.ones(len(days)) if model.scale.log else model.values[days]
            offset = observed.fit_shape(days, shape, as_read[days] - expected[days])
            if chdtrc(len(days) - 1, offset.misfit) > STEADY:
                expected[days], variance[days] = as_read[days] - offset.effect * shape, offset.variance * shape**2
    margin = INTERVAL * np.sqrt(variance)
    return LoadEstimates(*(model.scale.back(mean + expected + side) for side in (0, -margin, margin)))


def _to_save(link: NeighbourModel, calibration: Calibration) -> AutoModel:
    model, readings = link.model, link.model.series.readings
    return AutoModel(
        readings.day(len(readings.load) - 1),
        model.scale,
        model.series.positive,
        model.design,
        model.regression.parameters,
        tuple(map(readings.day, model.shifts)),
        link.neighbours,
        link.regression.parameters,
        calibration,
    )


def _refit_reason(link: NeighbourModel, saved: AutoModel | None) -> str:
    model, readings = link.model, link.model.series.readings
    if saved is None:
        return "" if readings.model is None else "the saved model does not suit the inputs"
    if model.series.temperature is not None and not saved.design.knots:
        return "temperature has become available"
    for day in map(readings.day, model.shifts):
        if day not in saved.shifts and day > saved.last_day - timedelta(days=DRIFT_DAYS):
            return f"a level shift on {day}"
    shocks = model.regression.standardised_innovations * model.regression.scale / saved.own.noise.typical
    unseen = shocks[max(0, (saved.last_day - readings.start).days + 1) :]
    latest = np.abs(unseen[unseen != 0][-DRIFT_DAYS:])
    return "drift" if len(latest) == DRIFT_DAYS and np.median(latest) > DRIFT_SURPRISE else ""


def _summary(link: NeighbourModel) -> FitSummary:
    model, design = link.model, link.model.design
    parts = {
        "temperature": design.knots,
        "calendar": True,
        "holidays": design.holidays,
        f"recurring days ({len(design.recurring)})": design.recurring,
        **dict.fromkeys(design.regressors, True),
        f"level shifts ({len(model.shifts)})": model.shifts,
        f"neighbours ({len(link.neighbours)})": link.neighbours,
    }
    regressors = ", ".join(name for name, used in parts.items() if used)
    return FitSummary(
        f"{'log load' if model.scale.log else 'load'} on {regressors}, with AR({LAGS[-1]}) errors",
        tuple(link.neighbours),
        link.regression.parameters.noise.typical,
        ljung_box(link.regression.standardised_innovations, len(LAGS)),
        converged=not link.found.capped,
    )
