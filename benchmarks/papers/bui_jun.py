"""Bui and Jun's Tables 4 and 6 to 10 on seeded series, with plain Chen-Liu beside them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers import clean_series
from benchmarks.papers.table import Table
from tsclean.methods import bui_jun

BURN_IN = clean_series.BURN_IN
SWITCHED_OFF = {"lower_bound": None, "redetect": False, "minimum_error": False}
"""With these, `bui_jun` is `chen_liu`."""


@dataclass(frozen=True)
class Recipe:
    n: int
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    outliers: tuple[tuple[int, str, float], ...]
    """Time from 1, type and magnitude."""

    def simulate(self, random: np.random.Generator) -> np.ndarray:
        added = {"AO": np.zeros(BURN_IN + self.n), "IO": random.normal(size=BURN_IN + self.n)}
        for time, kind, size in self.outliers:
            added[kind][BURN_IN + time - 1] += size
        return (lfilter([1, *self.ma], [1, *-np.array(self.ar)], added["IO"]) + added["AO"])[BURN_IN:]

    @property
    def types(self) -> dict[int, str]:
        return {time - 1: kind for time, kind, _ in self.outliers}


TABLE_3 = {
    1: Recipe(100, (1.1, -0.5), (), ((35, "AO", 8.28), (61, "AO", 11.20), (81, "AO", 27.95), (83, "IO", 16.94))),
    2: Recipe(
        1000, (1.5, -0.7), (),
        ((35, "AO", 6.29), (47, "AO", 8.94), (392, "IO", 5.03), (490, "AO", 7.88),
         (679, "IO", 8.46), (695, "AO", 9.70), (706, "AO", 5.66), (765, "IO", 5.12)),
    ),
    3: Recipe(150, (0.6,), (0.8,), ((6, "IO", 28.28), (22, "AO", 27.81), (119, "IO", 21.05), (143, "AO", 24.81))),
}  # fmt: skip
TABLE_4 = {1: (4000, 1988), 2: (42000, 18552), 3: (4800, 2132)}
TABLES_6_TO_8 = {
    "Chen-Liu (Table 6)": (SWITCHED_OFF, ["4, 4", "7, 1", "4, 2"]),
    "with I.2 (Table 7)": ({**SWITCHED_OFF, "redetect": True}, ["4, 0", "7, 1", "4, 3"]),
    "in full (Table 8)": ({}, ["4, 0", "7, 1", "4, 0"]),
}
"""The switches, and the paper's true and spurious outliers for each series."""
TABLES_9_AND_10 = {
    (1, "chen-liu"): ["94%", "", "0.72", "0.10", "0.21", "4,932"],
    (1, "bui-jun"): ["95%", "", "0.48", "0.09", "0.08", "3,678"],
    (2, "chen-liu"): ["96%", "", "1.36", "0.12", "0.36", "5,466"],
    (2, "bui-jun"): ["96%", "", "0.60", "0.08", "0.07", "3,955"],
    (3, "chen-liu"): ["90%", "", "0.26", "0.13", "0.48", "5,040"],
    (3, "bui-jun"): ["91%", "", "0.12", "0.08", "0.07", "4,232"],
}


@dataclass(frozen=True)
class Scores:
    """Means over series, but for `answers`."""

    found: float
    typed: float
    spurious: float
    phi_rmse: float
    theta_rmse: float
    tests: float
    answers: tuple


def case_recipe(case: int, random: np.random.Generator) -> Recipe:
    """Section 4.4: Series 3 with its four outliers drawn anew, on any days."""
    times = random.choice(150, 4, replace=False) + 1
    types = random.choice(["AO", "IO"], 4) if case < 3 else ["AO"] * 4
    sizes = random.uniform(*((3, 20) if case == 1 else (20, 30)), 4)
    return Recipe(150, (0.6,), (0.8,), tuple(zip(times.tolist(), map(str, types), sizes, strict=True)))


def score_case(case: int, runs: int, **switches) -> Scores:
    return _score("case", case, runs, **{"critical_value": 3.5, "lower_bound": 2.5, **switches})


def score_series(number: int, runs: int, **switches) -> Scores:
    return _score("series", number, runs, **{"critical_value": 4.0, "lower_bound": 2.0, **switches})


