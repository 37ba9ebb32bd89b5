"""Mishaps played through real nights. Each raises one alert, which lasts until it is mended."""

import re
import shlex
import shutil
import tomllib
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, D, Job, day
from tsclean.alerts import AlertKind
from tsclean.pipeline.night import publish_decisions, run_night
from tsclean.review.status import present_alerts
from tsclean.store.errors import GateRefusedError

N = FIRST_NIGHT
FLEET = (A, B, C, D)


def kinds(job):
    return [alert.kind for alert in present_alerts(job.store)]


def days(values, first, last=None, series=FLEET):
    names, dates = (values.index.get_level_values(level) for level in (0, 1))
    return names.isin(series) & (dates >= day(first)) & (dates <= (day(last) if last else date.max))


def apply_setting(job, alert):
    """Paste the remedy's setting into the config."""
    setting = re.search(r"`((accepted_days|changes) = .*?)`", alert.remedy)
    assert tomllib.loads(setting[1])
    section = "[gate]" if setting[2] == "accepted_days" else "[cleaning]"
    if section not in job.config.read_text():
        job.configure("[night]", f"{section}\n[night]")
    job.configure(section, f"{section}\n{setting[1]}")


def test_faults_in_the_history_and_a_lone_spike_raise_no_alert(job):
    job.load[A, day(N + 1)] = 9_999_999.0
    job.load[B, day(N + 2)] = np.nan
    assert kinds(job) == []
    record = job.run(N + 3)
    assert (record.alerts, record.counts["replaced"] > 0) == ([], True)
    assert [check["passed"] for check in record.checks if check["suite"] == "night"] == [True] * 5


def test_a_history_that_is_sent_again_in_another_unit_is_an_alert_for_one_night(job):
    before = job.store.snapshot().run_id
    job.load[days(job.load, 0, series=[A, B])] *= 1000
    job.load[days(job.load, 0, series=[C])] *= 1.02
    (alert,) = job.run(N + 1).alerts
    assert (alert.kind, alert.series, alert.first_date) == ("rescaled_history", (A, B), day(0))
    assert f"--to {before}" in alert.remedy
    assert job.run(N + 1).status == "unchanged"
    assert job.run(N + 2).alerts == []


def test_a_doubled_day_among_several_is_one_alert_until_the_source_corrects_it(job, cli):
    job.load[days(job.load, N + 2, N + 2)] *= 2
    ended = cli("run", job.write(), "--date", day(N + 4), "--strict")
    (alert,) = present_alerts(job.store)
    assert (ended.code, alert.series, alert.first_date, alert.last_date) == (3, FLEET, day(N + 2), day(N + 2))
    assert alert.message in ended.out
    assert b"accepted_days" in job.store.report(job.store.snapshot().run_id)

    repeated = job.run(N + 4)
    assert (repeated.status, repeated.alerts) == ("unchanged", [alert])
    job.decide(A, 50, "value", job.truth[A, day(50)] + 1)
    assert publish_decisions(job.location).alerts == [alert]

    job.load = job.truth.copy()
    assert cli("run", job.write(), "--date", day(N + 4), "--strict").code == 0
    assert kinds(job) == []


@pytest.mark.exhaustive
def test_a_repaired_night_can_be_refused_and_then_accepted(job):
    job.configure("[night]", "[gate]\nrefuse_repaired_nights = true\n[night]")
    job.load[days(job.load, N + 1, N + 1)] *= 2
    feed = job.feed()
    with pytest.raises(GateRefusedError, match="refuse_repaired_nights"):
        job.run(N + 2)
    job.run(N)
    (alert,) = present_alerts(job.store)
    assert (alert.kind, alert.first_date, job.feed()) == ("refused", day(N + 1), feed)
    apply_setting(job, alert)
    assert (job.run(N + 2).status, kinds(job)) == ("published", [])


@pytest.mark.exhaustive
def test_a_delivery_that_is_absent_or_short_is_missing_and_later_stale(job):
    job.load = job.load[~days(job.load, N + 1)]
    (alert,) = job.run(N + 1).alerts
    assert (alert.kind, alert.series, alert.first_date) == ("missing_day", FLEET, day(N + 1))
    job.load = job.truth[~days(job.truth, N + 1, series=[B, C, D])]
    (alert,) = job.run(N + 1).alerts
    assert (alert.kind, alert.series) == ("missing_day", (B, C, D))
    (alert,) = job.run(N + 5).alerts
    assert (alert.kind, alert.series, alert.first_date) == ("stale_series", (B, C, D), day(N + 1))
    assert job.run(N + 5, series=[A]).alerts == [alert]
    job.load = job.truth.copy()
    assert job.run(N + 6).alerts == []


@pytest.mark.parametrize(
    ("variable", "factor", "offset", "kind"),
    [("load", 1000, 0, "changed_unit"), ("temperature", 1.8, 32, "temperature_unit")],
)
def test_a_new_unit_is_one_alert_whose_setting_ends_it(job, variable, factor, offset, kind):
    values = getattr(job, variable)
    changed = days(values, N + 1)
    values[changed] = values[changed] * factor + offset
    (alert,) = job.run(N + 20).alerts
    assert (alert.kind, alert.series, alert.first_date) == (kind, FLEET, day(N + 1))
    apply_setting(job, alert)
    assert job.run(N + 21).alerts == []
    assert job.row(A, N + 21)["load"] == pytest.approx(job.truth[A, day(N + 21)])


