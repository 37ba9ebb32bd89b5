"""All the alerts of a run, and the alert of a refused one."""

from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd
import pyarrow as pa

from tsclean.alerts import Alert, AlertKind, by_urgency, named_days
from tsclean.pipeline.alerts.days import accepting, bad_deliveries, day_alerts
from tsclean.pipeline.alerts.episodes import dead_series_alerts, ongoing_episodes, open_episode_alerts, unit_alerts
from tsclean.pipeline.alerts.fleet import DAY_KINDS, RunState
from tsclean.pipeline.alerts.sources import date_alerts, held_back_alerts, stale_alerts
from tsclean.pipeline.gate.night import DayFailure
from tsclean.pipeline.nightly.workdir import DAMAGED_DECISION
from tsclean.review.status import DAMAGE_NOTICED, damage_alerts, implausible_decisions
from tsclean.store import Store

_UNIT_KINDS = (AlertKind.CHANGED_UNIT, AlertKind.TEMPERATURE_UNIT)


def data_alerts(
    state: RunState, days: pd.DataFrame, failures: Sequence[DayFailure], stale: Mapping[str, date | None]
) -> list[Alert]:
    """`days` are the fleet's `marked_days`, and `failures` those that fail a check of the whole night."""
    ongoing = ongoing_episodes(state)
    lasting = [*unit_alerts(ongoing, state), *dead_series_alerts(days, ongoing, state), *stale_alerts(stale, state)]
    judged = days[days["date"] >= pd.Timestamp(state.first_judged)]
    daily = list(day_alerts([*bad_deliveries(judged, failures, state.plan.gate.accepted_days), *failures], lasting))
    return [*lasting, *daily, *open_episode_alerts(ongoing, lasting + daily, state), *date_alerts(state)]


def published_alerts(store: Store, state: RunState, data: Sequence[Alert], decisions: pa.Table) -> list[Alert]:
    """The alerts of a run that is not refused, of which `data` are its `data_alerts`."""
    damage = damage_alerts(store, state.plan.inputs) if state.plan.inputs.get(DAMAGE_NOTICED) else ()
    reasons = {name: each.held_back for name, each in state.series.items() if each.held_back} | dict(state.held_back)
    held = held_back_alerts({name: why for name, why in reasons.items() if not why.startswith(DAMAGED_DECISION)})
    doubts = implausible_decisions(decisions, state.base)
    return by_urgency([*_refusals_still_open(state), *damage, *data, *held, *doubts])


def refused_days(state: RunState, failures: Sequence[DayFailure]) -> list[date]:
    """With `refuse_repaired_nights`, the failing days that have not gone out with an alert before."""
    if not state.plan.gate.refuse_repaired_nights or state.plan.trigger != "night":
        return []
    known = state.carried(*DAY_KINDS, *_UNIT_KINDS, AlertKind.DEAD_SERIES, AlertKind.STALE_SERIES)
    days = {each.day for each in failures if each.day <= state.newest}
    return sorted(day for day in days if not any(alert.covers(day) for alert in known))


def refusal_for_days(days: Sequence[date], data: Sequence[Alert], state: RunState) -> tuple[str, list[Alert]]:
    """The record's reason, and its alerts."""
    why = f"The checks of the whole night fail {named_days(days[0], days[-1])}, and gate.refuse_repaired_nights is set."
    causes = [alert for alert in by_urgency(data) if any(map(alert.covers, days))]
    cause = causes[0].message if causes else why
    declare = f"{causes[0].remedy} " if causes and causes[0].kind in _UNIT_KINDS else "Correct the source. "
    remedy = f"{declare}To publish the night as it was repaired, {accepting(days)}. Then run it again."
    return why, _refused(state, cause, remedy, causes[0].series if causes else (), days)


def refusal_for_series(why: str, held_back: Mapping[str, str], state: RunState) -> tuple[str, list[Alert]]:
    commonest = max(held_back_alerts(held_back), key=lambda alert: len(alert.series))
    remedy = f"{commonest.remedy} To let the other series out, raise `max_held_share` under [gate]. Then run it again."
    reason = f"{why[0].upper()}{why[1:].rstrip('.')}."
    return reason, _refused(state, reason, remedy, sorted(held_back), [state.plan.night])


def _refused(state: RunState, cause: str, remedy: str, series: Sequence[str], days: Sequence[date]) -> list[Alert]:
    """The feed is as it was, so its alerts stay too."""
    alert = Alert(
        kind=AlertKind.REFUSED,
        message=f"The night of {state.plan.night} was refused: {cause[0].lower()}{cause[1:]}",
        remedy=remedy,
        series=tuple(series),
        first_date=days[0],
        last_date=days[-1],
    )
    return [alert, *(each for each in state.previous if each.kind != AlertKind.REFUSED)]


def _refusals_still_open(state: RunState) -> list[Alert]:
    """Only a night of all series that reaches the refused days makes a refused night good."""
    plan, night = state.plan, state.history.last_night()
    if plan.trigger != "night":
        return [alert for alert in night.alerts if alert.kind == AlertKind.REFUSED] if night else []
    today = plan.started_at.date()
    return [
        alert
        for alert in state.history.refusals()
        if plan.only is not None or plan.night < min(alert.first_date or today, today)
    ]
