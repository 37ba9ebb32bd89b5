import inspect
import json
import pickle
import re
import subprocess
import sys
from datetime import date

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest

from tsclean import Stream
from tsclean.errors import InputError
from tsclean.library import clean
from tsclean.regions import holidays_in, weekends_in
from tsclean.settings import CleaningSettings
from tsclean.sources import LoadSource, from_keywords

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


def test_every_setting_is_a_documented_keyword_with_the_same_default():
    parameters = inspect.signature(clean).parameters
    fields = CleaningSettings.model_fields | LoadSource.model_fields
    others = {"load", "temperature", "series", "regressors", "workers", "options"}
    keywords = fields.keys() - {"path"} | {"temperature_column", "temperature_unit", "station_column"}
    assert parameters.keys() - others == keywords
    assert re.findall(r"^    (?:\*\*)?([a-z_]+): ", inspect.getdoc(clean), re.MULTILINE) == list(parameters)
    defaults = {name: parameters[name].default for name in keywords}
    assert from_keywords(defaults | {"load": "load"}) == from_keywords({"load": "load"})
    for name in keywords & fields.keys():
        choices = re.search(r"Literal\[.*?\]", str(fields[name].annotation))
        assert not choices or choices[0] in str(parameters[name].annotation)


@pytest.mark.parametrize("entrance", [clean, lambda *data, **options: Stream(**options).update(*data)])
@pytest.mark.parametrize(
    ("data", "options", "advice"),
    [
        ([pd.Series(1.0, pd.date_range("2023-01-01", periods=99, freq="15min"))], {}, "readings='power' or 'energy'"),
        ([LOAD, pd.Series(1.0, ["01/02/03", "04/05/06"])], {}, "temperature_date_order='day-first' or "),
        ([LOAD], {"timezone": "Mars"}, ": timezone: unknown time zone"),
        ([LOAD, WEATHER], {"temperature_stamps": "middle"}, ": temperature_stamps: "),
    ],
)
def test_errors_name_keywords(entrance, data, options, advice):
    with pytest.raises(InputError, match=advice) as error:
        entrance(*data, **options)
    assert "--" not in str(error.value)
    assert LoadSource(path="load.csv").option("timezone", "ZONE").startswith("--timezone")


def test_a_file_that_needs_several_options_gets_a_call_that_works(tmp_path):
    stamps = pd.date_range("2023-01-01", periods=96 * 9, freq="15min").strftime("%d/%m/%Y %H:%M")
    pd.DataFrame({"time": stamps, "load": RNG.normal(9, 0.1, len(stamps))}).to_csv(tmp_path / "a.csv", index=False)
    pd.read_csv(tmp_path / "a.csv").assign(demand=9.5).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="options in all") as error:
        clean(tmp_path / "a.csv")
    assert "--" not in str(error.value)
    assert len(eval(str(error.value).splitlines()[-1].removeprefix("tsclean.")).cleaned) == 9


SHUTDOWNS = DAYS[[38, 101, 172, 263, 333, 410, 467]]


def test_listed_holidays_keep_their_load_also_in_a_restored_stream():
    load = TRUTH.mask(DAYS.isin(SHUTDOWNS), 0.6 * TRUTH)
    assert (clean(load, WEATHER).load[SHUTDOWNS] != load[SHUTDOWNS]).any()
    assert clean(load, WEATHER, holidays=SHUTDOWNS).load[SHUTDOWNS].equals(load[SHUTDOWNS])
    stream = Stream(holidays=list(SHUTDOWNS.date))
    stream.update(load[:450], WEATHER[:450])
    later = Stream.from_state(json.loads(json.dumps(stream.state()))).update(load[450:], WEATHER[450:])
    assert later.cleaned.set_index("date").loc[SHUTDOWNS[-1], ["load", "quality"]].tolist() == [
        load[SHUTDOWNS[-1]],
        "actual",
    ]


def with_a_day_off(calendar):
    calendar.append({date(2024, 5, 10): "Works outing, 2nd; all"})
    return calendar


@pytest.mark.parametrize(
    ("given", "known", "unknown"),
    [
        (["US", date(2024, 5, 10)], ["2024-05-10", "2024-07-04"], ["2023-05-10"]),
        ("2024-05-10, 2024-05-13 Outing", ["2024-05-10", "2024-05-13"], ["2024-07-04"]),
        (np.array(["2024-05-10"], "datetime64[ns]"), ["2024-05-10"], []),
        ({pd.Timestamp("2024-05-10", tz="Asia/Tokyo"): "Outing"}, ["2024-05-10"], []),
        (holidays.NYSE(), ["2024-03-29", "2012-10-29"], ["2024-10-14"]),
        (holidays.US() + holidays.CA(), ["2024-07-01", "2024-07-04"], []),
        (with_a_day_off(holidays.US()), ["2024-05-10", "2031-07-04"], []),
    ],
)
def test_holidays_in_any_form_become_text_that_reads_back(given, known, unknown):
    text = CleaningSettings(holidays=given).holidays
    assert CleaningSettings(holidays=text).holidays == text
    days = map(date.fromisoformat, known + unknown)
    assert [day in holidays_in(text, day.year) for day in days] == [True] * len(known) + [False] * len(unknown)


def test_a_holidays_object_gives_its_region_and_weekend_and_is_left_alone():
    calendar = holidays.UK(subdiv="England", years=2024)
    assert CleaningSettings(holidays=calendar).holidays == "GB-ENG"
    assert calendar.years == {2024}
    assert weekends_in(CleaningSettings(holidays=with_a_day_off(holidays.IL())).holidays, 2024) == weekends_in(
        "IL", 2024
    )
    assert CleaningSettings(holidays=[]).holidays is None
    for wrong in (["24/12/2024"], [pd.NaT], ["US", "DE"], 7):
        with pytest.raises(InputError, match="clean: holidays: "):
            clean(LOAD, holidays=wrong)


def test_the_view_and_the_report_keep_names_as_text(tmp_path):
    result = pickle.loads(pickle.dumps(clean(LOAD.rename("<b>north</b>"), WEATHER, holidays=["US", "2022-05-10"])))
    report = result.write_report(tmp_path / "report.html").read_text()
    for page in (result._repr_html_(), report):
        assert "&lt;b&gt;north" in page
        assert "<b>north" not in page
    assert str(SPIKE.date()) in result._repr_html_()
    assert "US and 1 listed date" in report
    with pytest.raises(InputError, match="cannot be written"):
        result.write_report(tmp_path)


@pytest.mark.exhaustive
def test_workers_need_no_main_guard(tmp_path):
    pd.DataFrame({f"meter {n}": LOAD[:60] * n for n in range(1, 4)}).to_parquet(tmp_path / "load.parquet")
    script = "from tsclean.library import clean\nprint('once')\nprint(len(clean('load.parquet', workers=2).series))\n"
    (tmp_path / "script.py").write_text(script)
    ended = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["once", "3"]


@pytest.mark.exhaustive
def test_listed_holidays_reach_the_workers():
    load = TRUTH.mask(DAYS.isin(SHUTDOWNS), 0.6 * TRUTH)
    assert clean(load, WEATHER, holidays=SHUTDOWNS, workers=2).load[SHUTDOWNS].equals(load[SHUTDOWNS])
