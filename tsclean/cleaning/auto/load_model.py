"""Fit one series on its own weather and calendar, while finding the outlying days to keep out of the fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK, innovations
from tsclean.arima.quantiles import median, quantile
from tsclean.arima.regression import ridge_root
from tsclean.arrays import Floats, Mask
from tsclean.cleaning.assessment import Screened
from tsclean.cleaning.auto.contamination import scattered_faults
from tsclean.cleaning.auto.design import LoadDesign, calendar_of
from tsclean.cleaning.auto.noise import Noise
from tsclean.cleaning.auto.regression import LOCAL_GROUPS, Regression, RegressionParameters, Terms, refine
from tsclean.cleaning.auto.search import SHORTEST_LEVEL, OutlierSpan, SearchResult, covered, search
from tsclean.cleaning.screens import running_median
from tsclean.cleaning.spans import spans_of
from tsclean.cleaning.temperature.weather import Weather
from tsclean.methods.extremes import mad_scale

EXCLUDE_T = 4.0
"""Days past this t statistic are kept out of the fit. Whether they are faults is decided later, and more strictly."""
SCHEDULE_GROUPS = ("level", "weekday", "days off", "regressors")
FIRST_FIT_GROUPS = (*SCHEDULE_GROUPS, "temperature", "recent temperature")
UNIT_QUANTILE = 0.6
"""The model's unit is this quantile of the load's size. Unlike the median, it is above zero when half the days are."""
MIN_RELATIVE_BASE = 0.5
"""In the model's unit. An effect on a day of less load is taken as a share of this."""
SHIFT_T = 6.0
MIN_SHIFT = 0.05
MAX_SHIFTS = 20
COMPETING_SHIFT_DAYS = 30
"""Of weak shifts this close, only the weakest is dropped in a round, since that changes the others' sizes."""
MAX_SHIFT_ROUNDS = 3
FAR_T, MIN_FAR = 6.0, 0.1
"""The first fit leaves out days beyond both of these from the running median: in robust σ, and in the model's units."""
GROSS_RATIO, MIN_GROSS = 2, 1
"""Days beyond that limit times the first, and beyond the second in the model's units, start every search masked."""
LAD_ROUNDS, LAD_CLIP, LAD_RIDGE, LAD_FLOOR = 4, 4, 0.01, 0.05
"""Least absolute deviations by reweighting: the rounds, the largest target, the ridge and the smallest residual."""
LIKELIHOOD_FREEDOM = 8
LEVEL_MARGIN = 0.02
"""Log-likelihood per day by which the level must beat the logarithm, in which faults and shifts are simpler."""
MIN_LOG_SPREAD = 0.2
"""Log load that varies less than this is so nearly linear in load that the choice does not matter,
unless an extra regressor adds a large amount on a few days."""
MIN_MISFIT_DROP, MIN_MISFIT_RATIO = 25.0, 3
"""A temperature is wrong if its estimate cuts the load's sum of squared t statistics by this much and this factor."""
ABSURD_TEMPERATURE_T = 9.0
"""A temperature with a larger t statistic of its own is wrong unless the load clearly followed it."""
LOCAL_SCALE_DAYS = 14
SCATTER_ROUNDS = 2
MAX_OUTLYING_SHARE = 1 / 3
"""With more outlying days than this, the sound ones may be the minority, and no day is judged by a test."""


@dataclass(frozen=True)
class LoadTransform:
    """Load in the model's units: a share of its usual size, or the logarithm of that."""

    unit: float
    log: bool

    def forward(self, load: Floats) -> Floats:
        return np.log(load / self.unit) if self.log else load / self.unit

    def back(self, values: Floats) -> Floats:
        return self.unit * (np.exp(values) if self.log else values)


