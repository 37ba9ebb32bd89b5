import json
import random
from math import inf, nextafter

import pytest

from tsclean.config import GateSettings
from tsclean.pipeline.gate import Verdict, refusal
from tsclean.pipeline.gate.checks import built_in_checks


def rewrite(batch, days):
    for day in days:
        batch.repair(day, 103.5)


BREAKAGES = [
    ("readings_dated", lambda b: b.readings.append({"series_id": b.subject, "date": None, "load": None})),
    ("readings_unique", lambda b: b.readings.append(b.row("readings", 5) | {"load": 7.0})),
    ("keys_unique", lambda b: b.cleaned.append(b.row("cleaned", 5))),
    ("calendar_complete", lambda b: b.cleaned.remove(b.row("cleaned", 5))),
    ("calendar_complete", lambda b: b.cleaned.append({"series_id": b.subject, "date": None, "quality": "missing"})),
    ("readings_published", lambda b: b.cleaned.remove(b.row("cleaned", 199))),
    ("readings_published", lambda b: b.publish_from(200)),
    ("nulls_explained", lambda b: b.repair(5, None)),
    ("nulls_explained", lambda b: b.repair(5, inf, quality="edited")),
    ("raw_kept", lambda b: b.row("cleaned", 5).update(load=1.0, raw_load=1.0)),
    ("raw_kept", lambda b: b.row("cleaned", 5).update(load=None, raw_load=None, quality="missing")),
    ("raw_kept", lambda b: b.readings.remove(b.row("readings", 5))),
    ("quality_true", lambda b: b.row("cleaned", 10).update(quality="actual")),
    ("quality_true", lambda b: b.row("cleaned", 5).update(quality="missing")),
    ("quality_true", lambda b: b.row("cleaned", 5).update(quality="fine")),
    ("quality_true", lambda b: b.row("cleaned", 5).update(quality=None)),
    ("changes_audited", lambda b: b.audit.remove(b.row("audit", 20))),
    ("changes_audited", lambda b: b.row("cleaned", 5).update(load=nextafter(105.0, inf))),
    ("changes_audited", lambda b: b.row("cleaned", 5).update(load=None, quality="missing")),
    ("changes_audited", lambda b: b.log(10, "restored")),
    ("changes_audited", lambda b: b.row("audit", 10).update(variable="temperature")),
    ("audit_true", lambda b: b.log(5, "replaced")),
    ("audit_true", lambda b: b.row("audit", 10).update(raw_value=800.0)),
    ("audit_true", lambda b: b.audit.append(b.row("audit", 20) | {"date": b.date(500)})),
    ("audit_explained", lambda b: b.row("audit", 10).update(reason=None)),
    ("audit_explained", lambda b: b.row("audit", 10).update(reason=" ")),
    ("estimates_plausible", lambda b: b.repair(5, 600.0)),
    ("estimates_plausible", lambda b: b.repair(5, 10.0)),
    ("estimates_plausible", lambda b: b.repair(5, -103.0)),
    ("intervals_hold", lambda b: b.row("cleaned", 10).update(lower=104.0, upper=110.0)),
    ("intervals_hold", lambda b: b.row("cleaned", 10).update(lower=90.0, upper=100.0)),
    ("estimates_bounded", lambda b: rewrite(b, range(99, 200))),
]


def test_every_check_has_a_breakage():
    assert {name for name, _ in BREAKAGES} == {check.name for check in built_in_checks(GateSettings())}


@pytest.fixture(scope="module")
def broken(new_batch):
    """The verdict on one batch in which each breakage has a series of its own, named by its number."""
    batch = new_batch()
    for number, (_, breakage) in enumerate(BREAKAGES):
        batch.subject = str(number)
        batch.add_repaired(batch.subject)
        breakage(batch)
    return batch.check()


@pytest.mark.parametrize(("number", "name"), [(number, name) for number, (name, _) in enumerate(BREAKAGES)])
def test_a_breakage_holds_back_its_series(broken, number, name):
    assert f"{name}: " in broken.held_back[str(number)]


def test_the_sound_series_beside_them_pass(broken):
    assert not broken.held_back.keys() & set("abc")
    for check in broken.checks:
        assert not check.passed
        assert check.failed_series == sum(f"{check.name}: " in reason for reason in broken.held_back.values())


def test_the_reason_names_the_check_and_the_first_day(batch):
    batch.audit.clear()
    assert batch.check().held_back == {
        "b": "changes_audited: expected that the audit log accounts for the load, but not on 2024-01-11 and 1 more"
    }


def test_a_sound_batch_passes_in_any_row_order(batch):
    for rows in (batch.readings, batch.cleaned):
        random.Random(0).shuffle(rows)
    verdict = batch.check()
    assert verdict.held_back == {}
    assert all(check.passed and check.rows for check in verdict.checks)


