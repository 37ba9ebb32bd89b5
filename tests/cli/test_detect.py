import inspect
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import nile

from tsclean import methods
from tsclean.cli.commands.detect import detect

METHODS = ["hypothesis", "chen-liu", "bui-jun", "diagnostics", "lee-choi", "multivariate"]


def series(seed=0, n=120):
    values = 50 + lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=n))
    values[n // 3] += 15
    return values


@pytest.fixture
def write(tmp_path):
    def to_csv(**columns):
        pd.DataFrame(columns).to_csv(tmp_path / "series.csv", index=False)
        return tmp_path / "series.csv"

    return to_csv


@pytest.fixture
def outliers(cli):
    def run(*arguments):
        code, out, err = cli("detect", *arguments, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    return run


def strongest(found):
    return max(found, key=lambda outlier: abs(outlier["effect"]))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_monthly_data_with_a_blank(method, write, outliers):
    values = series()
    values[10] = np.nan
    path = write(month=pd.date_range("2000-01-01", periods=120, freq="MS"), sales=values)
    spike = strongest(outliers(path, "--method", method, "--order", "1,0,0"))
    assert (spike["position"], spike["label"], spike["series"]) == (41, "2003-05-01", "sales")
    assert spike["type"] in ("AO", "MAO")
    assert spike["effect"] == pytest.approx(15, abs=3)
    assert abs(spike["statistic"]) > spike["threshold"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("values", "message"), [([1, 5, 2], "too short"), ([7] * 40, "constant"), ([np.nan] * 40, "no values")]
)
def test_unusable_series_are_refused(method, values, message, write, cli):
    path = write(day=pd.date_range("2024-01-01", periods=len(values)), y=values)
    code, _, err = cli("detect", path, "--method", method, "--column", "y")
    assert code == 2
    assert message in err


def test_the_nile(write, outliers, cli):
    flow = nile.load_pandas().data
    path = write(year=flow.year.astype(int), volume=flow.volume)
    (shift,) = outliers(path, "--method", "chen-liu", "--order", "0,0,0")
    assert (shift["position"], shift["label"], shift["type"]) == (29, "1899", "LS")
    assert "1899" in cli("detect", path, "--method", "chen-liu").out


def test_no_outlier_is_an_empty_list(write, outliers):
    assert outliers(write(y=series()), "--method", "chen-liu", "--critical-value", "50") == []


def test_several_columns(write, outliers, cli):
    path = write(a=series(), b=series(1)[::-1])
    code, _, err = cli("detect", path, "--method", "chen-liu")
    assert code == 2
    assert "--column: a, b" in err
    apart = outliers(path, "--method", "chen-liu", "--column", "a", "--column", "b")
    together = outliers(path, "--method", "multivariate", "--critical-value", "25,5")
    for found in (apart, together):
        assert [(outlier["series"], outlier["position"]) for outlier in found] == [("a", 41), ("b", 80)]
    assert together[0]["p_value"] is None
    assert list(together[0]["effects"]) == ["a", "b"]


@pytest.mark.parametrize("method", METHODS)
def test_a_regressor_uncovers_a_spike(method, write, outliers):
    price = np.random.default_rng(5).normal(size=120)
    path = write(demand=series() + 40 * price, price=price)
    assert strongest(outliers(path, "--method", method, "--regressor", "price"))["position"] == 41


@pytest.mark.parametrize(
    ("method", "flags", "options"),
    [
        ("hypothesis", "--alpha 0.3 --distribution t --imputation forecast",
         {"alpha": 0.3, "distribution": "t", "imputation": "forecast"}),
        ("chen-liu", "--order 0,1,1 --seasonal 1,0,0,12 --types ao,tc --decay 0.5 --scale trimmed",
         {"order": (0, 1, 1), "seasonal": (1, 0, 0, 12), "types": ["AO", "TC"], "decay": 0.5, "scale": "trimmed"}),
        ("bui-jun", "--lower-bound 0 --no-redetect --no-minimum-error",
         {"lower_bound": None, "redetect": False, "minimum_error": False}),
        ("diagnostics", "--no-constant --critical-value 2 --max-outliers 2",
         {"constant": False, "critical_value": 2, "max_outliers": 2}),
        ("lee-choi", "--period 12 --alpha 0.2", {"period": 12, "alpha": 0.2}),
        ("multivariate", "--seed 4 --simulations 300 --adjust significant",
         {"seed": 4, "simulations": 300, "adjust": "significant"}),
    ],
)  # fmt: skip
def test_options_reach_the_method(method, flags, options, write, cli):
    expected = getattr(methods, method.replace("-", "_"))(pd.DataFrame({"y": series()}), **options).summary()
    assert cli("detect", write(y=series()), "--method", method, *flags.split()).out.strip() == expected


def test_every_keyword_of_a_method_has_an_option():
    keywords = {
        name
        for method in METHODS
        for name, parameter in inspect.signature(getattr(methods, method.replace("-", "_"))).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    assert keywords - inspect.signature(detect).parameters.keys() == {"critical_values"}


def test_starting_values(write, outliers):
    found = outliers(write(y=series()), "--method", "bui-jun", "--order", "1,0,1", "--start", "0.5,-0.1")
    assert strongest(found)["position"] == 41


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method auto", "tsclean clean"),
        ("--method chenliu", "Did you mean 'chen-liu'"),
        ("--method chen-liu --alpha 0.1", "does not take --alpha, which is for hypothesis, lee-choi, multivariate"),
        ("--method hypothesis --seed 1", "does not take --seed"),
        ("--method lee-choi --alpha 0.1 --critical-value 4", "takes the place of --alpha"),
        ("--method chen-liu --order 1,1", "write it as p,d,q"),
        ("--method chen-liu --order 1,0.5,0", "whole numbers"),
        ("--method chen-liu --order -1,0,0", "from 0 up"),
        ("--method chen-liu --critical-value nan", "write it as C"),
        ("--method multivariate --critical-value 4", "write it as J,C"),
        ("--method bui-jun --start 0.5", "needs an --order"),
        ("--method bui-jun --order 1,0,1 --start 0.5", "write it as ar1,ma1"),
        ("--method chen-liu --column z", "'y'"),
        ("--method chen-liu --regressor y", "Every column is a --regressor"),
        ("--method chen-liu --plot picture.csv", ".png"),
    ],
)
def test_usage_errors(flags, message, write, cli):
    code, out, err = cli("detect", write(y=series()), *flags.split())
    assert (code, out) == (2, "")
    assert message in err


def test_absent_dates_and_a_cap_are_warned_of(write, cli):
    path = write(date=pd.date_range("2024-01-01", periods=125).delete(slice(60, 65)), y=series())
    _, out, err = cli("detect", path, "--method", "diagnostics", "--critical-value", 1, "--max-outliers", 1, "--json")
    assert len(json.loads(out)) == 1
    assert "jump after row 60" in err
    assert "ended on its cap" in err


def test_plot(write, cli, tmp_path):
    assert cli("detect", write(y=series()), "--method", "lee-choi", "--plot", tmp_path / "a.png").code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
