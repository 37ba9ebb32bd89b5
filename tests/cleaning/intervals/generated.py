"""Generated intervals with a known truth, and a way to clean them that checks what must always hold."""

from datetime import date, timedelta
from functools import cache

import numpy as np
from scipy.signal import lfilter

from tsclean.arrays import same
from tsclean.cleaning import QUALITIES, Readings, clean_cohort
from tsclean.cleaning.series import IntervalReadings, SourceMarks
from tsclean.demo.intervals import generate_intervals
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Action, Outcome

START = date(2023, 1, 1)
FIRST = (START - date(1970, 1, 1)).days


@cache
def _fleet(series, days, minutes, seed):
    rows = generate_intervals(series, days, minutes, seed)
    return rows["load"].to_numpy().reshape(series, -1), rows["temperature"].to_numpy()[: len(rows) // series]


def feeders(series=1, days=120, minutes=60, seed=0):
    """A row of load for each series, and their temperature."""
    load, temperature = _fleet(series, days, minutes, seed)
    return load.copy(), temperature


def household(days=120, minutes=30, seed=0):
    """A base load, a fridge, and appliances that are switched on for an interval or a few, mostly in the evening."""
    rng, size = np.random.default_rng(seed), days * 1440 // minutes
    hour = np.arange(size) * minutes / 60 % 24
    busy = 0.01 + 0.12 * np.exp(-(((hour - 19) / 2) ** 2)) + 0.06 * np.exp(-(((hour - 8) / 1.5) ** 2))
    kettles = (rng.random(size) < busy) * rng.lognormal(-0.7, 0.6, size)
    ovens = lfilter([1, 1, 0.7], [1], (rng.random(size) < busy / 4) * rng.uniform(0.5, 1.3, size))
    return np.round(0.06 + 0.03 * rng.random(size) + 0.5 * busy + kettles + ovens, 3)


def marks(size, estimated=(), bad=(), totals=()):
    """`totals` holds the start, stop and total of each span."""
    columns = {"mark": np.full(size, None), "marked": np.full(size, None)}
    columns |= {"total": np.full(size, np.nan), "span": np.full(size, np.nan)}
    for rows, mark, meaning in ((estimated, "E", "estimated"), (bad, "N", "bad")):
        columns["mark"][list(rows)], columns["marked"][list(rows)] = mark, meaning
    for start, stop, total in totals:
        columns["total"][stop - 1], columns["span"][stop - 1] = total, stop - start
    return SourceMarks.of(columns)


def readings(load, temperature=None, minutes=60, name="a", marks=None, first=0, settings=None, **more):
    per_day = 1440 // minutes
    stamp = 86400 * (FIRST + first) + 60 * minutes * np.arange(len(load))
    intervals = IntervalReadings(minutes, stamp // 86400, stamp, load, None, temperature, marks)
    daily = None if temperature is None else temperature.reshape(-1, per_day).mean(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = load.reshape(-1, per_day).sum(axis=1)
    settings = CleaningSettings(holidays="US", **settings or {})
    return Readings(name, START + timedelta(first), sums, daily, settings=settings, intervals=intervals, **more)


def clean(*arguments, **options):
    return clean_all([readings(*arguments, **options)])[0]


def clean_all(cohort):
    results = clean_cohort(cohort)
    for given, result in zip(cohort, results, strict=True):
        assert result.outcome is not Outcome.FAILED, result.reason
        assert result.readings is given
        check_days(result)
        if given.intervals:
            check_intervals(result)
    return results


def check_days(result):
    raw, findings = result.readings.load, {each.index: each for each in result.findings if each.variable == "load"}
    decided = np.zeros(len(raw), bool) if result.readings.decided is None else np.isfinite(result.readings.decided)
    changed = {day for day, each in findings.items() if each.action is not Action.FLAGGED}
    assert changed == set(np.flatnonzero(~same(result.load, raw) & ~decided))
    for day in changed:
        assert same(findings[day].raw_value, raw[day])
        assert same(findings[day].value, result.load[day])
        assert np.isnan(result.load[day]) or result.lower[day] <= result.load[day] <= result.upper[day]
        assert QUALITIES[result.quality[day]] in ("estimated", "missing")


def check_intervals(result):
    cleaned, raw = result.intervals, result.intervals.readings.load
    day = cleaned.readings.day - (result.readings.start - date(1970, 1, 1)).days
    sums = np.bincount(day, cleaned.load)[day[0] :]
    np.testing.assert_allclose(sums, result.load[day[0] :], rtol=1e-9, atol=1e-9)  # only the order of addition differs
    changed, quality = ~same(cleaned.load, raw), np.array(QUALITIES)[cleaned.quality]
    assert (cleaned.cause[changed | (quality == "suspect")] >= 0).all()
    np.testing.assert_array_equal(quality == "missing", np.isnan(cleaned.load))
    np.testing.assert_array_equal(np.isin(quality, ["actual", "suspect"]), ~changed & ~np.isnan(raw))
    assert not np.isinf(cleaned.load).any()
    estimated = quality == "estimated"
    assert ((cleaned.lower <= cleaned.load) & (cleaned.load <= cleaned.upper))[estimated].all()


def kinds(result):
    """The kind of each changed interval, by position."""
    cleaned = result.intervals
    changed = np.flatnonzero(~same(cleaned.load, cleaned.readings.load))
    return {int(row): str(cleaned.causes[cleaned.cause[row]].kind) for row in changed}


def finding(result, day):
    return next(each for each in result.findings if each.index == day and each.variable == "load")
