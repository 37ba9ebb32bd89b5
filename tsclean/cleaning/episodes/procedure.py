"""Find a cohort's episodes, and fit its models to the readings with those undone."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from tsclean.arrays import Floats, Mask, same
from tsclean.cleaning.auto.neighbours import Signal
from tsclean.cleaning.episodes import earlier, watching
from tsclean.cleaning.episodes.corrections import is_undone, undone
from tsclean.cleaning.episodes.edges import WEAK_EDGE_T, EdgeModel
from tsclean.cleaning.episodes.explanations import (
    date_shift,
    declared,
    delivery,
    drift,
    fills,
    multiplier,
    swap,
    transfer,
    units,
)
from tsclean.cleaning.episodes.proposal import ScoredClaim, winners
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode, ruled_on
from tsclean.cleaning.evidence import Evidence, gather_evidence
from tsclean.cleaning.prepare import Prepared, prepare
from tsclean.cleaning.series import CONTEXT_DAYS, Readings
from tsclean.episode import Episode
from tsclean.vocabulary import Kind

MAX_REFITS = 3
"""A fault biases the fit that finds it, so episodes are sought again under models that were fitted without it."""
MIN_REFIT_CHANGE = 0.02
"""A series is fitted again only if a corrected reading changes by this share."""
MIN_DAYS = 42
MAX_PARTNERS = 4
RECENT_DAYS, QUIET_T = 21, 3.5


class CorrectedCohort(NamedTuple):
    """Each mapping is by series id."""

    prepared: Mapping[str, Prepared]
    """The readings with their episodes undone, and NaN on the days that these leave to be estimated."""
    evidence: Mapping[str, Evidence]
    episodes: Mapping[str, Sequence[Episode]]


def correct_episodes(cohort: Sequence[Readings], others: Mapping[str, Signal]) -> CorrectedCohort:
    """`others` are the signals of the cohort's other series, whose new days are ordinary."""
    read = LoadTable.of(list(map(declared.in_latest_unit, cohort)))
    changes = list(declared.find(read))
    old = earlier.still_valid(read, changes)
    plain = [*changes, *earlier.carried(undone(read, changes), old)]
    for find in (units.find, fills.find):
        plain += _new(read, list(earlier.continued(read, list(find(undone(read, plain))), old)), plain)
    table = undone(read, plain)

    prepared = {name: prepare(_readings(read, table, name)) for name in read.load}
    evidence = gather_evidence([each for each in prepared.values() if not each.obstacle], others=others)
    usable = {name: _usable(table, prepared[name]) for name in evidence}
    watched = {name for name, episode in old if episode.last is None}
    skipped = {
        name for name, each in evidence.items() if each.model.obstacle or (name not in watched and _is_quiet(each))
    }
    found: list[SeriesEpisode] = []
    models: dict[str, EdgeModel] = {}
    for _ in range(MAX_REFITS):
        latest, models = _search(table, usable, skipped, evidence, found, is_whole=not others)
        latest = _new(read, list(earlier.continued(read, latest, old)), plain)
        before, after = undone(read, [*plain, *found]), undone(read, [*plain, *latest])
        changed = [name for name in read.load if _differs(before.load[name], after.load[name])]
        found = _updated(found, latest, changed)
        if not changed:
            break
        after = undone(read, [*plain, *found])
        renewed = {name: _readings(read, after, name) for name in read.load}
        prepared |= {
            name: prepare(readings)
            for name, readings in renewed.items()
            if not same(readings.load, prepared[name].series.readings.load).all()
        }
        evidence = gather_evidence([each for each in prepared.values() if not each.obstacle], evidence, others)

    episodes = {name: [each for other, each in (*plain, *found) if other == name] for name in read.load}
    for name, own in episodes.items():
        past = [each for other, each in old if other == name]
        # The models saw the plain episodes undone, so a step that remains beside an ended one is not explained by it.
        ended = {each.id for other, each in plain if other == name and each.last and is_undone(each)}
        steps = watching.steps(table, name, models.get(name), [each for each in own if each.id not in ended], past)
        own += [*steps, *watching.dead_meter(prepared[name], past)]
    stamped = {name: [earlier.with_readings(read, name, each) for each in own] for name, own in episodes.items()}
    return CorrectedCohort(prepared, evidence, stamped)


def _readings(read: LoadTable, corrected: LoadTable, name: str) -> Readings:
    """The series with its corrected load. The days that the table lacks stay as they were read."""
    readings, days = read.readings[name], read.own_days(name).days
    if corrected.load[name] is read.load[name]:
        return readings
    changeable = np.isfinite(read.load[name][days]) | (np.isnan(readings.load) & ~ruled_on(readings))
    return replace(readings, load=np.where(changeable, corrected.load[name][days], readings.load))


