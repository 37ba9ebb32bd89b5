"""`clean`, `run` and `Stream` read the same generated inputs to the same values, warnings and errors."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from tsclean import Stream, clean
from tsclean.config import Config
from tsclean.errors import InputError
from tsclean.pipeline.night import run_night
from tsclean.store import Store

DAYS = pd.date_range("2023-01-01", periods=150)
RNG = np.random.default_rng(0)
CELSIUS = (8 - 8 * np.cos(np.arange(len(DAYS)) / 58) + RNG.normal(0, 3, len(DAYS))).round(1)
NORTH = (1000 + 30 * (18 - CELSIUS).clip(0) + RNG.normal(0, 10, len(DAYS))).round(1)
LOAD = pd.DataFrame({"series_id": "north", "date": DAYS, "load": np.where(np.arange(len(DAYS)) == 70, 9000, NORTH)})
WEATHER = pd.DataFrame({"date": DAYS, "temperature": CELSIUS})
HOURS = pd.date_range(DAYS[0], periods=24 * len(DAYS), freq="h")
HOURLY = pd.DataFrame({"date": HOURS, "load": np.where(np.arange(len(HOURS)) == 1000, 9999, NORTH.repeat(24) / 24)})
SOUTH = LOAD.assign(series_id="south")
COLUMNS = ["series_id", "date", "raw_load", "load", "quality", "temperature"]

# The load, the temperature, and a part of each expected warning.
READABLE = {
    "sound": (LOAD, WEATHER, []),
    "temperature beside the load": (LOAD.assign(temperature=CELSIUS), None, []),
    "fahrenheit": (LOAD, pd.DataFrame({"date": DAYS, "temp_f": CELSIUS * 1.8 + 32}), []),
    "stray date": (pd.concat([LOAD, LOAD[:1].assign(date=pd.Timestamp("1970-01-01"))]), None, ["set aside"]),
    "filler code in an hour": (HOURLY, WEATHER, []),
    "temperature of other dates": (LOAD, WEATHER.assign(date=DAYS - pd.Timedelta(days=400)), ["covers none"]),
    "unknown station": (LOAD, WEATHER.assign(station="hill"), ["serves them all"]),
    "blank series": (pd.concat([LOAD, SOUTH.assign(load=np.nan)]), None, ["no reading at all for 'south'"]),
    "sparse series": (pd.concat([LOAD, SOUTH.iloc[[0, -2, -1]]]), None, ["'south' has only 3 readings"]),
    "conflicting temperature beside the load": (
        pd.concat([LOAD.assign(temperature=CELSIUS), LOAD[:1].assign(temperature=-5.0)]),
        None,
        ["Temperature was left out"],
    ),
}


def night(folder, load, temperature=None):
    """Run a first night. Returns the store, and the record of the run."""
    sections = {"store": str(folder / "store"), "night": {"workers": 0}}
    for name, frame in {"load": load, "temperature": temperature}.items():
        if frame is not None:
            frame.to_parquet(folder / name, index=False)
            sections[name] = {"path": str(folder / name)}
    record = run_night(Config.parse(sections, "test"), date=DAYS[-1].date())
    return Store.open(sections["store"]), record


def as_for_tables(message, folder):
    """Messages name a file by its path, and a data frame by what is read from it."""
    # The library names a keyword where a night names a flag and a setting.
    message = re.sub(r"--(\w+)-column NAME \(or .*?\)", r"\1_column='NAME'", message)
    message = re.sub(r"--set (\w+)\.(\w+)=NAME \(or .*?\)", r"\1_\2='NAME'", message)
    section = "temperature" if message.startswith("Temperature") else "load"
    return message.replace(str(folder / "load"), f"the {section} table")


def values_and_warnings(entrance, *inputs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        cleaned = entrance(*inputs).cleaned[COLUMNS]
    assert {each.filename for each in caught} <= {__file__}
    return cleaned, [str(each.message) for each in caught]


EXHAUSTIVE = {"sound", "unknown station", "blank series", "sparse series", "temperature of other dates"}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.exhaustive] * (case in EXHAUSTIVE)) for case in READABLE]
)
def test_the_same_inputs_give_the_same_values_and_warnings(tmp_path, case):
    load, temperature, expected = READABLE[case]
    cleaned, warned = values_and_warnings(clean, load, temperature)
    assert len(warned) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warned, strict=True))
    if not expected:
        np.testing.assert_allclose(cleaned["temperature"], CELSIUS, atol=1e-12)  # rounding, from °F

    streamed, stream_warned = values_and_warnings(Stream().update, load, temperature)
    assert stream_warned == warned
    pd.testing.assert_frame_equal(streamed, cleaned, check_exact=True)

    store, record = night(tmp_path, load, temperature)
    of_reading = [warning for warning in record.warnings if not warning.startswith("The source is stale")]
    assert [as_for_tables(warning, tmp_path) for warning in of_reading] == warned
    published = store.snapshot().cleaned().select(COLUMNS).to_pandas()
    pd.testing.assert_frame_equal(published.astype(cleaned.dtypes), cleaned, check_exact=True)


@pytest.mark.parametrize("load", [LOAD.drop(columns="date"), LOAD.rename(columns={"load": "price"})])
def test_an_unreadable_source_gives_the_same_error(tmp_path, load):
    messages = set()
    for entrance in (clean, Stream().update, lambda load: night(tmp_path, load)):
        with pytest.raises(InputError, match="has no column of") as raised:
            entrance(load)
        messages.add(as_for_tables(str(raised.value), tmp_path))
    assert len(messages) == 1


def test_an_unreadable_series_is_an_error_except_at_night_which_holds_it_back(tmp_path):
    load = pd.concat([LOAD, SOUTH, SOUTH[:1].assign(load=1.0)])
    store, record = night(tmp_path, load)
    assert store.snapshot().cleaned()["series_id"].unique().to_pylist() == ["north"]
    for entrance in (clean, Stream().update):
        with pytest.raises(InputError, match="conflicting duplicates") as raised:
            entrance(load)
        assert "series 'south' has conflicting duplicates for 2023-01-01: 1 and " in str(raised.value)
    # A record outlives `forget`, so it names the day but quotes no reading.
    assert "series 'south' has conflicting duplicates for 2023-01-01. Delete one" in record.held_back["south"]


@pytest.mark.filterwarnings("error")
def test_later_updates_of_a_stream_may_be_blank_scattered_or_ahead_of_the_temperature():
    stream = Stream()
    stream.update(temperature=WEATHER[:100])
    stream.update(LOAD[:100], WEATHER[100:101])
    stream.update(LOAD[100:101].assign(load=np.nan))
    stream.update(LOAD.iloc[[0, 101]])
    assert stream.update(LOAD[102:103], WEATHER[101:102]).cleaned["raw_load"].iloc[-1] == NORTH[102]


def test_a_stream_warns_of_a_register_since_its_next_reading_may_come_alone():
    with pytest.warns(UserWarning, match="like a meter's register"):
        Stream().update(LOAD.assign(load=NORTH.cumsum())[:40])


def test_a_stream_takes_temperature_without_a_unit_as_celsius_and_warns_if_it_cannot_be():
    with pytest.warns(UserWarning, match="were read as °C"):
        cleaned = Stream().update(LOAD[:5], WEATHER[:5].assign(temperature=70.0)).cleaned
    assert set(cleaned["temperature"]) == {70}


def test_a_column_beside_the_load_does_not_displace_the_temperature_that_a_stream_holds():
    stream = Stream()
    stream.update(LOAD[:5], WEATHER)
    with pytest.warns(UserWarning, match="not used for 'north'"):
        cleaned = stream.update(LOAD[5:6].assign(temperature=-9.0)).cleaned
    assert cleaned["temperature"].iloc[-1] == CELSIUS[5]
