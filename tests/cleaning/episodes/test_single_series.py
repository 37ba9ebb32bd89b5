"""The noise is 1.5% a day, so a factor is known to about 1%, and a repair within 4% is within 4 sigma."""

import numpy as np
import pytest

from tests.cleaning.series import (
    PUBLISHED,
    START,
    changed,
    clean,
    flagged,
    load_for,
    noise,
    qualities,
    sampled,
    sound,
    sweep,
    weather,
)


def kinds(result):
    return [episode.kind for episode in result.episodes]


@sweep(factor=[2 / 3, 0.37, 1.3, 2, 5], days=[16, 60, 250])
def test_multiplier_is_undone(factor, days):
    truth, temperature = sound()
    load = truth.copy()
    load[400 : 400 + days] *= factor
    result = clean(load, temperature)
    assert changed(result) == dict.fromkeys(range(400, 400 + days), "multiplier")
    assert result.load == pytest.approx(truth, rel=0.04)
    assert np.all((result.lower <= truth * 1.001) & (truth <= result.upper * 1.001), where=load != truth)
    (episode,) = result.episodes
    assert {finding.episode for finding in result.findings} == {episode.id}
    assert f"From {result.readings.day(400)} to {result.readings.day(399 + days)}" in result.findings[0].reason


def test_gaps_and_spikes_inside_a_multiplier_are_repaired_at_the_true_level():
    truth, temperature = sound(730)
    load = truth.copy()
    load[300:370] /= 2
    load[320:330], load[350], load[360] = np.nan, load[350] * 1.5, -9999
    result = clean(load, temperature)
    assert result.load == pytest.approx(truth, rel=0.07)
    assert [changed(result)[day] for day in (300, 325, 350, 360)] == ["multiplier", "missing", "spike", "filler"]
    assert all(finding.raw_value == load[finding.index] for finding in result.findings if finding.action == "replaced")


@pytest.mark.parametrize("method", sampled(PUBLISHED[:5], 5))
def test_every_method_undoes_a_multiplier(method):
    truth, temperature = sound(500)
    load = truth.copy()
    load[200:260] /= 3
    assert clean(load, temperature, method=method).load == pytest.approx(truth)


def test_decided_days_inside_an_episode_keep_their_value():
    truth, temperature = sound(730)
    load, decided = truth.copy(), np.full(730, np.nan)
    load[300:360] /= 2
    decided[330] = 1234
    result = clean(load, temperature, decided=decided)
    assert (result.load[330], result.load[331]) == (1234, truth[331])


@pytest.mark.parametrize("offset", sampled([3000, -2500], 2))
def test_constant_offset_is_told_from_a_factor(offset):
    truth, temperature = sound()
    load = truth.copy()
    load[380:500] += offset
    result = clean(load, temperature)
    assert kinds(result) == ["constant_offset"]
    assert result.load == pytest.approx(truth, rel=0.04)


@sweep(end=[0.65, 0.8], days=[60, 200])
def test_drift_is_undone(end, days):
    truth, temperature = sound()
    load = truth.copy()
    load[400 : 400 + days] *= np.linspace(1, end, days)
    result = clean(load, temperature)
    assert kinds(result) == ["drift"]
    assert result.load == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("days", sampled([1, 2, -1, -2], 2))
def test_shifted_dates_are_moved_back(days):
    truth, temperature = sound(730)
    load = truth.copy()
    load[300:350] = np.roll(truth, days)[300:350]
    result = clean(load, temperature)
    assert [episode.parameters["days"] for episode in result.episodes] == [days]
    assert np.array_equal(result.load[304:346], truth[304:346])
    assert set(changed(result)) <= set(range(295, 355))


def test_very_long_date_shift_is_only_flagged():
    load, temperature = sound(1500)
    load[600:900] = load[599:899].copy()
    result = clean(load, temperature)
    assert "date_shift" not in changed(result).values()
    assert list(flagged(result).values()).count("date_shift") == 1


def test_two_edges_without_an_explanation_are_suspect_on_all_days():
    load, temperature = sound()
    load[400:440] *= np.linspace(1.9, 1.55, 40)
    result = clean(load, temperature)
    assert changed(result) == {}
    assert flagged(result).items() >= dict.fromkeys(range(400, 440), "unexplained").items()
    assert set(qualities(result)[400:440]) == {"suspect"}


def test_a_term_that_recurs_each_year_is_kept():
    load, temperature = sound()
    for start in (170, 538, 900):
        load[start : start + 60] *= 2 / 3
    assert changed(clean(load, temperature)) == {}


@sweep(factor=[1000, 0.001, -1], days=[slice(0, 40), slice(300, 340), slice(500, None), slice(-3, None)])
def test_unit_or_sign_is_undone_wherever_it_lies(factor, days):
    truth, temperature = sound(730)
    load = truth.copy()
    load[days] *= factor
    result = clean(load, temperature)
    assert result.load == pytest.approx(truth, rel=1e-12)
    assert [episode.last is None for episode in result.episodes] == [days.stop is None]


