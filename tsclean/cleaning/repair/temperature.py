"""The temperature that is published, and its audit rows."""

import numpy as np

from tsclean.arrays import Floats, Mask, same
from tsclean.cleaning.prepare import Prepared
from tsclean.cleaning.repair import reasons
from tsclean.cleaning.repair.changes import SCREEN
from tsclean.cleaning.series import Finding
from tsclean.vocabulary import Action, Kind, Method


def repair_temperature(prepared: Prepared, wrong: Mask | None, live: Mask) -> tuple[Floats | None, tuple[Finding, ...]]:
    """The temperature in °C, estimated where a live meter's is missing or `wrong`, and a finding for each change."""
    given, converted, weather = prepared.series.readings.temperature, prepared.converted, prepared.weather
    if given is None or converted is None:
        return None, ()
    used = np.where(live, weather.filled(wrong), converted.celsius) if weather else converted.celsius
    findings = []
    for day in np.flatnonzero(~same(used, given)).tolist():
        raw, value, episode = float(given[day]), float(used[day]), None
        if weather and value != converted.celsius[day]:
            kind = Kind.MISSING if np.isnan(raw) else Kind.SPIKE if weather.possible[day] else Kind.IMPOSSIBLE
            reason = reasons.temperature(kind, float(converted.celsius[day]), value)
        else:
            change = next(each for each in reversed(converted.changes) if each.start <= day < each.stop)
            kind, episode = (Kind.UNIT_SLIP, change.episode.id) if change.episode else (Kind.DECLARED_CHANGE, None)
            reason = reasons.converted(value, change.unit, change.since, declared=episode is None)
        action = Action.FILLED if kind is Kind.MISSING else Action.REPLACED
        method = Method.AUTO.value if kind is Kind.SPIKE else SCREEN
        findings.append(Finding(day, kind, action, raw, value, method, reason, variable="temperature", episode=episode))
    return used, tuple(findings)
