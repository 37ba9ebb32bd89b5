"""A person's decision outranks the model, until the reading under it changes."""

import shutil

import numpy as np
import pytest

from tests.pipeline.job import FIRST_NIGHT, A, B, C, day
from tsclean.pipeline.night import publish_decisions

N = FIRST_NIGHT


def test_decisions_are_published_from_the_store_alone_and_survive_a_full_run(job):
    job.decide(A, 100, "keep_raw")
    job.decide(B, 200, "keep_raw")
    job.decide(C, 50, "value", 123.25)
    shutil.rmtree(job.folder / "load")
    record = publish_decisions(job.location)
    assert (record.trigger, record.counts["new_days"], record.warnings) == ("decisions", 0, [])
    assert publish_decisions(job.location).status == "unchanged"
    assert job.run(N).status == "unchanged"
    job.run(N + 1, full=True)
    assert job.row(A, 100)[["load", "quality"]].tolist() == [job.load[A, day(100)], "actual"]
    assert job.row(B, 200)["quality"] == "missing"
    assert job.row(C, 50)[["load", "quality"]].tolist() == [123.25, "edited"]
    assert job.log(A, 100)["action"].tolist() == ["replaced", "restored"]
    assert job.log(C, 50)["reason"].item().startswith("auditor entered a value")
    job.assert_accounted_for()


def test_an_accepted_estimate_is_pinned_and_logs_nothing(job):
    accepted = job.row(A, 100)[["load", "quality", "lower", "upper"]].tolist()
    job.decide(A, 100, "accept")
    record = job.run(N)
    assert (record.status, record.decisions_version) == ("published", job.store.decisions.version())
    job.run(N + 30, full=True)
    assert job.row(A, 100)[["load", "quality", "lower", "upper"]].tolist() == accepted
    assert len(job.log(A, 100)) == 1


def test_a_withdrawn_decision_gives_a_settled_day_back_to_the_model(job):
    job.decide(A, 100, "event")
    job.decide(C, 50, "value", 1.0)
    job.run(N)
    job.decide(A, 100, "withdraw")
    job.decide(C, 50, "withdraw")
    publish_decisions(job.location)
    assert job.row(A, 100)["load"] == pytest.approx(job.truth[A, day(100)], rel=0.15)
    assert job.log(A, 100)["action"].tolist() == ["replaced", "restored", "replaced"]
    assert job.row(C, 50)["load"] == job.truth[C, day(50)]
    assert "withdrawn" in job.log(C, 50)["reason"].iloc[-1]
    job.assert_accounted_for()


def test_a_changed_reading_reopens_its_decision(job):
    job.decide(A, 100, "value", 55.0)
    job.decide(C, 50, "keep_raw")
    job.run(N)
    job.load[A, day(100)] = job.truth[A, day(100)]
    job.load[C, day(50)] = np.nan
    job.run(N)
    assert job.row(A, 100)[["load", "quality"]].tolist() == [job.truth[A, day(100)], "actual"]
    assert "reopens the decision" in job.log(A, 100)["reason"].iloc[-1]
    assert job.row(C, 50)["quality"] == "estimated"
    job.assert_accounted_for()


def test_a_day_marked_as_a_fault_is_estimated_once_in_the_persons_name(job):
    job.decide(C, 50, "estimate")
    publish_decisions(job.location)
    estimated = job.row(C, 50)
    assert estimated["quality"] == "estimated"
    assert estimated["lower"] < estimated["load"] < estimated["upper"]
    job.run(N + 20)
    assert job.row(C, 50)["load"] == estimated["load"] != estimated["raw_load"]
    assert job.log(C, 50)["reason"].item().startswith("auditor had the day estimated")
    job.assert_accounted_for()


def test_a_decided_temperature_holds_until_it_is_withdrawn(job):
    raw, load = job.temperature[C, day(50)], job.row(C, 50)["load"]
    decision = {"series_id": C, "date": day(50), "variable": "temperature", "raw_load": raw}
    for choice, value in (({"choice": "value", "value": raw + 2}, raw + 2), ({"choice": "withdraw"}, raw)):
        job.store.decisions.record([decision | choice], reviewer="auditor", reason="From the next station.")
        publish_decisions(job.location)
        assert job.row(C, 50)[["temperature", "load"]].tolist() == [value, load]
    assert job.log(C, 50, "temperature")["action"].tolist() == ["replaced", "restored"]
    assert job.log(C, 50).empty
