import io
import subprocess
import sys
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest

from tsclean.methods import Detection, Outlier

OBSERVED = np.array([1.0, 9.0, 1.0, 4.0, np.nan])
OUTLIERS = Outlier(3, "LS", 3.0, 4.25, 3.5), Outlier(1, "AO", 8.0, -12.0, 3.5, 1e-9)


def detection(**fields):
    return Detection("chen-liu", OBSERVED, np.ones(5), OUTLIERS, "white noise", **fields)


def test_the_summary_counts_rows_from_one():
    assert detection(tests=1200, labels=pd.date_range("2024-01-01", periods=5)).summary().splitlines() == [
        "chen-liu: 2 outliers in 5 observations",
        "Model: white noise",
        "Tests made: 1,200",
        "",
        "row          at  type  effect  statistic  threshold  p-value",
        "  2  2024-01-02    AO       8     -12.00       3.50    1e-09",
        "  4  2024-01-04    LS       3       4.25       3.50",
    ]


def test_a_result_cannot_be_changed_and_leaves_its_input_writable():
    result = detection()
    with pytest.raises(FrozenInstanceError):
        result.capped = True
    with pytest.raises(ValueError, match="read-only"):
        result.observed[0] = 0
    assert OBSERVED.flags.writeable


@pytest.mark.parametrize(
    "labels",
    [
        None,
        pd.date_range("2024-01-01", periods=5),
        pd.date_range("2024-01-01", periods=5, tz="Europe/London"),
        pd.period_range("2024-01", periods=5, freq="M"),
        pd.Index(list("abcde")),
    ],
)
def test_the_plot_marks_the_outliers_whatever_the_labels(labels):
    figure = detection(labels=labels, names=(r"$\cost$",)).plot()
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].lines[2].get_ydata().tolist() == [9, 4]


def test_a_vector_series_gets_a_panel_each():
    pair = np.column_stack([OBSERVED, -OBSERVED])
    result = Detection("multivariate", pair, pair, (Outlier(1, "MAO", 8, 30, 16, component=1),), "", names=("a", "b"))
    assert [panel.get_ylabel() for panel in result.plot().axes] == ["a", "b"]
    assert result.summary().splitlines()[-1].split()[:3] == ["2", "MAO", "b"]


def test_importing_the_methods_loads_nothing_slow():
    slow = {"pandas", "statsmodels", "matplotlib", "scipy.stats", "scipy.optimize"}
    code = f"import sys, tsclean.methods; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
