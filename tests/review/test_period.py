"""The auditor's report, against sums of the feed."""

from datetime import date

import pandas as pd
import pytest

from tsclean.review.cache import SnapshotCache
from tsclean.review.report.period import PeriodReport

FIRST, LAST = date(2023, 2, 12), date(2023, 7, 31)


@pytest.fixture(scope="module")
def report(second_night):
    return PeriodReport.of(SnapshotCache(second_night.store).view(), FIRST, LAST)


def test_the_shares_are_those_of_the_feed(second_night, report):
    feed = pd.read_parquet(second_night.location / "feed/cleaned.parquet").query("@FIRST <= date <= @LAST")
    audit = pd.read_parquet(second_night.location / "feed/audit.parquet").query("variable == 'load'")
    kinds = audit.drop_duplicates(["series_id", "date"], keep="last")[["series_id", "date", "kind"]]
    changed = feed.query("quality in ('estimated', 'edited')").merge(kinds)
    whole = feed.groupby("series_id").load.sum()
    expected = changed.groupby(["series_id", "kind"]).load.sum().div(whole)

    assert len(expected) > 6
    assert report.by_series_and_kind.to_pandas().set_index(["series_id", "kind"]).share.to_dict() == pytest.approx(
        expected.to_dict()
    )
    assert report.by_series.to_pandas().set_index("series_id").energy.to_dict() == pytest.approx(whole.to_dict())
    by_kind = changed.groupby("kind").load.sum() / whole.sum()
    assert report.by_kind.to_pandas().set_index("kind").share.to_dict() == pytest.approx(by_kind.to_dict())
    assert report.by_unit["share_changed"].to_pylist() == pytest.approx([by_kind.sum()])


def test_the_command_writes_a_workbook_and_a_page_in_which_names_stay_text(cli, second_night, tmp_path):
    for name in ("q.xlsx", "q.html"):
        assert (
            cli("report", second_night.location, "--from", FIRST, "--until", LAST, "--out", tmp_path / name).code == 0
        )
    sheets = pd.read_excel(tmp_path / "q.xlsx", sheet_name=None)
    assert "=1+1" in set(sheets["By series"].series_id)
    assert sheets["Decisions"][["reviewer", "choice", "reason"]].to_numpy().tolist() == [
        ["ada", "value", "Billing has it."]
    ]
    assert sheets["Still open"].query("series_id == 'north' and kind == 'zero_run'").date.min().date() == FIRST
    page = (tmp_path / "q.html").read_text()
    assert ("&lt;script&gt;" in page, "<script" in page, "<a " in page) == (True, False, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("--out r.pdf", ".html or .xlsx"), ("--out r.html --from 2024-02-01 --until 2024-01-01", "comes before")],
)
def test_a_bad_period_or_file_is_refused(cli, first_night, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ended = cli("report", first_night.location, *arguments.split())
    assert (ended.code, message in ended.err, list(tmp_path.iterdir())) == (2, True, [])
