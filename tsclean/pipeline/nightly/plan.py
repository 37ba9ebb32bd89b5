"""The night's first task: read the sources, and write each shard's rows to the store's work folder."""

import os
import time
from collections.abc import Collection
from contextlib import ExitStack
from datetime import UTC, date, datetime
from difflib import get_close_matches
from hashlib import blake2b
from typing import Any

import pyarrow as pa

from tsclean.config import Config
from tsclean.errors import InputError
from tsclean.pipeline.batch import place_of, settings_of
from tsclean.pipeline.daily import tables_by_series
from tsclean.pipeline.gate import Gate
from tsclean.pipeline.incremental.merge import decisions_digest, settings_text
from tsclean.pipeline.nightly.sharding import Members, assign_cohorts, shards_of
from tsclean.pipeline.nightly.workdir import Member, Plan, Reference, ShardManifest, WorkDir, as_json
from tsclean.reading.inputs import SourceReader
from tsclean.settings import CleaningSettings
from tsclean.sources import RegressorSource
from tsclean.store import Snapshot, Store
from tsclean.store.errors import storage_errors
from tsclean.store.transaction import RunTransaction, complete, new_token
from tsclean.tables import is_among


def plan_night(config: Config, night: date | None, full: bool, only: Collection[str] | None) -> Reference:
    if config.gate.expectations:
        Gate(config.gate)
    night = night or datetime.now(UTC).date()
    started = time.monotonic(), datetime.now(UTC)
    with storage_errors(config.store), ExitStack() as stack:
        reader = SourceReader(stack, config.load, config.temperature, config.series, config.regressors, strict=False)
        work, base = _begin(Store.open(config.store, create=True))
        members = _members(config, reader, base, only, afresh=full and only is None)
        plan = Plan(
            run_id=f"{work.attempt.number:06}-{night}",
            night=night,
            started_at=started[1],
            trigger="night",
            full=full,
            only=None if only is None else sorted(set(only)),
            settings=_recorded_settings(config, work.store),
            inputs=_fingerprints(reader),
            summed=reader.scans["load"].summed,
            decisions_version=work.store.decisions.version(),
        )
        decisions = work.store.decisions.latest(plan.decisions_version)
        return _write_shards(work, plan, members, reader, decisions, started[0])


def plan_decisions(store: Store) -> Reference:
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
        reader = SourceReader(stack, regressors=source, strict=False)
        return _write_shards(work, plan, members, reader, decisions, started[0])


def _begin(store: Store) -> tuple[WorkDir, Snapshot]:
    commits = complete(store)
    return WorkDir(RunTransaction(store, len(commits) + 1, new_token())), store.snapshot_after(commits)


def _members(
    config: Config, reader: SourceReader, base: Snapshot, only: Collection[str] | None, *, afresh: bool
) -> Members:
    """Every series of the source or the store."""
    known = dict(zip(base.state["series_id"].to_pylist(), base.state["station"].to_pylist(), strict=True))
    names = sorted({*reader.series, *known})
    if not names:
        raise InputError(f"{config.load.path} holds no readings.")
    for name in sorted(set(only or ()).difference(names))[:1]:
        hint = "".join(f" Did you mean '{close}'?" for close in get_close_matches(name, names, 1))
        raise InputError(f"There is no series '{name}' in {config.load.path} or in the store.{hint}")
    entries = reader.entries
    stations = reader.assign_stations(known)
    settings = {name: settings_of(entries.get(name), config.cleaning) for name in names}
    places = {name: place_of(entries.get(name), settings[name]) for name in names}
    texts: dict[CleaningSettings, str] = {each: settings_text(each) for each in set(settings.values())}
    asked = set(names if only is None else only)
    return {
        name: Member(
            key=key,
            cohort=cohort,
            group=places[name].group,
            station=stations.get(name),
            settings=texts[settings[name]],
            asked=name in asked,
        )
        for name, (key, cohort) in assign_cohorts(places, base.all_series, afresh=afresh).items()
    }


def _write_shards(
    work: WorkDir, plan: Plan, members: Members, reader: SourceReader, decisions: pa.Table, began: float
) -> Reference:
    shards = shards_of(members, plan.nights.shard_size)
    work.shards = range(len(shards))
    try:
        for number, shard in enumerate(shards):
            _write_inputs(work, number, shard, reader, plan.night, decisions)
        found = {"warnings": reader.warnings, "fleet": len(members), "seconds": time.monotonic() - began}
        work.write_json("plan", plan.model_copy(update=found))
    except BaseException:
        work.attempt.abandon()
        raise
    return work.reference


def _write_inputs(
    work: WorkDir, number: int, shard: Members, reader: SourceReader, night: date, decisions: pa.Table
) -> None:
    days = reader.read(shard, {member.station for member in shard.values() if member.station is not None}, night)
    tables = {section: daily.table for section, daily in days.items()}
    problems = {**days["regressors"].problems, **days["load"].problems}
    for name, table in (tables | {"decisions": decisions.filter(is_among(decisions, shard))}).items():
        work.write_table(f"{number}-{name}", table)
    noted = {name: member.model_copy(update={"problem": problems.get(name)}) for name, member in shard.items()}
    work.write_json(f"{number}-manifest", ShardManifest(members=noted))


def _fingerprints(reader: SourceReader) -> dict[str, dict[str, Any]]:
    """The size and a hash of each source, for the run record."""

    def digest(content: object) -> str:
        return blake2b(repr(content).encode(), digest_size=16).hexdigest()

    inputs: dict[str, dict[str, Any]] = {
        section: {
            "files": len(scan.files),
            "bytes": sum(file.size for file in scan.files),
            "fingerprint": digest([tuple(file) for file in scan.files]),
        }
        for section, scan in reader.scans.items()
    }
    if reader.entries:
        inputs["series"] = {"rows": len(reader.entries), "fingerprint": digest(sorted(reader.entries.items()))}
    return inputs


def _recorded_settings(config: Config, store: Store) -> dict[str, Any]:
    """The settings, with local paths as seen from the store, so that moving the whole job changes none."""
    settings = config.model_dump(mode="json", exclude={"store", "gate"}) | {"gate": as_json(config.gate.model_dump())}
    for name, path in config.source_paths.items():
        if store.files.is_local and "://" not in path:
            settings[name]["path"] = os.path.relpath(os.path.realpath(path), store.location)
    return settings


def _resolve_path(path: str, store: Store) -> str:
    return path if "://" in path else os.path.normpath(os.path.join(store.location, path))  # noqa: PTH118
