"""The demo's printed summary, which compares the published load with the generated truth."""

import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from tsclean.config import load_config
from tsclean.demo.fleet import Fleet
from tsclean.demo.sample import CONFIG
from tsclean.formatting import NOTHING
from tsclean.store import Store
from tsclean.store.store import report_of
from tsclean.tables import KEY
from tsclean.vocabulary import Action, Kind, Method, Quality

_EXAMPLES = (Kind.SPIKE, Kind.STUCK, Kind.UNIT_SLIP, Kind.TRANSFER)


def introduction(fleet: Fleet, folder: Path) -> str:
    return (
        f"{folder} holds {len(fleet.ids)} generated series from {fleet.dates[0]:%Y-%m-%d} to "
        f"{fleet.dates[-1]:%Y-%m-%d}, with {len(fleet.faults):,} faulty days, a heat wave and a level shift."
    )


def result_lines(fleet: Fleet, folder: Path, command: str = "tsclean") -> list[str]:
    """Lines on what was repaired, what was kept, and where the results are."""
    config = load_config(folder / CONFIG)
    store, settings = Store.open(config.store), config.cleaning
    published = store.snapshot()
    days = _beside_truth(fleet, published.cleaned().to_pandas(date_as_object=False))
    findings = published.findings().to_pandas()
    repairs = findings[(findings["action"] == Action.REPLACED) & findings["kind"].isin(_EXAMPLES)]
    examples = repairs.dropna(subset="value").drop_duplicates("kind", keep="last")
    location = store.location.removeprefix(f"{Path.cwd()}{os.sep}")
    tested = examples.sort_values("opinions", na_position="first")
    explain = [f"{row.series_id} {row.date}" for row in tested.tail(1).itertuples()]
    return [
        "", *_score_table(days), "", _kept(days), *_second_opinions(findings, settings.second_opinions), "",
        *(["From the audit log:"] if len(examples) else []),
        *(f"  {row.series_id} on {row.date}: {row.reason}" for row in examples.itertuples()),
        "",
        f"Cleaned load  {location}/feed/cleaned.parquet",
        f"Audit log     {location}/feed/audit.parquet",
        f"Report        {location}/{report_of(str(published.run_id))}",
        "",
        "Next:",
        f"  {command} review {shlex.quote(location)}",
        *(f"  {command} explain {shlex.quote(location)} {day}" for day in explain),
    ]  # fmt: skip


def _beside_truth(fleet: Fleet, cleaned: pd.DataFrame) -> pd.DataFrame:
    truth = fleet.load_table()[KEY].assign(truth=fleet.truth.ravel())
    days = cleaned.merge(truth, on=KEY).merge(fleet.faults[[*KEY, "kind"]], on=KEY, how="left")
    waves = fleet.events[fleet.events["kind"] == "heat_wave"].set_index("series_id").reindex(days["series_id"])
    return days.assign(
        estimated=days["quality"] == Quality.ESTIMATED,
        error=(days["load"] / days["truth"] - 1).abs(),
        heat_wave=days["date"].between(waves["first_date"].to_numpy(), waves["last_date"].to_numpy()),
    )


def _score_table(days: pd.DataFrame) -> list[str]:
    lines = [f"{'Planted fault':<16}{'Days':>6}{'Repaired':>10}{'Mean error':>12}"]
    faulty = days.dropna(subset="kind")
    for kind, rows in [*faulty.groupby("kind"), ("all", faulty)]:
        repaired = rows[rows["estimated"]]
        error = f"{repaired['error'].mean():.1%}" if len(repaired) else NOTHING
        lines.append(f"{kind!s:<16}{len(rows):>6}{len(repaired):>10}{error:>12}")
    return lines


def _second_opinions(findings: pd.DataFrame, methods: Sequence[Method]) -> Iterator[str]:
    replaced = (findings["action"] == Action.REPLACED) & findings["opinions"].notna()
    for method in methods:
        agrees = findings["agreed_by"].fillna("").str.contains(method)
        yield (
            f"As a second opinion, {method} finds {(agrees & replaced).sum()} of the {replaced.sum()} days that a test "
            f"replaced, and flags {(agrees & (findings['kind'] == Kind.SECOND_OPINION)).sum()} more."
        )


def _kept(days: pd.DataFrame) -> str:
    sound = days[days["kind"].isna()]
    wave = sound[sound["heat_wave"]]
    return (
        f"Left as read: {(~sound['estimated']).sum():,} of {len(sound):,} sound days, "
        f"among them {(~wave['estimated']).sum()} of the heat wave's {len(wave)}."
    )
