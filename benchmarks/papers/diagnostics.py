"""Both columns of Shariff, Hamzah and Kamil's Table 1, and false alarms."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers import clean_series
from benchmarks.papers.table import Table
from tsclean.methods import chen_liu, diagnostics

LENGTH, SIZE, BURN_IN = 100, 5.0, 200
POLYNOMIAL = [1, -0.87, -0.02, -0.01]
CASES = {
    "One AO": [(50, "AO", 0.890, 0.993)],
    "One IO": [(50, "IO", 0.966, 0.979)],
    "Two AOs": [(17, "AO", 0.887, 0.908), (64, "AO", 0.901, 0.932)],
    "Two IOs": [(17, "IO", 0.925, 0.956), (64, "IO", 0.914, 0.942)],
    "IO and AO": [(17, "IO", 0.912, 0.937), (64, "AO", 0.863, 0.931)],
}
"""Each outlier's row and type, and the paper's rate for Chen and Liu's method and for its own."""
SETTING = {"order": (3, 0, 0), "constant": False, "critical_value": 3.0}
COLUMNS = (partial(chen_liu, types=("AO", "IO"), scale="omit-one", **SETTING), partial(diagnostics, **SETTING))


def tables(data, runs):
    yield _table_1(runs or 1000)
    runs, rows = runs or 500, []
    for limit, nominal in [(3, "0.27% of values"), (4, "0.006% of values")]:
        rows.append([f"C = {limit}", nominal])
        for process, (order, _, _, length) in clean_series.PROCESSES.items():
            # An autoregression of order 8 approximates the model with a moving average.
            options = {"order": (8, order[1], 0) if order[2] else order, "critical_value": limit}
            share, count = clean_series.false_alarms(diagnostics, process, runs, **options)
            rows[-1].append(f"{count / length:.3%} ({share:.0%})")
    note = "The share of values flagged, and in brackets the share of series with any."
    yield Table(f"False alarms on {runs} clean series", clean_series.HEADER, rows, note)


def rates(method, outliers, runs: int, seed: int = 0) -> np.ndarray:
    """For each outlier: how often it is located, and how often located and typed."""
    random, hits = np.random.default_rng(seed), np.zeros((len(outliers), 2))
    for _ in range(runs):
        added = {"AO": np.zeros(BURN_IN + LENGTH), "IO": np.zeros(BURN_IN + LENGTH)}
        for row, kind, *_ in outliers:
            added[kind][BURN_IN + row - 1] = SIZE
        series = lfilter([1], POLYNOMIAL, random.normal(size=BURN_IN + LENGTH) + added["IO"]) + added["AO"]
        found = {(outlier.position + 1, outlier.type) for outlier in method(series[BURN_IN:]).outliers}
        hits += [(any(row == at for at, _ in found), (row, kind) in found) for row, kind, *_ in outliers]
    return hits / runs


def _table_1(runs: int) -> Table:
    rows = []
    for seed, (case, outliers) in enumerate(CASES.items()):
        measured = [rates(method, outliers, runs, seed) for method in COLUMNS]
        for place, (row, kind, *published) in enumerate(outliers):
            rows.append([case, f"{kind} at {row}"])
            for paper, ours in zip(published, measured, strict=True):
                rows[-1] += [f"{rate:.3f}" for rate in (paper, *ours[place])]
    header = ["Case", "Outlier", "`chen-liu`: paper", "located", "and typed"]
    header += ["`diagnostics`: paper", "located", "and typed"]
    return Table(f"Table 1, on {runs:,} series a case", header, rows, "AR(3), n = 100, ω = 5, C = 3.")
