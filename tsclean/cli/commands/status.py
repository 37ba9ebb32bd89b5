"""`tsclean status`: a store's last night and its alerts, for a person, a script or Prometheus."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli.reviewing import StoreArgument
from tsclean.cli.terminal import say
from tsclean.errors import InputError

if TYPE_CHECKING:
    from tsclean.alerts import Alert
    from tsclean.store import RunRecord

_RUN_FIELDS = {"run_id", "status", "night", "finished_at"}


def status(
    store: StoreArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    prometheus: Annotated[bool, typer.Option("--prometheus", help="Print Prometheus' text format.")] = False,
) -> None:
    """Say what needs an operator, and how to mend it. Exit with 1 if there is an alert."""
    from tsclean.alerts import alert_lines
    from tsclean.review.status import RunHistory, present_alerts
    from tsclean.store import Store

    if as_json and prometheus:
        raise InputError("Give --json or --prometheus, not both.")
    opened = Store.open(store)
    alerts, night = present_alerts(opened), RunHistory(opened).last_night()
    if as_json:
        content = {
            "store": opened.location,
            "published_run": opened.snapshot().run_id,
            "last_night": night and night.model_dump(mode="json", include=_RUN_FIELDS),
            "alerts": [alert.model_dump(mode="json") for alert in alerts],
        }
        say(json.dumps(content, indent=2))
    elif prometheus:
        say("\n".join(_metrics(opened.location, night, alerts)))
    else:
        if night:
            say(f"Last night: run {night.run_id} was {night.status} at {night.finished_at:%Y-%m-%d %H:%M} UTC.")
        say("\n".join(alert_lines(alerts)) or "No alerts.")
    if alerts:
        raise typer.Exit(1)


def _metrics(location: str, night: "RunRecord | None", alerts: Sequence["Alert"]) -> Iterator[str]:
    """Every kind has a sample, so that a rule sees an alert end. Series are no labels, since there may be thousands."""
    from tsclean.alerts import AlertKind

    store = location.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")

    def gauge(name: str, meaning: str, samples: Mapping[str, float]) -> Iterator[str]:
        yield f"# HELP tsclean_{name} {meaning}"
        yield f"# TYPE tsclean_{name} gauge"
        yield from (f'tsclean_{name}{{store="{store}"{labels}}} {value}' for labels, value in samples.items())

    kinds = {f',kind="{kind}"': [alert for alert in alerts if alert.kind == kind] for kind in AlertKind}
    touched = {labels: len({name for alert in own for name in alert.series}) for labels, own in kinds.items()}
    yield from gauge("alerts", "Present alerts.", {labels: len(own) for labels, own in kinds.items()})
    yield from gauge("alert_series", "Series that the present alerts are about.", touched)
    if night:
        finished, seconds = night.finished_at, (night.finished_at - night.started_at).total_seconds()
        yield from gauge("last_night_timestamp_seconds", "When the last night ended.", {"": finished.timestamp()})
        yield from gauge("last_night_duration_seconds", "How long the last night took.", {"": seconds})
        yield from gauge("series", "Series in the last night's fleet.", {"": night.counts["series"]})
