"""The fleet as a run would leave it, and which of its days the checks of the whole night are about."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tsclean.alerts import Alert, AlertKind
from tsclean.pipeline.nightly.workdir import Plan
from tsclean.review.status import RunHistory
from tsclean.store import Snapshot
from tsclean.store.snapshot import Commit
from tsclean.tables import is_among

RECENT_DAYS = 14
"""An alert about a day ends by itself once the day is this old: the default time in which it settles."""
LONGEST_DAYS = 60
"""A missing day is reported for so long, and a run that catches up is checked so far back."""
DAY_KINDS = (
    AlertKind.BAD_DELIVERY, AlertKind.MISSING_DAY, AlertKind.MANY_FINDINGS, AlertKind.UNEXPECTED_TOTAL,
    AlertKind.TEMPERATURE_REPLACED, AlertKind.TEMPERATURE_OUT_OF_SEASON,
)  # fmt: skip

_DAY = timedelta(days=1)
_RHYTHM_NIGHTS, _RHYTHM_RUNS = 2, 10
"""A source is daily if so many nights, the latest among so many runs, each brought new days."""


class FleetSeries(NamedTuple):
    series_id: str
    last_date: date | None
    settings: str | None
    episodes: str | None
    held_back: str | None

    @property
    def own_settings(self) -> dict[str, Any]:
        return _parsed(self.settings or "{}")


@dataclass(frozen=True)
class RunState:
    """`staged` are the run's rows for the series table, and `held_back` the series that it does not publish."""

    plan: Plan
    base: Snapshot
    history: RunHistory
    staged: pa.Table
    held_back: Mapping[str, str]

    @cached_property
    def series(self) -> dict[str, FleetSeries]:
        passed = self.staged.filter(pc.invert(is_among(self.staged, self.held_back)))
        return self._before | _by_id(passed)

    @cached_property
    def in_service(self) -> dict[str, FleetSeries]:
        """The series that have days, and are not retired."""
        night = self.plan.night.isoformat()
        return {
            name: each
            for name, each in self.series.items()
            if each.last_date and night < (each.own_settings.get("retired_on") or date.max.isoformat())
        }

    @cached_property
    def newest(self) -> date:
        return _newest(self.series) or self.plan.night

    @cached_property
    def previous(self) -> list[Alert]:
        return self.history.published_alerts()

    def carried(self, *kinds: AlertKind) -> list[Alert]:
        return [alert for alert in self.previous if alert.kind in kinds]

    @cached_property
    def is_latest_night(self) -> bool:
        """Whether the run reads the sources up to a real date, and no earlier one than a run before it."""
        latest = latest_night(self.base.commits) or date.min
        return self.plan.trigger == "night" and not self.plan.in_future and self.plan.night >= latest

    @property
    def recent_start(self) -> date:
        return self.newest - (RECENT_DAYS - 1) * _DAY

    @cached_property
    def first_judged(self) -> date:
        """The recent days, those that the run adds, and those with an alert. A first run's history is no news."""
        if not (before := _newest(self._before)):
            return self.newest
        starts = [self.newest, before + _DAY, max(self.recent_start, self.base.commits[0].night)]
        for alert in self.carried(*DAY_KINDS):
            lasts = alert.kind == AlertKind.MISSING_DAY or self.newest <= before
            if alert.first_date and alert.last_date and (lasts or alert.last_date >= self.recent_start):
                starts.append(alert.first_date)
        return max(min(starts), self.newest - (LONGEST_DAYS - 1) * _DAY)

    def absent_days(self) -> Iterator[tuple[str, date]]:
        """The days that a series should have by now. One that always lags behind, and got its day tonight, has none."""
        alerts = self.carried(AlertKind.MISSING_DAY)
        late = {name for alert in alerts for name in alert.series}
        due = max([self.newest, *(alert.last_date for alert in alerts if alert.last_date)])
        expecting = self.newest > (_newest(self._before) or date.max)
        if not expecting and self._delivery_is_due():
            expecting, due = True, max(due, self.newest + _DAY)
        for name, each in self.in_service.items():
            if each.last_date and self.first_judged - _DAY <= each.last_date < due and name not in self.held_back:
                stood_still = name in self._before and each.last_date == self._before[name].last_date
                if name in late or (expecting and stood_still and self.plan.only is None):
                    yield from ((name, due - back * _DAY) for back in range((due - each.last_date).days))

    def _delivery_is_due(self) -> bool:
        """Whether this is a new night of a source that has brought new days every night."""
        latest = latest_night(self.base.commits)
        if not (self.is_latest_night and latest and self.plan.night > max(latest, self.newest)) or self.held_back:
            return False
        brought: dict[date, bool] = {}
        for record in islice(self.history.newest_first(), _RHYTHM_RUNS):
            brought[record.night] = brought.get(record.night, False) or bool(record.counts.get("new_days"))
        return self.plan.only is None and all(islice(brought.values(), _RHYTHM_NIGHTS))

    @cached_property
    def _before(self) -> dict[str, FleetSeries]:
        return _by_id(self.base.state)


def latest_night(commits: Sequence[Commit]) -> date | None:
    """Of the published runs. A night that was still in the future when it ran does not count."""
    real = [each for each in commits if each.status == "published" and each.night <= each.finished_at.date() + _DAY]
    return max((commit.night for commit in real), default=None)


def _by_id(rows: pa.Table) -> dict[str, FleetSeries]:
    columns = rows.select(FleetSeries._fields).to_pydict()
    return dict(zip(columns["series_id"], map(FleetSeries, *columns.values()), strict=True))


def _newest(series: dict[str, FleetSeries]) -> date | None:
    return max((each.last_date for each in series.values() if each.last_date), default=None)


@cache
def _parsed(settings: str) -> dict[str, Any]:
    return dict(json.loads(settings))