def test_an_empty_batch_passes(batch):
    batch.readings, batch.cleaned, batch.audit = [], [], []
    assert batch.check().held_back == {}


def test_odd_but_honest_series_pass(batch):
    batch.add("long gap", [100.0] * 20 + [None] * 300 + [100.0] * 20)
    batch.add("blank", [None] * 30)
    batch.add("one day", [5.0])
    batch.add("retired", [100.0] * 50 + [0.0] * 400)
    batch.add("infinite", [inf, 1.0])
    batch.repair(0, None, "infinite", kind="impossible", quality="missing")
    batch.add("short", [10.0, None, None, None, 11.0])
    batch.add("net of solar", [-40.0, 25.0, None, 30.0])
    batch.repair(2, -55.0, "net of solar")
    batch.add("gas", [900.0, 20.0, None, 25.0])
    batch.repair(2, 2.0, "gas")
    batch.add("restated", [100.0] * 190 + [900.0] * 10)
    for day in range(190):
        batch.repair(day, 900.0, "restated", kind="level_shift")
    for day in (1, 2, 3):
        batch.repair(day, 10.5, "short")
    assert batch.check().held_back == {}


@pytest.mark.parametrize("kind", ["unit_slip", "declared_change"])
@pytest.mark.parametrize("first", [0, 20])
def test_a_unit_that_changed_months_ago_is_no_mass_estimation(batch, kind, first):
    batch.add("kWh", [100.0] * first + [1e5] * 399 + [1e3, None])
    for day in range(first, first + 400):
        batch.repair(day, batch.row("cleaned", day, "kWh")["load"] / 1000, "kWh", kind=kind, episode="one")
    batch.repair(first + 400, 101.0, "kWh", kind="missing")
    assert batch.check().held_back == {}
    batch.subject = "kWh"
    assert batch.check(since=batch.publish_from(270)).held_back == {}


def test_an_episode_that_is_undone_by_a_wrong_factor_is_implausible(batch):
    for day in range(100, 200):
        batch.repair(day, 0.103, kind="unit_slip", episode="one")
    assert batch.check().held_back["b"].startswith("estimates_plausible")


@pytest.mark.parametrize("kind", ["partial_day", "multi_day_read"])
def test_a_series_may_have_no_whole_day_of_readings(batch, kind):
    batch.add("patchy", [None] * 200)
    for day in range(200):
        batch.repair(day, 100.0, "patchy", kind=kind if day else "missing")
    assert batch.check().held_back == {}


def test_a_person_may_enter_any_value(batch):
    batch.repair(10, 1e9, kind="decision", quality="edited")
    assert batch.check().held_back == {}


def test_the_last_audit_row_of_a_day_counts(batch):
    batch.row("cleaned", 10).update(load=900.0, quality="actual")
    batch.log(10, "restored")
    assert batch.check().held_back == {}


@pytest.mark.parametrize(("estimate", "held"), [(103.5, []), (600.0, ["b"])])
def test_a_night_of_estimates_alone_is_judged_by_the_readings_before_it(batch, estimate, held):
    for day in range(197, 200):
        batch.repair(day, estimate)
    assert list(batch.check(since=batch.publish_from(197)).held_back) == held


def test_estimates_without_any_sound_reading_are_implausible(batch):
    batch.add("invented", [None, None])
    batch.repair(0, 1.0, "invented")
    assert batch.check().held_back["invented"].startswith("estimates_plausible")


@pytest.mark.parametrize(("changed", "held"), [(5, ["b"]), (199, [])])
def test_an_estimate_of_an_earlier_night_is_not_tested_again(batch, changed, held):
    batch.repair(5, 600.0)
    assert list(batch.check(changed=changed).held_back) == held


def test_the_limits_are_settings(batch):
    batch.repair(5, 600.0)
    assert batch.check(max_estimate_ratio=6).held_back == {}
    assert "estimates_bounded" in batch.check(max_estimate_ratio=6, max_estimated_share=0.01).held_back["b"]


def test_verdicts_add_up_and_survive_json(batch):
    sound = batch.check()
    batch.audit.clear()
    total = Verdict() + batch.check() + sound
    assert Verdict.model_validate(json.loads(json.dumps(total.model_dump(mode="json")))) == total
    assert list(total.held_back) == ["b"]
    assert [(c.name, c.rows, c.failed_rows) for c in total.checks if not c.passed] == [("changes_audited", 1200, 2)]


@pytest.mark.parametrize(
    ("held", "total", "share", "refused"),
    [(0, 0, 0.25, False), (1, 2, 0.25, False), (1, 1, 0.25, True), (25, 100, 0.25, False), (26, 100, 0.25, True),
     (1, 100, 0, True), (8, 100, 0.07, True), (5, 5, 1, True)],
)  # fmt: skip
def test_a_night_is_refused_when_too_many_series_fail(held, total, share, refused):
    assert bool(refusal(held, total, GateSettings(max_held_share=share))) == refused