def test_negative_garbage_is_no_sign_slip():
    load, temperature = sound(400)
    load[-12:] *= -np.repeat([40, 45, 300], 4)
    load[[-9, -5]] *= -1
    assert "sign_slip" not in kinds(clean(load, temperature))


def test_declared_factor_is_applied_and_never_open():
    truth, temperature = sound(400)
    load = truth.copy()
    load[380:] *= 40
    since = START + np.timedelta64(380, "D").item()
    result = clean(load, temperature, changes=[{"since": since, "factor": 0.025}])
    assert result.load == pytest.approx(truth)
    assert changed(result) == dict.fromkeys(range(380, 400), "declared_change")
    assert [episode.last for episode in result.episodes] == [result.readings.day(399)]


@sweep(factor=[1000, 0.001], day=[300, 398])
def test_declared_factor_of_one_follows_the_source(factor, day):
    load, temperature = sound(400)
    load[day:] *= factor
    result = clean(load, temperature, changes=[{"since": START + np.timedelta64(day, "D").item(), "factor": 1}])
    assert changed(result) == {}
    assert "suspect" not in qualities(result)
    assert all(episode.last for episode in result.episodes)


@pytest.mark.parametrize(("other_steps", "quality"), [(True, "suspect"), (False, "estimated")])
def test_small_lasting_change_is_undone_only_in_a_series_without_others(other_steps, quality):
    load, temperature = sound()
    load[400:430] *= 0.86
    if other_steps:
        load[150:] *= 1.2
        load[800:] *= 1.2
    assert set(qualities(clean(load, temperature))[400:430]) == {quality}


def test_site_that_switches_between_levels_has_no_multiplier():
    load, temperature = sound(500)
    for start, stop in [(30, 36), (70, 75), (130, 160), (200, 208), (260, 264), (330, 339), (420, 426)]:
        load[start:stop] *= 2
    assert "multiplier" not in kinds(clean(load, temperature))


@pytest.mark.parametrize("days", [1, -1])
def test_shifted_dates_mostly_lose_the_right_day(days):
    truth, temperature = sound(2200, seed=1)
    load, starts = truth.copy(), range(100, 2100, 250)
    for start in starts:
        load[start : start + 40] = np.roll(truth, days)[start : start + 40]
    wrong = clean(load, temperature).load != truth
    assert wrong.sum() < 2 * len(starts)  # one day of each shift is lost, and can only be estimated


@sweep(factor=[2, 0.4], seed=[1, 2])
def test_multiplier_is_undone_in_a_model_of_levels_while_the_heating_season_ends(factor, seed):
    temperature = weather(seed=seed)
    truth = 300 + 15 * np.maximum(16 - temperature, 0) + noise(1096, seed, 10)
    load = truth.copy()
    load[410:500] *= factor
    assert clean(load, temperature, exports=True).load == pytest.approx(truth, rel=0.04)  # exports have no logarithm


def test_multiplier_inside_another_is_undone_too():
    truth, temperature = sound()
    load = truth.copy()
    load[400:520] *= 2 / 3
    load[440:470] /= 2
    assert clean(load, temperature).load == pytest.approx(truth)


def test_shifted_dates_inside_a_multiplier_are_moved_back():
    truth, temperature = sound()
    load = truth.copy()
    load[430:480] = truth[429:479]
    load[400:520] /= 2
    result = clean(load, temperature)
    assert kinds(result) == ["multiplier", "date_shift"]
    assert np.array_equal(result.load[400:475], truth[400:475])


def test_edges_that_differ_a_little_are_one_multiplier_in_a_smooth_series():
    temperature = weather()
    truth = load_for(temperature, size=0.001) * np.where(np.arange(1096) < 450, 1, 1.04)
    load = truth.copy()
    load[400:450] /= 2
    assert clean(load, temperature).load == pytest.approx(truth, rel=0.03)


def test_large_change_is_only_suspect_at_a_site_that_often_makes_such_steps():
    load, temperature = sound(730)
    for start, stop in [(60, 66), (150, 158), (260, 265), (400, 440), (560, 569)]:
        load[start:stop] /= 2
    result = clean(load, temperature)
    assert np.array_equal(result.load[400:440], load[400:440])
    assert set(qualities(result)[400:440]) == {"suspect"}


def test_decline_that_ends_in_more_than_a_doubling_is_only_suspect():
    load, temperature = sound()
    load[520:620] *= np.linspace(1, 0.45, 100)
    result = clean(load, temperature)
    assert changed(result) == {}
    assert set(qualities(result)[560:620]) == {"suspect"}
