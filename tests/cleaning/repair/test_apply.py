"""Each fault is found, named and repaired. The noise is 1.5% a day, so an estimate within 7% is within 4 sigma."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, flagged, sound

AT = 470


def test_sound_load_is_left_alone_but_for_the_stated_false_alarms():
    results = [clean(*sound(seed=seed)) for seed in range(12)]
    # At 0.04 a year, 36 years have 1.4 false alarms, and over 4 in one case of 60.
    assert sum(len(changed(result)) for result in results) <= 4
    assert sum(len(flagged(result)) for result in results) <= len(results)


@pytest.mark.parametrize(
    ("factors", "kind"),
    [([1.2], "spike"), ([0.8], "spike"), ([40], "spike"), ([0.75] * 5, "offset"), ([1.4] * 12, "offset"),
     ([0] * 4, "zero_run"), ([np.nan] * 9, "missing"), ([-0.3], "impossible")],
)  # fmt: skip
@pytest.mark.parametrize("with_temperature", [True, False])
def test_fault_is_named_and_estimated(factors, kind, with_temperature):
    truth, temperature = sound()
    load, days = truth.copy(), np.arange(AT, AT + len(factors))
    load[days] *= np.array(factors) ** (1 if with_temperature or kind == "impossible" else 2)
    result = clean(load, temperature if with_temperature else None)
    elsewhere = {day: found for day, found in changed(result).items() if abs(day - AT) > 30}
    assert changed(result) == dict.fromkeys(days, kind) | elsewhere
    assert len(elsewhere) <= (not with_temperature)  # without it, a day of freak weather looks like a spike
    np.testing.assert_allclose(result.load[days], truth[days], rtol=0.07 if with_temperature else 0.15)


@pytest.mark.parametrize("factors", [[0.6, 0.3, 0.7], [1.5, 0.5], [1.4, 1, 1, 1.4], [3, 1, 0.5, 1, 2, 2.6]])
def test_bad_days_side_by_side_spare_the_good_ones_between(factors):
    load, temperature = sound()
    load[AT : AT + len(factors)] *= factors
    assert set(changed(clean(load, temperature))) == {AT + day for day, factor in enumerate(factors) if factor != 1}


@pytest.mark.parametrize("day", [0, 1, 1094, 1095])
def test_spike_at_either_end(day):
    load, temperature = sound()
    load[day] *= 1.6
    assert changed(clean(load, temperature)) == {day: "spike"}


def test_steady_offset_keeps_the_shape_of_its_days():
    truth, temperature = sound()
    load = truth.copy()
    load[600:607] *= 0.7
    ratio = (clean(load, temperature).load / truth)[600:607]
    assert np.ptp(ratio) < 1e-9
    assert ratio[0] == pytest.approx(1, abs=0.04)


def test_more_sensitivity_replaces_smaller_spikes():
    load, temperature = sound()
    days = np.arange(35, 1096, 70)
    load[days] *= np.linspace(1.03, 1.12, len(days))
    low, usual, high = (len({*changed(clean(load, temperature, sensitivity=s))} & {*days}) for s in (0.5, 1, 2))
    assert low < usual < high


def test_intervals_cover_the_truth():
    inside = []
    for seed in range(6):
        truth, temperature = sound(seed=seed)
        gaps = (np.arange(len(truth)) % 40 >= 39 - 2 * seed) & (np.arange(len(truth)) < 1080)
        result = clean(np.where(gaps, np.nan, truth), temperature)
        inside += list(((result.lower <= truth) & (truth <= result.upper))[gaps])
    # Normal noise is covered more often than real load's, for whose tails the interval is cut.
    assert 0.94 <= np.mean(inside) <= 0.995


@pytest.mark.parametrize(("factor", "addition"), [(-0.25, 0), (0, 4000)])
def test_extra_regressor_explains_a_day(factor, addition):
    load, temperature = sound()
    shutdown = np.isin(np.arange(len(load)), np.random.default_rng(0).choice(len(load), 15)) * 1.0
    load += (factor * load + addition) * shutdown
    assert len(changed(clean(load, temperature))) > 10
    assert changed(clean(load, temperature, regressors={"shutdown": shutdown})) == {}
