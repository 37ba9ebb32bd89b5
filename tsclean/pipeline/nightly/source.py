"""Hand each shard its rows of the sources through the work folder."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.cleaning.series import IntervalReadings
from tsclean.pipeline.daily import DailyRows, day_number, intervals_by_series, rows_by_series, tables_by_series
from tsclean.pipeline.incremental.merge import SourceRows, Span, days_within
from tsclean.pipeline.incremental.state import PublishedSeries
from tsclean.pipeline.nightly.sharding import Members, cohorts_of
from tsclean.pipeline.nightly.workdir import Plan, ShardManifest, WorkDir
from tsclean.reading.inputs import SourceReader
from tsclean.tables import is_among

Forgotten = Mapping[str, Sequence[Span]]


def write_inputs(
    work: WorkDir, number: int, shard: Members, reader: SourceReader, night: date, decisions: pa.Table
) -> None:
    """Forgotten days are left out, so that no file of the store ever holds them again."""
    days = reader.read(shard, _stations(shard), night)
    forgotten = {name: member.forgotten for name, member in shard.items() if member.forgotten}
    # A station's temperature stays if another series needs it.
    shared = {member.station for name, member in shard.items() if member.station != name} if forgotten else set()
    erased = dict.fromkeys(days, forgotten) | {
        "temperature": {name: spans for name, spans in forgotten.items() if name not in shared}
    }
    for section, daily in days.items():
        work.write_table(f"{number}-{section}", _without(daily.table, erased[section]))
    work.write_table(f"{number}-decisions", decisions.filter(is_among(decisions, shard)))
    sub_daily = {section: each for section in ("load", "temperature") if (each := days[section].intervals)}
    sections = list(sub_daily) if "load" in sub_daily else []
    for cohort, names in cohorts_of(shard).items() if sections else ():
        wanted = {"load": names, "temperature": _stations({name: shard[name] for name in names})}
        for section in sections:
            rows = _without(sub_daily[section].read(wanted[section]), erased[section])
            work.write_table(f"{number}-{cohort}-{section}", rows)
    problems = {**days["regressors"].problems, **days["load"].problems}
    for name in problems.keys() & shard.keys():
        shard[name].problem = shard[name].problem or f"unreadable: {problems[name]}"
    manifest = ShardManifest(members=shard, units=dict(days["load"].units), interval_sections=sections)
    work.write_json(f"{number}-manifest", manifest)


def read_inputs(work: WorkDir, number: int, manifest: ShardManifest, plan: Plan) -> SourceRows:
    """What `write_inputs` wrote, without the intervals."""
    load, temperature, regressors = (
        rows_by_series(work.read_table(f"{number}-{name}")) for name in ("load", "temperature", "regressors")
    )
    return SourceRows(
        load,
        temperature,
        regressors,
        decisions=tables_by_series(work.read_table(f"{number}-decisions")),
        forgotten={name: member.forgotten for name, member in manifest.members.items() if member.forgotten},
        units=manifest.units,
        temperature_unit=plan.temperature_unit,
    )


def read_intervals(work: WorkDir, number: int, manifest: ShardManifest, cohort: int) -> dict[str, IntervalReadings]:
    if not (rows := {name: work.read_table(f"{number}-{cohort}-{name}") for name in manifest.interval_sections}):
        return {}
    stations = {name: member.station for name, member in manifest.members.items() if member.station is not None}
    return intervals_by_series(rows["load"], rows.get("temperature"), stations)


def without_broken_days(rows: DailyRows, published: PublishedSeries) -> DailyRows:
    """Leave out each null on a day that has a stored reading.

    Where days are sums of shorter readings, such a day has lost some of its rows, as when a partition vanishes.
    """
    read = published.first + np.flatnonzero(~np.isnan(published.days["raw_load"]))
    keep = ~(np.isnan(rows.columns["load"]) & np.isin(rows.days, read))
    return replace(rows, days=rows.days[keep], columns={name: values[keep] for name, values in rows.columns.items()})


def vanished_days(rows: DailyRows | None, published: PublishedSeries, plan: Plan) -> list[int]:
    """The days whose published reading no longer has a row, in those parts of the source that were read."""
    spans = [(first, min(last, plan.night)) for first, last in plan.days_read if day_number(first) <= published.last]
    if not spans:
        return []
    gone = days_within(spans, published.first, published.length) & ~np.isnan(published.days["raw_load"])
    if rows:
        offset = rows.days - published.first
        gone[offset[(offset >= 0) & (offset < len(gone))]] = False
    return list((np.flatnonzero(gone) + published.first).tolist())


def fingerprints(reader: SourceReader) -> dict[str, dict[str, Any]]:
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


def _stations(members: Members) -> Collection[str]:
    return {member.station for member in members.values() if member.station is not None}


def _without(rows: pa.Table, forgotten: Forgotten) -> pa.Table:
    if not (forgotten and len(rows)):
        return rows
    owner = pc.index_in(rows["series_id"], pa.array(list(forgotten), pa.string())).fill_null(-1).to_numpy()
    days, erased = rows["date"].cast(pa.int32()).to_numpy(), np.zeros(len(rows), bool)
    for place, spans in enumerate(forgotten.values()):
        for first, last in spans:
            erased |= (owner == place) & (days >= day_number(first)) & (days <= day_number(last))
    return rows.filter(~erased)
