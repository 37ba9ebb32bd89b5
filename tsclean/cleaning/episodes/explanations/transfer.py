"""A load transfer: for a time, a share of one series' load is metered by one or more others."""

from collections.abc import Iterator, Sequence

import numpy as np

from tsclean.arima.quantiles import median
from tsclean.arrays import Floats
from tsclean.cleaning.episodes.edges import STEP_FREEDOM, WEAK_EDGE_T, EdgeModel
from tsclean.cleaning.episodes.proposal import ScoredClaim, best_parameter, length_penalty
from tsclean.cleaning.episodes.table import LoadTable, Span, outcome, period
from tsclean.episode import Correction, Episode
from tsclean.formatting import listed, number
from tsclean.vocabulary import Kind

TRANSFER_PENALTY, RECEIVER_PENALTY = 11.0, 6.0
"""The second is for each receiver after the first. Each also costs the logarithm of the number to choose from."""
MIN_SHARE, MAX_SHARE = 0.05, 0.9
"""Of the donor's load. A receiver must gain the first share of its own, since a smaller step is often chance."""
MIN_MEMBER_T = 3.0
"""Each series must show the transfer by itself, with this t statistic."""
MAX_RECEIVERS = 3
MAX_IMBALANCE = 2.0
"""The largest ratio between the load that the donor seems to lose and that the receivers seem to gain."""


def propose(table: LoadTable, span: Span, series: EdgeModel, opposite: Sequence[EdgeModel]) -> Iterator[ScoredClaim]:
    """`opposite` are the series that step against `series` at both ends of the span."""
    if series.size[span.start] < 0:
        groups = [(series, [other]) for other in opposite]
        clear = [other for other in opposite if np.abs(other.statistic[list(span)]).min() > WEAK_EDGE_T]
        counts = range(2, min(len(clear), MAX_RECEIVERS) + 1)
        groups += [(series, [each.alone for each in clear[:count]]) for count in counts]
    else:
        groups = [(other, [series]) for other in opposite]
    for donor, receivers in groups:
        if found := _between(table, span, donor, receivers):
            yield found


def _between(table: LoadTable, span: Span, donor: EdgeModel, receivers: Sequence[EdgeModel]) -> ScoredClaim | None:
    members = [donor, *receivers]
    moved = np.array([_moved(each, span) for each in members])
    remaining = np.where(donor.known[span.days], donor.load[span.days], np.nan)
    if (
        moved[0] >= 0
        or not all(
            gained > MIN_SHARE * abs(median(each.load[span.days]))
            for gained, each in zip(moved[1:], receivers, strict=True)
        )
        or not 1 / MAX_IMBALANCE < -moved[0] / moved[1:].sum() < MAX_IMBALANCE
        or not np.nansum(remaining) > 0
    ):
        return None
    remaining = np.nan_to_num(remaining, nan=float(np.nanmedian(remaining)))
    parts = np.append(-1, moved[1:] / moved[1:].sum())
    if not donor.departs(span, np.full(span.length, (donor.size[span.start] - donor.size[span.stop]) / 2)):
        return None

    def gains(ratios: Floats) -> Floats:
        return np.array(
            [_gains(each, span, part * ratios, remaining) for each, part in zip(members, parts, strict=True)]
        )

    guess = (moved[1:].sum() - moved[0]) / 2 / remaining.mean()
    ratio, error, _ = best_parameter(lambda ratios: gains(ratios).sum(axis=0), guess)
    share, claimed = ratio / (1 + ratio), gains(np.array([ratio]))[:, 0]
    tests = [each.test(span, np.ones(span.length)) for each in members]
    free = np.concatenate([each.at(each.best) for each in tests])
    shown = np.maximum(free, claimed).min() > MIN_MEMBER_T**2 / 2
    if not MIN_SHARE < share < MAX_SHARE or not shown or not np.isfinite(claimed).all():
        return None
    choices = len(receivers) * np.log(len(table.load) - 1)
    penalty = TRANSFER_PENALTY + RECEIVER_PENALTY * (len(receivers) - 1) + choices + length_penalty(span)
    names = sorted(each.name for each in members)
    shared = {"share": share, "error": error / ratio, "donor": names.index(donor.name)}
    correction = Correction.UNDO if all(each.settings.transfers == "restate" for each in members) else Correction.KEEP
    episodes = [table.episode(Kind.TRANSFER, correction, span, names, part=part, **shared) for part in parts]
    return ScoredClaim(
        _tempered(claimed, free) - penalty, span, tuple(zip((each.name for each in members), episodes, strict=True))
    )


def _tempered(gains: Floats, free: Floats) -> float:
    """The total gain, with heavy tails for each shortfall from that of a free size, since a fault biases the models."""
    shortfall = np.maximum(free - gains, 0)
    return float(np.sum(gains + shortfall - (STEP_FREEDOM + 1) / 2 * np.log1p(2 * shortfall / STEP_FREEDOM)))


def _moved(series: EdgeModel, span: Span) -> float:
    """The mean load that the series gained on these days."""
    if not series.known[span.days].any():
        return 0.0
    step = float(series.test(span, np.ones(span.length)).best[0])
    return float(
        np.nanmean(series.load[span.days]) * -np.expm1(-step) if series.scale.log else step * series.scale.unit
    )


def _gains(series: EdgeModel, span: Span, ratios: Floats, remaining: Floats) -> Floats:
    """The gain if the series was given each ratio times the load that remained with the donor."""
    known, load = series.known[span.days], series.load[span.days]
    if ratios[0] < 0 and not series.scale.log:  # The donor's own noise is no evidence of the share that it lost.
        effects = np.outer(series.forward(series.usual(span)), ratios / (1 - ratios))
    else:
        effects = series.values[span.days, None] - series.forward(load[:, None] - np.outer(remaining, ratios))
    possible = np.isfinite(effects[known]).all(axis=0)
    return np.where(possible, series.test(span, np.nan_to_num(effects)).at(1), -np.inf)


def undo(table: LoadTable, name: str, episode: Episode) -> Floats:
    """A day on which the donor has no reading cannot be restated, and is left to be estimated."""
    days, parameters = table.span(name, episode).days, episode.parameters
    load, remaining = table.load[name][days], table.load[episode.series[int(parameters["donor"])]][days]
    moved = np.where(remaining == 0, np.nan, remaining) * parameters["share"] / (1 - parameters["share"])
    restated = load - parameters["part"] * moved
    return np.where(load == 0, 0, np.where((restated < 0) & (load > 0), np.nan, restated))


def reason(name: str, episode: Episode) -> str:
    donor = episode.series[int(episode.parameters["donor"])]
    done = outcome(episode, "The load was moved back.")
    return (
        f"{period(episode)}, {number(100 * episode.parameters['share'], 2)}% of the load of {listed([donor])} is "
        f"metered by {listed(other for other in episode.series if other != donor)}: they step in opposite directions "
        f"on the same days, and their sum stays as expected. {done}"
    )
