"""Alerts about the sources, and about series that are not published."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta

from tsclean.alerts import Alert, AlertKind, named_days, named_series
from tsclean.formatting import counted
from tsclean.pipeline.alerts.fleet import RunState
from tsclean.pipeline.nightly.workdir import DAMAGED_DECISION

_HOLD_REMEDIES = {
    "unreadable": "Correct the readings in the source, or name its `revision` column.",
    DAMAGED_DECISION: "Restore the store's `decisions` from a backup, or decide the series' days again.",
    "failed": "Raise `timeout_seconds` under [night], or give the series another `method`.",
    "estimates_bounded": "Deliver the readings, set `retired_on` in the series table, or raise `max_estimated_share` "
    "under [gate].",
    "estimates_plausible": "Look at the readings, then run with `--full --series ID`, or raise `max_estimate_ratio` "
    "under [gate].",
}
_OTHER_HOLD = "Correct the source or relax your expectation. For a built-in check, run `tsclean verify STORE`."


def date_alerts(state: RunState) -> Iterator[Alert]:
    """A run that reads no source keeps those of the run before."""
    plan = state.plan
    if plan.trigger != "night":
        yield from state.carried(AlertKind.STRAY_DATES, AlertKind.FUTURE_DATES, AlertKind.FUTURE_NIGHT)
    elif plan.in_future:
        yield Alert(
            kind=AlertKind.FUTURE_NIGHT,
            message=f"The night of {plan.night} lies in the future.",
            remedy="Check the machine's clock, and run `tsclean run CONFIG` without `--date`.",
            first_date=plan.night,
            last_date=plan.night,
        )
    where = {AlertKind.STRAY_DATES: "far outside their series", AlertKind.FUTURE_DATES: "in the future"}
    for kind, place in where.items():
        if notices := [notice for notice in plan.notices if notice.kind == kind]:
            series = sorted({name for notice in notices for name in notice.series})
            dates = [day for notice in notices for day in notice.dates]
            of = f" of {named_series(series)}" if any(series) else ""
            yield Alert(
                kind=kind,
                message=f"Rows{of} in the {' and '.join(notice.section for notice in notices)} source are dated "
                f"{place}, {named_days(min(dates), max(dates))}, and were set aside.",
                remedy="Correct their dates in the source, or delete them.",
                series=tuple(filter(None, series)),
                first_date=min(dates),
                last_date=max(dates),
            )


def stale_alerts(stale: Mapping[str, date | None], state: RunState) -> Iterator[Alert]:
    """`stale` has the last day read. A run can tell only for the series that it was asked for, and on a real night."""
    before = state.carried(AlertKind.STALE_SERIES)
    if not state.is_latest_night:
        yield from before
        return
    starts = {name: day and day + timedelta(days=1) for name, day in stale.items()}
    if (only := state.plan.only) is not None:
        starts |= {name: alert.first_date for alert in before for name in set(alert.series).difference(only)}
    if starts:
        yield Alert(
            kind=AlertKind.STALE_SERIES,
            message=f"No reading has come for {named_series(starts)} in more than "
            f"{counted(state.plan.nights.stale_days, 'day')}.",
            remedy="Check the export that fills the source. Give a meter that is out of service a `retired_on` date "
            "in the series table, or for a slow source raise `stale_days` under [night].",
            series=tuple(sorted(starts)),
            first_date=min(filter(None, starts.values()), default=None),
        )


def rescaling_alerts(since: Mapping[str, date], state: RunState) -> Iterator[Alert]:
    """The new readings may be right, so the alert ends with the next night."""
    night = state.plan.night
    if series := sorted(since.keys() - state.held_back.keys()):
        first = min(since[name] for name in series)
        yield Alert(
            kind=AlertKind.RESCALED_HISTORY,
            message=f"The source has sent the readings of {named_series(series)} from {first} on again, at another "
            "scale, and the feed follows them.",
            remedy="If that is wrong, correct the source and run the night again. Until then, "
            f"`tsclean rollback STORE --to {state.base.run_id} --reason TEXT` brings back the earlier feed.",
            series=tuple(series),
            first_date=first,
            last_date=night,
        )
    else:
        yield from (alert for alert in state.carried(AlertKind.RESCALED_HISTORY) if alert.covers(night))


def held_back_alerts(reasons: Mapping[str, str]) -> Iterator[Alert]:
    """One for each cause, which is the first word of a reason. The rest may quote readings, so it is left out."""
    causes = {name: why.partition(":")[0] for name, why in reasons.items()}
    for cause in sorted(set(causes.values())):
        series = sorted(name for name in causes if causes[name] == cause)
        yield Alert(
            kind=AlertKind.HELD_BACK,
            message=f"The latest readings of {named_series(series)} are held back ({cause}).",
            remedy=f"The run's report gives each reason. {_HOLD_REMEDIES.get(cause, _OTHER_HOLD)}",
            series=tuple(series),
        )
