import numpy as np
import pandas as pd

from tests.pipeline.job import FIRST_NIGHT, A, B, Job, day
from tsclean.pipeline.night import publish_decisions

N = FIRST_NIGHT


def test_a_run_says_what_it_did_and_where_it_is(job, cli):
    job.load[A, day(N + 1)] = np.nan
    ended = cli("run", job.write(), "--date", day(N + 1), "--series", A, "--series", B)
    assert ended.code == 0
    for text in (
        f"Run 000002-{day(N + 1)} was published",
        "2 judged",
        "1 filled",
        f"{job.location}/feed/cleaned.parquet",
    ):
        assert text in ended.out
    assert "Nothing new" in cli("run", job.config, "--date", day(N)).out


def test_a_refusal_exits_with_1_and_names_the_series(job, cli):
    expectation = 'type = "expect_column_values_to_be_between"\ncolumn = "date"\nmax_value = ' + str(day(N))
    job.configure("[night]", f"[[gate.expectations]]\n{expectation}\n[night]")
    feed = job.feed()
    ended = cli("run", job.config, "--date", day(N + 1))
    assert (ended.code, job.feed()) == (1, feed)
    assert f"Held back {A}: expectation_1" in ended.out
    assert "The gate refused run 000002" in ended.err


def test_bad_input_exits_with_2_and_makes_no_store(tmp_path, cli):
    job = Job(tmp_path, series=1, days=30)
    assert cli("run", job.config, "--date", "31/12/2024").code == 2
    ended = cli("run", job.config)
    assert (ended.code, job.location.exists()) == (2, False)
    assert "load does not exist" in ended.err
    job.configure('"published"', '"store [2]"')
    assert "cannot work in a path with '['" in cli("run", job.write()).err


def test_one_file_with_temperature_and_regressors_in_an_awkward_folder(tmp_path, cli):
    job = Job(tmp_path / "a b#c 5% é?", series=1, days=200)
    shifts = pd.Series(np.random.default_rng(0).integers(0, 2, 200), job.truth[A].index, name="shifts")
    shifts.to_csv(job.folder / "shifts.csv")
    table = pd.DataFrame({"load": job.truth[A] * (1 + 0.3 * shifts), "temperature": job.temperature[A]})
    table.drop(day(90)).assign(series_id=A).to_csv(job.folder / "meter.csv")
    job.config.write_text(
        'store = "published"\n[load]\npath = "meter.csv"\n[regressors]\npath = "shifts.csv"\n[night]\nworkers = 0\n'
    )
    assert cli("run", job.config).code == 0
    out = tmp_path / "out"
    assert cli("clean", job.folder / "meter.csv", "--regressors", job.folder / "shifts.csv", "--out", out).code == 0
    assert job.cleaned()["load"].tolist() == pd.read_parquet(out / "cleaned.parquet")["load"].tolist()
    job.decide(A, 10, "value", 1.0)
    assert publish_decisions(job.location).counts["refitted"] == 0
    assert job.row(A, 10)["load"] == 1.0
    assert "temperature" in job.series().loc[A, "model"]
    assert "shifts" in job.series().loc[A, "model"]


def test_a_published_method_runs_night_after_night(tmp_path):
    job = Job(tmp_path, series=1, days=200)
    job.configure("[cleaning]", '[cleaning]\nmethod = "chen-liu"\norder = [1, 0, 0]')
    job.load[A, day(195)] *= 3
    job.run(190)
    settled = job.cleaned().query("not provisional")
    job.run(199)
    pd.testing.assert_frame_equal(job.cleaned().loc[settled.index], settled)
    assert job.row(A, 195)["quality"] == "estimated"
    assert job.run(199).status == "unchanged"
