"""Parquet as its usual writers leave it."""

from datetime import date, datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tsclean.errors import InputError

DATES = [date(2024, 3, 30), date(2024, 3, 31), date(2024, 4, 1)]
COLUMNS = {"series_id": ["007"] * 3 + ["a/b c"] * 3, "date": DATES * 2, "load": [1.0, 2.0, None, 4.0, 5.0, 6.0]}
DAYS = {(name, str(day)): value for name, day, value in zip(*COLUMNS.values(), strict=True)}


def frame():
    return pd.DataFrame(COLUMNS).assign(date=lambda rows: pd.to_datetime(rows["date"]))


def write(path, columns, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **options)
    return path


def dated(change):
    return lambda path: frame().assign(date=lambda rows: change(rows["date"])).to_parquet(path)


def by_duckdb(options):
    def copy(path):
        with duckdb.connect() as connection:
            connection.register("readings", pa.table(COLUMNS))
            connection.execute(f"copy readings to '{path}' (format parquet{options})")

    return copy


WRITERS = {
    "pandas": dated(lambda dates: dates),
    "zoned": dated(lambda dates: dates.dt.tz_localize("Europe/Berlin")),
    "zoned west": dated(lambda dates: dates.dt.tz_localize("America/Denver")),
    "utc": dated(lambda dates: dates.dt.tz_localize("UTC")),
    "text": dated(lambda dates: dates.dt.strftime("%d/%m/%Y")),
    "integer": dated(lambda dates: dates.dt.strftime("%Y%m%d").astype(int)),
    "periods": dated(lambda dates: dates.dt.to_period("D")),
    "index": lambda path: frame().set_index(["series_id", "date"]).to_parquet(path),
    "unnamed index": lambda path: frame().set_index("date").rename_axis(None).to_parquet(path),
    "shuffled": lambda path: frame().iloc[[4, 0, 5, 2, 1, 3]].to_parquet(path),
    "wide": lambda path: frame().pivot(index="date", columns="series_id", values="load").to_parquet(path),
    "categories": lambda path: frame().astype({"series_id": "category", "load": "Int32"}).to_parquet(path),
    "hive by id": lambda path: frame().to_parquet(path, partition_cols=["series_id"]),
    "hive by time stamp": lambda path: frame().to_parquet(path, partition_cols=["date"]),
    "hive by parts": lambda path: (
        frame()
        .assign(year=2024, month=lambda rows: rows["date"].dt.month, day=lambda rows: rows["date"].dt.day)
        .drop(columns="date")
        .to_parquet(path, partition_cols=["year", "month", "day"])
    ),
    "polars": lambda path: (
        pl.DataFrame(COLUMNS).cast({"series_id": pl.Categorical, "load": pl.Float32}).write_parquet(path)
    ),
    "polars hive": lambda path: pl.DataFrame(COLUMNS).write_parquet(path, partition_by="date"),
    "duckdb": by_duckdb(""),
    "duckdb hive": by_duckdb(", partition_by (series_id, date)"),
    "spark": lambda path: write(path / "part-00000.snappy.parquet", pa.Table.from_pandas(frame()), flavor="spark"),
    "binary ids": lambda path: write(path, COLUMNS | {"series_id": [name.encode() for name in COLUMNS["series_id"]]}),
    "nested extras": lambda path: write(path, COLUMNS | {"tags": [[1]] * 6, "about": [{"a": 1}] * 6}),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_writers(read, tmp_path, writer):
    WRITERS[writer](tmp_path / "load")
    assert read(tmp_path / "load").load == DAYS


def test_decimals_give_the_nearest_float(read, tmp_path):
    texts = ["1234.567", "0.100", "98765.433"]
    assert read(write(tmp_path / "a", {"date": DATES, "load": list(map(Decimal, texts))})).values == list(
        map(float, texts)
    )


@pytest.mark.parametrize("ids", [[7, 7, 7], [7.0, 7.0, 7.0]])
def test_numeric_ids_become_their_digits(read, tmp_path, ids):
    assert read(write(tmp_path / "a", {"meter": ids, "date": DATES, "load": [5, 6, 4]})).series == ["7"]


def test_sparks_local_midnights_need_their_zone(read, tmp_path):
    stamps = [datetime(2024, 1, 1, 23), datetime(2024, 1, 2, 23)]
    path = write(tmp_path / "a", {"date": stamps, "load": [1, 2]}, flavor="spark", store_schema=False)
    with pytest.raises(InputError, match="--timezone"):
        read(path)
    assert read(path, timezone="Europe/Paris").dates == ["2024-01-02", "2024-01-03"]


def test_a_zoned_column_brings_its_local_days(read, tmp_path):
    hours = pd.date_range("2024-10-26", "2024-10-29", freq="h", tz="Europe/Berlin", inclusive="left")
    pd.DataFrame({"load": 1.0}, hours).to_parquet(tmp_path / "a")
    assert read(tmp_path / "a").values == [24, 25, 24]


def test_markers_empty_files_and_drifting_schemas(read, file, tmp_path):
    folder = tmp_path / "load"
    write(folder / "a.parquet", {"series_id": ["x"], "date": DATES[:1], "load": pa.array([1], pa.int16())})
    write(folder / "b.parquet", {"LOAD": [2.5], "Date": ["2024-03-31"], "Series_ID": ["x"], "batch": [7]})
    write(folder / "c.parquet", {"series_id": ["x"], "date": [datetime(2024, 4, 1)], "load": [None]})
    write(folder / "no rows.parquet", {"other": pa.array([], pa.int8())})
    write(folder / "_temporary" / "0" / "a.parquet", {"series_id": ["x"], "date": DATES[:1], "load": [99]})
    for name, content in {"_SUCCESS": "", "d.parquet": "", ".a.parquet.crc": "crc", "README.md": "Our load"}.items():
        file(content, f"load/{name}")
    assert read(folder).values == [1, 2.5, None]


@pytest.mark.parametrize(
    "columns",
    [
        {"series_id": ["x"], "date": DATES[1:2], "flow_north": [2.5]},
        {"series_id": ["x"], "date": DATES[1:2], "load_mwh": [2.5]},
        {"date": DATES[1:2], "load_kwh": [2.5]},
    ],
)
def test_drift_in_meaning_is_refused(read, tmp_path, columns):
    write(tmp_path / "load" / "a.parquet", {"series_id": ["x"], "date": DATES[:1], "load_kwh": [1.5]})
    write(tmp_path / "load" / "b.parquet", columns)
    with pytest.raises(InputError, match=r"b\.parquet would give .* but .*a\.parquet"):
        read(tmp_path / "load")


def test_a_truncated_file_is_named(read, tmp_path):
    write(tmp_path / "load" / "a.parquet", COLUMNS)
    cut = write(tmp_path / "load" / "b.parquet", COLUMNS)
    cut.write_bytes(cut.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"b\.parquet is cut short"):
        read(tmp_path / "load")


def test_a_delta_table_is_not_read_as_plain_files(read, file, tmp_path):
    write(tmp_path / "load" / "a.parquet", COLUMNS)
    file("{}", "load/_delta_log/0.json")
    with pytest.raises(InputError, match="superseded rows"):
        read(tmp_path / "load")


@pytest.mark.parametrize("day", [date(202, 1, 1), date(9999, 12, 31)])
@pytest.mark.parametrize("flavor", [None, "spark"])
def test_an_absurd_date_is_set_aside(read, tmp_path, day, flavor):
    stamps = [datetime(each.year, each.month, each.day) for each in (*DATES, day)]
    found = read(write(tmp_path / "a", {"date": stamps, "load": [1, 2, 3, 4]}, flavor=flavor))
    assert found.values == [1, 2, 3]
    assert f"set aside the readings of 1 day, such as {day}" in found.warnings


@pytest.mark.parametrize("ids", [[[1]] * 3, pa.array([b"\xff\xfe"] * 3, pa.binary(2))])
def test_ids_that_are_no_text_are_refused(read, tmp_path, ids):
    with pytest.raises(InputError, match="cannot be read as text"):
        read(write(tmp_path / "a", {"series_id": ids, "date": DATES, "load": [1, 2, 3]}))
