"""The same daily totals are a fault if the intervals step, and are kept if they get there gradually."""

from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.intervals.generated import clean, clean_all, feeders, kinds, readings
from tsclean.cleaning import QUALITIES, untouched
from tsclean.cleaning.intervals.procedure import clean_intervals
from tsclean.cleaning.source.summed_days import SummedDays
from tsclean.episode import Correction, Episode
from tsclean.vocabulary import Kind, Outcome


def raised(days, *, gradually):
    """By 40% over the days. The gradual rise is a bump on each day, which leaves its midnights as they were."""
    (truth,), temperature = feeders(days=365)
    load, span = truth.copy(), truth[2400 : 2400 + 24 * days].reshape(days, 24)
    extra = np.hanning(24) / np.hanning(24).sum() * span.sum(axis=1, keepdims=True) if gradually else span
    load[2400 : 2400 + 24 * days] += 0.4 * extra.ravel()
    return truth, load, temperature


@pytest.mark.parametrize("days", [5, 20])
def test_days_between_equal_steps_are_put_right(days):
    truth, load, temperature = raised(days, gradually=False)
    np.testing.assert_allclose(clean(load, temperature).intervals.load, truth, rtol=0.12)  # the noise is 2.4%


@pytest.mark.parametrize("days", [1, 5, 20])
def test_days_without_steps_are_suspect_though_their_totals_alone_would_be_replaced(days):
    _, load, temperature = raised(days, gradually=True)
    given, span = readings(load, temperature), slice(100, 100 + days)
    assert (clean_all([replace(given, intervals=None)])[0].load < given.load)[span].all()
    (result,) = clean_all([given])
    assert not kinds(result)
    assert {QUALITIES[each] for each in result.quality[span]} == {"suspect"}
    assert all(episode.correction != "undo" for episode in result.episodes)


@pytest.mark.parametrize("shift", [0, 2])
def test_wrong_dates_are_refuted_unless_the_intervals_bear_them_out(shift):
    (load,), temperature = feeders(days=365)
    load[24 * 150 : 24 * 164] = load[24 * (150 - shift) : 24 * (164 - shift)].copy()
    given = readings(load, temperature)
    claim = Episode(Kind.DATE_SHIFT, Correction.UNDO, given.day(150), given.day(163), ("a",), {"days": 2})
    result = replace(untouched(given, Outcome.CLEANED, ""), episodes=(claim,))
    refuted = SummedDays(given, clean_intervals([given])["a"]).refuted_episodes(result)
    assert refuted == (set() if shift else {claim.id})
