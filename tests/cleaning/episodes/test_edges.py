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


@pytest.mark.parametrize("span", [Span(150, 202), Span(150, 190), Span(5, 30)])
def test_gain_equals_that_of_fitting_the_regression_again(model, span):
    def deviance(target, edges):
        steps = np.greater_equal.outer(np.arange(400), edges).astype(float)
        columns = model._whiten(np.column_stack([model._slow, steps, target]))
        prior = np.diag(np.sqrt(np.append(model._precision, np.zeros(len(edges)))))
        return np.linalg.lstsq(np.vstack([columns[:, :-1], prior]), np.append(columns[:, -1], 0 * prior[0]))[1][0]

    shape, without = np.linspace(-0.3, -0.4, span.length), model._target.copy()
    without[span.days] -= shape
    replaced = [day for day in model.edges if day in span]
    fall = deviance(model._target, model.edges) - deviance(without, np.setdiff1d(model.edges, replaced))
    # The steps' faint prior, which this fit leaves out, moves the result by less than 1e-4.
    assert model.test(span, shape).at(1)[0] == pytest.approx(fall / 2 + sum(map(model.cost, replaced)), abs=1e-4)
