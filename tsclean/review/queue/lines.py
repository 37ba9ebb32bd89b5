"""Findings grouped into the lines of the queue, and sorted. A line is an incident, or like days of one series."""

from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from tsclean.arrays import Floats, Integers, Mask
from tsclean.review import words
from tsclean.review.findings import ACTIONS, KINDS, Codes, finite_or_zero
from tsclean.review.queue.triage import NEEDS, RECENT_DAYS, Need, Triage
from tsclean.vocabulary import Action, Kind

_MIXED_SHARE = 0.5
"""A line goes both ways when its net departure is less than this share of its departures' sizes."""


class Sort(StrEnum):
    NIGHT = "night"
    SERIES = "series"
    DATE = "date"
    FINDING = "finding"
    READ = "read"
    EXPECTED = "expected"
    OFF = "off"
    ENERGY = "energy"
    STATUS = "status"


@dataclass(frozen=True)
class Line:
    """`series_id`, `worst_date`, `kind` and `action` are those of the day with the most energy in doubt."""

    positions: Integers = field(repr=False, compare=False)
    """Of its days among the findings."""
    worst: int
    series_id: str
    series_key: int
    series_count: int
    variable: str
    first: date
    last: date
    worst_date: date
    kind: str
    action: str
    name: str
    """The kind in words."""
    need: Need
    in_incident: bool
    read: float
    expected: float
    """With `read`, a sum over its days: a mean for temperature, and NaN if no day has one."""
    off: float
    """The departure as a share of what was expected: the net one, or the gross one if `both_ways`."""
    both_ways: bool
    energy: float
    night: date
    recent: bool

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


class Lines:
    """The lines that the chosen findings form. Findings with different `status` never share one."""

    def __init__(self, triage: Triage, chosen: Mask, status: Codes) -> None:
        self._triage, self._found, self._status = triage, triage.findings, status
        self._chosen, self._shared = chosen, triage.in_incidents[chosen[triage.in_incidents]]
        self._is_start = chosen.copy()
        self._is_start[1:] &= ~(triage.continues[1:] & chosen[:-1] & (status[1:] == status[:-1]))
        self._is_start[self._shared] = False
        apart = triage.incident[self._shared] * (1 + int(status.max(initial=0))) + status[self._shared]
        occurs = np.bincount(apart) > 0
        self._single = int(np.count_nonzero(self._is_start))
        self._incident_lines = self._single + (np.cumsum(occurs) - 1)[apart]
        self._count = self._single + int(occurs.sum())

    def __len__(self) -> int:
        return self._count

    @cached_property
    def days(self) -> Integers:
        """The positions of the chosen findings."""
        return np.flatnonzero(self._chosen)

    @cached_property
    def number(self) -> Integers:
        """The line of each of `days`."""
        number: Integers = np.cumsum(self._is_start[self.days]) - 1
        number[np.searchsorted(self.days, self._shared)] = self._incident_lines
        return number

    def top(self, ranks: slice, sort: Sort = Sort.NIGHT, descending: bool = True) -> list[Line]:
        """The lines of these ranks. Of equals, the one with more energy in doubt comes first."""
        return self._lines(self._ranked(np.arange(self._count), ranks, self._scores(sort, descending)))

    def holding(self, position: int) -> Line | None:
        number = self._number_of(position)
        return None if number is None else self._lines(np.array([number]))[0]

    def after(self, position: int | None, sort: Sort = Sort.NIGHT, descending: bool = True) -> Line | None:
        """The line after the one that holds this finding. After the last, or if none holds it, the first other line."""
        scores, numbers = self._scores(sort, descending), np.arange(self._count)
        if position is not None and (own := self._number_of(position)) is not None:
            energy = self._energy
            tied = (energy < energy[own]) | ((energy == energy[own]) & (numbers > own))
            later = (scores < scores[own]) | ((scores == scores[own]) & tied)
            numbers = np.flatnonzero(later if later.any() else numbers != own)
        return next(iter(self._lines(self._ranked(numbers, slice(0, 1), scores))), None)

    def _number_of(self, position: int) -> int | None:
        place = np.searchsorted(self.days, position)
        return int(self.number[place]) if place < len(self.days) and self.days[place] == position else None

    def _ranked(self, numbers: Integers, ranks: slice, scores: Floats) -> Integers:
        """Only the lines that can reach the last rank asked for are sorted."""
        if len(numbers) > ranks.stop:
            own = scores[numbers]
            least = np.partition(own, -ranks.stop)[-ranks.stop]
            ahead, tied = numbers[own > least], numbers[own == least]
            energy, room = self._energy[tied], ranks.stop - len(ahead)
            numbers = np.r_[ahead, tied[energy >= np.partition(energy, -room)[-room]]]
        return numbers[np.lexsort((numbers, -self._energy[numbers], -scores[numbers]))][ranks]

    @cached_property
    def _day_energy(self) -> Floats:
        return self._found.energy(self.days)

    @cached_property
    def _energy(self) -> Floats:
        return self._sum(self._day_energy)

    @cached_property
    def _recency(self) -> Floats:
        """Twice the ordinal of the line's latest night, plus one if it reaches the last days before that night."""
        night = self._triage.nights.take(self._found.run[self.days])
        recent = self._found.ordinal[self.days] > np.minimum(night, self._triage.newest_day.toordinal()) - RECENT_DAYS
        return self._max(2 * night + recent)

    def _sum(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.number, values, self._count), dtype=np.float64)

    def _max(self, values: Integers) -> Floats:
        most = np.full(self._count, np.iinfo(np.int64).min)
        np.maximum.at(most, self.number, values.astype(np.int64, copy=False))
        return most.astype(np.float64)

    def _scores(self, sort: Sort, descending: bool) -> Floats:
        """A number for each line, the highest first. A line without one comes last."""
        if sort is Sort.NIGHT:
            return self._recency if descending else -self._recency
        scores = self._column(sort)
        return np.where(np.isnan(scores), -np.inf, scores if descending else -scores)

    def _column(self, sort: Sort) -> Floats:
        found, days = self._found, self.days
        if sort is Sort.ENERGY:
            return self._energy
        if sort is Sort.DATE:
            return -self._max(-found.ordinal[days])
        if sort is Sort.SERIES:
            return -self._max(-pc.rank(self._triage.names).to_numpy().astype(np.int64)[found.series[days]])
        if sort is Sort.STATUS:
            return self._max(self._status[days].astype(np.int64))
        raw, reference = found.raw_value[days], found.reference(days)
        with np.errstate(all="ignore"):
            if sort in (Sort.OFF, Sort.FINDING):
                both = np.isfinite(raw) & np.isfinite(reference)
                net, gross = self._sum(np.where(both, raw - reference, 0)), self._sum(self._day_energy * both)
                both_ways = np.abs(net) < _MIXED_SHARE * gross
                if sort is Sort.OFF:
                    return np.where(both_ways, gross, np.abs(net)) / self._sum(np.where(both, np.abs(reference), 0))
                names = [words.kind(kind, direction) for kind in KINDS for direction in (-1, 0, 1)]
                direction = 1 + np.where(both_ways, 0, np.sign(np.nan_to_num(net)))
                kind = self._max(found.kind[days].astype(np.int64))
                ranks = np.unique(names, return_inverse=True)[1]
                return np.asarray(ranks[(3 * kind + direction).astype(np.int64)], dtype=np.float64)
            values = raw if sort is Sort.READ else reference
            known = self._sum(np.isfinite(values).astype(np.float64))
            of_temperature = self._max(found.of_temperature[days].astype(np.int64))
            return self._sum(finite_or_zero(values)) / np.where(of_temperature, known, known > 0)

    def _lines(self, numbers: Integers) -> list[Line]:
        wanted = np.zeros(self._count, dtype=bool)
        wanted[numbers] = True
        places = np.flatnonzero(wanted[self.number])
        places = places[np.argsort(self.number[places], kind="stable")]
        starts, stops = (np.searchsorted(self.number[places], numbers, side) for side in ("left", "right"))
        return [
            summarise(self._triage, self.days[places[start:stop]]) for start, stop in zip(starts, stops, strict=True)
        ]


