from datetime import timedelta

import numpy as np
import pytest

from tests.cleaning.series import START, changed, clean, load_for, readings, sound, sweep, tonight, weather
from tsclean.cleaning.calendar import calendar_for
from tsclean.cleaning.temperature.units import to_celsius
from tsclean.errors import InputError
from tsclean.settings import CleaningSettings

WINTER, SUMMER = 380, 560
WRITE = {"C": lambda c: c, "F": lambda c: 1.8 * c + 32, "K": lambda c: c + 273.15}
READ = {"C": lambda c: c, "F": lambda f: (f - 32) / 1.8, "K": lambda k: k - 273.15}


def misread(temperature, days, unit="F", read_as="C"):
    given = temperature.copy()
    given[days] = READ[read_as](WRITE[unit](temperature[days]))
    return given


def converted(temperature, **options):
    given = readings(np.ones(len(temperature)), temperature, **options)
    return to_celsius(given, calendar_for(START, len(temperature), None))


@pytest.mark.parametrize("units", ["CF", "CK", "FC", "FK", "KC", "KF"])
@pytest.mark.parametrize("days", [slice(WINTER, None), slice(SUMMER, None), slice(WINTER, 470), slice(100, SUMMER)])
def test_a_change_of_unit_is_undone_from_its_day_to_its_end(units, days):
    truth, (read_as, unit) = weather(800), units
    result = converted(misread(truth, days, unit, read_as), temperature_unit=read_as)
    np.testing.assert_allclose(result.celsius, truth, atol=1e-9)
    last = days.stop and START + timedelta(days.stop - 1)
    assert [(each.first, each.last) for each in result.episodes] == [(START + timedelta(days.start), last)]


@sweep(first=[WINTER, SUMMER], unit="FK")
def test_every_night_is_converted_under_a_saved_model(first, unit):
    load, truth = sound(800)
    given, result = misread(truth, slice(first, first + 150), unit), clean(load[:first], truth[:first])
    for night in (1, 2, 8, 100, 140, 151, 160):
        result = tonight(load, given, first + night, result)
        np.testing.assert_allclose(result.temperature, truth[: first + night][-len(result.load) :], atol=1e-9)
        assert changed(result) == {}
        rows = {(f.kind, f.episode) for f in result.findings if f.variable == "temperature"}
        assert rows == {("unit_slip", f"unit_slip/{START + timedelta(first)}/temperature")}


def test_days_that_are_sent_again_in_celsius_are_not_converted():
    load, truth = sound(400)
    wrong = clean(load, misread(truth, slice(395, None)))
    assert wrong.episodes
    again = tonight(load, truth, 400, wrong)
    assert (again.episodes, again.findings) == ((), ())


@pytest.mark.parametrize("read_as", "CF")
@pytest.mark.parametrize(("day", "change"), [(WINTER, -20), (WINTER, 14), (SUMMER, 14), (SUMMER, -18), (470, 15)])
def test_a_cold_snap_or_heat_wave_is_never_converted(read_as, day, change):
    for seed in range(10):
        temperature = weather(700, seed)
        temperature[day : day + 6] += change
        for end in (day + 1, day + 3, day + 7, day + 9, 700):
            assert converted(temperature[:end], temperature_unit=read_as).changes == ()


def test_a_declared_unit_holds_from_its_date_for_its_series():
    truth = weather(400) - 25  # so cold that the two scales are close, and no jump shows
    given, since = misread(truth, slice(20, 300)), START + timedelta(20)
    changes = f"{since} F; {START + timedelta(300)} C; {START + timedelta(5)} K for another"
    result = clean(load_for(truth), given, changes=changes)
    np.testing.assert_allclose(result.temperature, truth, atol=1e-9)
    assert [(f.index, f.kind) for f in result.findings] == [(day, "declared_change") for day in range(20, 300)]
    assert result.episodes == ()


def test_a_decided_temperature_is_not_converted():
    given = misread(weather(400), slice(WINTER, None))
    given[390] = 3
    assert converted(given, temperature_decided=np.arange(400) == 390).celsius[390] == 3


def test_changes_can_be_written_as_text():
    written = CleaningSettings.parse({"changes": "2024-03-01 /1000 for north, south 2; 2024-05-01: x-2.5 °f"})
    fields = [
        {"since": "2024-03-01", "factor": 0.001, "series": ["north", "south 2"]},
        {"since": "2024-05-01", "factor": -2.5, "temperature_unit": "F"},
    ]
    assert written == CleaningSettings.parse({"changes": fields})


@pytest.mark.parametrize("text", ["March x2", "2024-03-01 /0", "2024-03-01", "2024-03-01 x1,5", "2024-13-01 F", "[{"])
def test_a_change_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError, match="changes"):
        CleaningSettings.parse({"changes": text})
