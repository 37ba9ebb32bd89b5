"""The findings with the status that people's decisions give them, and the filters of the queue."""

from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Integers, Mask
from tsclean.review.findings import (
    ACTIONS,
    KINDS,
    Codes,
    codes,
    finding_keys,
    first_that_applies,
    is_one_of,
    look_up,
    variable_keys,
)
from tsclean.review.queue.lines import Line, Lines
from tsclean.review.queue.triage import NEEDS, Need, Triage
from tsclean.store.decisions import holds
from tsclean.vocabulary import Choice, Kind


class Status(StrEnum):
    OPEN = "open"
    REOPENED = "reopened"  # decided, but the reading has changed since
    ACCEPTED = "accepted"
    OVERRULED = "overruled"
    EVENT = "event"


class Tab(StrEnum):
    """The parts of the queue."""

    ATTENTION = "attention"
    REPAIRS = "repairs"
    FILLS = "fills"
    TEMPERATURE = "temperature"
    ALL = "all"


STATUSES, _TABS = tuple(Status), tuple(Tab)
STATUS_OF_CHOICE = {
    Choice.ACCEPT: Status.ACCEPTED,
    Choice.KEEP_RAW: Status.OVERRULED,
    Choice.VALUE: Status.OVERRULED,
    Choice.ESTIMATE: Status.OVERRULED,
    Choice.FACTOR: Status.OVERRULED,
    Choice.EVENT: Status.EVENT,
    Choice.WITHDRAW: Status.OPEN,
}
_NEED_OF_TAB = {Tab.REPAIRS: Need.REPAIR, Tab.FILLS: Need.FILL, Tab.TEMPERATURE: Need.TEMPERATURE}
_NOT_QUEUED = -1
_NOT_FINDINGS = (Kind.DECISION, Kind.ROLLBACK, Kind.FORGOTTEN)


@dataclass(frozen=True)
class Filter:
    """`series` is a whole name if one matches, or else any part of a name. Open findings include reopened ones."""

    show: Tab = Tab.ALL
    series: str = ""
    kind: str = ""
    action: str = ""
    run: int | None = None
    status: Status | None = Status.OPEN
    first: date = date.min
    last: date = date.max


class Queue:
    def __init__(self, triage: Triage, active: pa.Table) -> None:
        """`active` holds the latest decision of each day and variable."""
        self.triage, self.findings = triage, triage.findings
        self.status = _statuses(triage, active)
        self._last: tuple[Filter, Lines] | None = None

    def status_of(self, line: Line) -> Status:
        return STATUSES[int(self.status[line.worst])]

    def position(self, series_id: str, day: date, variable: str = "load") -> int | None:
        """The place of a day among the findings, if it is in the queue under any status."""
        series = np.array([self.triage.names.index(series_id).as_py()])
        _, places = look_up(self.findings.key, finding_keys(series, np.array([day.toordinal()]), variable != "load"))
        return next((int(place) for place in places if self.status[place] != _NOT_QUEUED), None)

    def line_of(self, position: int) -> Line:
        """The whole line that holds a finding, whatever the filter."""
        incident, series = self.triage.incident, self.findings.series
        related = incident == incident[position] if incident[position] >= 0 else series == series[position]
        line = Lines(self.triage, related & (self.status == self.status[position]), self.status).holding(position)
        assert line is not None
        return line

    def open_days(self) -> Integers:
        """How many days' load waits for review, by series key."""
        waiting = self.matching(Filter()) & ~self.findings.of_temperature
        return np.bincount(self.findings.series[waiting], minlength=len(self.triage.names))

    def matching(self, wanted: Filter) -> Mask:
        findings = self.findings
        chosen = self.status == STATUSES.index(wanted.status) if wanted.status else self.status != _NOT_QUEUED
        if wanted.status is Status.OPEN:
            chosen |= self.status == STATUSES.index(Status.REOPENED)
        if wanted.show is not Tab.ALL:
            chosen &= self._tab == _TABS.index(wanted.show)
        if wanted.series:
            named = pc.equal(self.triage.names, wanted.series)
            if not named.true_count:
                named = pc.match_substring(self.triage.names, wanted.series, ignore_case=True)
            chosen &= named.fill_null(False).to_numpy(zero_copy_only=False)[findings.series]
        if wanted.kind:
            chosen &= is_one_of(findings.kind, KINDS, wanted.kind)
        if wanted.action:
            chosen &= is_one_of(findings.action, ACTIONS, wanted.action)
        if wanted.run is not None:
            chosen &= findings.run == wanted.run
        if (wanted.first, wanted.last) != (date.min, date.max):
            chosen &= (findings.ordinal >= wanted.first.toordinal()) & (findings.ordinal <= wanted.last.toordinal())
        return np.asarray(chosen)

    @cached_property
    def kinds(self) -> list[Kind]:
        """Those that occur."""
        return [kind for code, kind in enumerate(KINDS) if kind not in _NOT_FINDINGS and code in self.findings.kind]

    def lines(self, wanted: Filter) -> Lines:
        """The last filter's lines are kept, since a reviewer works through one."""
        last = self._last
        if last is None or last[0] != wanted:
            last = self._last = wanted, Lines(self.triage, self.matching(wanted), self.status)
        return last[1]

    def counts(self, wanted: Filter) -> dict[Tab, int]:
        """The number of lines in each tab, under the rest of the filter."""
        chosen = self.matching(replace(wanted, show=Tab.ALL))
        tabs = {tab: chosen & (self._tab == code) for code, tab in enumerate(_TABS) if tab is not Tab.ALL}
        counts = {tab: len(Lines(self.triage, days, self.status)) for tab, days in tabs.items()}
        return counts | {Tab.ALL: sum(counts.values())}

    @cached_property
    def _tab(self) -> Codes:
        """An incident is in one tab as a whole: the first that any of its days is in."""
        need, incident = self.triage.need, self.triage.incident
        routine = [need == NEEDS.index(_NEED_OF_TAB[tab]) for tab in _TABS if tab in _NEED_OF_TAB]
        attention = ~np.logical_or.reduce(routine) | (self.status == STATUSES.index(Status.REOPENED))
        tab = first_that_applies([attention, *routine])
        shared = self.triage.in_incidents[self.status[self.triage.in_incidents] != _NOT_QUEUED]
        first = np.full(incident.max(initial=-1) + 1, len(_TABS), np.int8)
        np.minimum.at(first, incident[shared], tab[shared])
        tab[shared] = first[incident[shared]]
        return tab


def _statuses(triage: Triage, active: pa.Table) -> Codes:
    """A position in `STATUSES` for each finding, or `_NOT_QUEUED`."""
    findings = triage.findings
    status = findings.current.astype(np.int8) - 1  # open, or not queued
    active = active.filter(pc.not_equal(active["choice"], Choice.WITHDRAW.value))
    on_finding, places = look_up(findings.key, variable_keys(active, triage.names))
    decisions = active.filter(on_finding)
    of_choice = np.array([STATUSES.index(status) for status in STATUS_OF_CHOICE.values()])
    decided = of_choice[codes(decisions["choice"], list(STATUS_OF_CHOICE))]
    status[places] = np.where(holds(decisions, findings.raw_value[places]), decided, STATUSES.index(Status.REOPENED))
    status[is_one_of(findings.kind, KINDS, *_NOT_FINDINGS)] = _NOT_QUEUED
    return status
