import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import START, changed, clean, qualities, sound, tonight
from tsclean.cleaning import CONTEXT_DAYS
from tsclean.cleaning.auto.saved_model import VERSION, AutoModel

FITTED = 1000


@pytest.fixture(scope="module")
def model():
    load, temperature = sound()
    return json.loads(json.dumps(clean(load[:FITTED], temperature[:FITTED]).model, allow_nan=False))


def judge(load, temperature, model, through):
    first = through - CONTEXT_DAYS
    window = None if temperature is None else temperature[first:through]
    return clean(load[first:through], window, start=START + timedelta(first), model=model)


@pytest.mark.parametrize(
    ("factor", "kind"), [(1, None), (1.25, "spike"), (0.75, "spike"), (0, "zero_run"), (1e3, "unit_slip")]
)
def test_newest_day_is_judged_at_once(model, factor, kind):
    truth, temperature = sound()
    load = truth.copy()
    load[FITTED + 9] *= factor
    result = judge(load, temperature, model, FITTED + 10)
    assert changed(result) == ({CONTEXT_DAYS - 1: kind} if kind else {})
    assert result.load[-1] == pytest.approx(truth[FITTED + 9], rel=0.06)  # four times the noise
    assert (result.model, result.refit_reason) == (model, "")


def test_level_shift_asks_for_a_refit(model):
    load, temperature = sound()
    load[FITTED + 5 :] *= 1.4
    result = judge(load, temperature, model, FITTED + 20)
    assert changed(result) == {}
    assert str(START + timedelta(FITTED + 5)) in result.refit_reason


def test_a_stale_model_asks_for_a_refit(model):
    load, temperature = sound()
    load[FITTED:] *= np.exp(np.random.default_rng(0).normal(0, 0.07, len(load) - FITTED))
    assert "no longer fits" in judge(load, temperature, model, FITTED + 30).refit_reason


def test_late_temperature_does_not_blame_the_load(model):
    load, temperature = sound()
    temperature[FITTED:] = np.nan
    assert changed(judge(load, temperature, model, FITTED + 20)) == {}


def test_model_that_cannot_be_used_asks_for_a_refit(model):
    load, temperature = sound()
    assert judge(load, None, model, FITTED).refit_reason
    assert judge(load, temperature, model | {"version": VERSION + 1}, FITTED).refit_reason


def test_a_new_layout_needs_a_new_version(model):
    sizes = {name: len(values) for name, values in model["own"]["coefficients"].items() if name != "holidays"}
    assert (VERSION, len(model["own"]["ar"]), len(model["own"]["spread"]), sizes) == (
        2, 14, 10,
        {"weekday": 7, "weekend by season": 6, "annual": 12, "days off": 8, "year end": 13, "recurring days": 0,
         "temperature": 5, "temperature bends": 14, "recent temperature": 16, "farther temperature": 6,
         "temperature swings": 7, "temperature by calendar": 8},
    )  # fmt: skip


def test_people_outrank_the_model():
    load, temperature = sound()
    load[[300, 400, 500, 501]] *= 1.5
    decided, marked = np.full(len(load), np.nan), np.arange(len(load)) // 2 == 250
    decided[[300, 400]] = load[300], 5000
    result = clean(load, temperature, decided=decided, marked=marked)
    assert result.findings == ()
    assert result.load[[300, 400, 500]].tolist() == [load[300], 5000, load[500]]
    assert qualities(result)[[300, 400, 500]].tolist() == ["actual", "edited", "actual"]


def test_a_model_is_read_back_as_it_was_written(model):
    assert AutoModel.read(model).write() == model


def test_a_model_of_version_1_is_fitted_again(model):
    load, temperature = sound()
    old = {"version": 1, "positive": True, "link": None, "temper": {}, "design": {"holidays": ["Labor Day"]}}
    result = judge(load, temperature, old, FITTED)
    assert result.refit_reason
    assert result.model["version"] == VERSION


def test_a_saved_level_shift_that_the_fit_drops_and_the_search_finds_again_is_no_failure():
    load, temperature = sound(740, seed=2)
    fitted = clean(load[:730], temperature[:730])
    load[700:] *= 1.05
    saved = replace(fitted, model=fitted.model | {"shifts": [str(fitted.readings.day(700))]})
    assert changed(tonight(load, temperature, 731, saved)) == {}
