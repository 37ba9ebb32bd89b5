import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

from tsclean.errors import InputError
from tsclean.library import clean

DAYS = pd.date_range("2022-01-01", periods=500)
RNG = np.random.default_rng(0)
WEATHER = pd.Series(10 - 10 * np.cos(DAYS.day_of_year / 58) + RNG.normal(0, 3, len(DAYS)), DAYS)
TRUTH = 1000 + 30 * (18 - WEATHER).clip(lower=0) + RNG.normal(0, 10, len(DAYS))
SPIKE, GAP = DAYS[200], DAYS[300]
LOAD = TRUTH.mask(DAYS == SPIKE, 9000).drop(GAP)


@pytest.fixture(scope="module")
def result():
    return clean(LOAD.rename("north"), WEATHER)


def test_a_series_is_repaired_and_audited(result):
    cleaned = result.cleaned.set_index("date")
    assert cleaned.index.equals(DAYS)
    assert cleaned["load"][[SPIKE, GAP]].tolist() == pytest.approx(TRUTH[[SPIKE, GAP]].tolist(), rel=0.05)
    assert cleaned["raw_load"].dropna().tolist() == LOAD.tolist()
    assert result.audit.set_index("date")["action"][[SPIKE, GAP]].tolist() == ["replaced", "filled"]
    assert result.series[["series_id", "outcome"]].to_numpy().tolist() == [["north", "cleaned"]]
    assert repr(result).startswith("1 series cleaned. Of 500 days")


def long():
    return pd.DataFrame({"series_id": "north", "date": LOAD.index, "load": LOAD.to_numpy()})


@pytest.mark.parametrize(
    "shape",
    [
        lambda: long().sample(frac=1, random_state=0),
        lambda: long().set_index(["series_id", "date"])["load"],
        lambda: long().assign(date=lambda rows: rows["date"].dt.date).astype({"load": object}),
        lambda: long().convert_dtypes(),
        lambda: LOAD.to_frame("north"),
        lambda: LOAD.rename("north").tz_localize("Asia/Tokyo"),
        lambda: LOAD.rename("north").to_period("D"),
        lambda: LOAD.rename("north").set_axis(LOAD.index.strftime("%d/%m/%Y")),
    ],
)
def test_any_shape_gives_the_same_values_and_is_left_alone(result, shape):
    given, weather = shape(), WEATHER.copy()
    pd.testing.assert_frame_equal(clean(given, weather).cleaned, result.cleaned)
    assert given.equals(shape())
    assert weather.equals(WEATHER)


def test_paths_other_libraries_tables_and_temperature_in_the_same_table(result, tmp_path):
    both = pd.DataFrame({"north": LOAD, "outside": WEATHER}).rename_axis("date").reset_index()
    both.to_parquet(tmp_path / "both.parquet")
    for given in (both, pl.from_pandas(both), tmp_path / "both.parquet", str(tmp_path / "both.parquet")):
        pd.testing.assert_frame_equal(clean(given, temperature_column="outside").cleaned, result.cleaned)


def test_a_series_table_and_regressors_reach_the_cleaning():
    extra = pd.Series(1000.0 * (np.random.default_rng(1).random(len(DAYS)) < 0.03), DAYS, name="furnace")
    explained = clean(TRUTH + extra, WEATHER, regressors=extra).cleaned["load"]
    assert explained.tolist() == (TRUTH + extra).tolist()
    retired = pd.DataFrame({"series_id": ["load"], "retired_on": [DAYS[150]]})
    assert clean(LOAD, series=retired).cleaned.set_index("date")["load"][SPIKE] == 9000


def test_temperature_of_other_dates_gives_a_warning():
    with pytest.warns(UserWarning, match="covers none of the dates"):
        clean(LOAD[:20], WEATHER[100:])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([LOAD], {"holiday": "US"}, "did you mean 'holidays'"),
        ([LOAD], {"sensitivity": 9}, "sensitivity"),
        ([LOAD], {"workers": 0}, "workers"),
        ([LOAD.to_numpy()], {}, "not ndarray"),
        ([None], {}, "not NoneType"),
        ([LOAD.reset_index(drop=True)], {}, "no column of dates"),
        ([LOAD[:0]], {}, "is empty"),
        ([pd.concat([LOAD, LOAD + 1])], {}, "conflicting duplicates"),
    ],
)
def test_bad_input_raises_input_error(arguments, options, message):
    with pytest.raises(InputError, match=message):
        clean(*arguments, **options)


def test_the_plot_marks_what_changed(result):
    matplotlib.use("Agg")
    figure = result.plot()
    figure.canvas.draw()
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    pyplot.close(figure)
    assert SPIKE in pd.DatetimeIndex(lines["off the scale"].get_xdata())
    assert figure.axes[0].get_ylim()[1] < 3000
    with pytest.raises(InputError, match="no series 'south'"):
        result.plot("south")


def test_workers_need_no_main_guard(tmp_path):
    pd.DataFrame({f"meter {n}": LOAD[:60] * n for n in range(1, 4)}).to_parquet(tmp_path / "load.parquet")
    script = "from tsclean.library import clean\nprint('once')\nprint(len(clean('load.parquet', workers=2).series))\n"
    (tmp_path / "script.py").write_text(script)
    ended = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["once", "3"]
