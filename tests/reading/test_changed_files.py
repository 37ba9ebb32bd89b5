"""Nights that read only some files, against nights that read them all."""

import json
import os
from contextlib import ExitStack
from datetime import date, timedelta
from itertools import count

import numpy as np
import pandas as pd
import pytest

from tsclean.reading.inputs import SourceReader
from tsclean.sources import LoadSource, TemperatureSource

FIRST = date(2024, 1, 1)
HISTORY = 60


class Nights:
    """Keeps the days that each night gives, as a store would, and compares them with a full read."""

    def __init__(self, folder, **options):
        self.folder, self.options, self.remembered, self.kept = folder, options, None, {}
        self._clock, self._rng = count(1), np.random.default_rng(0)

    def write(self, name, days, series="ab", freq="D", form="%Y-%m-%d %H:%M", header="kWh", scale=1, zone=None):
        stamps = [at for day in days for at in pd.date_range(day_of(day), day_of(day + 1), freq=freq, tz=zone)[:-1]]
        rows = [
            f"{each},{at:{form}},{scale * self._rng.integers(100, 200)},{at.day % 9}"
            for each in series
            for at in stamps
        ]
        (path := self.folder / f"{name}.csv").write_text("\n".join([f"meter,time,{header},temperature", *rows]))
        os.utime(path, (tick := next(self._clock), tick))

    def read(self, night, remembered, **keywords):
        spans = {name: (FIRST, day) for section, name, day in self.kept if section == "load"}
        with ExitStack() as stack:
            source = LoadSource(path=self.folder, **self.options)
            reader = SourceReader(stack, source, strict=False, stored_spans=spans, remembered=remembered, **keywords)
            reader.assign_stations(dict.fromkeys(spans))
            days = reader.read(last=day_of(night))
            rows = {
                (section, row.pop("series_id"), row.pop("date")): {k: v for k, v in row.items() if v is not None}
                for section in ("load", "temperature")
                for row in days[section].table.to_pylist()
            }
            return reader, rows, json.loads(json.dumps(reader.remembered()))

    def night(self, night, **keywords):
        """Returns the names of the load's files that were read, or None for all."""
        self.reader, rows, self.remembered = self.read(night, self.remembered, **keywords)
        for section, scan in self.reader.scans.items():
            ranges = scan.days_read or [(date.min, date.max)]
            self.kept = {
                key: row for key, row in self.kept.items()
                if key[0] != section or not any(first <= key[2] <= last for first, last in ranges)
            }  # fmt: skip
        self.kept |= rows
        assert self.kept == self.read(night, None, **keywords)[1]
        scan = self.reader.scans["load"]
        return [path.removesuffix(".csv") for path in scan.paths_read] if scan.is_partial else None


def day_of(number):
    return FIRST + timedelta(number)


def begun(folder, options=None, **style):
    nights = Nights(folder, **options or {})
    nights.write("history", range(HISTORY), **style)
    assert nights.night(HISTORY - 1) is None
    return nights


@pytest.mark.parametrize("style", [{}, {"freq": "h"}, {"form": "%d/%m/%Y"}])
def test_a_night_reads_the_new_file_and_those_that_share_its_days(tmp_path, style):
    nights = begun(tmp_path, **style)
    for day in (60, 61):
        nights.write(day, [day], **style)
        assert nights.night(day) == [str(day)]
    assert nights.reader.scans["temperature"].is_partial
    nights.write("late", [60], series="c", **style)
    assert nights.night(62) == ["60", "late"]
    nights.write(61, [62], **style)
    assert nights.night(62) == ["61"]
    (tmp_path / "late.csv").unlink()
    assert nights.night(63) == ["60", "61"]
    assert [notice.kind for notice in nights.reader.notices] == ["vanished_files"]


def test_utc_days_in_files_give_whole_local_days(tmp_path):
    style = {"freq": "h", "zone": "UTC", "form": "%Y-%m-%d %H:%M%z"}
    nights = begun(tmp_path, {"timezone": "America/Chicago"}, **style)
    read = []
    for day in range(60, 64):
        nights.write(day, [day], **style)
        read.append(nights.night(day - 1))
    assert read[-1] == ["60", "61", "62", "63"]


def test_rows_after_the_night_are_read_again(tmp_path):
    nights = begun(tmp_path)
    nights.write("ahead", [60, 61])
    assert [nights.night(60), nights.night(61)] == [["ahead"], ["ahead"]]


@pytest.mark.parametrize("style", [{"freq": "30min"}, {"header": "Usage"}, {"form": "%d.%m.%Y %H:%M"}])
def test_a_file_unlike_the_others_forces_a_full_read(tmp_path, style):
    nights = begun(tmp_path, {"readings": "energy"}, freq="h")
    nights.write(60, [60], **{"freq": "h"} | style)
    assert nights.night(60) is None


def test_a_series_that_turns_to_long_reads_forces_a_full_read(tmp_path):
    nights, read = begun(tmp_path), []
    for day in (66, 73):
        nights.write(f"a{day}", range(day - 6, day + 1), series="a")
        nights.write(f"b{day}", [day], series="b", scale=7)
        read.append(nights.night(day))
    assert read == [["a66", "b66"], None]
    assert nights.kept["load", "b", day_of(66)]["span"] == 7


def test_an_alias_joins_two_names_and_forces_a_full_read(tmp_path):
    nights = begun(tmp_path)
    nights.write(60, [60], series="ac")
    assert nights.night(60, aliases={"b": "c"}) is None
    assert {(section, name) for section, name, _ in nights.kept} == {
        (section, name) for section in ("load", "temperature") for name in "ac"
    }


def test_temperature_is_read_again_for_a_late_meter(tmp_path):
    for name in ("load", "weather"):
        (tmp_path / name).mkdir()
    load, weather = Nights(tmp_path / "load"), Nights(tmp_path / "weather")

    def temperature_days(remembered, **keywords):
        with ExitStack() as stack:
            sources = LoadSource(path=load.folder), TemperatureSource(path=weather.folder)
            reader = SourceReader(stack, *sources, strict=False, remembered=remembered, **keywords)
            return sorted(set(reader.read()["temperature"].table["date"].to_pylist())), reader.remembered()

    for each in (load, weather):
        each.write("history", range(HISTORY))
    for day in (60, 61, 62):
        weather.write(day, [day])
    _, remembered = temperature_days(None)
    load.write(61, [61])
    assert temperature_days(remembered)[0] == [day_of(61), day_of(62)]
    assert temperature_days(remembered, reread_since=day_of(60))[0] == [day_of(60), day_of(61), day_of(62)]
