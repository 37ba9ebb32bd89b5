"""Lee and Choi's critical values (Table 1), their spirits series (Tables 5 and 7), and false alarms."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.papers import clean_series
from benchmarks.papers.table import Table
from tsclean.methods import lee_choi
from tsclean.methods.distances import critical_value

TABLE_1 = {
    (50, 0.05): (3.4058, 3.4010, 3.3961),
    (50, 0.01): (3.9901, 3.9868, 3.9835),
    (100, 0.05): (3.5710, 3.5686, 3.5662),
    (100, 0.01): (4.1086, 4.1069, 4.1050),
    (150, 0.05): (3.6670, 3.6654, 3.6638),
    (150, 0.01): (4.1822, 4.1810, 4.1798),
    (200, 0.05): (3.7346, 3.7334, 3.7322),
    (200, 0.01): (4.2355, 4.2346, 4.2337),
    (250, 0.05): (3.7866, 3.7857, 3.7848),
    (250, 0.01): (4.2773, 4.2766, 4.2758),
}
"""By n and α, for lags 1, 2 and 3."""
SPIRITS = {20: ("AO", 8.40, 0.5888), 40: ("IO", 4.68, -0.0898), 49: ("AO", 4.83, -0.0607), 46: ("AO", 4.32, 0.0468)}
"""In the order found: the type and M₁ of Table 5, and the joint estimate of Table 7."""


def tables(data, runs):
    rows = [
        [n, alpha, *(f"{critical_value(n - lag, alpha):.4f} ({paper:.4f})" for lag, paper in enumerate(values, 1))]
        for (n, alpha), values in TABLE_1.items()
    ]
    yield Table("Table 1: critical values", ["n", "α", "Lag 1", "Lag 2", "Lag 3"], rows, "Ours, then the paper's.")
    if data:
        yield from _spirits(data / "classic" / "uk_spirits.csv")
    runs = runs or 500
    rows = [
        clean_series.row(
            f"α = {alpha}", f"{alpha:.0%} a lag, {1 - (1 - alpha) ** 3:.0%} at most", lee_choi, runs, alpha=alpha
        )
        for alpha in (0.05, 0.01)
    ]
    yield Table(f"False alarms on {runs} clean series", clean_series.HEADER, rows, clean_series.NOTE)


def _spirits(path: Path):
    spirits = pd.read_csv(path)
    time = spirits.year - 1869
    design = np.column_stack([np.ones(len(time)), spirits.log_income, spirits.log_price, time, (time - 35) ** 2])
    residuals = spirits.log_consumption.to_numpy() - design @ np.linalg.lstsq(design, spirits.log_consumption)[0]
    residuals[19] = 0.53786

    by_bic, second_order = lee_choi(residuals), lee_choi(residuals, order=(2, 0, 0))
    rows = []
    for step in by_bic.iterations:
        kind, statistic, effect = SPIRITS.get(step.position + 1, ("none", np.nan, np.nan))
        ours = [
            next((outlier.effect for outlier in result.outliers if outlier.position == step.position), np.nan)
            for result in (by_bic, second_order)
        ]
        row = [step.position + 1, f"{step.type} ({kind})", f"{step.distance.statistic:.2f} ({statistic:.2f})"]
        rows.append([*row, f"{ours[0]:.4f}", f"{ours[1]:.4f} ({effect:.4f})"])
    note = (
        f"In the order found. Ours, then the paper's. BIC gives {by_bic.model}. Given the paper's order, the joint fit "
        f"is {second_order.model}; the paper's is ar 1.193, -0.362; sigma 0.0117."
    )
    yield Table("UK spirits", ["Row", "Type", "M", "Effect, order by BIC", "Effect, AR(2)"], rows, note)
