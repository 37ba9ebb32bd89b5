"""`explain`, `decide` and `verify`, and what becomes of a decision in the nights after it."""

import getpass
import io
import sys
from datetime import timedelta
from math import isnan

import pandas as pd
import pytest

from tsclean.pipeline import night


@pytest.fixture
def decide(cli, utility):
    def run(name, day, *flags):
        ended = cli("decide", utility.location, name, day, *flags, "--reason", "Billing has it.")
        assert ended.code == 0, ended.err
        return ended.out

    return run


@pytest.fixture
def explain(cli, utility):
    return lambda name, day: " ".join(cli("explain", utility.location, name, day).out.split())


def test_explain_tells_what_was_read_and_why_it_changed(utility, explain):
    fed = utility.fed("north", utility.SPIKE)
    audit = pd.read_parquet(utility.location / "feed/audit.parquet").set_index(["series_id", "date", "variable"])
    text = explain("north", utility.SPIKE)
    assert f"Read {fed.raw_load:.12g} Published {fed.load:.6g} (estimated, 95% from" in text
    assert f"replaced the reading: {fed.load:.6g} (estimated), read {fed.raw_load:.12g}" in text
    assert f"Reason {audit.reason['north', utility.SPIKE, 'load']}" in text
    assert "Finding Spike (spike), replaced by auto" in text
    assert "standard errors above what was expected. The threshold for changing it is" in text
    assert "Review open" in text
    assert "Finding none" in explain("north", utility.QUIET)


@pytest.mark.parametrize("sample", [slice(-3, None), pytest.param(slice(None), marks=pytest.mark.exhaustive)])
def test_names_and_reasons_stay_text_in_a_terminal(cli, utility, sample):
    for name in utility.HOSTILE[sample]:
        day, reason = utility.spike_of(name), f"{name}\n  Review       forged"
        decided = cli("decide", utility.location, name, day, "--accept", "--reason", reason, "--reviewer", name)
        out = cli("explain", utility.location, name, day).out
        assert out.startswith(name.replace("\n", r"\n").replace("\x1b", r"\x1b") + ", ")
        assert "\x1b" not in out + decided.out
        assert [line.split()[1] for line in out.splitlines() if line.startswith("  Review")] == ["accepted,"]
    assert [(row["series_id"], row["reviewer"]) for row in utility.decisions()] == [
        (n, n) for n in sorted(utility.HOSTILE[sample])
    ]


@pytest.mark.exhaustive
def test_every_kind_of_decision_reaches_the_feed_survives_a_full_run_and_can_be_withdrawn(
    cli, utility, decide, explain
):
    accepted, dead_end = utility.spike_of("O'Brien"), utility.DEAD + timedelta(utility.DEAD_DAYS - 1)
    estimate = utility.fed("O'Brien", accepted)
    decide("O'Brien", accepted, "--accept")
    decide("north", utility.SPIKE, "--keep-raw")
    decide("north", utility.QUIET, "--value", "1234.5")
    decide("north", utility.GAP, "--keep-raw")
    assert "5 days" in decide("north", utility.DEAD, "--event", "--until", dead_end)
    assert "not in the feed yet" in explain("north", utility.QUIET)
    assert utility.fed("north", utility.QUIET).quality == "actual"

    for full in (False, True):
        assert not utility.run(full=full).held_back
        kept, edited, gap, event = (
            utility.fed("north", d) for d in (utility.SPIKE, utility.QUIET, utility.GAP, dead_end)
        )
        assert (kept.load, kept.quality) == (kept.raw_load, "actual")
        assert (edited.load, edited.quality) == (1234.5, "edited")
        assert (isnan(gap.load), gap.quality) == (True, "missing")
        assert (event.load, event.quality) == (0.0, "actual")
        assert utility.fed("O'Brien", accepted)[:8][3:] == estimate[:8][3:]
        assert cli("verify", utility.location).code == 0
    assert f"Review overruled Decision {getpass.getuser()} entered a value" in explain("north", utility.QUIET)
    assert "Review accepted Decision" in explain("O'Brien", accepted)

    decide("north", utility.DEAD, "--withdraw", "--until", utility.SPIKE, "--publish")
    qualities = [utility.fed("north", day).quality for day in (utility.SPIKE, utility.GAP, dead_end, utility.QUIET)]
    assert qualities == ["estimated", "estimated", "estimated", "actual"]
    explanation = explain("north", utility.SPIKE)
    assert "Review open" in explanation
    steps = ["Run 1 replaced", "kept the raw reading", "Run 2 published the day as read", "withdrew", "Run 4 replaced"]
    assert sorted(steps, key=explanation.index) == steps
    assert cli("verify", utility.location).code == 0


