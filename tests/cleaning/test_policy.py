"""What really happened stays."""

import numpy as np
import pandas as pd
import pytest

from tests.cleaning.series import (
    PUBLISHED,
    START,
    changed,
    clean,
    clean_all,
    days_off,
    flagged,
    load_for,
    qualities,
    readings,
    region,
    sound,
    sweep,
    weather,
)
from tsclean.cleaning import clean_cohort
from tsclean.cleaning.calendar import Calendar


@sweep(record=[(745, -22), (1090, -25), (560, 12)], seed=range(3))
def test_record_weather_with_matching_load_is_kept(record, seed):
    day, change = record
    temperature = weather(seed=seed)
    temperature[day : day + 3] += change
    result = clean(load_for(temperature, seed), temperature)
    assert [f for f in result.findings if f.action != "flagged" and abs(f.index - day) < 30] == []


def test_cold_snap_is_kept_when_load_responds_in_a_new_way():
    temperature = weather()
    temperature[745:748] = temperature.min() - 12
    load = load_for(temperature)
    load[745:748] *= 1.2  # back-up heating, which milder days never showed
    assert changed(clean(load, temperature)) == {}


@sweep(factor=[1.15, 0.7, 2.8, 12], day=[40, 600, 1060])
def test_level_shift_is_flagged_once_and_kept(factor, day):
    load, temperature = sound()
    load[day:] *= factor
    result = clean(load, temperature)
    assert changed(result) == {}
    assert flagged(result) == {day: "level_shift"}


@pytest.mark.parametrize("days", [3, 6, 9, 13])
def test_level_shift_in_the_last_days_is_not_undone(days):
    load, temperature = sound()
    load[-days:] *= 1.5
    result = clean(load, temperature)
    assert changed(result) == {}
    assert len(load) - days in flagged(result)


def test_history_is_restated_on_request():
    truth, temperature = sound()
    load = truth.copy()
    load[:600] /= 2
    load[100] = np.nan
    result = clean(load, temperature, level_shifts="restate")
    assert changed(result) == dict.fromkeys(range(600), "level_shift") | {100: "missing"}
    np.testing.assert_allclose(result.load, truth, rtol=0.06)


def test_holidays_are_kept():
    load, temperature = sound()
    dates = pd.date_range(START, periods=len(load))
    load[(dates.month == 12) & (dates.day == 25)] *= 0.7
    assert changed(clean(load, temperature)) == {}


@sweep(standby=[0.5, 0.15, 0.02, 0], shut=["weekends", "holidays", "both"], days=[400, 1096])
def test_a_site_that_shuts_keeps_its_days_off_and_loses_its_spike(standby, shut, days):
    load, temperature = sound(days)
    weekend, holiday = days_off(days)
    load[{"weekends": weekend, "holidays": holiday, "both": weekend | holiday}[shut]] *= standby
    load[110] *= 1.6
    assert changed(clean(load, temperature)) == {110: "spike"}


@pytest.mark.parametrize("factor", [0.75, 0.1])
@pytest.mark.parametrize("rule", ["date", "weekday", "easter"])
def test_a_day_that_is_unusual_every_year_is_learnt(rule, factor):
    load, temperature = sound()
    dates = pd.date_range(START, periods=len(load))
    days = {
        "date": (dates.month == 8) & (dates.day == 15),
        "weekday": (dates.month == 3) & (dates.day_of_week == 2) & (dates.day > 24),
        "easter": dates.isin(pd.to_datetime(["2021-02-16", "2022-03-01", "2023-02-21"])),
    }[rule]
    load[days] *= factor
    assert changed(clean(load, temperature)) == {}


@pytest.mark.parametrize(
    ("years", "recurs"), [([150, 2, 140, 0], False), ([9, 150, 7, 8], True), ([30, 25, 0, 28], True)]
)
def test_two_gross_faults_on_one_date_make_no_recurring_day(years, recurs):
    deviation = np.zeros(1461)
    deviation[[250, 615, 980, 1346]] = years
    assert Calendar(START, 1461, None).unusual_every_year(deviation, np.isfinite(deviation)) == [908] * recurs


def test_recovery_from_an_outage_is_kept_as_suspect():
    load, temperature = sound()
    load[500:506] *= [0.4, 0.55, 0.72, 0.85, 0.92, 0.97]
    result = clean(load, temperature)
    assert changed(result) == {}
    assert flagged(result)[500] == "temporary_change"
    assert qualities(result)[500] == "suspect"


def test_what_neighbours_share_is_an_event():
    loads, temperature = region()
    for load, depth in zip(loads, (0.5, 0.6, 0.8), strict=False):
        load[400] *= depth
    results = clean_all(loads, temperature)
    assert [changed(result) for result in results] == [{}] * 5
    assert [flagged(result).get(400) for result in results] == ["event"] * 3 + [None] * 2
    assert qualities(results[0])[400] == "actual"
    replaced = clean_all(loads, temperature, events="replace")
    assert [changed(result) for result in replaced] == [{400: "event"}] * 3 + [{}] * 2


def test_a_copy_is_no_evidence_of_an_event():
    load, temperature = sound()
    load[300] *= 0.6
    assert [set(changed(result)) for result in clean_all([load, load, 2 * load], temperature)] == [{300}] * 3


def test_a_unit_slip_across_the_fleet_is_no_event():
    loads, temperature = region()
    for load in loads:
        load[300:302] *= 1000
    assert all(changed(result) == {300: "unit_slip", 301: "unit_slip"} for result in clean_all(loads, temperature))


@pytest.fixture(scope="module")
def eventful():
    """Three series with a shared storm. One also has a level shift, one an outage that fades, and one a spike."""
    loads, temperature = region(3, days=400)
    for load, depth in zip(loads, (0.5, 0.4, 0.3), strict=True):
        load[250:253] *= 1 - depth * np.array([0.6, 1, 0.5])
    loads[0][320:] *= 1.3
    loads[1][100:106] *= [0.4, 0.55, 0.72, 0.85, 0.92, 0.97]
    loads[2][200] *= 1.4
    return loads, temperature, clean_all(loads, temperature)


def real_days(result):
    return {day: kind for day, kind in flagged(result).items() if kind in ("event", "level_shift", "temporary_change")}


@pytest.mark.parametrize("method", PUBLISHED)
def test_the_method_does_not_change_what_is_kept_as_real(eventful, method):
    loads, temperature, by_auto = eventful
    results = clean_all(loads, temperature, method=method)
    real = [real_days(result) for result in results]
    assert real == [real_days(result) for result in by_auto]
    assert [days[251] for days in real] == ["event"] * 3
    assert (real[0][320], real[1][100]) == ("level_shift", "temporary_change")
    assert [changed(result) for result in results] == [{}, {}, {200: "spike"}]


def test_a_fault_that_the_method_misses_is_kept_as_suspect():
    loads, temperature = region()
    loads[0][290] *= 1.09  # clear given the neighbours, which Chen and Liu's test does not see
    assert changed(clean_all(loads, temperature)[0]) == {290: "spike"}
    cohort = [readings(load, temperature, f"s{number}") for number, load in enumerate(loads)]
    result = clean_cohort([readings(loads[0], temperature, "s0", method="chen-liu"), *cohort[1:]])[0]
    assert (changed(result), qualities(result)[290]) == ({}, "suspect")
    assert [finding.method for finding in result.findings if finding.index == 290] == ["auto"]
