"""`rollback`: publish again what an earlier run had published. The runs in between stay in the history."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Mask
from tsclean.errors import InputError
from tsclean.formatting import counted, listed
from tsclean.pipeline.remedies.run import Confirm, RemedyPlan, latest_stretch, run_remedy, with_values, without_finding
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.store.order import Keys, latest
from tsclean.store.records import Remedy
from tsclean.store.schemas import AUDIT, HISTORY, INTERVAL_AUDIT, INTERVALS, MODELS, SERIES, TableSpec
from tsclean.store.snapshot import without_deleted
from tsclean.vocabulary import Kind

_IDENTITY = ("series_key", "series_id", "date", "variable", "position", "timestamp", "timezone")
"""The columns that say which day or interval a row is about."""


def rollback(store: Store, to: str, *, reviewer: str, reason: str, confirm: Confirm) -> RunRecord | None:
    """`to` is a run's number or id, or a time. Decisions stay, and the next run applies any that came later."""

    def propose(base: Snapshot, last: RunRecord) -> RemedyPlan:
        target = store.snapshot(to)
        if target.run == base.run:
            raise InputError(f"The feed is already that of run {base.run_id}. Name an earlier run with --to.")
        remedy = Remedy(command="rollback", reviewer=reviewer, reason=reason, to_run=target.run_id)
        plan = RemedyPlan(remedy, (), store.run(target.run_id or "") or last)
        plan.rows = _Rollback(base, target, plan).rows()
        return plan

    return run_remedy(store, propose, confirm)