@dataclass(frozen=True)
class LoadModel:
    """A series with its regression, at some stage of the fit."""

    series: Screened
    scale: LoadTransform
    design: LoadDesign
    terms: Terms
    regression: Regression
    excluded: Mask
    """The outlying days that are kept out of the fit."""
    gross: tuple[OutlierSpan, ...]
    learning: bool
    """False under a saved model."""
    shifts: tuple[int, ...] = ()
    found: SearchResult | None = None
    bad_temperature: Mask | None = None

    @cached_property
    def values(self) -> Floats:
        return self.scale.forward(self.series.load)

    @cached_property
    def residuals(self) -> Floats:
        return self.values - self.regression.mean

    @cached_property
    def level(self) -> Floats:
        """The part of the mean that is neither weather nor calendar."""
        local = tuple(name for name in self.terms.groups if name in LOCAL_GROUPS)
        return self.terms.effect(self.regression.parameters.coefficients, local)

    @property
    def threshold(self) -> float:
        return exclusion_threshold(self.series.readings.settings.sensitivity)

    @cached_property
    def base(self) -> Floats:
        """What each day's effects are taken as a share of, in the model's units."""
        mean = self.regression.mean
        return np.ones(len(mean)) if self.scale.log else np.maximum(np.abs(mean), MIN_RELATIVE_BASE)

    @property
    def obstacle(self) -> str:
        """Why the model cannot judge the series, if so."""
        known = np.isfinite(self.values)
        if (
            not self.learning
            or (share := (self.excluded | covered(self.gross, len(known)))[known].mean()) <= MAX_OUTLYING_SHARE
        ):
            return ""
        return f"{share:.0%} of the readings are far from the rest, too many to tell faults from the load."

    def relative(self, effect: float, day: int) -> float:
        """An effect as a share of that day's load."""
        return effect / float(self.base[day])


def fit(series: Screened, weather: Weather | None) -> LoadModel:
    """Alternate fitting and searching. As Bui and Jun advise, each search starts afresh from the readings."""
    scale, design = (
        LoadTransform(quantile(np.abs(series.load), UNIT_QUANTILE), series.positive),
        LoadDesign.learn(series),
    )
    guess = RegressionParameters(Noise.guess(mad_scale(np.diff(scale.forward(series.load[np.isfinite(series.load)])))))
    model = _begin(series, scale, design, guess, learning=True)
    first = _refit(replace(model, terms=model.terms.only(FIRST_FIT_GROUPS)))
    first = _without_scattered_faults(first)
    model = _search(_refit(replace(first, terms=model.terms)))
    model = _learn_recurring_days(_check_temperature(model, weather))
    return _fit_until_stable(_choose_scale(_search(_refit(model))))


def apply(
    series: Screened,
    weather: Weather | None,
    scale: LoadTransform,
    design: LoadDesign,
    parameters: RegressionParameters,
    shifts: list[int],
) -> LoadModel:
    """Apply a saved model. Only the level, the trend, the shifts and the local noise are fitted to these days."""
    begun = _with_shifts(_begin(series, scale, design, parameters, learning=False), shifts)
    fitted = _refit(begun)
    model = _search(fitted)
    checked = _check_temperature(model, weather)
    unchanged = checked is model and np.array_equal(model.excluded, begun.excluded) and model.shifts == fitted.shifts
    return model if unchanged else _fit_until_stable(checked)


def exclusion_threshold(sensitivity: float) -> float:
    return EXCLUDE_T / sqrt(max(1, sensitivity))


def _begin(
    series: Screened, scale: LoadTransform, design: LoadDesign, parameters: RegressionParameters, *, learning: bool
) -> LoadModel:
    """The model before any fit. Days far from the running median are excluded, since they would bias the first."""
    days, values, terms = len(series.load), scale.forward(series.load), design.terms(series, in_levels=not scale.log)
    if learning:
        explained = _schedule_effect(values, terms)
    else:
        explained = terms.effect(parameters.coefficients, tuple(parameters.coefficients))
    deviation = values - explained - running_median(values - explained)
    limit = max(FAR_T * mad_scale(deviation), MIN_FAR)
    far = [*spans_of(deviation > limit), *spans_of(deviation < -limit)]
    excluded = covered([OutlierSpan(*span) for span in far], len(values))
    gross = tuple(
        OutlierSpan(start, min(stop, start + LONGEST_BLOCK))
        for start, stop in far
        if np.abs(deviation[start:stop]).min() > max(GROSS_RATIO * limit, MIN_GROSS)
    )
    return LoadModel(series, scale, design, terms, Regression.unfitted(parameters, days), excluded, gross, learning)