def _is_quiet(evidence: Evidence) -> bool:
    """Whether a saved model finds nothing unusual in the latest days. Most nights are so, and need no search."""
    model, fitted = evidence.model, evidence.neighbour_model
    start = max(0, min(CONTEXT_DAYS, len(model.values) - RECENT_DAYS))
    outlying = (model.excluded | fitted.found.observed.missing) & np.isfinite(model.values)
    unusual = outlying | (np.abs(fitted.regression.standardised_innovations) > QUIET_T)
    return evidence.saved is not None and not unusual[start:].any() and all(day < start for day in model.shifts)


def _usable(table: LoadTable, prepared: Prepared) -> Mask:
    """The days that passed the screens."""
    return np.isfinite(table.placed(prepared.series.readings.series_id, prepared.series.load))


def _new(table: LoadTable, found: Sequence[SeriesEpisode], known: Sequence[SeriesEpisode]) -> list[SeriesEpisode]:
    """Those of `found` that do not repeat a known episode, or begin on the day of a declared change."""

    def repeats(name: str, episode: Episode, other: Episode) -> bool:
        if other.kind is Kind.DECLARED_CHANGE:
            return other.first == episode.first and episode.kind not in (Kind.COPY, Kind.CEILING, Kind.LINEAR_FILL)
        alike = other.kind is episode.kind or not is_undone(other)
        return (
            alike and other.kind is not Kind.LEVEL_SHIFT and table.span(name, other).overlaps(table.span(name, episode))
        )

    refused = {
        episode.id for name, episode in found for other, old in known if other == name and repeats(name, episode, old)
    }
    return [(name, episode) for name, episode in found if episode.id not in refused]


def _differs(before: Floats, after: Floats) -> bool:
    return before is not after and not np.allclose(before, after, rtol=MIN_REFIT_CHANGE, atol=0, equal_nan=True)


def _updated(
    found: Sequence[SeriesEpisode], latest: Sequence[SeriesEpisode], changed: Sequence[str]
) -> list[SeriesEpisode]:
    """The latest episodes, but with the old ones where they hardly differ, which saves a fit."""
    moved = set(changed)
    old = {(name, each.kind, each.first, each.last): each for name, each in found if is_undone(each)}
    kept = [(name, each) for name, each in latest if not is_undone(each) or moved & set(each.series)]
    return kept + [(key[0], each) for key, each in old.items() if not moved & set(each.series)]


def _search(
    table: LoadTable,
    usable: Mapping[str, Mask],
    skipped: Collection[str],
    evidence: Mapping[str, Evidence],
    found: Sequence[SeriesEpisode],
    *,
    is_whole: bool,
) -> tuple[list[SeriesEpisode], dict[str, EdgeModel]]:
    """Bad deliveries, which only a whole cohort shows, are undone first. Then the other explanations compete."""

    def loads(source: LoadTable) -> dict[str, Floats]:
        return {name: np.where(days, source.load[name], np.nan) for name, days in usable.items() if name in evidence}

    jumps = delivery.Jumps.of(table, loads(table), evidence)
    if deliveries := list(delivery.find(table, jumps) if is_whole else ()):
        table = undone(table, deliveries)
        jumps = delivery.Jumps.of(table, loads(table), evidence)
    shared = jumps.shared
    models = {
        name: EdgeModel(table, load, evidence[name], shared, _ends(table, name, found))
        for name, load in loads(table).items()
        if name not in skipped and np.sum(load > 0 if evidence[name].model.scale.log else np.isfinite(load)) >= MIN_DAYS
    }
    proposals = swap.before_transfers(table, _proposals(table, list(models.values())))
    return [*deliveries, *winners(proposals)], models


def _ends(table: LoadTable, name: str, found: Sequence[SeriesEpisode]) -> Mask:
    ends = np.zeros(len(table.load[name]) + 1, dtype=bool)
    ends[[day for other, episode in found if other == name for day in table.span(name, episode)]] = True
    return ends[:-1]


def _proposals(table: LoadTable, models: Sequence[EdgeModel]) -> Iterator[ScoredClaim]:
    social = [each for each in models if each.settings.neighbours]
    statistics = np.array([each.statistic for each in social]).reshape(len(social), -1 if social else 0)

    def opposite(series: EdgeModel, *days: int) -> list[EdgeModel]:
        """The series that step against this one on all these days, the clearest first."""
        against = reduce(np.minimum, (statistics[:, day] * -np.sign(series.size[day]) for day in days))
        return [
            social[row]
            for row in np.argsort(-against, kind="stable")[:MAX_PARTNERS]
            if against[row] > WEAK_EDGE_T / len(days)
        ]

    yield from swap.propose_among_alike(table, social)
    for series in models:
        yield from multiplier.propose(table, series)
        yield from drift.propose(table, series)
        yield from date_shift.propose(table, series)
        if series.settings.neighbours:
            for span in series.spans:
                if span.length > 1:
                    yield from transfer.propose(table, span, series, opposite(series, *span))
            for day in series.edges.tolist():
                yield from swap.propose(table, series, day, opposite(series, day))
