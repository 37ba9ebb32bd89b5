"""The night's first task: read the sources, and write each shard's rows to the store's work folder."""

import os
import time
from collections.abc import Collection
from contextlib import ExitStack, suppress
from datetime import UTC, date, datetime, timedelta
from difflib import get_close_matches
from typing import Any

import pyarrow as pa

from tsclean.config import Config
from tsclean.errors import InputError
from tsclean.pipeline.batch import place_of, settings_of
from tsclean.pipeline.daily import tables_by_series
from tsclean.pipeline.gate import Gate
from tsclean.pipeline.incremental.merge import decisions_digest, settings_text
from tsclean.pipeline.nightly.sharding import Members, assign_cohorts, shards_of
from tsclean.pipeline.nightly.source import fingerprints, write_inputs
from tsclean.pipeline.nightly.source_files import first_day_read, open_reader, recall, stage_note
from tsclean.pipeline.nightly.workdir import DAMAGED_DECISION, Member, Plan, WorkDir, as_json
from tsclean.reading.inputs import SourceReader
from tsclean.sources import RegressorSource
from tsclean.store import Snapshot, Store
from tsclean.store.chain import damaged_decisions
from tsclean.store.errors import storage_errors
from tsclean.store.transaction import RunTransaction, complete, new_token

_DAMAGED = "damaged_decisions"
_LATEST_ZONE = timedelta(hours=14)
"""No clock is further ahead of UTC."""


def plan_night(config: Config, night: date | None, full: bool, only: Collection[str] | None) -> WorkDir:
    if config.gate.expectations:
        Gate(config.gate)
    night = night or datetime.now(UTC).date()
    started = time.monotonic(), datetime.now(UTC)
    with storage_errors(config.store), ExitStack() as stack:
        work, base, reader = _open(stack, config, whole=full or only is not None)
        members = _members(config, reader, base, only, afresh=full and only is None)
        if first_day_read(reader, night) > date.min and _has_other_station(members, base):
            reader = open_reader(stack, config, base)
            members = _members(config, reader, base, only, afresh=False)
        plan = Plan(
            run_id=f"{work.attempt.number:06}-{night}",
            night=night,
            started_at=started[1],
            trigger="night",
            full=full,
            only=None if only is None else sorted(set(only)),
            settings=_recorded_settings(config, work.store),
            inputs=fingerprints(reader),
            created_store=work.attempt.number == 1,
            in_future=night > (started[1] + _LATEST_ZONE).date(),
            days_read=[(date.min, date.max)] if (days := reader.scans["load"].days_read) is None else days,
            read_since=first_day_read(reader, night),
            temperature_unit=reader.temperature_unit if "temperature" in reader.scans else None,
            summed=reader.scans["load"].summed,
            decisions_version=work.store.decisions.version(),
        )
        decisions = work.store.decisions.latest(plan.decisions_version)
        return _write_shards(work, plan, base, members, reader, decisions, started[0])


def plan_decisions(store: Store) -> WorkDir:
    """A run on the stored readings and the last run's settings, for the series that have a new decision."""
    started = time.monotonic(), datetime.now(UTC)
    with storage_errors(store.location), ExitStack() as stack:
        work, base = _begin(store)
        if not (last := store.run(base.run_id or "")):
            raise InputError(f"{store.location} has published nothing yet. Run a night first.")
        night = max(commit.night for commit in base.commits)
        plan = Plan(
            run_id=f"{work.attempt.number:06}-{night}",
            night=night,
            started_at=started[1],
            trigger="decisions",
            settings=last.settings,
            read_since=night,
            decisions_version=store.decisions.version(),
        )
        decisions = store.decisions.latest(plan.decisions_version)
        digests = {name: decisions_digest(rows) for name, rows in tables_by_series(decisions).items()}
        members = {
            row["series_id"]: Member(
                key=row["series_key"],
                asked=digests.get(row["series_id"], "") != row["decisions_digest"],
                **{name: row[name] for name in ("cohort", "group", "station", "settings")},
            )
            for row in base.state.to_pylist()
            if row["days"]
        }
        # The store keeps load and temperature, but not regressors.
        given = last.settings["regressors"]
        source = RegressorSource(**given | {"path": _resolve_path(given["path"], store)}) if given else None
        reader = SourceReader(stack, regressors=source, strict=False, aliases=base.aliases)
        return _write_shards(work, plan, base, members, reader, decisions, started[0])


def _open(stack: ExitStack, config: Config, *, whole: bool) -> tuple[WorkDir, Snapshot, SourceReader]:
    """A new store is created only once the sources have proved readable."""
    try:
        store = Store.open(config.store)
    except InputError:
        reader = open_reader(stack, config, None)
        work, base = _begin(Store.open(config.store, create=True))
        if not base.run:
            return work, base, reader
    else:
        work, base = _begin(store)
    return work, base, open_reader(stack, config, base, None if whole else recall(work.store, base))


