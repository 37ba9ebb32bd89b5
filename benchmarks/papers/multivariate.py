"""The gas furnace series beside Tsay, Peña and Pankratz's outliers, the null simulation's time, and false alarms."""

from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

from benchmarks.papers.table import Table
from tsclean.methods import multivariate
from tsclean.methods.varma.effects import Specification
from tsclean.methods.varma.model import Varma
from tsclean.methods.varma.null import simulate_null
from tsclean.methods.varma.scan import TYPES

FIRST_PASS = {"MIO": (39.23, 265), "MAO": (35.70, 42), "MLS": (27.83, 199), "MTC": (43.71, 43)}
"""Jmax and its row, from an independent computation."""
PAPER = {
    43: "MTC", 55: "MTC", 82: "MLS", 91: "MTC", 113: "MTC", 197: "MTC",
    199: "MLS", 236: "MLS", 262: "MIO", 265: "MIO", 287: "MLS", 288: "MLS",
}  # fmt: skip
REPORT = {
    43: "MTC", 55: "MTC", 82: "MLS", 91: "MTC", 113: "MTC", 199: "MTC",
    235: "MLS", 262: "MIO", 265: "MIO", 287: "MLS", 288: "MLS",
}  # fmt: skip
"""Both lists are from section 4 of Zhang's report."""
SEEDS, BURN_IN = 20, 200
PROCESSES = {
    "VAR(1), 2 series, n = 100": (2, 100, 0, 0.0),
    "VAR(1), 8 series, n = 365": (8, 365, 0, 0.0),
    "VARMA(1,1), 2 series, n = 300": (2, 300, 1, 0.0),
    "VAR(1), 3 series, n = 300, a tenth missing": (3, 300, 0, 0.1),
}
"""For each: the number of series, their length, q, and the share of values that is missing."""


def tables(data, runs):
    if data:
        yield from _gas_furnace(data / "classic" / "series_j_gas_furnace.csv")
    yield _false_alarms(runs or 300)


def _gas_furnace(path: Path):
    series = pd.read_csv(path)[["gas_rate", "co2"]].to_numpy()
    fitted = Specification((6, 0, 0), series.std(axis=0), False, TYPES, 0.7, seed=0).fit(series)
    joint = fitted.statistics.joint
    started = perf_counter()
    limits = simulate_null(fitted.scan, 10_000, np.random.default_rng(0)).critical_values(0.05)
    seconds = perf_counter() - started
    rows = [
        [
            kind,
            f"{row.max():.2f} at {row.argmax() + 1}",
            "{:.2f} at {}".format(*FIRST_PASS[kind]),
            f"{j:.1f}",
            f"{c:.2f}",
        ]
        for kind, row, j, c in zip(TYPES, joint, *limits, strict=True)
    ]
    header = ["Type", "Jmax", "Reference", "95% point of Jmax", "95% point of Cmax"]
    yield Table("Gas furnace, VAR(6): the first pass", header, rows, f"10,000 null simulations took {seconds:.1f} s.")

    def found(**options):
        return {each.position + 1: each.type for each in multivariate(series, order=(6, 0, 0), **options).outliers}

    lists = {"Paper": PAPER, "Zhang's report": REPORT, "Ours": found()}
    rows = [[row, *(each.get(row, "") for each in lists.values())] for row in sorted(set().union(*lists.values()))]
    rows.append(["Of the paper's rows", *(len(each.keys() & PAPER.keys()) for each in lists.values())])
    counts = pd.Series([len(found(seed=seed).keys() & PAPER.keys()) for seed in range(SEEDS)]).value_counts()
    note = f"Over {SEEDS} seeds, ours has " + " and ".join(f"{rows} of them {n} times" for rows, n in counts.items())
    yield Table("Gas furnace, VAR(6): the outliers", ["Row", *lists], rows, note + ".")


def _false_alarms(runs: int) -> Table:
    rows = []
    for name, (k, length, q, missing) in PROCESSES.items():
        ar, ma = 0.6 * np.eye(k) + 0.2 * np.eye(k, k=1), np.repeat(0.4 * np.eye(k)[None], q, axis=0)
        model = Varma(np.zeros(k), ar[None], ma, (np.eye(k) + 1) / 2, np.ones(k))
        rows.append([name])
        for alpha in (0.05, 0.01):
            random, alarms, nominal = np.random.default_rng(length), [], []
            for seed in range(runs):
                series = model.response(random.normal(size=(BURN_IN + length, k)) @ model.shock_loadings.T)[BURN_IN:]
                series[random.random(series.shape) < missing] = np.nan
                result = multivariate(series, order=(1, 0, q), alpha=alpha, simulations=500, seed=seed, max_outliers=1)
                alarms.append(bool(result.outliers))
                nominal.append(result.null.false_alarm_rate(alpha))
            rows[-1] += [f"{np.mean(nominal):.0%}", f"{np.mean(alarms):.1%}"]
    note = "The share of series with any outlier. Nominal is the simulated chance that any of the eight tests rejects."
    header = ["Process", "α = 0.05: nominal", "measured", "α = 0.01: nominal", "measured"]
    return Table(f"False alarms on {runs} clean series", header, rows, note)