@cache
def _score(source: str, number: int, runs: int, **options) -> Scores:
    random, rows, answers = np.random.default_rng([number, len(source)]), [], []
    for _ in range(runs):
        recipe = case_recipe(number, random) if source == "case" else TABLE_3[number]
        order = len(recipe.ar), 0, len(recipe.ma)
        result = bui_jun(recipe.simulate(random), order=order, constant=False, types=["AO", "IO"], **options)
        found, true, fitted = {o.position: o.type for o in result.outliers}, recipe.types, result.model.parameters
        shares = len(found.keys() & true.keys()) / len(true), len(found.items() & true.items()) / len(true)
        errors = fitted.ar[0] - recipe.ar[0], sum(fitted.ma) - sum(recipe.ma)
        rows.append([*shares, len(found.keys() - true.keys()), *np.square(errors), result.tests])
        answers.append(found)
    means = np.mean(rows, axis=0)
    means[3:5] **= 0.5
    return Scores(*means.tolist(), tuple(answers))


def lower_bound_alone(score, number: int, runs: int) -> tuple[float, float, float]:
    """The mean number of tests without and with the normal list, and the share of series with the same outliers."""
    plain, listed = score(number, runs, **SWITCHED_OFF), score(number, runs, redetect=False, minimum_error=False)
    return (
        plain.tests,
        listed.tests,
        float(np.mean([a == b for a, b in zip(plain.answers, listed.answers, strict=True)])),
    )


def tables(data, runs):
    yield _tables_9_and_10(runs or 500)
    yield _table_4(runs or 500)
    yield _tables_6_to_8(runs or 100)
    runs = runs or 200
    rows = [
        clean_series.row("default C", "5% at most", bui_jun, runs),
        clean_series.row("C = 3.5, AO and IO", "", bui_jun, runs, critical_value=3.5, types=["AO", "IO"]),
    ]
    yield Table(f"False alarms on {runs} clean series", clean_series.HEADER, rows, clean_series.NOTE)


def _tables_9_and_10(runs: int) -> Table:
    rows = []
    for (case, method), theirs in TABLES_9_AND_10.items():
        switches = SWITCHED_OFF if method == "chen-liu" else {}
        rows.append([case, method, "paper", *theirs])
        for label, printed in [("ours as printed", {"as_printed": True}), ("ours", {})]:
            s = score_case(case, runs, **switches, **printed)
            errors = (f"{value:.2f}" for value in (s.spurious, s.phi_rmse, s.theta_rmse))
            rows.append([case, method, label, f"{s.found:.1%}", f"{s.typed:.1%}", *errors, f"{s.tests:,.0f}"])
    header = ["Case", "Method", "", "Found", "And typed", "Spurious", "RMSE of φ", "RMSE of θ", "Tests"]
    return Table(f"Tables 9 and 10, on {runs} series a case", header, rows)


def _table_4(runs: int) -> Table:
    rows = []
    for name, score in [("Series", score_series), ("Case", score_case)]:
        for number, (without, within) in TABLE_4.items():
            plain, listed, same = lower_bound_alone(score, number, runs)
            theirs = f"{1 - within / without:.0%}" if name == "Series" else ""
            ours = f"{plain:,.0f}", f"{listed:,.0f}", f"{1 - listed / plain:.0%}"
            rows.append([f"{name} {number}", *ours, theirs, f"{same:.1%}"])
    header = ["", "Tests, plain", "With the lower bound", "Saved", "Saved in the paper", "Same outliers"]
    return Table(f"Table 4: the lower bound alone, on {runs} series each", header, rows)


def _tables_6_to_8(runs: int) -> Table:
    rows = []
    for label, (switches, theirs) in TABLES_6_TO_8.items():
        rows.append([label, "paper", *theirs])
        for whose, printed in [("ours as printed", True), ("ours", False)]:
            scores = {number: score_series(number, runs, **switches, as_printed=printed) for number in TABLE_3}
            cells = (f"{s.found * len(TABLE_3[number].outliers):.1f}, {s.spurious:.2f}" for number, s in scores.items())
            rows.append([label, whose, *cells])
    header = ["Procedure", "", *(f"Series {number} ({len(r.outliers)} outliers)" for number, r in TABLE_3.items())]
    note = "True outliers found, then spurious ones: the paper's on its one series, ours a mean."
    return Table(f"Tables 6 to 8, on {runs} series each", header, rows, note)