def _without_scattered_faults(model: LoadModel) -> LoadModel:
    """Start again without the faults if they are so many that they inflated the noise. Every search masks them."""
    for _ in range(SCATTER_ROUNDS):
        faults = scattered_faults(model.residuals)
        if not faults.any():
            break
        spans = sorted([*spans_of(faults > 0), *spans_of(faults < 0)])
        gross = tuple(OutlierSpan(start, min(stop, start + LONGEST_BLOCK)) for start, stop in spans)
        sound = model.values[np.isfinite(model.values) & (faults == 0)]
        start = Regression.unfitted(RegressionParameters(Noise.guess(mad_scale(np.diff(sound)))), len(faults))
        model = _refit(replace(model, regression=start, excluded=faults != 0, gross=gross))
    return model


def _schedule_effect(values: Floats, terms: Terms) -> Floats:
    """A rough fit of the weekdays, days off and extra regressors, by least absolute deviations.

    Without it a factory's weekends would all be excluded, and so never be learnt.
    """
    rows, known = np.vstack([each.T for each in terms.only(SCHEDULE_GROUPS).groups.values()]), np.isfinite(values)
    target, weights = np.where(known, values - running_median(values), 0).clip(-LAD_CLIP, LAD_CLIP), known * 1.0
    for _ in range(LAD_ROUNDS):
        weighted = rows * weights
        root = ridge_root(weighted @ rows.T, np.full(len(rows), LAD_RIDGE))
        effect: Floats = root.dot(weighted @ target).dot(root) @ rows
        weights = known * LAD_FLOOR / np.maximum(np.abs(target - effect), LAD_FLOOR)
    return effect


def _refit(model: LoadModel) -> LoadModel:
    """One round of the regression, repeated without the level shifts that prove weak or small."""
    missing = np.isnan(model.values) | model.excluded
    if len(model.shifts) > len(model.regression.errors.get("shifts", ())):
        # A shift that was not modelled was taken for persistent noise, and its first day for an outlier.
        reweighted = _with_full_weight(model.regression, list(model.shifts))
        model = replace(model, regression=refine(reweighted, model.values, model.terms, missing, learn=model.learning))
    while True:
        regression = refine(model.regression, model.values, model.terms, missing, learn=model.learning)
        if not model.shifts:
            return replace(model, regression=regression)
        sizes, errors = regression.parameters.coefficients["shifts"], regression.errors["shifts"]
        strength = {
            day: min(abs(size) / error / SHIFT_T, abs(model.relative(size, day)) / MIN_SHIFT)
            for day, size, error in zip(model.shifts, sizes, errors, strict=True)
        }
        if min(strength.values()) >= 1:
            return replace(model, regression=regression)
        weakest_around = {
            min((other for other in strength if abs(other - day) < COMPETING_SHIFT_DAYS), key=strength.__getitem__)
            for day in strength
        }
        kept = [day for day in strength if strength[day] >= 1 or day not in weakest_around]
        model = _with_shifts(model, kept)


def _search(model: LoadModel) -> LoadModel:
    found = search(model.regression.process, model.residuals, model.threshold, model.gross)
    shifts = list(model.shifts)
    for day in found.steps:
        if len(shifts) < MAX_SHIFTS and all(abs(day - other) >= SHORTEST_LEVEL for other in shifts):
            shifts.append(day)
    return _with_shifts(replace(model, found=found, excluded=covered(found.candidates, len(model.excluded))), shifts)


def _fit_until_stable(model: LoadModel) -> LoadModel:
    """Fit and search until no new level shift turns up, so that the result describes the final regression."""
    tried = set(model.shifts)
    for _ in range(MAX_SHIFT_ROUNDS):
        fitted = _refit(model)
        model = _search(fitted)
        if set(model.shifts) <= tried:
            break
        tried |= set(model.shifts)
    return _with_shifts(model, list(fitted.shifts))


