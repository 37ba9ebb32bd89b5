"""What the night relies on."""

from datetime import date

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tsclean.errors import InputError, TscleanError
from tsclean.reading import MissingSourceError, collecting, scan, spill
from tsclean.reading.formats import raw_table
from tsclean.sources import LoadSource


def test_a_fault_holds_back_only_its_series(file):
    rows = ["good,2024-01-01,1", "good,2024-01-02,", "twice,2024-01-01,1", "twice,2024-01-01,2", "typo,9999-01-01,1"]
    with scan(LoadSource(path=file(["id,date,load", *rows, "word,2024-01-01,lots", ",2024-01-01,5"]))) as readings:
        daily = readings.daily()
    assert readings.series == ["good", "twice", "typo", "word"]
    assert daily.table["load"].to_pylist() == [1, None]
    assert sorted(daily.problems) == ["twice", "typo", "word"]
    assert "row 8: the reading has no series" in readings.warnings[0]


def test_a_conflict_after_the_last_day_does_not_count(file):
    with scan(LoadSource(path=file(["date,load", "2024-01-01,1", "2024-01-02,2", "2024-01-02,3"]))) as readings:
        daily = readings.daily(last=date(2024, 1, 1))
    assert (daily.table["load"].to_pylist(), daily.problems) == ([1], {})


def test_scattered_corrections_are_not_taken_for_monthly_data():
    corrections = pd.Series([1.0, 2.0, 3.0], pd.to_datetime(["2024-01-01", "2024-02-01", "2024-03-01"]))
    with scan(LoadSource(path="load"), corrections, scattered=True) as readings:
        assert readings.daily().table["load"].to_pylist() == [1, 2, 3]


def test_any_series_can_be_fetched_from_many_batches_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(raw_table, "BATCH_ROWS", 100)
    monkeypatch.setattr(collecting, "_ROWS_AT_ONCE", 150)
    monkeypatch.setattr(spill, "_BYTES_IN_MEMORY", 1)
    rng = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product([[f"m{n:02}" for n in range(40)], pd.date_range("2024-01-01", periods=50).date])
    rows = keys.to_frame(index=False, name=["series_id", "date"]).assign(load=rng.random(len(keys)))
    (tmp_path / "load").mkdir()
    for number, part in enumerate(np.array_split(rng.permutation(len(rows)), 7)):
        rows.iloc[part].to_parquet(tmp_path / "load" / f"{number}.parquet", index=False)
    with scan(LoadSource(path=tmp_path / "load")) as readings:
        for wanted in (["m39", "m00", "m17", "m18", "unknown"], readings.series, []):
            expected = pa.Table.from_pandas(rows[rows["series_id"].isin(wanted)], preserve_index=False)
            assert readings.daily(wanted).table.to_pydict() == expected.to_pydict()


def test_a_fingerprint_follows_its_file(file):
    def files():
        with scan(LoadSource(path=folder)) as readings:
            return readings.files

    folder = file(["date,load", "2024-01-01,1"], "load/year=2024/a.csv").parent.parent
    before = files()
    assert [each.path for each in before] == ["year=2024/a.csv"]
    assert files() == before
    file(["date,load", "2024-01-01,12"], "load/year=2024/a.csv")
    assert files() != before


def test_an_empty_folder_has_no_series_and_an_absent_one_is_an_error(tmp_path):
    with scan(LoadSource(path=tmp_path)) as readings:
        assert (readings.series, readings.daily().table.column_names) == ([], ["series_id", "date", "load"])
    with pytest.raises(MissingSourceError, match="absent does not exist"), scan(LoadSource(path=tmp_path / "absent")):
        pass


def test_a_url_is_read_through_fsspec(tmp_path):
    root = f"memory://{tmp_path.name}/load"
    fsspec.filesystem("memory").pipe(
        {f"{root}/meter=007/a.csv": b"date,load\n2024-01-01,1\n", f"{root}/_SUCCESS": b"x"}
    )
    for path, name in ((root, "007"), (f"{root}/meter=007/a.csv", "load")):
        with scan(LoadSource(path=path)) as readings:
            assert readings.daily().table.to_pylist() == [{"series_id": name, "date": date(2024, 1, 1), "load": 1}]


@pytest.mark.parametrize("url", ["memory://ann:hunter2@absent/x?token=hunter2", "nothing://ann:hunter2@absent/x"])
def test_credentials_stay_out_of_messages(url):
    with pytest.raises(InputError, match="absent/x") as refusal, scan(LoadSource(path=url)):
        pass
    assert "hunter2" not in str(refusal.value)


def s3_error(code, status):
    """What s3fs raises for an answer of S3."""
    from botocore.exceptions import ClientError
    from s3fs.errors import translate_boto_error

    response = {"Error": {"Code": code, "Message": "no"}, "ResponseMetadata": {"HTTPStatusCode": status}}
    return translate_boto_error(ClientError(response, "GetObject"))


@pytest.mark.parametrize("failing", ["find", "cat_file"])
@pytest.mark.parametrize(
    ("error", "is_transient"),
    [
        (lambda: s3_error("SlowDown", 503), True),
        (lambda: s3_error("InternalError", 500), True),
        (TimeoutError, True),
        (ConnectionResetError, True),
        (lambda: s3_error("AccessDenied", 403), False),
    ],
)
def test_a_failing_service_is_no_input_error_so_that_the_night_is_tried_again(
    tmp_path, monkeypatch, failing, error, is_transient
):
    def fail(*_, **__):
        raise error()

    memory, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}/a.csv"
    memory.pipe(url, b"date,load\n2024-01-01,1\n")
    monkeypatch.setattr(type(memory), failing, fail)
    with pytest.raises(TscleanError, match="Cannot read memory") as raised, scan(LoadSource(path=url)):
        pass
    assert isinstance(raised.value, InputError) != is_transient
