"""The checks of the whole night, on a table with a row for each of its days."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.config import GateSettings
from tsclean.pipeline.gate import frames
from tsclean.pipeline.gate.checks import Check, at_most
from tsclean.pipeline.gate.evidence import MEASURED
from tsclean.pipeline.gate.frames import as_frame, distance, is_change, lookup
from tsclean.pipeline.gate.inspection import result_of
from tsclean.pipeline.gate.suites import run_limits
from tsclean.pipeline.gate.verdict import CheckResult
from tsclean.vocabulary import Action, Choice, Kind

MOST = 0.5
MIN_FAULTY_SERIES = 4
"""In a small fleet, fewer faults than this on one day are chance, unless they touch every series."""
SEASON_DAYS, SEASON_DEGREES = 28, 20.0
"""A temperature so many °C from the median of so many earlier days is out of season. Real weather rarely is."""

_NO_FAULT = (
    Kind.EVENT, Kind.LEVEL_SHIFT, Kind.INACTIVE, Kind.SOURCE_ESTIMATE, Kind.DECISION, Kind.FORGOTTEN, *MEASURED,
    Kind.SECOND_OPINION,
)  # fmt: skip
_MARKS = ["read", "missing", "faulty", "has_temperature", "temperature_replaced", "out_of_season"]
_DAY_COLUMNS = [*tables.KEY, "load", "raw_load", "expected", "expected_margin", "temperature"]


class DayFailure(NamedTuple):
    """A day that fails a check of the whole night."""

    check: str
    day: date
    series: frozenset[str]
    total_deviation: float


def night_checks(settings: GateSettings) -> list[Check]:
    share, deviation = settings.max_finding_share, settings.max_total_deviation
    checks = [
        at_most("night_complete", "night", "most series have a reading", "missing_share", MOST),
        at_most("night_findings", "night", f"at most {share:.0%} of the series have a fault", "faulty_share", share),
        at_most("night_total", "night", f"the total is within {deviation:.0%} of the expected", "total_off", deviation),
        at_most("night_temperature", "night", "most temperatures are used as read", "temperature_replaced_share", MOST),
        at_most("night_season", "night", "most temperatures suit the season", "out_of_season_share", MOST),
    ]
    return [replace(check, severity="critical" if settings.refuse_repaired_nights else "warning") for check in checks]


def marked_days(cleaned: pa.Table, audit: pa.Table, decisions: pa.Table, start: date, season_end: date) -> pd.DataFrame:
    """The days from `start` on, with their finding's `kind` and the marks that the night's table counts.

    `audit` is oldest row first, and `decisions` are the latest. A day that a person decided is no fault. Temperatures
    from `season_end` on are compared with those before it.
    """
    season_start = season_end - timedelta(days=SEASON_DAYS)
    cleaned = cleaned.select(_DAY_COLUMNS).filter(pc.field("date") >= min(start, season_start))
    names = frames.series_of(cleaned)
    days = as_frame(cleaned, names)
    before = days["temperature"].where(
        days["date"].between(pd.Timestamp(season_start), pd.Timestamp(season_end), "left")
    )
    days["unseasonal_by"] = (
        days["temperature"] - before.groupby(days["series_id"], observed=True).transform("median")
    ).abs()
    days = days[days["date"] >= pd.Timestamp(start)].reset_index(drop=True)

    def latest(rows: pa.Table, variable: str, columns: list[str]) -> pd.DataFrame:
        wanted = (pc.field("variable") == variable) & (pc.field("date") >= start) & pc.field("series_id").isin(names)
        own = as_frame(rows.filter(wanted).select([*tables.KEY, *columns]), names)
        return lookup(days, own.drop_duplicates("key", keep="last"), columns)

    load, temperature = (latest(audit, variable, ["kind", "action"]) for variable in ("load", "temperature"))
    active = decisions.filter(pc.field("choice") != Choice.WITHDRAW.value)
    decision, temperature_decision = (latest(active, each, ["choice", "raw_load"]) for each in ("load", "temperature"))
    decided = decision["choice"].notna() & (distance(decision["raw_load"], days["raw_load"]) == 0)
    kind = load["kind"].astype("str").where(load["action"].notna() & (load["action"] != Action.RESTORED) & ~decided)
    read = days["raw_load"].notna() | decided | kind.isin([Kind.FORGOTTEN, *MEASURED])
    undecided = temperature_decision["choice"].isna()
    return days.assign(
        series_id=days["series_id"].astype("str"),
        kind=kind,
        decided=decided,
        read=read,
        missing=~read,
        faulty=read & kind.notna() & ~kind.isin(_NO_FAULT),
        has_temperature=days["temperature"].notna(),
        temperature_replaced=is_change(temperature) & (temperature["kind"] != Kind.DECLARED_CHANGE) & undecided,
        temperature_filled=temperature["action"] == Action.FILLED,
        out_of_season=(days["unseasonal_by"] > SEASON_DEGREES) & (days["date"] >= pd.Timestamp(season_end)) & undecided,
    ).drop(columns=["key", "temperature", "unseasonal_by"])


def check_night(
    days: pd.DataFrame, absent: Collection[tuple[str, date]], settings: GateSettings
) -> tuple[list[CheckResult], list[DayFailure]]:
    """Judge the `marked_days` of a fleet. `absent` are the days that series should have by now, and have no row for."""
    lacking = pd.DataFrame(list(absent), columns=tables.KEY).astype({"date": days["date"].dtype, "series_id": "str"})
    # The newest day's temperature often comes a night after its load.
    awaited = days["temperature_filled"] & (days["date"] == days["date"].max())
    days = days.assign(temperature_replaced=days["temperature_replaced"] & ~awaited)
    if len(lacking):
        marks = dict.fromkeys([*_MARKS, "decided"], False) | {"missing": True}
        days = pd.concat([days, lacking.assign(**marks)], ignore_index=True)
    days = days[~days["date"].isin([pd.Timestamp(day) for day in settings.accepted_days])]
    checks, table = night_checks(settings), _night_table(days, settings)
    results, failures = [], []
    marks_of = ["missing", "faulty", "read", "temperature_replaced", "out_of_season"]
    for check, mark, failed in zip(checks, marks_of, run_limits(checks, {"night": table}), strict=True):
        own = list(_failures(check, table.iloc[failed.rows], days, mark))
        results.append(result_of(check, len(table), len(own), len({name for each in own for name in each.series})))
        failures += own
    return results, failures


def _night_table(days: pd.DataFrame, settings: GateSettings) -> pd.DataFrame:
    """A share is null where it rests on too few series, and so is a deviation that the series' own margins explain."""
    counts = days.groupby("date")[_MARKS].sum()
    series = counts["read"] + counts["missing"]
    enough = (counts["faulty"] >= np.minimum(MIN_FAULTY_SERIES, counts["read"])) & (counts["read"] > 1)
    faulty_share = (counts["faulty"] / counts["read"]).where(enough)
    # One filler code would swamp the total as read, so a day's few faults count at their repaired value.
    widespread = days["date"].isin(counts.index[faulty_share > settings.max_finding_share])
    difference = days["load"].mask(widespread & days["faulty"], days["raw_load"]) - days["expected"]
    terms = pd.DataFrame({"difference": difference, "size": days["expected"].abs(), "margin": days["expected_margin"]})
    compared = days["read"] & np.isfinite(difference)
    terms["difference"] = terms["difference"].mask(days["decided"], 0.0)
    sums = terms.astype(float)[compared].groupby(days["date"]).sum().reindex(counts.index)
    deviation = sums["difference"] / sums["size"].where(sums["size"] > 0)
    return counts.assign(
        missing_share=(counts["missing"] / series).where(series > 1),
        faulty_share=faulty_share,
        total_deviation=deviation,
        total_off=deviation.abs().where(sums["difference"].abs() > sums["margin"]),
        temperature_replaced_share=counts["temperature_replaced"] / counts["has_temperature"].clip(1),
        out_of_season_share=counts["out_of_season"] / counts["has_temperature"].clip(1),
    )


def _failures(check: Check, failed: pd.DataFrame, days: pd.DataFrame, mark: str) -> Sequence[DayFailure]:
    return [
        DayFailure(check.name, day.date(), frozenset(days["series_id"][days[mark] & (days["date"] == day)]), deviation)
        for day, deviation in zip(failed.index, failed["total_deviation"], strict=True)
    ]
