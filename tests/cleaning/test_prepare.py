"""What a person decided outranks the tests."""

import numpy as np
import pytest

from tests.cleaning.series import changed, clean, qualities, sound


@pytest.mark.parametrize("days", [12, 400], ids=["without a model", "with a model"])
@pytest.mark.parametrize("factor", [1.02, 10, 0, np.nan])
def test_a_day_marked_as_a_fault_is_estimated_from_the_other_days(days, factor):
    load, temperature = sound(days)
    faults = np.arange(days) == 5
    blank = clean(np.where(faults, np.nan, load), temperature)
    result = clean(np.where(faults, factor * load, load), temperature, faults=faults)
    assert changed(result) == {5: "decision"}
    assert (result.load[5], qualities(result)[5]) == (blank.load[5], "estimated")


def test_a_marked_day_is_estimated_at_either_end_and_beyond_max_gap_days():
    load, temperature = sound(200)
    faults = np.isin(np.arange(200), [0, 90, 91, 92, 199])
    result = clean(load, temperature, faults=faults, max_gap_days=1)
    assert changed(result) == dict.fromkeys(np.flatnonzero(faults), "decision")
    np.testing.assert_allclose(result.load, load, rtol=0.07)  # four times the noise


@pytest.mark.parametrize("error", [22, 60])
def test_a_decided_temperature_is_never_repaired(error):
    load, temperature = sound(400)
    temperature[380] += error
    assert clean(load, temperature).temperature[380] != temperature[380]
    result = clean(load, temperature, temperature_decided=np.arange(400) == 380)
    np.testing.assert_array_equal(result.temperature, temperature)
