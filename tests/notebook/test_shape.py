import numpy as np
import pandas as pd
import polars as pl
import pytest

from tsclean import InputError, clean

DAYS = pd.date_range("2023-02-20", periods=90, name="day")
RNG = np.random.default_rng(0)
TRUTH = pd.DataFrame(RNG.normal([3000, 1000], 10, (len(DAYS), 2)), DAYS, pd.Index([20, 3], name="meter"))
WIDE = TRUTH.copy()
WIDE.iloc[40, 0], WIDE.iloc[60, 1] = 90000, np.nan
ZONE = "Europe/Berlin"


def long(table):
    return table.rename(columns="meter {}".format).stack().rename("kwh")


SHAPES = {
    "Series": lambda table: table[20],
    "unnamed, with a zone": lambda table: table[20].rename(None).tz_localize("Asia/Tokyo"),
    "periods": lambda table: table[3].to_period("D"),
    "date objects": lambda table: table[20].set_axis(DAYS.date),
    "text dates": lambda table: table[20].set_axis(DAYS.strftime("%d/%m/%Y")),
    "absent days": lambda table: table[20].drop(DAYS[10:13]),
    "one column": lambda table: table[[20]],
    "wide, unsorted": lambda table: table.tz_localize(ZONE).sample(frac=1, random_state=0),
    "wide, with a date column": lambda table: table.reset_index()[[20, "day", 3]],
    "two rows of headers": lambda table: pd.concat({"north": table}, axis=1),
    "dates across": lambda table: table.rename(columns="meter {}".format).T,
    "MultiIndex": lambda table: long(table).swaplevel(),
}


def assert_repaired(load, given, truth):
    """The index and labels are the input's, sound readings are exact, and faults are within 5 σ of the truth."""
    same = pd.testing.assert_series_equal if given.ndim == 1 else pd.testing.assert_frame_equal
    same(load, truth, rtol=0.05)
    sound = (given == truth).to_numpy()
    assert (load == given).to_numpy()[sound].all()
    assert not sound.all()


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_days_come_back_in_the_shape_of_the_input(shape):
    assert_repaired(clean(shape(WIDE)).load, shape(WIDE), shape(TRUTH))


def test_a_long_table_takes_the_load_as_a_column_even_with_a_repeated_index():
    def table(wide):
        parts = [long(wide[[meter]]).reset_index() for meter in wide]
        return pd.concat(parts).sample(frac=1, random_state=1)

    given = table(WIDE)
    result = clean(given)
    given["kwh"] = 0.0  # a later change does not reach the result
    given["kwh"] = result.load
    assert_repaired(given["kwh"], table(WIDE)["kwh"], table(TRUTH)["kwh"])
    assert clean(pl.from_pandas(table(WIDE))).load.tolist() == given["kwh"].tolist()


def test_a_path_gives_days_by_series(tmp_path):
    WIDE.rename(columns="meter {}".format).to_csv(tmp_path / "load.csv")
    load = clean(tmp_path / "load.csv").load
    assert load.index.equals(DAYS)
    np.testing.assert_allclose(load[["meter 20", "meter 3"]], TRUTH, rtol=0.05)


def test_a_register_gives_the_load_that_each_reading_ends_and_warns_of_the_first():
    result = clean(TRUTH[20].cumsum(), readings="register")
    with pytest.warns(UserWarning, match="NaN in place of 1 reading"):
        load = result.load
    pd.testing.assert_series_equal(load, TRUTH[20].cumsum().diff())


def half_hours(first):
    """Power around a clock change: the truth, and the readings with a spike and blanks in the changing hour."""
    stamps = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=21), freq="30min", tz=ZONE, inclusive="left")
    noise = np.random.default_rng(2).normal(0, 3, len(stamps))
    truth = pd.Series(1000 - 300 * np.cos(2 * np.pi * (stamps.hour + stamps.minute / 60) / 24) + noise, stamps)
    given = truth.copy()
    given.iloc[300] *= 5
    given.iloc[14 * 48 + np.array([4, 7])] = np.nan
    return given, truth


def naive(load):
    return load.tz_localize(None)


INTERVALS = {
    "with a zone": (lambda load: load, {}),
    "end stamps, unsorted": (lambda load: load.shift(freq="30min").sample(frac=1, random_state=0), {"stamps": "end"}),
    "local stamps": (naive, {"timezone": ZONE}),
    "local end stamps": (lambda load: naive(load.shift(freq="30min")), {"timezone": ZONE, "stamps": "end"}),
    "UTC, as energy": (lambda load: load.tz_convert("UTC") / 2, {"timezone": ZONE, "readings": "energy"}),
    "hours at first": (lambda load: pd.concat([load[: 8 * 48 : 2], load[8 * 48 :]]), {}),
}


@pytest.mark.parametrize("first", ["2023-03-12", "2023-10-15"])
@pytest.mark.parametrize(("shape", "options"), INTERVALS.values(), ids=INTERVALS)
def test_intervals_come_back_in_their_own_terms_across_clock_changes(shape, options, first):
    given, truth = map(shape, half_hours(first))
    if len(given) < 1000:  # the spike lies among the hours, which are not tested one by one
        given.iloc[150] = truth.iloc[150]
    assert_repaired(clean(given, **{"readings": "power"} | options).load, given, truth)


def test_a_row_for_each_day_with_times_across():
    def table(load):
        return load.groupby([load.index.date, load.index.strftime("%H:%M")]).first().unstack()

    given, truth = map(table, half_hours("2023-06-01"))
    assert_repaired(clean(given, readings="power").load, given, truth)


def test_readings_that_are_only_summed_are_refused():
    result = clean(half_hours("2023-06-01")[1][::6], readings="power")
    with pytest.raises(InputError, match="only summed"):
        _ = result.load
