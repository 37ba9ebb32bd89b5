import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timedelta
from math import inf, nan
from threading import Barrier

import pytest
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from tsclean.errors import TscleanError
from tsclean.store import decisions
from tsclean.store.decisions import DecisionLog, describe, holds
from tsclean.store.files import Files


def day(series="north", number=1, choice="value", value=5.0, raw_load=9.0):
    return {"series_id": series, "date": date(2024, 1, number), "choice": choice, "value": value, "raw_load": raw_load}


@pytest.fixture
def log(tmp_path):
    return DecisionLog(Files(tmp_path))


def test_reading_an_empty_log_writes_nothing(log, tmp_path):
    assert (log.version(), len(log.history()), len(log.latest(-1)), log.series_changed(-1, -1)) == (-1, 0, 0, set())
    assert not list(tmp_path.iterdir())


def test_the_latest_row_of_a_day_counts_and_the_earlier_ones_stay(log):
    log.record([day(), day(number=2)], reviewer="ada", reason="Billing has it.")
    first = log.version()
    log.record([day(choice="withdraw", value=None), day("O'Brien")], reviewer="bo", reason="Wrong meter.")

    assert log.latest()["choice"].to_pylist() == ["value", "withdraw", "value"]
    assert log.latest(first)["reviewer"].to_pylist() == ["ada", "ada"]
    assert log.history(series=["north"])["reviewer"].to_pylist() == ["ada", "bo", "ada"]
    assert log.series_changed(-1, first) == {"north"}
    assert log.series_changed(first, log.version()) == {"north", "O'Brien"}
    (row,) = log.latest(series=["O'Brien"]).to_pylist()
    assert describe(row) == f"bo entered a value on {row['decided_at'].date()}: Wrong meter."


def test_a_slow_clock_cannot_put_a_decision_behind_the_one_it_replaces(log, monkeypatch):
    class Slow(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(hours=1)

    log.record([day(value=1.0)], reviewer="ada", reason="First.")
    monkeypatch.setattr(decisions, "datetime", Slow)
    log.record([day(value=2.0)], reviewer="bo", reason="Second.")
    assert log.latest()["value"].to_pylist() == [2.0]


def test_a_decision_holds_until_it_is_withdrawn_or_its_reading_changes(log):
    seen = [9.0, 9.0, None, None, inf]
    days = [day(number=n + 1, raw_load=raw) for n, raw in enumerate(seen)] + [day(number=9, choice="withdraw")]
    log.record(days, reviewer="ada", reason="Checked.")
    assert holds(log.latest(), [9.0, 9.5, nan, 3.0, inf, 9.0]).tolist() == [True, False, True, False, True, False]


def test_delta_itself_refuses_to_delete_a_decision(log, tmp_path):
    log.record([day()], reviewer="ada", reason="Checked.")
    with pytest.raises(DeltaError, match=r"(?i)append-only"):
        DeltaTable(tmp_path / "decisions").delete()


def test_reviewers_at_once_lose_nothing_across_compactions(log, tmp_path, monkeypatch):
    monkeypatch.setattr(decisions, "_MAX_FILES", 4)

    def review(name):
        for number in range(1, 7):
            log.record([day(name, number)], reviewer=name, reason="At once.")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(review, "abcd"))
    review("e")

    assert log.history()["reviewer"].to_pylist() == sorted("abcde" * 6)
    assert len(DeltaTable(tmp_path / "decisions").file_uris()) <= 5
    sizes = [len(log.history(version)) for version in range(0, log.version(), 5)]
    assert sizes == sorted(sizes)


def test_the_first_decisions_at_once_all_count(tmp_path):
    # A faulty race to create the table shows in over half of the rounds.
    def review(log, name):
        together.wait()
        log.record([day(name)], reviewer=name, reason="At once.")

    together = Barrier(6)
    for round_ in range(6):
        log = DecisionLog(Files(tmp_path / str(round_)))
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(review, [log] * 6, "abcdef"))
        assert len(log.history()) == 6


@pytest.mark.exhaustive
def test_two_processes_at_once_lose_nothing(log, tmp_path):
    script = """
import datetime, sys
from tsclean.store.decisions import DecisionLog
from tsclean.store.files import Files
print(flush=True), input()
for number in range(1, 9):
    day = {"series_id": "north", "date": datetime.date(2024, 1, number), "choice": "accept"}
    DecisionLog(Files(sys.argv[1])).record([day], reviewer=sys.argv[2], reason="At once.")
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    both = [subprocess.Popen([sys.executable, "-c", script, tmp_path, name], **pipes) for name in "ab"]
    for process in both:
        process.stdout.readline()
    for process in both:
        process.stdin.write(b"\n")
    for process in both:
        process.communicate(timeout=120)
    assert [process.returncode for process in both] == [0, 0]
    assert (len(log.history()), len(log.latest())) == (16, 8)


def test_a_log_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "store").write_text("a file, where the folder should be")
    with pytest.raises(TscleanError, match="store/decisions"):
        DecisionLog(Files(tmp_path / "store")).record([day()], reviewer="ada", reason="Checked.")


def test_a_damaged_log_is_named(log, tmp_path):
    log.record([day()], reviewer="ada", reason="Checked.")
    (file,) = (tmp_path / "decisions").glob("*.parquet")
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(TscleanError, match="decisions"):
        log.history()
