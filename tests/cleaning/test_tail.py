"""The extremum test: its tail, its false-alarm rate, and how many faults it withstands."""

import numpy as np
import pytest
from scipy import stats

from tests.cleaning.series import changed, clean, sound, sweep
from tsclean.cleaning.tail import Tail, false_alarm_rate


@pytest.mark.parametrize("freedom", [4, 8, 400])
def test_the_fit_finds_the_tail_whatever_lies_beyond_the_cutoff(freedom):
    draws = 0.9 * np.random.default_rng(0).standard_t(freedom, 40_000)
    tail = Tail.fit(draws)
    # Three standard errors, and the grid's step.
    assert (1 / tail.freedom, tail.scale) == (pytest.approx(1 / freedom, abs=0.025), pytest.approx(0.9, rel=0.025))
    assert Tail.fit(np.concatenate([draws, np.full(15_000, 20.0), [np.nan]])) == tail


def test_p_value_and_threshold_agree_with_scipy():
    tail = Tail(6, 0.8)
    assert tail.p_value(-5, 1 / 365) == pytest.approx(1 - stats.t(6, scale=0.8).cdf(5) ** 365)
    assert tail.p_value(tail.threshold(0.03, 1e-9), 1e-9) == pytest.approx(0.03)


@pytest.mark.parametrize("sensitivity", [0.5, 1, 1.5])
def test_the_audit_holds_the_test_that_decided(sensitivity):
    load, temperature = sound()
    load[30::40] *= 1 + np.linspace(-0.2, 0.2, 27)
    tested = [f for f in clean(load, temperature, sensitivity=sensitivity).findings if f.kind == "spike"]
    assert len(tested) > 10
    for finding in tested:
        assert abs(finding.statistic) >= finding.threshold
        assert (finding.p_value <= false_alarm_rate(sensitivity)) == (finding.action == "replaced")


def with_spikes(count):
    load, temperature = sound(900)
    rng = np.random.default_rng(count)
    days = rng.choice(900, count, replace=False)
    load[days] *= rng.uniform(1.4, 1.5, count)
    return clean(load, temperature), set(days)


@sweep(count=[60, 140, 225])
def test_up_to_a_quarter_of_bad_days_are_repaired(count):
    result, days = with_spikes(count)
    assert len(days & set(changed(result))) > 0.95 * count  # one on a holiday can pass for its effect
    assert len(set(changed(result)) - days) <= 2


def test_a_series_with_many_more_bad_days_gets_a_named_outcome():
    result, _ = with_spikes(380)
    assert result.outcome == "screened_only"
    assert "spike" not in changed(result).values()
    assert "too many" in result.reason
