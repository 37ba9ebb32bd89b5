import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import kpss as their_kpss

from tsclean.arima import Order, fit, select
from tsclean.arima.selection import identify, kpss


@pytest.mark.parametrize(
    ("ar", "ma", "order"),
    [
        ([1], [1], Order(0, 0, 0)),
        ([1, -1.1, 0.5], [1], Order(2, 0, 0)),
        ([1], [1, 0.7, 0.6], Order(0, 0, 2)),
        ([1, -0.6], [1, 0.8], Order(1, 0, 1)),
        ([1, -1], [1, -0.5], Order(0, 1, 1)),
        ([1, -2, 1], [1], Order(0, 2, 0)),
    ],
    ids=str,
)
def test_the_true_order_is_found_through_a_trending_regressor_and_gaps(ar, ma, order):
    random = np.random.default_rng(1)
    regressor = random.normal(size=1000).cumsum()
    series = 5 * regressor + lfilter(ma, ar, random.normal(size=1000))
    series[[10, 500, 501]] = np.nan
    assert select(series, regressor).order == order


@pytest.mark.parametrize("seed", range(5))
def test_the_stepwise_search_comes_close_to_the_best_of_all_orders(seed):
    """Within 2, which is no evidence for either model."""
    series = lfilter([1, 0.4], [1, -0.5, 0.3], np.random.default_rng(seed).normal(size=300))
    best = min(fit(series, Order(p, 0, q)).bic for p in range(4) for q in range(3))
    assert select(series, d=0, max_p=3, max_q=2).bic < best + 2


def test_the_seasonal_part_is_kept():
    series = np.tile([0, 0, 0, 0, 0, 9, 9], 40) + np.random.default_rng(1).normal(size=280)
    assert str(select(series, seasonal=(0, 1, 1, 7)).order).endswith("(0,1,1)[7]")


@pytest.mark.filterwarnings("ignore")
def test_kpss_agrees_with_statsmodels():
    values = np.random.default_rng(0).normal(size=200).cumsum()
    assert kpss(values) == pytest.approx(their_kpss(values, nlags=4)[0])


@pytest.mark.parametrize(
    ("ar", "ma", "order"), [([0.7], [], (1, 0, 0)), ([0.6], [0.5], (1, 0, 1)), ([1], [-0.5], (0, 1, 1))]
)
def test_regressions_identify_a_known_order_despite_gaps(ar, ma, order):
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        series = lfilter([1, *ma], [1, *-np.array(ar)], rng.normal(size=1000))
        series[rng.choice(1000, 10)] = np.nan
        found.append(identify(series))
    assert found.count(Order(*order)) >= 7  # BIC errs now and then at this length