def summarise(triage: Triage, days: Integers) -> Line:
    """The line of the findings at these positions, which are in order."""
    found = triage.findings
    raw, reference, energy, ordinal = (
        found.raw_value[days],
        found.reference(days),
        found.energy(days),
        found.ordinal[days],
    )
    worst = int(days[np.lexsort((-np.fmax(np.abs(found.statistic[days]), 0), -energy))[0]])
    of_temperature, both = bool(found.of_temperature[worst]), np.isfinite(raw) & np.isfinite(reference)
    with np.errstate(all="ignore"):
        departure = raw[both] - reference[both]
        net, gross, whole = departure.sum(), np.abs(departure).sum(), np.abs(reference[both]).sum()
        both_ways = bool(abs(net) < _MIXED_SHARE * gross)
        off = np.nan if of_temperature else float((gross if both_ways else net) / whole)
        read, expected = (_total(values, of_temperature) for values in (raw, reference))
        total = float(energy.sum())
    night = triage.nights[found.run[days]]
    recent = ordinal > np.minimum(night, triage.newest_day.toordinal()) - RECENT_DAYS
    latest_night, is_recent = divmod(int((2 * night + recent).max()), 2)
    episode, kind, variable = (
        int(found.episode[worst]),
        KINDS[found.kind[worst]],
        "temperature" if of_temperature else "load",
    )
    if episode >= 0 and kind is Kind.MISSING:
        kind = Kind(found.episodes[episode].as_py().partition("/")[0])
    action: Action = ACTIONS[found.action[worst]]
    return Line(
        positions=days,
        worst=worst,
        series_id=triage.names[found.series[worst]].as_py(),
        series_key=int(found.series[worst]),
        series_count=1 + int(np.count_nonzero(np.diff(found.series[days]))),
        variable=variable,
        first=date.fromordinal(int(ordinal.min())),
        last=date.fromordinal(int(ordinal.max())),
        worst_date=date.fromordinal(int(found.ordinal[worst])),
        kind=kind,
        action=action,
        name=words.kind(kind, 0 if both_ways else float(net), variable),
        need=NEEDS[triage.need[days].min()],
        in_incident=bool(triage.incident[worst] >= 0),
        read=read,
        expected=expected,
        off=off,
        both_ways=both_ways,
        energy=total,
        night=date.fromordinal(latest_night),
        recent=bool(is_recent),
    )


def by_series(triage: Triage, line: Line, most: int) -> list[Line]:
    """A line for each of the series of an incident that have the most energy in doubt."""
    series = triage.findings.series[line.positions]
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    with np.errstate(over="ignore"):
        energy = np.add.reduceat(triage.findings.energy(line.positions), starts)
    stops = np.r_[starts[1:], len(series)]
    largest = np.argsort(-energy, kind="stable")[:most]
    return [summarise(triage, line.positions[starts[part] : stops[part]]) for part in largest]


def _total(values: Floats, as_mean: bool) -> float:
    known = values[~np.isnan(values)]
    return float(known.sum() / (len(known) if as_mean else 1)) if len(known) else np.nan
