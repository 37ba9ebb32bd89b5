import numpy as np
import pytest

from tests.cleaning.series import clean, sound


@pytest.mark.parametrize(("wrong", "kind"), [(22, "spike"), (-18, "spike"), (-9999, "impossible"), (np.nan, "missing")])
@pytest.mark.parametrize("days", [1, 3])
def test_bad_temperature_is_repaired_and_the_load_is_not_blamed(wrong, kind, days):
    load, truth = sound()
    temperature = truth.copy()
    temperature[380 : 380 + days] += wrong
    result = clean(load, temperature)
    assert [(f.index, f.variable, f.kind) for f in result.findings] == [
        (day, "temperature", kind) for day in range(380, 380 + days)
    ]
    assert np.abs(result.temperature - truth).max() < 7  # a day's own weather, 2.2 °C, three times over
