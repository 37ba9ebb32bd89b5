"""Grouping, triage and order, on audit rows written here, against plain loops."""

from dataclasses import fields
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pytest

from tsclean import tables
from tsclean.review.findings import Findings, numbered
from tsclean.review.queue.lines import Sort, by_series
from tsclean.review.queue.reviewed import Filter, Queue, Status, Tab
from tsclean.review.queue.triage import MAX_STAGGER_DAYS, Triage
from tsclean.store.decisions import DECISIONS

START, NAMES = date(2020, 1, 1), pa.array(["a", "b", "c", "d"])
EVERY = slice(0, 10_000)


def row(name, day, raw=10.0, value=100.0, kind="spike", action="replaced", **others):
    where = {"series_id": name, "date": START + timedelta(day), "variable": "load", "run": 1}
    return where | {"raw_value": raw, "value": value, "kind": kind, "action": action} | others


def kept(name, day, raw, kind="spike", **others):
    return row(name, day, raw, raw, kind, "flagged", quality="actual" if kind == "event" else "suspect", **others)


def audit(rows):
    table = numbered(pa.Table.from_pylist(rows, tables.AUDIT), NAMES).drop_columns("run")
    return table.append_column("run", pa.array([each["run"] for each in rows], pa.int32()))


def queue_of(rows, decisions=(), open_episodes=()):
    """Every day was expected to be 100, and run N is the night of day 100 N."""
    days = [
        each | {"expected": 100.0, "load": each["value"], "quality": each.get("quality", "estimated")} for each in rows
    ]
    cleaned = numbered(pa.Table.from_pylist(days, tables.CLEANED), NAMES).sort_by(
        [(key, "ascending") for key in tables.KEY]
    )
    findings = Findings.none().with_audit(audit(rows)).with_days(cleaned)
    triage = Triage(findings, NAMES, open_episodes, START.toordinal() + 100 * np.arange(9))
    return Queue(triage, pa.Table.from_pylist(list(decisions), DECISIONS))


def shown(queue, tab=Tab.ATTENTION, **wanted):
    lines = queue.lines(Filter(tab, **wanted)).top(EVERY)
    return [(line.name, line.series_id, line.series_count, (line.first - START).days, line.days) for line in lines]


def test_the_queue_opens_on_what_needs_a_person_by_night_and_energy():
    queue = queue_of(
        [
            row("a", 1, 1e9, statistic=90.0, threshold=5.0),
            row("a", 3, None, kind="missing", action="filled"),
            row("a", 5, 45.0, 5.0, variable="temperature"),
            kept("a", 10, 900.0),
            row("b", 99, 130.0, statistic=5.5, threshold=5.0),
            kept("c", 98, 20.0),
            kept("d", 199, 99.0, run=2),
            row("b", 198, 200.0, kind="multiplier", episode="multiplier/x/b", run=2),
            row("c", 150, 200.0, kind="multiplier", episode="multiplier/x/c", run=2),
        ],
        open_episodes=["multiplier/x/b"],
    )
    assert [line[:2] for line in shown(queue)] == [
        ("Wrong multiplier", "b"), ("Dip", "d"), ("Dip", "c"), ("Spike", "b"), ("Spike", "a"),
    ]  # fmt: skip
    assert [line[:2] for line in shown(queue, Tab.REPAIRS)] == [("Wrong multiplier", "c"), ("Spike", "a")]
    assert [line[0] for line in shown(queue, Tab.FILLS) + shown(queue, Tab.TEMPERATURE)] == [
        "Missing reading",
        "Wrong temperature",
    ]
    assert list(queue.counts(Filter()).values()) == [5, 2, 1, 1, 9]


def test_a_storm_a_transfer_and_a_bad_delivery_are_a_line_each():
    storm = [
        kept(name, day, 60.0, "event", episode=f"event/{first}")
        for name, first in (("a", 10), ("b", 12), ("c", 14))
        for day in (first, first + 1)
    ]
    later_storm = [kept("d", 17, 50.0, "event")]
    transfer = [
        row(name, day, raw, kind="transfer", episode="transfer/x/a")
        for name, raw in (("a", 130.0), ("b", 70.0))
        for day in range(30, 35)
    ]
    delivery = [
        row(name, 50 + late, 1000.0, kind="bad_delivery", episode=f"bad_delivery/{late}")
        for late, name in enumerate("abcd")
    ]
    queue = queue_of(storm + later_storm + transfer + delivery)
    assert [(name, *rest) for name, _, *rest in shown(queue)] == [
        ("Bad delivery", 4, 50, 4), ("Load transfer", 2, 30, 5), ("Real event", 3, 10, 6), ("Real event", 1, 17, 1),
    ]  # fmt: skip
    _, moved, event, _ = queue.lines(Filter(Tab.ATTENTION)).top(EVERY)
    assert (moved.read, moved.expected, moved.off, moved.both_ways, moved.energy) == (1000, 1000, 0.3, True, 300)
    assert (event.read, event.expected, event.off, event.both_ways) == (360, 600, -0.4, False)
    assert [(part.series_id, part.off) for part in by_series(queue.triage, moved, 5)] == [("a", 0.3), ("b", -0.3)]
    assert shown(queue, series="c", kind="event") == [("Real event", "c", 1, 14, 2)]
    assert queue.line_of(queue.position("c", START + timedelta(15))) == event


