"""The published methods as the cleaner. The noise is 1.5% a day, so an estimate within 7% is within 4 sigma."""

from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import (
    PUBLISHED,
    START,
    changed,
    clean,
    clean_all,
    flagged,
    noise,
    region,
    sound,
    sweep,
    weather,
)

every_method = pytest.mark.parametrize("method", PUBLISHED)


@every_method
def test_faults_are_replaced_and_gaps_filled(method):
    truth, temperature = sound(730)
    load = truth.copy()
    load[100] *= 1.25
    load[200:204] *= 0.7
    load[300:303] *= 1000
    load[400:406] = np.nan
    result = clean(load, temperature, method=method)
    assert set(changed(result)) == {100, *range(200, 204), *range(300, 303), *range(400, 406)}
    assert [changed(result)[day] for day in (100, 300, 400)] == ["spike", "unit_slip", "missing"]
    np.testing.assert_allclose(result.load, truth, rtol=0.07)
    spike = next(finding for finding in result.findings if finding.index == 100)
    assert spike.method == method
    assert abs(spike.statistic) > spike.threshold
    assert "degree days" in result.fit.description


@every_method
def test_a_level_shift_is_reported_and_kept(method):
    load, temperature = sound(730)
    load[500:] *= 1.6
    truth, load[503:506] = load[503:506].copy(), np.nan
    result = clean(load, temperature, method=method)
    assert set(changed(result)) == {503, 504, 505}
    assert flagged(result)[500] == "level_shift"
    np.testing.assert_allclose(result.load[503:506], truth, rtol=0.07)


@sweep(method=PUBLISHED, days=[slice(0, 5), slice(-3, None), slice(-8, None)])
def test_what_may_be_a_level_shift_at_either_end_is_kept(method, days):
    load, temperature = sound(300)
    load[days] *= 1.3
    result = clean(load, temperature, method=method)
    assert (result.load[days] == load[days]).all()
    assert flagged(result)


@pytest.mark.parametrize("method", ["chen-liu", "lee-choi"])
def test_history_is_restated_on_request(method):
    truth, temperature = sound(730)
    result = clean(truth * np.where(np.arange(730) < 500, 0.6, 1), temperature, method=method, level_shifts="restate")
    np.testing.assert_allclose(result.load, truth, rtol=0.05)


@sweep(method=PUBLISHED, days=[21, 45])
def test_short_series_without_temperature(method, days):
    load = sound(days + 100)[0][100:]
    load[10] *= 3
    result = clean(load, method=method, start=START + timedelta(days=100))
    assert result.outcome == "cleaned"
    assert 10 in changed(result)


def test_extra_regressors_explain_a_day():
    load, temperature = sound(400)
    works = np.isin(np.arange(400), [50, 130, 210, 333]) * 1.0
    load = load * (1 - 0.3 * works)
    assert 130 in changed(clean(load, temperature, method="chen-liu"))
    assert changed(clean(load, temperature, method="chen-liu", regressors={"works": works})) == {}


@every_method
def test_sensitivity_moves_the_threshold(method):
    load, temperature = sound(400)
    load[100] *= 1.14
    assert 100 in changed(clean(load, temperature, method=method))
    assert 100 not in changed(clean(load, temperature, method=method, sensitivity=0.25))


def test_a_method_that_cannot_take_the_series_says_why():
    load, temperature = sound(100)
    load[50] = np.nan
    result = clean(load, temperature, method="diagnostics", order=(1, 0, 1))
    assert result.outcome == "screened_only"
    assert "diagnostics method cannot take this series" in result.reason
    assert changed(result) == {50: "missing"}


def test_second_opinions_are_named():
    load, temperature = sound(400)
    load[100] *= 1.3
    (finding,) = (each for each in clean(load, temperature, second_opinions=PUBLISHED).findings if each.index == 100)
    assert (finding.method, list(finding.agreed_by)) == ("auto", PUBLISHED)


@pytest.mark.parametrize("method", ["hypothesis", "chen-liu"])
def test_a_strong_spike_is_replaced_where_auto_only_doubts(method):
    """A quiet series is out by 5%: many σ to the papers, but few times the error that `auto` allows any model."""
    temperature = weather(730)
    load = 5000 * np.exp(noise(730, 0, 0.002))
    load[300] *= 0.955
    assert flagged(clean(load, temperature)) == {300: "spike"}
    assert changed(clean(load, temperature, method=method)) == {300: "spike"}


@pytest.mark.parametrize("method", ["hypothesis", "chen-liu"])
def test_a_strong_spike_that_neighbours_share_is_kept(method):
    loads, temperature = region(4, days=400)
    for load, depth in zip(loads, (0.5, 0.6, 0.7, 0.55), strict=True):
        load[200] *= depth
    for result in clean_all(loads, temperature, method=method):
        assert 200 not in changed(result)
