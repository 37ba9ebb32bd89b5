"""The `clean` task: clean one shard, and write its rows to the work folder for the gate."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.cleaning import CleanedSeries, Readings
from tsclean.pipeline.daily import day_number, day_of, rows_by_series, tables_by_series
from tsclean.pipeline.incremental.merge import (
    SeriesUpdate,
    SourceRows,
    merge_readings,
    vanished_days,
    without_broken_days,
)
from tsclean.pipeline.incremental.revise import Revision
from tsclean.pipeline.incremental.state import InputDigests, PublishedSeries, read_published, state_of
from tsclean.pipeline.incremental.tabulate import GATE_DAYS, stage, stretch_start
from tsclean.pipeline.incremental.update import update_cohort
from tsclean.pipeline.nightly.sharding import cohorts_of
from tsclean.pipeline.nightly.workdir import Member, Plan, ShardManifest, ShardResult, WorkDir
from tsclean.pipeline.workers import Workers
from tsclean.settings import CleaningSettings
from tsclean.store import Snapshot
from tsclean.store.schemas import MODELS, SERIES
from tsclean.vocabulary import Outcome

Row = dict[str, Any]
_settings = cache(CleaningSettings.model_validate_json)


class Shard:
    """A shard's series: tonight's inputs, and what the store holds of them."""

    def __init__(self, work: WorkDir, plan: Plan, number: int, base: Snapshot) -> None:
        self._began = time.monotonic()
        self._work, self._plan, self._number = work, plan, number
        self._members = work.read_json(f"{number}-manifest", ShardManifest).members
        self._findings = base.findings(self._members)
        self._published = read_published(base, self._members, self._findings)
        sources = {
            name: rows_by_series(work.read_table(f"{number}-{name}")) for name in ("load", "temperature", "regressors")
        }
        for name in sources["load"].keys() & self._published.keys() if plan.summed else ():
            sources["load"][name] = without_broken_days(sources["load"][name], self._published[name])
        self._source_rows = SourceRows(**sources, decisions=tables_by_series(work.read_table(f"{number}-decisions")))
        self._rows = {row["series_id"]: row for row in state_of(base, self._members).to_pylist()}
        self._result = ShardResult()

    def clean(self, workers: Workers, done: Callable[[int], None]) -> None:
        """`done` is called with the number of series in each cohort as it finishes."""
        staged: dict[str, list[pa.Table]] = {name: [] for name in ("readings", "days", "audit", "models")}
        revised: dict[str, Row] = {}
        cohorts = cohorts_of(self._members)
        with ThreadPoolExecutor(workers.count + 1) as threads:
            try:
                outcomes = threads.map(lambda turn: self._cohort(turn, cohorts[turn], workers), cohorts)
                for names, (tables, rows) in zip(cohorts.values(), outcomes, strict=True):
                    for name, table in tables.items():
                        staged[name].append(table)
                    revised |= rows
                    done(len(names))
            except BaseException:
                workers.stop()
                raise
        tables = {name: pa.concat_tables(parts) for name, parts in staged.items()}
        tables["earlier"] = self._earlier_findings()
        tables["series"] = pa.Table.from_pylist(list(self._series_rows(revised)), SERIES.schema)
        for name, table in tables.items():
            self._work.write_table(f"{self._number}-{name}", table)
        self._result.seconds = time.monotonic() - self._began
        self._work.write_json(f"{self._number}-done", self._result)

    def _cohort(self, turn: int, names: list[str], workers: Workers) -> tuple[dict[str, pa.Table], dict[str, Row]]:
        def clean(cohort: Sequence[Readings]) -> list[CleanedSeries]:
            return workers.submit(cohort).result()

        updates = {name: update for name in names if (update := self._merge(name))}
        usable = [name for name in updates if self._members[name].asked and not self._members[name].problem]
        due = {name for name in usable if self._plan.full or updates[name].differs}
        revisions, failed = [], {}
        for revision in update_cohort(
            [*updates.values()], due, clean, self._plan.nights, turn=turn, full=self._plan.full
        ):
            name, result = revision.update.readings.series_id, revision.result
            if result.outcome == Outcome.FAILED:
                self._result.held_back[name] = f"failed: {result.reason}"
                failed[name] = {"outcome": result.outcome, "reason": result.reason}
            else:
                self._count(revision)
                revisions.append(revision)
        days, audit, rows = stage(revisions, self._plan.run_id)
        tables = {"readings": _readings(revisions), "days": days, "audit": audit, "models": _new_models(revisions)}
        with_digests = (row | vars(each.published.digests) for row, each in zip(rows, revisions, strict=True))
        return tables, failed | {row["series_id"]: row for row in with_digests}

    def _merge(self, name: str) -> SeriesUpdate | None:
        member, published = self._members[name], self._published.get(name) or PublishedSeries()
        update = merge_readings(name, self._source_rows, published, _settings(member.settings), member.station)
        if member.asked and member.problem:
            self._result.held_back[name] = f"unreadable: {member.problem}"
        elif member.asked and update and self._plan.trigger == "night":
            self._check_vanished_or_stale(name, update)
        return update

    def _check_vanished_or_stale(self, name: str, update: SeriesUpdate) -> None:
        night, retired = self._plan.night, update.readings.settings.retired_on
        if retired and retired <= night:
            return
        if len(gone := vanished_days(self._source_rows.load.get(name), update.published, night)):
            self._result.vanished[name] = (
                f"{len(gone):,} days from {day_of(gone[0])}" if len(gone) > 1 else f"{day_of(gone[0])}"
            )
        read = np.flatnonzero(np.isfinite(update.readings.load))
        last = update.readings.day(read[-1]) if len(read) else None
        if last is None or (night - last).days > self._plan.nights.stale_days:
            self._result.stale[name] = last

    def _count(self, revision: Revision) -> None:
        update, name = revision.update, revision.update.readings.series_id
        self._result.since[name] = update.readings.day(stretch_start(revision))
        self._result.counts[name] = {
            "judged": 1,
            "refitted": revision.result.readings.model is None and revision.result.outcome == Outcome.CLEANED,
            "new_series": not update.published.length,
            "new_days": int(np.sum(~update.known)),
            "corrected_days": int(np.sum(update.corrected)),
        }
        if update.published.length and update.published.digests.settings != update.digests.settings:
            self._result.reconfigured.append(name)

    def _earlier_findings(self) -> pa.Table:
        """The active audit rows of earlier runs on the days that the gate will see."""
        since = self._result.since
        place = pc.index_in(self._findings["series_id"], pa.array(list(since), pa.string()))
        starts = pa.array(list(since.values()), pa.date32()).take(place)
        return self._findings.filter(pc.greater_equal(self._findings["date"], starts))

    def _series_rows(self, revised: Mapping[str, Row]) -> Iterator[Row]:
        """The row that each series will have if the gate passes it. A series that was not asked for keeps its row."""
        for name, member in self._members.items():
            assignment = {"series_key": member.key, "cohort": member.cohort, "group": member.group}
            if member.asked and (name in self._rows or name in revised or name in self._result.held_back):
                row = (self._rows.get(name) or unpublished(name, member)) | revised.get(name, {}) | assignment
                # A run for decisions does not read the source, so a series that was held back stays so.
                still = row["held_back"] if self._plan.trigger == "decisions" else None
                yield row | {"held_back": self._result.held_back.get(name, still)}


def unpublished(name: str, member: Member) -> Row:
    """The row of a series that was held back on its first night."""
    counts = dict.fromkeys(["days", "replaced", "filled", "flagged", "missing"], 0)
    assignment = {"series_id": name, "series_key": member.key, "cohort": member.cohort, "group": member.group}
    outcome = {"outcome": Outcome.SKIPPED, "reason": "Nothing of this series has been published yet.", "neighbours": []}
    return dict.fromkeys(SERIES.schema.names) | vars(InputDigests()) | counts | assignment | outcome


def _readings(revisions: Sequence[Revision]) -> pa.Table:
    """What was read, for the gate to compare with: the stretch to publish, and as many days before it."""
    starts = [max(stretch_start(each) - GATE_DAYS, 0) for each in revisions]
    read = [each.update.readings for each in revisions]
    days = [day_number(each.start) + np.arange(start, len(each.load)) for each, start in zip(read, starts, strict=True)]
    load = [each.load[start:] for each, start in zip(read, starts, strict=True)]
    owner = np.repeat(np.arange(len(read)), np.array(list(map(len, days)), int))
    return pa.table(
        {
            "series_id": pa.array([each.series_id for each in read], pa.string()).take(owner),
            "date": pa.array(np.concatenate([[], *days]).astype(np.int32)).cast(pa.date32()),
            "load": pa.array(np.concatenate([[], *load]), from_pandas=True),
        }
    )


def _new_models(revisions: Sequence[Revision]) -> pa.Table:
    rows = [
        {"series_id": each.update.readings.series_id, "model": text}
        for each in revisions
        if each.published.model != each.update.published.model
        and (text := json.dumps(each.published.model)) != json.dumps(each.update.published.model)
    ]
    return pa.Table.from_pylist(rows, MODELS.schema)