@pytest.mark.exhaustive
def test_each_of_several_causes_has_its_own_alert_and_a_rollback_ends_them(job, cli):
    job.load[days(job.load, N + 1, series=[A])] = 0.0
    job.load[B, date(1970, 1, 1)] = 5.0
    job.temperature[days(job.temperature, N + 3, N + 3)] = -999.0
    limit = f'type = "expect_column_values_to_be_between"\ncolumn = "load"\nmax_value = 0\nseries = ["{D}"]'
    job.configure("[night]", f"[[gate.expectations]]\n{limit}\n[night]")
    record = job.run(N + 6)
    assert [(alert.kind, alert.series) for alert in record.alerts] == [
        ("temperature_replaced", (A, B, C)),
        ("held_back", (D,)),
        ("dead_series", (A,)),
        ("stray_dates", (B,)),
    ]
    job.decide(B, 50, "value", job.truth[B, day(50)] + 1)
    assert publish_decisions(job.location).alerts == record.alerts
    assert cli("rename", job.location, A, "renamed", "--reason", "A new code.", "--yes").code == 0
    assert present_alerts(job.store)[2].series == ("renamed",)
    assert cli("rollback", job.location, "--to", 1, "--reason", "A bad file.", "--yes").code == 0
    assert kinds(job) == []


@pytest.mark.exhaustive
def test_a_night_in_the_future_is_one_alert_and_blocks_no_later_night(job):
    job.load = job.load[~days(job.load, N + 1)]
    job.temperature = job.temperature[~days(job.temperature, N + 1)]
    run_night(job.write(), date=datetime.now(UTC).date() + timedelta(days=400))
    assert kinds(job) == ["future_night"]
    job.run(N)
    assert kinds(job) == []


def test_a_lost_phase_is_an_open_episode_until_its_command_accepts_it(job, cli):
    job.load[days(job.load, N + 1, series=[A])] *= 2 / 3
    job.load[days(job.load, N + 1, series=[B])] *= 1.2
    job.load[C, day(N + 20)] = 0.0
    (alert,) = job.run(N + 20).alerts
    assert (alert.kind, alert.series, alert.first_date) == ("open_episode", (A,), day(N + 1))
    remedy = alert.about_store(str(job.location)).remedy
    assert cli(*shlex.split(re.findall("`tsclean (.*?)`", remedy)[-1])).code == 0
    assert (kinds(job), job.run(N + 22).alerts) == ([], [])


def test_a_row_dated_next_week_is_reported_and_not_published(tmp_path):
    job, today = Job(tmp_path, series=1, days=30), datetime.now(UTC).date()
    job.load[A, day(38)] = 5.0
    job.load, job.temperature = (
        values.rename(lambda each: each + (today - day(29)), level="date") for values in (job.load, job.temperature)
    )
    (alert,) = run_night(job.write(), date=today).alerts
    assert (alert.kind, alert.first_date) == ("future_dates", today + timedelta(days=9))
    assert job.cleaned().index[-1] == (A, today)


def test_the_record_of_a_held_back_series_quotes_no_reading_and_an_idle_run_keeps_its_alert(job):
    job.load = pd.concat([job.load, pd.Series({(A, day(N + 1)): 7654321.5}).rename_axis(job.load.index.names)])
    record = job.run(N + 1)
    assert [(alert.kind, alert.series) for alert in record.alerts] == [("held_back", (A,))]
    assert f"conflicting duplicates for {day(N + 1)}" in record.held_back[A]
    assert "7654321" not in record.model_dump_json()
    assert "7654321" in job.series().loc[A, "held_back"]
    idle = publish_decisions(job.location)
    assert (idle.status, idle.alerts) == ("unchanged", record.alerts)


def test_a_night_is_overdue_by_the_clock_and_not_by_its_date(first_night):
    later = datetime.now(UTC) + timedelta(hours=31)
    assert kinds(first_night) == []
    assert [alert.kind for alert in present_alerts(first_night.store, now=later)] == ["night_not_run"]


def test_the_command_of_an_implausible_decision_takes_it_back(job, cli):
    assert cli("decide", job.location, A, day(50), "--value", 123456789, "--reason", "A script.", "--yes").code == 0
    (alert,) = present_alerts(job.store)
    assert alert.kind == "implausible_decision"
    assert "123" not in alert.message
    assert cli(*shlex.split(re.findall("`tsclean (.*?)`", alert.remedy)[-1])).code == 0
    assert kinds(job) == []


@pytest.mark.exhaustive
def test_a_lost_decision_is_one_alert_until_its_backup_is_restored(job, tmp_path):
    job.decide(A, 50, "value", job.truth[A, day(50)] + 1)
    publish_decisions(job.location)
    shutil.move(job.location / "decisions", tmp_path / "backup")
    assert kinds(job) == ["damaged_decisions"]
    assert [(alert.kind, alert.series) for alert in job.run(N + 1).alerts] == [("damaged_decisions", (A,))]
    shutil.rmtree(job.location / "decisions", ignore_errors=True)
    shutil.move(tmp_path / "backup", job.location / "decisions")
    assert (job.run(N + 1).alerts, kinds(job)) == ([], [])


@pytest.mark.exhaustive
def test_a_restored_backup_catches_up_to_the_same_feed(job, tmp_path, cli):
    shutil.copytree(job.location, tmp_path / "backup")
    job.run(N + 2)
    feed = job.cleaned()
    shutil.rmtree(job.location)
    shutil.copytree(tmp_path / "backup", job.location)
    assert cli("verify", job.location).code == 0
    job.run(N + 2)
    assert job.cleaned().equals(feed)


def test_the_runbook_has_every_kind_of_alert():
    page = (Path(__file__).parents[3] / "docs/operations.md").read_text()
    assert [kind for kind in AlertKind if f"| `{kind}` |" not in page] == []