def _has_other_station(members: Members, base: Snapshot) -> bool:
    """Whether a published series now has another station, whose whole history it needs."""
    columns = base.state.select(["series_id", "station"]).to_pydict().values()
    return any(members[name].station != station for name, station in zip(*columns, strict=True))


def _begin(store: Store) -> tuple[WorkDir, Snapshot]:
    attempt = RunTransaction(store, len(complete(store)) + 1, new_token())
    return WorkDir(attempt), attempt.base


def _members(
    config: Config, reader: SourceReader, base: Snapshot, only: Collection[str] | None, *, afresh: bool
) -> Members:
    """Every series of the source or the store, except those that were forgotten."""
    known = dict(zip(base.state["series_id"].to_pylist(), base.state["station"].to_pylist(), strict=True))
    erased = {name for name, spans in base.forgotten.items() if (date.min, date.max) in spans}
    names = sorted({*reader.series, *known} - erased)
    if not (names or erased):
        raise InputError(f"{config.load.path} holds no readings.")
    asked = set(names) if only is None else {base.aliases.get(name, name) for name in only}
    for name in sorted(asked.difference(names))[:1]:
        hint = "".join(f" Did you mean '{close}'?" for close in get_close_matches(name, names, 1))
        raise InputError(f"There is no series '{name}' in {config.load.path} or in the store.{hint}")
    entries = reader.entries
    stations = reader.assign_stations(known)
    settings = {name: settings_of(entries.get(name), config.cleaning) for name in names}
    places = {name: place_of(entries.get(name), settings[name]) for name in names}
    return {
        name: Member(
            key=key,
            cohort=cohort,
            group=places[name].group,
            station=stations.get(name),
            settings=settings_text(settings[name]),
            asked=name in asked,
        )
        for name, (key, cohort) in assign_cohorts(places, base.all_series, afresh=afresh).items()
    }


def _write_shards(
    work: WorkDir, plan: Plan, base: Snapshot, members: Members, reader: SourceReader, decisions: pa.Table, began: float
) -> WorkDir:
    for name in base.forgotten.keys() & members.keys():
        members[name].forgotten = base.forgotten[name]
    _hold_damaged(work.store, plan, base, members)
    shards = shards_of(members, plan.nights.shard_size)
    work.shards = range(len(shards))
    try:
        for number, shard in enumerate(shards):
            write_inputs(work, number, shard, reader, plan.night, decisions)
        if plan.trigger == "night" and plan.only is None:
            stage_note(work, reader)
        plan.warnings, plan.notices, plan.fleet = reader.warnings, reader.notices, len(members)
        plan.seconds = time.monotonic() - began
        work.write_json("plan", plan)
    except BaseException:
        work.attempt.abandon()
        raise
    return work


def _hold_damaged(store: Store, plan: Plan, base: Snapshot, members: Members) -> None:
    """Hold back each series that has a lost or altered decision, until it gets a new one.

    The run's record notes the last decision that had been applied when the damage was first seen. Any later one is new.
    """
    if not (damaged := damaged_decisions(store)):
        return
    records = store.runs()
    noticed = {str(number): records[0].chained_decisions for number in damaged}
    for record in records:
        noticed |= {key: last for key, last in record.inputs.get(_DAMAGED, {}).items() if key in noticed}
    plan.inputs[_DAMAGED] = noticed
    for number, (how, names) in damaged.items():
        decided_again = store.decisions.series_changed(noticed[str(number)], plan.decisions_version)
        for name in ({base.aliases.get(name, name) for name in names} & members.keys()) - decided_again:
            members[name].problem = (
                f"{DAMAGED_DECISION}: decision {number} was applied, and has since been {how}. Restore the store's "
                "`decisions` from a backup, or decide the series' days again with `tsclean decide`."
            )


def _recorded_settings(config: Config, store: Store) -> dict[str, Any]:
    """The settings, with local paths as seen from the store, so that moving the whole job changes none."""
    settings = config.model_dump(mode="json", exclude={"store", "gate"}) | {"gate": as_json(config.gate.model_dump())}
    for name, path in config.source_paths.items():
        if store.files.is_local and "://" not in path:
            with suppress(ValueError):  # on Windows, no relative path leads to another drive
                settings[name]["path"] = os.path.relpath(os.path.realpath(path), store.location)
    return settings


def _resolve_path(path: str, store: Store) -> str:
    return path if "://" in path else os.path.normpath(os.path.join(store.location, path))  # noqa: PTH118
