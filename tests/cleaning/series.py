"""Generated load with a known truth, and short ways to clean it. It shares no code with the demo's generator."""

import json
from datetime import date, timedelta
from functools import cache
from itertools import product

import holidays
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tsclean.cleaning import CONTEXT_DAYS, QUALITIES, Readings, clean_cohort
from tsclean.settings import CleaningSettings

START = date(2021, 1, 1)
EXTRAS = ("regressors", "decided", "marked", "model", "faults", "temperature_decided", "episodes", "temperature_unit")
PUBLISHED = ["hypothesis", "chen-liu", "bui-jun", "diagnostics", "lee-choi", "multivariate"]


def sweep(**values):
    """Parametrize over every combination. The default run takes a few that hold each value at least once."""
    lists = [list(each) for each in values.values()]
    sample = {tuple(step % len(each) for each in lists) for step in range(max(map(len, lists)))}
    cases = [
        pytest.param(
            *(each[index] for each, index in zip(lists, indices, strict=True)),
            marks=() if indices in sample else pytest.mark.exhaustive,
        )
        for indices in product(*(range(len(each)) for each in lists))
    ]
    return pytest.mark.parametrize(list(values), cases)


def sampled(values, every):
    """The values, of which the default run takes one in `every`."""
    return [pytest.param(value, marks=pytest.mark.exhaustive if at % every else ()) for at, value in enumerate(values)]


def weather(days=1096, seed=0):
    rng = np.random.default_rng([seed, 1])
    return (
        13 - 11 * np.cos(2 * np.pi * (np.arange(days) - 15) / 365.25) + lfilter([2.2], [1, -0.7], rng.normal(size=days))
    )


def noise(days, seed, size):
    return lfilter([size], [1, -0.6], np.random.default_rng([seed, 2]).normal(size=days))


@cache
def days_off(days):
    """Masks of the weekends and of the holidays."""
    dates = pd.date_range(START, periods=days)
    return dates.day_of_week >= 5, dates.isin(pd.to_datetime(list(holidays.US(years=set(dates.year)))))


def load_for(temperature, seed=0, size=0.015):
    weekend, holiday = days_off(len(temperature))
    response = 0.02 * np.maximum(14 - temperature, 0) + 0.03 * np.maximum(temperature - 18, 0)
    calendar = 1 - 0.1 * weekend - 0.08 * holiday
    return 5000 * (1 + response) * calendar * np.exp(noise(len(temperature), seed, size))


def sound(days=1096, seed=0):
    temperature = weather(days, seed)
    return load_for(temperature, seed), temperature


def region(count=5, days=730, seed=0):
    """Series that share most of their noise."""
    temperature, shared = weather(days, seed), np.exp(noise(days, seed + 99, 0.025))
    return [load_for(temperature, 10 * seed + number, 0.008) * shared for number in range(count)], temperature


def readings(load, temperature=None, name="a", start=START, **options):
    extras = {key: options.pop(key) for key in EXTRAS if key in options}
    settings = CleaningSettings(**{"holidays": "US"} | options)
    marked = extras.pop("marked", None)
    return Readings(name, start, np.array(load, float), temperature, settings=settings, events=marked, **extras)


def clean(load, temperature=None, **options):
    return checked(clean_cohort([readings(load, temperature, **options)])[0])


def clean_all(loads, temperature, **options):
    cohort = [readings(load, temperature, f"s{number}", **options) for number, load in enumerate(loads)]
    return [checked(result) for result in clean_cohort(cohort)]


def checked(result):
    """The rules that hold for every result."""
    assert result.outcome != "failed", result.reason
    raw, load = result.readings.load, result.load
    differs = ~((load == raw) | (np.isnan(load) & np.isnan(raw)))
    if result.readings.decided is not None:
        differs &= np.isnan(result.readings.decided)
    assert set(np.flatnonzero(differs)) == set(changed(result))
    assert len({(f.index, f.variable) for f in result.findings}) == len(result.findings)
    assert (np.isnan(load) == (qualities(result) == "missing")).all()
    assert not np.isinf(load).any()
    estimated = qualities(result) == "estimated"
    assert (result.lower[estimated] <= load[estimated]).all()
    assert (load[estimated] <= result.upper[estimated]).all()
    assert all(f.reason.endswith(".") and "nan" not in f.reason for f in result.findings)
    return result


def changed(result):
    return {f.index: f.kind for f in result.findings if f.variable == "load" and f.action != "flagged"}


def flagged(result):
    return {f.index: f.kind for f in result.findings if f.action == "flagged"}


def qualities(result):
    return np.array(QUALITIES)[result.quality]


def tonight(load, temperature, through, last_night, **options):
    """Clean the days before `through` as the nightly run does: a short window, with last night's model and episodes."""
    days = slice(through - CONTEXT_DAYS, through)
    model = json.loads(json.dumps(last_night.model, allow_nan=False))
    options = {"start": START + timedelta(days.start), "model": model, "episodes": last_night.episodes} | options
    return clean(load[days], temperature[days], **options)