class _Rollback:
    """Each key that a later run wrote gets its earlier row back, or a deleted row if it had none."""

    def __init__(self, base: Snapshot, target: Snapshot, plan: RemedyPlan) -> None:
        self._base, self._target, self._plan = base, target, plan
        self._series_then = {row["series_key"]: row for row in target.state.to_pylist()}
        self._days: Counter[str] = Counter()
        self._first_changed: dict[int, date] = {}

    def rows(self) -> Iterator[tuple[TableSpec, pa.Table]]:
        refitted: list[int] = []
        for keys in self._base.table(SERIES).key_batches():
            for spec in (HISTORY, INTERVALS):
                restored, removed = self._compare(spec, keys)
                yield spec, pa.concat_tables([restored, with_values(removed, spec, deleted=True)]).sort_by("series_key")
                if spec is HISTORY:
                    self._count(restored, removed)
                    days = restored
            for spec in (AUDIT, INTERVAL_AUDIT):
                restored, removed = self._compare(spec, keys)
                if spec is AUDIT:
                    removed = _with_readings(removed, days)
                yield spec, self._audit_rows(spec, restored, removed)
            # Compaction keeps no earlier model, so one that has changed is fitted again.
            models = self._base.table(MODELS).read(self._base.run, keys, ["series_id"])
            models = latest(models.filter(pc.field("run") > self._target.run), MODELS.key)
            refitted += models["series_key"].to_pylist()
            yield MODELS, with_values(models, MODELS, model="null")
        yield SERIES, self._series_rows(set(refitted))

    def _compare(self, spec: TableSpec, keys: Keys | None) -> tuple[pa.Table, pa.Table]:
        """The earlier rows of the keys that have changed, and the keys that had no row then."""
        now = latest(self._base.table(spec).read(self._base.run, keys), spec.key)
        now = now.filter(pc.field("run") > self._target.run)
        if not len(now):
            return now, now
        now = now.filter(~self._stays_forgotten(now))
        then = without_deleted(latest(self._target.table(spec).read(self._target.run, keys), spec.key))
        restored = then.filter(_has_key_in(then, now, spec))
        removed = _keys_not_in(without_deleted(now), then, spec)
        identity = [name for name in _IDENTITY if name in spec.schema.names]
        return restored, with_values(removed.select(identity), spec)

    def _stays_forgotten(self, rows: pa.Table) -> Mask:
        """The blank days that `forget` left within the earlier run's calendar."""
        stays = np.zeros(len(rows), bool)
        if "date" not in rows.column_names:
            return stays
        keys, days = rows["series_key"].to_numpy(), rows["date"].to_numpy()
        for remedy in self._base.remedies:
            then = self._series_then.get(remedy.series_keys[0]) if remedy.series_keys else None
            if remedy.first_date and remedy.last_date and then and then["days"]:
                first, last = max(remedy.first_date, then["first_date"]), min(remedy.last_date, then["last_date"])
                stays |= (keys == then["series_key"]) & (days >= np.datetime64(first)) & (days <= np.datetime64(last))
        return stays

    def _count(self, restored: pa.Table, removed: pa.Table) -> None:
        self._days.update(restored=len(restored), removed=len(removed))
        for row in restored.group_by("series_key").aggregate([("date", "min")]).to_pylist():
            self._first_changed[row["series_key"]] = row["date_min"]

    def _audit_rows(self, spec: TableSpec, restored: pa.Table, removed: pa.Table) -> pa.Table:
        remedy = self._plan.remedy
        signed = f"{remedy.reviewer} rolled the feed back to run {remedy.to_run}"
        reasons = pc.binary_join_element_wise(restored["reason"], f"This holds again, since {signed}.", " ")
        restored = restored.set_column(restored.column_names.index("reason"), "reason", reasons)
        removed = without_finding(removed, spec, Kind.ROLLBACK, f"{signed}: {remedy.reason}")
        return pa.concat_tables([restored, removed]).sort_by([(name, "ascending") for name in spec.key])

    def _series_rows(self, refitted: set[int]) -> pa.Table:
        rows, removed = [], []
        for now in self._base.all_series.sort_by("series_key").to_pylist():
            key = now["series_key"]
            if (then := self._series_then.get(key)) is None:
                if not now["deleted"]:
                    rows.append(now | {"deleted": True})
                    removed.append(now["series_id"])
            elif now["run"] > self._target.run or key in refitted:
                rows.append(then | ({"fitted_through": None} if key in refitted else {}))
                if then["days"]:
                    first, last = latest_stretch(then)
                    self._plan.gated[then["series_id"]] = min(first, self._first_changed.get(key, first)), last
        self._plan.effects += self._effects(len(rows) - len(removed), removed)
        return pa.Table.from_pylist(rows, SERIES.schema)

    def _effects(self, series: int, removed: list[str]) -> Iterator[str]:
        undone = len(self._base.commits) - len(self._target.commits)
        yield f"The feed goes back to run {self._target.run_id}, which undoes {counted(undone, 'run')}."
        yield (
            f"In {counted(series, 'series')}, {counted(self._days['restored'], 'day')} return to an earlier row. "
            f"{counted(self._days['removed'], 'day')} leave the feed."
        )
        if removed:
            yield f"{counted(len(removed), 'series')} will be removed: {listed(removed)}."
        yield "The history, the audit log and the decisions stay. The next run applies any later decision again."
        yield "The next night reads the whole source, so correct or remove a bad file before then."


def _with_readings(rows: pa.Table, days: pa.Table) -> pa.Table:
    """Audit rows with the reading of their day as both values. It is null if the day leaves the feed."""
    rows = rows.join(days.select([*HISTORY.key, "raw_load", "raw_temperature"]), list(HISTORY.key))
    reading = pc.if_else(pc.equal(rows["variable"], "load"), rows["raw_load"], rows["raw_temperature"])
    rows = rows.drop_columns(["raw_value", "value"]).append_column("raw_value", reading).append_column("value", reading)
    return with_values(rows, AUDIT)


def _has_key_in(rows: pa.Table, others: pa.Table, spec: TableSpec) -> Mask:
    key = list(spec.key)
    numbered = rows.select(key).append_column("row", pa.array(np.arange(len(rows))))
    found = np.zeros(len(rows), bool)
    found[numbered.join(others.select(key), key, join_type="left semi")["row"].to_numpy()] = True
    return found


def _keys_not_in(rows: pa.Table, others: pa.Table, spec: TableSpec) -> pa.Table:
    return rows.filter(~_has_key_in(rows, others, spec))
