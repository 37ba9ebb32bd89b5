"""Akouemo and Povinelli's Table I, and the method's false alarms."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers import clean_series
from benchmarks.papers.table import Table
from tsclean.methods import hypothesis

POSITIONS = np.array([100, 366, 394, 395]) - 1
ACTUALS = np.array([0.26, 3.64, -2.89, -2.96])
FIGURES = {
    "Figure 4": (np.array([-4.4, -2.6, 2.1, 2.2]) - ACTUALS, [0.56, 0.26, 0.75, 0.59]),
    "Figure 5": (np.array([7.5, 10, 4, 5]) - ACTUALS, [0.57, 0.25, 0.64, 0.69]),
}
"""Table I: the outliers less the actual values, and the paper's absolute errors."""
MODEL = {"order": (3, 1, 1), "input_lags": 3}


def experiment(seed: int, offsets: np.ndarray, n: int = 500) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equation (2) integrated once, with ε ~ N(0, 1) and m ~ N(0, 0.01): (clean, with outliers, input)."""
    random = np.random.default_rng(seed)
    m = random.normal(scale=0.1, size=n)
    forcing = 0.2 * random.normal(size=n) + lfilter([1.5, 2.6, -0.3], [1], m)
    clean = lfilter([1], [1, -0.5, 0.3, -0.2], forcing).cumsum()
    series = clean.copy()
    series[POSITIONS] += offsets
    return clean, series, m.cumsum()


def tables(data, runs):
    yield _table_one(runs or 200)
    runs = runs or 500
    rows = [
        clean_series.row("α = 0.1", "19%", hypothesis, runs),
        clean_series.row("α = 0.01", "2%", hypothesis, runs, alpha=0.01),
        clean_series.row("α = 0.1, order by BIC", "19%", hypothesis, runs, order=None),
        clean_series.row("t₄ noise, normal assumed", "", hypothesis, max(runs // 5, 1), degrees_of_freedom=4),
        clean_series.row("t₄ noise, t assumed", "19%", hypothesis, runs, degrees_of_freedom=4, distribution="t"),
    ]
    note = f"{clean_series.NOTE} The fourth row has a fifth of the series."
    yield Table(f"False alarms on {runs} clean series", clean_series.HEADER, rows, note)


def _table_one(runs: int) -> Table:
    rows = []
    for figure, (offsets, their_errors) in FIGURES.items():
        rows.append([figure, "paper, forecast", "yes", "0", *(f"{error:.2f}" for error in their_errors)])
        for imputation in ("forecast", "smoother"):
            found, others, errors = [], [], []
            for seed in range(runs):
                clean, series, inputs = experiment(seed, offsets)
                result = hypothesis(series, inputs, imputation=imputation, **MODEL)
                found.append(set(POSITIONS) <= set(result.positions))
                others.append(len(set(result.positions) - set(POSITIONS)))
                errors.append(np.abs(result.adjusted - clean)[POSITIONS])
            means = (f"{error:.2f}" for error in np.mean(errors, axis=0))
            rows.append([figure, f"ours, {imputation}", f"{np.mean(found):.1%}", f"{np.mean(others):.2f}", *means])
    header = ["Offsets", "Imputation", "All four found", "Others", *(f"Error at {day + 1}" for day in POSITIONS)]
    return Table(
        f"Table I, on {runs} series", header, rows, "Errors are absolute: the paper's on its one series, ours a mean."
    )