def _with_shifts(model: LoadModel, days: list[int]) -> LoadModel:
    if (shifts := tuple(sorted(days))) == model.shifts:
        return model
    steps = np.less_equal.outer(shifts, np.arange(len(model.excluded))).T * 1.0
    return replace(model, shifts=shifts, terms=replace(model.terms, groups={**model.terms.groups, "shifts": steps}))


def _rebuilt(model: LoadModel) -> LoadModel:
    terms = model.design.terms(model.series, in_levels=not model.scale.log)
    return _with_shifts(replace(model, terms=terms, shifts=()), list(model.shifts))


def _choose_scale(model: LoadModel) -> LoadModel:
    """Keep the logarithm unless the level is clearly more likely."""
    if not model.scale.log or (np.std(model.regression.mean) < MIN_LOG_SPREAD and not model.design.regressors):
        return model
    in_levels = replace(model.regression, scale=model.regression.scale * np.exp(model.regression.mean))
    level = replace(model, scale=replace(model.scale, log=False), terms=replace(model.terms, in_levels=True))
    level = replace(
        level, regression=refine(in_levels, level.values, level.terms, np.isnan(level.values) | level.excluded)
    )
    days = model.regression.standardised_innovations != 0
    gain = _likelihood(level.regression) - (_likelihood(model.regression) - model.values)
    return level if days.any() and gain[days].mean() > LEVEL_MARGIN else model


def _likelihood(regression: Regression) -> Floats:
    """Each day's log density under Student's t of unit variance, less a constant."""
    tail = np.log1p(regression.standardised_innovations**2 / (LIKELIHOOD_FREEDOM - 2))
    return -np.log(regression.scale) - (LIKELIHOOD_FREEDOM + 1) / 2 * tail


def _learn_recurring_days(model: LoadModel) -> LoadModel:
    assert model.found is not None
    deviation = np.divide(*model.found.observed.deviations(model.residuals))
    known = np.isfinite(deviation)
    codes = calendar_of(model.series).unusual_every_year(deviation, known)
    if not codes:
        return model
    model = _rebuilt(replace(model, design=replace(model.design, recurring=tuple(codes))))
    recurring = model.terms.groups["recurring days"].any(axis=1) & known
    return replace(
        model, excluded=model.excluded & ~recurring, regression=_with_full_weight(model.regression, recurring)
    )


def _with_full_weight(regression: Regression, days: Mask | list[int]) -> Regression:
    """Give days their full weight again, now that a regressor explains them."""
    standardised_innovations = regression.standardised_innovations.copy()
    standardised_innovations[days] = 0
    return replace(regression, standardised_innovations=standardised_innovations)


def _check_temperature(model: LoadModel, weather: Weather | None) -> LoadModel:
    """Check each unusual temperature against the load. It is wrong if the load fits its estimate much better."""
    if weather is None or not model.terms.drivers or not weather.unusual:
        return model
    days, parameters = len(model.excluded), model.regression.parameters
    estimated = model.design.terms(replace(model.series, temperature=weather.filled(covered(weather.unusual, days))))
    as_read, as_estimated = (terms.effect(parameters.coefficients, terms.drivers) for terms in (model.terms, estimated))
    observed = model.regression.process.given(np.isnan(model.values))
    misfits = [
        innovations(observed.interpolate(residuals), parameters.noise.ar) ** 2
        for residuals in (model.residuals, model.residuals + as_read - as_estimated)
    ]
    wrong = []
    for span in weather.unusual:
        variance = (
            median(model.regression.scale[max(0, span.start - LOCAL_SCALE_DAYS) : span.stop + LOCAL_SCALE_DAYS]) ** 2
        )
        before, after = (misfit[max(0, span.start - 1) : span.stop + 2].sum() / variance for misfit in misfits)
        absurd = abs(span.statistic) > ABSURD_TEMPERATURE_T and after < before + MIN_MISFIT_DROP / 2
        if absurd or (before - after > MIN_MISFIT_DROP and after < before / MIN_MISFIT_RATIO):
            wrong.append(span)
    if not wrong:
        return model
    bad = covered(wrong, days) & weather.possible & ~weather.decided
    series = replace(model.series, temperature=weather.filled(bad), temperature_filled=~weather.possible | bad)
    return _rebuilt(replace(model, series=series, bad_temperature=bad))
