import numpy as np
import pytest

from tests.cleaning.series import readings, sound
from tsclean.cleaning.episodes.edges import EdgeModel
from tsclean.cleaning.episodes.table import LoadTable, Span
from tsclean.cleaning.evidence import gather_evidence
from tsclean.cleaning.prepare import prepare


@pytest.fixture(scope="module")
def model():
    load, temperature = sound(400)
    load[150:200] *= 0.7
    load[300] *= 1.4
    load[[10, 11, 170, 200, 201]] = np.nan
    series, nowhere = readings(load, temperature), np.zeros(400, dtype=bool)
    return EdgeModel(LoadTable.of([series]), load, gather_evidence([prepare(series)])["a"], nowhere, nowhere)


def test_edges_are_the_steps_and_a_spike_is_brief(model):
    assert model.lasting.tolist() == [150, 202]
    assert model.brief == [Span(300, 301)]
