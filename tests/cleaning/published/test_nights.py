"""The published methods under their saved models. The noise is 1.5% a day."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.cleaning.series import PUBLISHED, START, changed, clean, sound, sweep, tonight
from tsclean import Stream
from tsclean.arima import model as arima_model
from tsclean.cleaning.auto import load_model

SAVED_WHOLE = ["hypothesis", "chen-liu", "bui-jun"]
CHOICES = [
    *({"method": method} for method in SAVED_WHOLE),
    {"second_opinions": SAVED_WHOLE},
    {"confirm_with": "hypothesis"},
]


def counting(monkeypatch, module, name, calls):
    original = getattr(module, name)

    def counted(*arguments, **keywords):
        calls.append(name)
        return original(*arguments, **keywords)

    monkeypatch.setattr(module, name, counted)


@pytest.mark.parametrize("choice", CHOICES, ids=str)
def test_an_ordinary_night_fits_nothing_and_catches_its_fault(choice, monkeypatch):
    truth, temperature = sound(405)
    dates, fits = pd.date_range(START, periods=405), []
    load, temperature = pd.Series(truth, dates, name="a"), pd.Series(temperature, dates)
    load.iloc[401] *= 1.3
    load.iloc[403] *= 0.7
    counting(monkeypatch, arima_model, "maximise", fits)
    counting(monkeypatch, load_model, "fit", fits)
    stream = Stream(holidays="US", **choice)
    stream.update(load[:400], temperature)
    assert set(fits) == {"maximise", "fit"}
    fits.clear()
    for night in range(400, 405):
        stream = Stream.from_state(json.loads(json.dumps(stream.state(), allow_nan=False)))
        verdicts = stream.update(load[night : night + 1])
        newest = verdicts.cleaned.iloc[-1]
        assert newest["quality"] == ("estimated" if night in (401, 403) else "actual")
        assert newest["load"] == pytest.approx(truth[night], rel=0.07)
        if night in (401, 403):
            opinions = verdicts.audit["opinions"].iloc[-1].split("; ")
            assert len(opinions) == {"method": 1, "confirm_with": 2, "second_opinions": 3}[next(iter(choice))]
            assert all(": AO, statistic" in each for each in opinions)
    assert fits == []


@sweep(method=PUBLISHED, shift=[1, 1.4])
def test_a_window_is_estimated_as_the_whole_history_would_be(method, shift):
    load, temperature = sound(760)
    load[680:] *= shift
    fitted = clean(load[:730], temperature[:730], method=method)
    load[750] *= 1.3
    load[754:757] = np.nan
    whole, window = clean(load, temperature, method=method), tonight(load, temperature, 760, fitted, method=method)
    assert {day + 640 for day in changed(window)} == set(changed(whole)) == {750, 754, 755, 756}
    np.testing.assert_allclose(window.load[-10:], whole.load[-10:], rtol=0.015)  # one day's noise
    assert (window.model, window.refit_reason) == (fitted.model, "")


def test_the_model_of_another_method_asks_for_a_refit():
    load, temperature = sound(410)
    fitted = clean(load[:400], temperature[:400])
    assert "another method" in tonight(load, temperature, 410, fitted, method="chen-liu").refit_reason
    assert not tonight(load, temperature, 410, fitted, second_opinions=["chen-liu"]).refit_reason
