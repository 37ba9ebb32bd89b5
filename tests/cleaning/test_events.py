import numpy as np
import pytest

from tests.cleaning.series import changed, clean_all, flagged, load_for, weather


@pytest.mark.parametrize("with_temperature", [True, False])
def test_a_storm_that_lifts_most_zones_and_blacks_one_out_is_one_event(with_temperature):
    temperature = weather(300)
    loads = [load_for(temperature, seed) for seed in range(6)]
    for load, height in zip(loads, (0.7, 0.6, 0.5, 0.65, 0.55), strict=False):
        load[40:48] *= 1 + height * np.array([0.3, 0.6, 0.8, 1, 0.8, 0.7, 0.6, 0.3])
    loads[5][43:46] *= 0.4
    loads[5][200] *= 1.8
    results = clean_all(loads, temperature if with_temperature else None)
    assert [day for result in results for day in changed(result) if 30 < day < 60] == []
    assert (flagged(results[5])[44], changed(results[5])[200]) == ("event", "spike")
    (episode,) = {f.episode for result in results for f in result.findings if f.kind == "event" and 30 < f.index < 60}
    assert episode in [each.id for each in results[5].episodes]