def test_events_that_never_pause_do_not_all_join():
    lines = shown(queue_of([kept("abcd"[day % 4], day, 60.0, "event") for day in range(60)]))
    assert {days for *_, days in lines} == {MAX_STAGGER_DAYS + 1}


def test_a_decision_counts_for_its_own_variable_and_reading():
    def decision(day, variable, raw):
        return {
            "series_id": "a",
            "date": START + timedelta(day),
            "variable": variable,
            "choice": "accept",
            "raw_load": raw,
        }

    rows = [row("a", day, variable=variable) for day in (1, 5) for variable in ("load", "temperature")]
    queue = queue_of(rows, [decision(1, "temperature", 10.0), decision(5, "load", 11.0)])
    statuses = {
        (line.variable, line.first.day): queue.status_of(line) for line in queue.lines(Filter(status=None)).top(EVERY)
    }
    assert statuses == {
        ("load", 2): Status.OPEN, ("temperature", 2): Status.ACCEPTED,
        ("load", 6): Status.REOPENED, ("temperature", 6): Status.OPEN,
    }  # fmt: skip
    assert shown(queue) == [("Dip", "a", 1, 5, 1)]


def test_days_that_were_rolled_back_or_forgotten_leave_the_queue():
    later = [row("a", 1, kind="rollback", action="restored", run=2), row("a", 3, None, None, "forgotten", run=2)]
    assert shown(queue_of([row("a", 1), row("a", 3), *later]), Tab.ALL, status=None) == []


def random_rows(seed):
    random, rows = np.random.default_rng(seed), {}
    for _ in range(300):
        run, name, day = int(random.integers(1, 5)), random.choice(list("abc")), int(random.integers(60))
        kind = random.choice(["spike", "stuck", "decision"], p=[0.6, 0.3, 0.1])
        action = random.choice(["replaced", "restored"], p=[0.9, 0.1])
        rows[run, name, day] = row(name, day, random.uniform(1, 300), run=run, kind=kind, action=action)
    return [rows[key] for key in sorted(rows)]


@pytest.mark.parametrize("seed", range(3))
def test_adding_runs_one_by_one_gives_what_reading_them_all_does(seed):
    rows, stepwise = random_rows(seed), Findings.none()
    for run in range(1, 6):
        stepwise = stepwise.with_audit(audit([each for each in rows if each["run"] == run]))
    whole = Findings.none().with_audit(audit(rows[::-1]))
    for name in (field.name for field in fields(whole) if field.name not in ("episodes", "load")):
        np.testing.assert_array_equal(getattr(stepwise, name), getattr(whole, name), name)


@pytest.mark.parametrize("descending", [True, False])
@pytest.mark.parametrize("sort", list(Sort))
def test_lines_are_grouped_sorted_and_followed_as_by_a_plain_loop(sort, descending):
    rows, groups = random_rows(1), []
    for (name, day), last in sorted({(each["series_id"], each["date"]): each for each in rows}.items()):
        if last["kind"] == "decision" or last["action"] == "restored":
            continue
        before = groups[-1][-1] if groups else {}
        if (before.get("series_id"), before.get("date"), before.get("kind")) != (
            name,
            day - timedelta(1),
            last["kind"],
        ):
            groups.append([])
        groups[-1].append(last)

    def energy(days):
        return sum(abs(day["raw_value"] - 100) for day in days)

    def net(days):
        """Zero if the days are off in both directions."""
        total = sum(day["raw_value"] - 100 for day in days)
        return total if abs(total) >= energy(days) / 2 else 0

    def name(days):
        spike = "Spike" if net(days) > 0 else "Dip" if net(days) < 0 else "Spike or dip"
        return "Stuck reading" if days[0]["kind"] == "stuck" else spike

    column = {
        Sort.NIGHT: lambda days: max(day["run"] for day in days),
        Sort.SERIES: lambda days: days[0]["series_id"],
        Sort.DATE: lambda days: days[0]["date"],
        Sort.FINDING: name,
        Sort.READ: lambda days: sum(day["raw_value"] for day in days),
        Sort.EXPECTED: len,
        Sort.OFF: lambda days: (abs(net(days)) or energy(days)) / len(days),
        Sort.ENERGY: energy,
        Sort.STATUS: lambda days: 0,
    }[sort]
    groups = sorted(sorted(groups, key=energy, reverse=True), key=column, reverse=descending)
    lines = queue_of(rows).lines(Filter())
    page = lines.top(slice(5, 25), sort, descending)
    assert len(lines) == len(groups)
    assert [(line.series_id, line.first, line.days, line.name, line.energy) for line in page] == [
        (days[0]["series_id"], days[0]["date"], len(days), name(days), pytest.approx(energy(days)))
        for days in groups[5:25]
    ]
    assert [lines.after(line.worst, sort, descending) for line in page[:5]] == page[1:6]
    everything = lines.top(EVERY, sort, descending)
    assert lines.after(everything[-1].worst, sort, descending) == lines.after(None, sort, descending) == everything[0]
