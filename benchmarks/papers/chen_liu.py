"""The Nile's level shift, the power to find and type each outlier, and false alarms."""

import numpy as np
from scipy.signal import lfilter
from statsmodels.datasets import nile

from benchmarks.papers import clean_series
from benchmarks.papers.table import Table
from tsclean.methods import chen_liu

SHAPES = {"AO": 0.0, "IO": 0.5, "TC": 0.7, "LS": 1.0}
"""Under AR(1) with φ = 0.5 every type is a geometric decay, at this rate."""


def tables(data, runs):
    yield _nile()
    yield _power(runs or 500)
    runs = runs or 200
    rows = [
        clean_series.row("default C", "5% at most", chen_liu, runs),
        clean_series.row("default C, order by BIC", "5% at most", chen_liu, runs, order=None),
        clean_series.row("default C, trimmed", "5% at most", chen_liu, runs, scale="trimmed"),
        clean_series.row("default C, omit-one", "5% at most", chen_liu, runs, scale="omit-one"),
        clean_series.row("C = 4", "", chen_liu, runs, critical_value=4),
        clean_series.row("C = 3", "", chen_liu, runs, critical_value=3),
    ]
    yield Table(f"False alarms on {runs} clean series", clean_series.HEADER, rows, clean_series.NOTE)


def _nile() -> Table:
    flow = nile.load_pandas().data
    rows = [["R's tso, order (0,0,0)", "LS", 1899, -247.8, -8.8]]
    for label, order in [("ours, order (0,0,0)", (0, 0, 0)), ("ours, order by BIC", None)]:
        for found in chen_liu(flow.volume, order=order).outliers:
            year = int(flow.year[found.position])
            rows.append([label, found.type, year, f"{found.effect:.1f}", f"{found.statistic:.1f}"])
    return Table("The Nile at Aswan", ["", "Type", "Year", "Effect", "t"], rows)


def _power(runs: int) -> Table:
    rows = []
    for kind, rate in SHAPES.items():
        rows.append([kind])
        for size in (4, 6, 10, 50):
            random, located, typed = np.random.default_rng(size), 0, 0
            for _ in range(runs):
                series = lfilter([1], [1, -0.5], random.normal(size=400))[200:]
                series[100:] += size * rate ** np.arange(100)
                found = {outlier.position: outlier.type for outlier in chen_liu(series, order=(1, 0, 0)).outliers}
                located, typed = located + (100 in found), typed + (found.get(100) == kind)
            rows[-1].append(f"{located / runs:.0%} ({typed / runs:.0%})")
    title = f"One outlier in the middle of AR(1), φ = 0.5, n = 200, on {runs} series"
    return Table(
        title, ["Type", "4σ", "6σ", "10σ", "50σ"], rows, "Found on its day, and in brackets with its type too."
    )
