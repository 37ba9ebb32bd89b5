import json
from datetime import date

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.pipeline.job import A, Job, day


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return Job(tmp_path_factory.mktemp("status") / 'a "quoted" name', series=1, days=40)


def test_status_as_text_json_and_metrics_before_and_after_an_alert(job, cli):
    first = cli("run", job.write(), "--date", day(38), "--strict")
    assert (first.code, f"A NEW STORE was created at {job.location}" in first.err) == (0, True)
    sound = cli("status", job.location)
    assert (sound.code, sound.out.splitlines()[-1]) == (0, "No alerts.")

    job.load[A, date(1970, 1, 1)] = 5.0
    second = cli("run", job.write(), "--date", day(39))
    assert (second.code, "NEW STORE" in second.err) == (0, False)
    text, as_json, metrics = (cli("status", job.location, *flag) for flag in ([], ["--json"], ["--prometheus"]))
    assert (text.code, as_json.code, metrics.code) == (1, 1, 1)
    (alert,) = json.loads(as_json.out)["alerts"]
    assert (alert["kind"], alert["series"], alert["first_date"]) == ("stray_dates", [A], "1970-01-01")
    assert f"Alert (stray_dates): {alert['message']}\n  {alert['remedy']}" in text.out
    families = {family.name: family.samples for family in text_string_to_metric_families(metrics.out)}
    raised = [sample.labels for sample in families["tsclean_alerts"] if sample.value]
    assert raised == [{"store": str(job.location), "kind": "stray_dates"}]


def test_a_folder_that_is_no_store_exits_with_2(tmp_path, cli):
    ended = cli("status", tmp_path)
    assert (ended.code, "is no tsclean store" in ended.err) == (2, True)
