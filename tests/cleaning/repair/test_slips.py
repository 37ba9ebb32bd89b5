"""The noise is 1.5% a day, so an estimate within 7% is within 4 sigma."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, sound, sweep

AT = 470


@sweep(days=[1, 3, 14, 20, 100], factor=[-1, 0.001, 0.1, 10, 1000])
def test_slip_is_undone_exactly(factor, days):
    truth, temperature = sound()
    load = truth.copy()
    load[AT : AT + days] *= factor
    result = clean(load, temperature)
    assert changed(result) == dict.fromkeys(range(AT, AT + days), "sign_slip" if factor < 0 else "unit_slip")
    np.testing.assert_allclose(result.load, truth, rtol=1e-15)


@pytest.mark.parametrize("unread", [0, np.nan])
@pytest.mark.parametrize("days", [2, 5, 20])
def test_catch_up_keeps_its_total(unread, days):
    truth, temperature = sound()
    load, run = truth.copy(), slice(AT, AT + days)
    load[run] = [unread] * (days - 1) + [truth[run].sum()]
    result = clean(load, temperature)
    assert changed(result) == dict.fromkeys(range(AT, AT + days), "catch_up")
    assert result.load[run].sum() == pytest.approx(truth[run].sum(), rel=1e-12)
    np.testing.assert_allclose(result.load, truth, rtol=0.07)


@pytest.mark.parametrize("seed", range(3))
def test_stuck_meter_is_never_taken_for_a_catch_up(seed):
    load, temperature = sound(seed=seed)
    false_alarms, days = changed(clean(load, temperature)), [day for day in range(len(load)) if day % 50 > 41]
    for day in days:
        load[day] = load[day - 1]
    assert changed(clean(load, temperature)) == false_alarms | dict.fromkeys(days, "stuck")
