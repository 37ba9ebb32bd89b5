import numpy as np
import pandas as pd
import pytest

from tsclean.demo import fleet as fleets
from tsclean.demo.fleet import generate_fleet, write_fleet
from tsclean.evaluation.faults import FAULTS


@pytest.fixture(scope="module")
def fleet():
    return generate_fleet()


def test_a_series_is_the_same_in_a_fleet_of_any_size(fleet):
    part = generate_fleet(3, first=5)
    assert part.ids == fleet.ids[5:8]
    np.testing.assert_array_equal(part.load, fleet.load[5:8])


def test_the_seed_changes_the_load(fleet):
    assert not np.any(generate_fleet(1, seed=1).truth[0] == fleet.truth[0])


def test_the_fault_table_lists_exactly_the_days_that_differ_from_the_truth(fleet):
    differing = fleet.load_table()[(fleet.load != fleet.truth).ravel()]
    assert differing[["series_id", "date"]].values.tolist() == fleet.faults[["series_id", "date"]].values.tolist()
    assert set(fleet.faults["kind"]) == set(FAULTS)


def test_leaving_out_the_faults_keeps_the_truth(fleet):
    sound = generate_fleet(faults=False)
    np.testing.assert_array_equal(sound.load, fleet.truth)
    assert sound.faults.empty


def test_load_follows_weather_weekdays_and_holidays(fleet):
    load, temperature = pd.Series(fleet.truth[0], fleet.dates), fleet.temperature[0]
    mild = load[(temperature > 14) & (temperature < 18)].mean()
    assert load[temperature < 2].mean() > 1.05 * mild < load[temperature > 24].mean()
    assert load[fleet.dates.day_of_week == 6].mean() < 0.97 * load[fleet.dates.day_of_week == 2].mean()
    thanksgiving = fleet.dates.get_indexer(["2021-11-25", "2022-11-24", "2023-11-23", "2024-11-28"])
    assert np.mean(fleet.truth[:, thanksgiving] / fleet.truth[:, thanksgiving - 1]) < 0.95


def test_neighbours_share_their_weather(fleet):
    correlation = np.corrcoef(np.diff(fleet.temperature))
    assert fleet.regions[0] == fleet.regions[1] != fleet.regions[4]
    assert correlation[0, 1] > 0.9
    assert abs(correlation[0, 4]) < 0.15


def test_real_events_are_in_the_truth(fleet):
    events = fleet.events.set_index(["kind", "series_id"])
    ((shifted, shift),) = events.loc["level_shift"].iterrows()
    load = pd.Series(fleet.truth[fleet.ids.index(shifted)], fleet.dates)
    assert load[shift.first_date :][:365].mean() > 1.15 * load[: shift.first_date][-365:].mean()
    wave = events.loc["heat_wave", fleet.ids[0]]
    assert wave.first_date <= pd.Series(fleet.temperature[0], fleet.dates).idxmax() <= wave.last_date


@pytest.mark.parametrize("days", [1, 2, 39, 40, 119, 240])
def test_any_length_can_be_generated(days):
    short = generate_fleet(7, days)
    assert short.load.shape == (7, days)
    assert (short.truth > 0).all()


def test_a_fleet_written_in_parts_reads_back_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(fleets, "SERIES_PER_FILE", 2)
    assert write_fleet(tmp_path, 5, 200).is_file()
    assert len(list((tmp_path / "load").iterdir())) == 3
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "load")["load"], generate_fleet(5, 200).load.ravel())
