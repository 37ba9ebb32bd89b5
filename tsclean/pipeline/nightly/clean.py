"""The `clean` task: clean one shard, and write its rows to the work folder for the gate."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.cleaning import CleanedSeries, Readings
from tsclean.pipeline.alerts.fleet import LONGEST_DAYS
from tsclean.pipeline.daily import DailyRows, day_of
from tsclean.pipeline.incremental.append import AppendedDays, CohortMember, append_ordinary_days
from tsclean.pipeline.incremental.merge import SeriesUpdate, SourceRows, decisions_digest, merge_readings, settings_from
from tsclean.pipeline.incremental.revise import Revision
from tsclean.pipeline.incremental.state import GATE_DAYS, DayCounts, InputDigests, PublishedSeries
from tsclean.pipeline.incremental.stored import Row, StoredSeries, model_text
from tsclean.pipeline.incremental.tabulate import (
    Staged,
    readings_of,
    stage,
    stage_appended,
    stage_intervals,
    stage_readings,
    stretch_start,
)
from tsclean.pipeline.incremental.update import update_cohort
from tsclean.pipeline.nightly.sharding import cohorts_of
from tsclean.pipeline.nightly.source import read_inputs, read_intervals, vanished_days, without_broken_days
from tsclean.pipeline.nightly.workdir import DAMAGED_DECISION, Member, Plan, ShardManifest, ShardResult, WorkDir
from tsclean.pipeline.workers import Workers
from tsclean.store import Snapshot
from tsclean.store.schemas import INTERVAL_AUDIT, MODELS, SERIES
from tsclean.vocabulary import Action, Outcome

_LAGGING_DAYS = 14
"""A series whose last day is older than the newest by more than this is read whole."""


class Shard:
    """A shard's series: tonight's inputs, and what the store holds of them."""

    def __init__(self, work: WorkDir, plan: Plan, number: int, base: Snapshot) -> None:
        self._began = time.monotonic()
        self._work, self._plan, self._number, self._base = work, plan, number, base
        self._manifest = work.read_json(f"{number}-manifest", ShardManifest)
        self._members = self._manifest.members
        self._source = read_inputs(work, number, self._manifest, plan)
        self._stored = StoredSeries(base, self._members)
        self._published: dict[str, PublishedSeries] = {}
        self._findings: list[tuple[list[str], pa.Table]] = []
        self._nights, self._gate = plan.nights, plan.gate
        problems = {name: member.problem for name, member in self._members.items() if member.asked and member.problem}
        self._result = ShardResult(held_back=problems)
        recent, start = self._recent()
        self._read(sorted(self._stored.rows.keys() - recent), None)
        self._read(sorted(recent), start)

    def clean(self, workers: Workers, done: Callable[[int], None]) -> None:
        """`done` is called with the number of series in each cohort as it finishes."""
        staged: dict[str, list[pa.Table]] = {name: [] for name in ("readings", "days", "audit", "models")}
        revised: dict[str, Row] = {}
        cohorts = cohorts_of(self._members)
        with ThreadPoolExecutor(workers.count + 1) as threads:
            try:
                outcomes = threads.map(lambda turn: self._cohort(turn, cohorts[turn], workers), cohorts)
                for names, (new, rows) in zip(cohorts.values(), outcomes, strict=True):
                    for name, table in new.items():
                        staged[name].append(table)
                    revised |= rows
                    done(len(names))
            except BaseException:
                workers.stop()
                raise
        new = {name: pa.concat_tables(parts) for name, parts in staged.items()}
        new["earlier"] = self._earlier_findings()
        new["series"] = pa.Table.from_pylist(list(self._series_rows(revised)), SERIES.schema)
        for name, table in new.items():
            self._work.write_table(f"{self._number}-{name}", table)
        self._result.interval_cohorts.sort()
        self._result.seconds = time.monotonic() - self._began
        self._work.write_json(f"{self._number}-done", self._result)

    def _recent(self) -> tuple[set[str], date | None]:
        """The series of which the latest days should be enough, and the first of those days."""
        rows = {name: row for name, row in self._stored.rows.items() if row["days"]}
        newest = min(self._plan.read_since, max((row["last_date"] for row in rows.values()), default=date.min))
        if newest.toordinal() <= _LAGGING_DAYS + 2 * GATE_DAYS:
            return set(), None
        oldest = newest - timedelta(days=_LAGGING_DAYS)
        recent = {
            name
            for name, row in rows.items()
            if row["last_date"] >= oldest
            and row["inputs_digest"]
            and row["episodes"] is not None
            and (row["settings"], row["station"]) == (self._members[name].settings, self._members[name].station)
            and row["decisions_digest"] == decisions_digest(self._source.decisions.get(name))
        }
        return recent, oldest - timedelta(days=2 * GATE_DAYS)

    def _read(self, names: list[str], start: date | None) -> None:
        if names:
            published, findings = self._stored.read(names, start)
            self._published |= published
            self._findings.append((names, findings))

    def _cohort(self, turn: int, names: list[str], workers: Workers) -> tuple[dict[str, pa.Table], dict[str, Row]]:
        source, nights = self._source_of(turn, names), self._nights
        usable = {name for name in names if self._members[name].asked and not self._members[name].problem}

        def clean(cohort: Sequence[Readings]) -> list[CleanedSeries]:
            return workers.submit(cohort).result()

        def read_since(some: list[str], first: date) -> dict[str, SeriesUpdate]:
            self._read(some, min([first, *(day_of(self._published[name].first) for name in some)]))
            return self._merge(self._with_published(some), source)

        members = self._with_published(names)
        appended = (
            None if self._plan.full else append_ordinary_days(members, source, usable, workers.score, nights, turn)
        )
        others = {name: member for name, member in members.items() if not (appended and name in appended.before)}
        updates = self._merge(others, source)
        for name in filter(self._is_watched, updates):
            self._check_source(name, updates[name].published, self._last_reading(name, updates[name]))
        revisions, failed, rest = [], {}, appended.rest if appended else None
        for revision in update_cohort(updates, usable, clean, nights, turn, read_since, rest):
            name, result = revision.update.readings.series_id, revision.result
            if result.outcome == Outcome.FAILED:
                self._result.held_back[name] = f"failed: {result.reason}"
                failed[name] = {"outcome": result.outcome, "reason": result.reason}
            else:
                self._count(revision)
                revisions.append(revision)
        self._write_intervals(turn, [each for each in revisions if each.intervals and each.intervals.changed.any()])
        days, audit, rows, _ = stage(revisions, self._plan.run_id)
        new = {"readings": stage_readings(revisions), "days": days, "audit": audit, "models": _new_models(revisions)}
        if appended:
            days, _, appended_rows, _ = self._stage_appended(appended)
            for name, table in {"readings": readings_of(days), "days": days}.items():
                new[name] = pa.concat_tables([new[name], table])
            rows += appended_rows
        return new, failed | {row["series_id"]: row for row in rows}

    def _source_of(self, turn: int, names: list[str]) -> SourceRows:
        intervals = read_intervals(self._work, self._number, self._manifest, turn)
        source = replace(self._source, intervals=intervals)
        if self._plan.summed:
            load = {name: source.load.get(name) if name in intervals else self._load_rows(name) for name in names}
            source = replace(source, load={name: rows for name, rows in load.items() if rows})
        return source

    def _with_published(self, names: list[str]) -> dict[str, CohortMember]:
        stored = self._stored.with_intervals({name: self._published[name] for name in names if name in self._published})
        return {
            name: CohortMember(stored.get(name) or PublishedSeries(), settings_from(member.settings), member.station)
            for name in names
            for member in [self._members[name]]
        }

    def _merge(self, members: Mapping[str, CohortMember], source: SourceRows) -> dict[str, SeriesUpdate]:
        updates = {
            name: merge_readings(name, source, *member, full=self._plan.full) for name, member in members.items()
        }
        return {name: update for name, update in updates.items() if update}

    def _stage_appended(self, appended: AppendedDays) -> Staged:
        """The built-in checks have passed the earlier days, so only the checks of the whole night need some of them."""
        staged = stage_appended(appended, GATE_DAYS if self._gate.expectations else LONGEST_DAYS)
        lengths = appended.is_new.sum(axis=1).tolist()
        for row, since, new_days in zip(staged.series, staged.since, lengths, strict=True):
            name = row["series_id"]
            self._result.since[name], self._result.counts[name] = since, {"judged": 1, "new_days": new_days}
            if self._is_watched(name):
                self._check_source(name, appended.before[name], row["last_date"])
        return staged

    def _load_rows(self, name: str) -> DailyRows | None:
        rows, published = self._source.load.get(name), self._published.get(name)
        return without_broken_days(rows, published) if rows and published and self._plan.summed else rows

    def _is_watched(self, name: str) -> bool:
        """Whether the series' rows are expected in tonight's source."""
        member = self._members[name]
        retired = (settings_from(member.settings).retired_on or date.max) <= self._plan.night
        return member.asked and not member.problem and not retired and self._plan.trigger == "night"

    def _check_source(self, name: str, published: PublishedSeries, last_reading: date | None) -> None:
        """Note whether the series has lost rows in the source, or is stale."""
        if gone := vanished_days(self._load_rows(name), published, self._plan):
            days = f"{len(gone):,} days from " if len(gone) > 1 else ""
            self._result.vanished[name] = f"{days}{day_of(gone[0])}"
        if last_reading is None or (self._plan.night - last_reading).days > self._nights.stale_days:
            self._result.stale[name] = last_reading

    def _last_reading(self, name: str, update: SeriesUpdate) -> date | None:
        if len(read := np.flatnonzero(update.days_read)):
            return update.readings.day(read[-1])
        if not update.published.unread.days:
            return None
        days = self._base.cleaned([name])
        return pc.max(days["date"].filter(pc.is_finite(days["raw_load"]))).as_py()  # type: ignore[no-any-return]

    def _count(self, revision: Revision) -> None:
        update, name = revision.update, revision.update.readings.series_id
        self._result.since[name] = update.readings.day(stretch_start(revision))
        self._result.counts[name] = {
            "judged": 1,
            "refitted": revision.result.readings.model is None and revision.result.outcome == Outcome.CLEANED,
            "new_series": not update.published.length,
            "new_days": update.length - update.published.length,
            "corrected_days": int(np.count_nonzero(update.resent)),
        }
        if since := update.rescaled_since:
            self._result.rescaled[name] = since
        if update.published.length and update.published.digests.settings != update.digests.settings:
            self._result.reconfigured.append(name)

    def _write_intervals(self, cohort: int, revisions: Sequence[Revision]) -> None:
        """The changed days' intervals, their new audit rows, and the active ones of earlier runs on those days."""
        if not revisions:
            return
        rows, audit = stage_intervals(revisions, self._plan.run_id)
        names = [each.update.readings.series_id for each in revisions]
        earlier = self._base.latest(INTERVAL_AUDIT, names, start=pc.min(rows["date"]).as_py())
        earlier = earlier.filter(pc.field("action") != Action.RESTORED.value).select(audit.column_names)
        earlier = earlier.join(rows.select(tables.KEY), tables.KEY, join_type="left semi", use_threads=False)
        for name, table in {"intervals": rows, "interval_audit": audit, "interval_earlier": earlier}.items():
            self._work.write_table(f"{self._number}-{cohort}-{name}", table)
        self._result.interval_cohorts.append(cohort)

    def _earlier_findings(self) -> pa.Table:
        """The active audit rows of earlier runs on the days that the gate will see."""
        since, parts = dict(self._result.since), [tables.AUDIT.empty_table()]
        for names, rows in reversed(self._findings):  # a series that was read twice goes further back the second time
            starts = {name: since.pop(name) for name in names if name in since}
            place = pc.index_in(rows["series_id"], pa.array(list(starts), pa.string()))
            first = pa.array(list(starts.values()), pa.date32()).take(place)
            parts.append(rows.filter(pc.greater_equal(rows["date"], first)))
        return pa.concat_tables(parts).sort_by("series_id")

    def _series_rows(self, revised: Mapping[str, Row]) -> Iterator[Row]:
        """The row that each series will have if the gate passes it. A series that was not asked for keeps its row."""
        stored = self._stored.rows
        for name, member in self._members.items():
            assignment = {"series_key": member.key, "cohort": member.cohort, "group": member.group}
            if member.asked and (name in stored or name in revised or name in self._result.held_back):
                row = (stored.get(name) or unpublished(name, member)) | revised.get(name, {}) | assignment
                # A run for decisions does not read the source, so it can end only a hold that a decision caused.
                still = row["held_back"] if self._plan.trigger == "decisions" else None
                still = None if str(still).startswith(DAMAGED_DECISION) else still
                yield row | {"held_back": self._result.held_back.get(name, still)}


def unpublished(name: str, member: Member) -> Row:
    """The row of a series that was held back on its first night."""
    assignment = {"series_id": name, "series_key": member.key, "cohort": member.cohort, "group": member.group}
    outcome = {"outcome": Outcome.SKIPPED, "reason": "Nothing of this series has been published yet.", "neighbours": []}
    return dict.fromkeys(SERIES.schema.names) | vars(InputDigests()) | DayCounts()._asdict() | assignment | outcome


def _new_models(revisions: Sequence[Revision]) -> pa.Table:
    rows = [
        {"series_id": each.update.readings.series_id, "model": text}
        for each in revisions
        if (text := model_text(each.published.model)) != model_text(each.update.published.model)
    ]
    return pa.Table.from_pylist(rows, MODELS.schema)
