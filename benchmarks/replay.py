"""Replay the last nights of a real data set with planted faults, and compare with one batch run over it all.

python -m benchmarks.replay DATA_FOLDER [--set eia930] [--nights 120] [--seed 0]

Each night is a whole `tsclean run`, gate and store included. The readings as they were before planting are the truth.
"""

import argparse
import json
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from tsclean.config import load_config
from tsclean.evaluation.faults import plant
from tsclean.pipeline.batch import clean_inputs
from tsclean.pipeline.night import run_night
from tsclean.reading import read_inputs

KEY = ["series_id", "date"]
FAULTS_A_YEAR = 12
"""Three times the rate of the earlier history, so that a few months hold enough faults to count."""
CONFIG = """\
store = "published"
[load]
path = "load.parquet"
[temperature]
path = "temperature.parquet"
[cleaning]
holidays = "{country}"
[night]
workers = 0
"""


def planted(load, spared, nights, rng):
    """The load with faults, its `truth`, and each day's kind of `fault` and whether it is a fault of one day."""
    parts = []
    for name, rows in load.sort_values(KEY).groupby("series_id"):
        truth = rows["load"].to_numpy()
        values, kinds = truth, np.full(len(truth), "")
        if name not in spared:
            history, replayed = plant(truth[:-nights], rng), plant(truth[-nights:], rng, FAULTS_A_YEAR)
            values, kinds = map(np.concatenate, zip(history, replayed, strict=True))
        faulty = np.pad(kinds != "", 1)
        parts.append(
            rows.assign(load=values, truth=truth, fault=kinds, alone=faulty[1:-1] & ~faulty[:-2] & ~faulty[2:])
        )
    return pd.concat(parts).set_index(KEY)


def replay(config, dates):
    """The last feed, each day as of its own night, and the counts of settled values moved and series held back."""
    own_night, moved, held, settled = [], 0, 0, None
    for date in dates:
        held += len(run_night(config, date=date).held_back)
        feed = pd.read_parquet(config.feed).set_index(KEY)
        if settled is not None:
            now = feed["load"].reindex(settled.index)
            moved += int(((now != settled) & (now.notna() | settled.notna())).sum())
            own_night.append(feed.xs(date, level="date", drop_level=False))
        settled = feed.loc[~feed["provisional"], "load"]
    return feed, pd.concat(own_night), moved, held


def error(load, days):
    """The mean absolute error in percent of the truth. A day left without a value counts as 100."""
    return 100 * (load.reindex(days.index) / days["truth"] - 1).abs().fillna(1).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--set", default="eia930")
    parser.add_argument("--nights", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    source = options.data / options.set
    about = json.loads((source / "set.json").read_text())
    spared = about["skip"]
    load = pd.read_parquet(source / "load.parquet")
    load["date"] = pd.to_datetime(load["date"]).dt.date
    days = planted(load, spared, options.nights, np.random.default_rng(options.seed))
    dates = [load["date"].max() - timedelta(days=back) for back in range(options.nights, -1, -1)]

    with tempfile.TemporaryDirectory() as scratch:
        days["load"].reset_index().to_parquet(Path(scratch, "load.parquet"))
        Path(scratch, "temperature.parquet").write_bytes((source / "temperature.parquet").read_bytes())
        Path(scratch, "tsclean.toml").write_text(CONFIG.format(**about))
        config = load_config(Path(scratch, "tsclean.toml"))
        batch = clean_inputs(read_inputs(config), config.cleaning).cleaned.to_pandas().set_index(KEY)
        feed, own_night, moved, held = replay(config, dates)
        logged = pd.read_parquet(config.feed.replace("cleaned", "audit")).query(
            "date > @dates[0] and variable == 'load'"
        )

    days = days[(days.index.get_level_values("date") > dates[0]) & (days["truth"] > 0)].drop(spared, errors="ignore")
    large = days[days["alone"] & ((days["load"] / days["truth"] - 1).abs() >= 0.2)]
    caught = own_night["quality"].reindex(large.index).isin(["estimated", "suspect"])
    sound = days.index[days["fault"] == ""]
    settled = days[days.index.isin(feed.index[~feed["provisional"]])]
    print(f"{options.nights} nights of {options.set}, seed {options.seed}")
    print(
        f"One-day faults of 20% or more caught on their own night: {caught.sum()} of {len(large)} ({caught.mean():.0%})"
    )
    for label, scored in [("planted", settled[settled["fault"] != ""]), ("all", settled)]:
        nightly, whole = error(feed["load"], scored), error(batch["load"], scored)
        print(
            f"Settled error on {label} days ({len(scored):,}): {nightly:.3f}% against the batch run's {whole:.3f}%, "
            f"a ratio of {nightly / whole:.2f}"
        )
    print(f"Settled values that moved: {moved}")
    for label, table in [("on their own night", own_night), ("in the end", feed), ("by the batch run", batch)]:
        print(f"Days without a planted fault replaced {label}: {table['quality'].reindex(sound).eq('estimated').sum()}")
    print(f"Audit rows: {len(logged):,} on {len(logged.drop_duplicates(KEY)):,} days. Series held back: {held}")


if __name__ == "__main__":
    main()