def test_an_estimate_a_factor_pasted_values_and_a_temperature_reach_the_feed(cli, utility, decide, explain, tmp_path):
    spike, sound = utility.fed("north", utility.SPIKE), round(utility.fed("north", utility.DEAD).load)
    (tmp_path / "billing.csv").write_text(
        f"date,kWh\n{utility.DEAD},{sound}\n{utility.DEAD + timedelta(2)},{sound + 1}"
    )
    assert "Nothing was recorded" in decide("north", utility.DEAD, "--values", tmp_path / "billing.csv", "--preview")
    assert not utility.decisions()
    assert f" {sound + 1}\n" in decide("north", utility.DEAD, "--values", tmp_path / "billing.csv")
    decide("north", utility.SPIKE, "--factor", "0.125", "--incident", "--code", "BILL")
    decide("north", utility.HOT, "--temperature", "--value", "21.5")
    decide("north", utility.QUIET, "--estimate", "--publish")

    days = (utility.DEAD, utility.DEAD + timedelta(1), utility.DEAD + timedelta(2), utility.SPIKE, utility.QUIET)
    first, _, third, scaled, quiet = fed = [utility.fed("north", day) for day in days]
    assert [day.quality for day in fed] == ["edited", "estimated", "edited", "edited", "estimated"]
    assert (first.load, third.load, scaled.load) == (sound, sound + 1, spike.raw_load / 8)
    assert quiet.load != quiet.raw_load
    assert abs(quiet.load - quiet.raw_load) < quiet.upper - quiet.lower  # four standard errors: the day is sound
    assert utility.fed("north", utility.HOT).temperature == 21.5
    assert "entered a value for the temperature, 21.5 °C" in explain("north", utility.HOT)
    assert "Reason code BILL" in explain("north", utility.SPIKE)
    assert "not in the feed yet" not in explain("north", utility.QUIET)
    assert cli("verify", utility.location).code == 0


def test_a_person_is_asked_about_an_implausible_value_and_a_script_is_warned(cli, utility, monkeypatch):
    def decide(typed, *flags):
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        return cli("decide", utility.location, "north", utility.QUIET, "--factor", 100, "--reason", "Sure.", *flags)

    assert "times the expected" in decide("n\n").err
    monkeypatch.setattr("tsclean.cli.commands.decide._at_a_terminal", lambda: True)
    assert [decide(*answer).code for answer in (["n\n"], ["y\n"], ["", "--yes"])] == [1, 0, 0]
    assert [row["warning"] is None for row in utility.decisions()] == [False, True, False]


def test_a_decision_reopens_when_its_reading_changes(cli, first_night, second_night):
    spike = first_night.SPIKE
    assert second_night.fed("north", spike).load == first_night.fed("north", spike).load
    assert "Review       reopened" in cli("explain", second_night.location, "north", spike).out
    assert cli("verify", second_night.location).code == 0


@pytest.mark.exhaustive
def test_a_published_value_gives_way_to_a_corrected_reading(cli, utility, decide):
    sound = utility.fed("north", utility.SPIKE).load
    decide("north", utility.SPIKE, "--value", "777", "--publish")
    assert utility.fed("north", utility.SPIKE).load == 777
    utility.correct("north", utility.SPIKE, sound)
    utility.run()
    assert utility.fed("north", utility.SPIKE).load == sound
    assert cli("verify", utility.location).code == 0


@pytest.mark.exhaustive
def test_a_decision_made_during_a_run_waits_for_the_next(utility, decide, explain):
    run = night.plan(utility.config, date=utility.NIGHT + timedelta(1))
    for shard in range(run["shards"]):
        night.clean_shard(run, shard)
    decide("north", utility.SPIKE, "--value", "777")
    night.validate(run)
    night.publish(run)
    assert "not in the feed yet" in explain("north", utility.SPIKE)
    utility.run()
    assert utility.fed("north", utility.SPIKE).load == 777
    assert "not in the feed yet" not in explain("north", utility.SPIKE)


def test_an_infinite_reading_cannot_be_kept(cli, second_night):
    ended = cli("decide", second_night.location, "north", second_night.QUIET, "--keep-raw", "--reason", "Really.")
    assert (ended.code, "is infinite" in ended.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("north 2023-04-11", "exactly one of"),
        ("north 2023-04-11 --accept --keep-raw", "exactly one of"),
        ("Nort 2023-04-11 --accept", "Did you mean 'north'?"),
        ("north 11/04/2023 --accept", "YYYY-MM-DD"),
        ("north 2019-01-01 --accept", "It runs from 2023-01-01"),
        ("north 2023-04-11 --event --until 9999-12-31", "It runs from 2023-01-01"),
        ("north 2023-04-11 --event --until 2023-04-01", "comes before"),
        ("north 2023-04-11 --value nan", "finite number"),
        ("north 2023-04-11 --value 5 --until 2023-04-12", "for one day"),
        ("north 2023-04-11 --factor inf", "other than zero"),
        ("north 2023-03-02 --factor 2", "no reading to multiply"),
        ("north 2023-04-11 --values nowhere.csv", "Cannot read the values in nowhere.csv"),
        ("north 2023-03-22 --estimate --incident", "has no finding"),
        ("north 2023-06-05 --estimate --temperature", "can only be accepted"),
        ("north 2023-04-11 --accept --code BIL", "Choose from 'BILL', 'STORM'"),
        ("north 2023-04-11 --withdraw", "no decision to withdraw"),
        ("north 2023-03-02 --event", "no reading to mark"),
        ("north 2023-04-11 --accept --reason=", "needs a reason"),
        ("north 2023-04-11 --accept --reason=\udcff", "not valid Unicode"),
    ],
)
def test_an_invalid_decision_records_nothing(cli, first_night, arguments, message):
    ended = cli("decide", first_night.location, "--reason", "Because.", *arguments.split())
    assert (ended.code, message in ended.err) == (2, True), ended.err
    assert not first_night.decisions()


@pytest.mark.parametrize("command", ["verify", "review", "explain north 2023-01-01"])
def test_a_folder_that_is_no_store_is_refused(cli, tmp_path, command):
    name, *rest = command.split()
    ended = cli(name, tmp_path / "nowhere", *rest)
    assert (ended.code, "is no tsclean store" in ended.err) == (2, True)
    assert not list(tmp_path.iterdir())
