import json

import numpy as np
import pandas as pd
import pytest

from tests.cleaning.series import START, region, sound
from tsclean.evaluation.baselines import forecast_errors, like_day
from tsclean.evaluation.faults import FAULTS, LASTING_FAULTS, plant, plant_all


@pytest.fixture
def files(tmp_path):
    loads, temperature = region(3)
    dates = pd.date_range(START, periods=len(temperature))
    pd.DataFrame({"date": dates, "a": loads[0], "b": loads[1], "c": loads[2]}).melt(
        "date", var_name="series_id", value_name="load"
    ).to_parquet(tmp_path / "load.parquet")
    pd.DataFrame({"date": dates, "temperature": temperature}).to_parquet(tmp_path / "temperature.parquet")
    return tmp_path / "load.parquet", "--temperature", tmp_path / "temperature.parquet", "--holidays", "US"


def test_scores_rank_the_cleaners(cli, files):
    ended = cli("evaluate", *files, "--json", "--faults-per-year", 8)
    scores = json.loads(ended.out)["scores"]
    for figure in ("error", "repair_error", "forecast_error"):
        assert scores["tsclean"][figure] < scores["like_day"][figure] < scores["uncleaned"][figure]
    assert scores["uncleaned"]["caught"] == scores["uncleaned"]["false_changes_per_year"] == 0
    assert scores["tsclean"]["caught"] > 0.9


def test_same_seed_same_table(cli, files):
    first, again, other = (cli("evaluate", *files, "--rounds", 1, "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
    assert "Gaps within the 95% interval" in first


def test_too_little_data_is_refused(cli, tmp_path):
    (tmp_path / "load.csv").write_text("date,load\n2024-01-01,5\n2024-01-02,6\n")
    ended = cli("evaluate", tmp_path / "load.csv")
    assert (ended.code, "no room to plant" in ended.err) == (2, True)


def test_planting_marks_exactly_the_days_it_changes():
    truth, _ = sound()
    truth[100:200] = np.nan
    load, kinds = plant(truth, np.random.default_rng(0), per_year=30)
    assert ((kinds != "") == ((load != truth) & np.isfinite(truth))).all()
    assert set(kinds) == {"", *FAULTS}


def test_lasting_faults_are_marked_on_the_days_that_they_change_and_a_transfer_keeps_the_sum():
    truth = np.array(region(5, 1500)[0])
    truth[0, 100:200] = np.nan
    load, kinds = plant_all(truth, np.random.default_rng(0), 1, 1.5)
    assert ((kinds != "") == ((load != truth) & np.isfinite(truth))).all()
    assert set(kinds.ravel()) >= set(LASTING_FAULTS)
    assert np.sum(load - truth, axis=0, where=kinds == "transfer") == pytest.approx(0, abs=1e-9)


def test_like_day_averages_the_same_weekdays():
    load = 100.0 + np.arange(35) % 7 + np.arange(35) // 7
    faulty = np.where(np.arange(35) == 17, 500, load)
    assert like_day(faulty).tolist() == load.tolist()


def test_forecast_of_a_load_that_follows_its_own_form_is_exact():
    _, temperature = sound()
    load = 100 + 3 * np.maximum(15.5 - temperature, 0)
    assert forecast_errors(load, load, temperature).max() < 1e-9
