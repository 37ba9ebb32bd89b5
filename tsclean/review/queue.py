"""The queue: what the model found, and how far people have reviewed it."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean import tables
from tsclean.arrays import Integers, Mask
from tsclean.review.findings import FindingGroup, Findings, day_keys, look_up
from tsclean.store.decisions import Choice, holds
from tsclean.vocabulary import Action, Kind


class Status(StrEnum):
    OPEN = "open"
    REOPENED = "reopened"  # decided, but the reading has changed since
    ACCEPTED = "accepted"
    OVERRULED = "overruled"
    EVENT = "event"


STATUSES = tuple(Status)
STATUS_OF_CHOICE = {
    Choice.ACCEPT: Status.ACCEPTED,
    Choice.KEEP_RAW: Status.OVERRULED,
    Choice.VALUE: Status.OVERRULED,
    Choice.ESTIMATE: Status.OVERRULED,
    Choice.FACTOR: Status.OVERRULED,
    Choice.EVENT: Status.EVENT,
    Choice.WITHDRAW: Status.OPEN,
}
_NOT_QUEUED = -1


@dataclass(frozen=True)
class Filter:
    """`series` is a whole name if one matches, or else any part of a name. Open findings include reopened ones."""

    series: str = ""
    kind: str = ""
    action: str = ""
    run: int | None = None
    status: Status | None = Status.OPEN
    first: date = date.min
    last: date = date.max


@dataclass(frozen=True)
class ModelFindings:
    """The model's latest finding on each day's load. It is not `current` once restored, or followed by a decision."""

    findings: Findings
    current: Mask
    logged_by: Integers

    @classmethod
    def of(cls, audit: pa.Table, run: Integers) -> Self:
        """`run` is the number of the run that logged each row."""
        about_load = pc.equal(audit["variable"], "load").to_numpy()
        by_people = pc.equal(audit["kind"], Kind.DECISION.value).to_numpy()
        model_rows, people_rows = np.flatnonzero(about_load & ~by_people), np.flatnonzero(about_load & by_people)
        findings = Findings.of(audit, model_rows[np.argsort(run[model_rows], kind="stable")])
        current = findings.action != findings.actions.index(Action.RESTORED.value).as_py()
        decided = audit.select(tables.KEY).filter(about_load & by_people)
        found, places = look_up(findings.key, day_keys(decided, findings.names))
        current[places[run[people_rows[found]] > run[findings.row[places]]]] = False
        return cls(findings, current, run[findings.row])


class Queue:
    def __init__(self, found: ModelFindings, active: pa.Table) -> None:
        self.findings = found.findings
        self._logged_by = found.logged_by
        self.status = _statuses(found, active)

    def page(self, wanted: Filter, ranks: slice) -> tuple[list[tuple[FindingGroup, Status]], int]:
        """The groups of the given ranks, largest energy impact first, and how many groups match."""
        groups, total = self.findings.ranked(self._matching(wanted), ranks, apart=self.status)
        return [(group, STATUSES[self.status[group.worst]]) for group in groups], total

    def all_groups(self) -> list[FindingGroup]:
        return [group for group, _ in self.page(Filter(status=None), slice(0, len(self.status)))[0]]

    def open_days(self) -> dict[str, int]:
        """How many days wait for review in each series that has any."""
        days = np.bincount(self.findings.series[self._matching(Filter())], minlength=len(self.findings.names))
        return {name: int(n) for name, n in zip(self.findings.names.to_pylist(), days, strict=True) if n}

    def _matching(self, wanted: Filter) -> Mask:
        findings = self.findings
        chosen = self.status == STATUSES.index(wanted.status) if wanted.status else self.status != _NOT_QUEUED
        if wanted.status is Status.OPEN:
            chosen |= self.status == STATUSES.index(Status.REOPENED)
        if wanted.series:
            named = pc.equal(findings.names, wanted.series)
            if not named.true_count:
                named = pc.match_substring(findings.names, wanted.series, ignore_case=True)
            chosen &= named.to_numpy(zero_copy_only=False)[findings.series]
        if wanted.kind:
            chosen &= findings.kind == findings.kinds.index(wanted.kind).as_py()
        if wanted.action:
            chosen &= findings.action == findings.actions.index(wanted.action).as_py()
        if wanted.run is not None:
            chosen &= self._logged_by == wanted.run
        day = findings.ordinal
        return np.asarray(chosen & (day >= wanted.first.toordinal()) & (day <= wanted.last.toordinal()))


def _statuses(found: ModelFindings, active: pa.Table) -> Integers:
    """A position in `STATUSES` for each finding, or `_NOT_QUEUED`."""
    findings = found.findings
    status = np.where(found.current, STATUSES.index(Status.OPEN), _NOT_QUEUED)
    active = active.filter(pc.not_equal(active["choice"], Choice.WITHDRAW.value))
    on_finding, places = look_up(findings.key, day_keys(active, findings.names))
    decisions = active.filter(on_finding)
    position = {choice.value: STATUSES.index(status) for choice, status in STATUS_OF_CHOICE.items()}
    decided = np.array([position[choice] for choice in decisions["choice"].to_pylist()], dtype=np.int64)
    status[places] = np.where(holds(decisions, findings.raw_value[places]), decided, STATUSES.index(Status.REOPENED))
    return status
