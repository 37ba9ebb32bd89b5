"""The result of cleaning days, while it is restated against the readings that the source gave."""

from dataclasses import replace
from math import isnan, nan

import numpy as np

from tsclean.arrays import Mask, same
from tsclean.cleaning.series import QUALITIES, Cause, CleanedSeries, Finding, Readings
from tsclean.vocabulary import Action, Quality


class RestatedDays:
    """`result` came from other values than `readings.load`. Each day on which they differ needs a `record`."""

    def __init__(self, result: CleanedSeries, readings: Readings) -> None:
        self._result, self._readings = result, readings
        self.load, self.lower, self.upper = result.load.copy(), result.lower.copy(), result.upper.copy()
        self._quality = result.quality.copy()
        self.findings = {finding.index: finding for finding in result.findings if finding.variable == "load"}

    def quality(self, day: int) -> Quality:
        return QUALITIES[int(self._quality[day])]

    def was_changed(self, day: int) -> bool:
        return day in self.findings and self.findings[day].action is not Action.FLAGGED

    def cause(self, day: int) -> Cause:
        finding = self.findings[day]
        return Cause(**{name: getattr(finding, name) for name in Cause.__dataclass_fields__})

    def record(
        self, day: int, cause: Cause, value: float, bounds: tuple[float, float] = (nan, nan), *, suspect: bool = False
    ) -> None:
        """Publish the value. If it is the reading, the day is only flagged."""
        raw = float(self._readings.load[day])
        if same(value, raw):
            action, quality, bounds = Action.FLAGGED, Quality.SUSPECT if suspect else Quality.ACTUAL, (nan, nan)
        else:
            action, quality = Action.FILLED if isnan(raw) else Action.REPLACED, Quality.ESTIMATED
        self.load[day], (self.lower[day], self.upper[day]) = value, bounds
        self._quality[day] = QUALITIES.index(Quality.MISSING if np.isnan(value) else quality)
        earlier = self.findings.get(day)
        finding = Finding(day, action=action, raw_value=raw, value=float(value), **vars(cause))
        self.findings[day] = (
            replace(finding, agreed_by=earlier.agreed_by, opinions=earlier.opinions) if earlier else finding
        )

    def keep(self, day: int, value: float, reason: str, *, suspect: bool) -> None:
        """Take back the day's change, so that it has the value that the cleaning of days was given."""
        self.load[day], self.lower[day], self.upper[day] = value, nan, nan
        self._quality[day] = QUALITIES.index(Quality.SUSPECT if suspect else Quality.ACTUAL)
        self.findings[day] = replace(self.findings[day], action=Action.FLAGGED, value=float(value), reason=reason)

    def result(self) -> CleanedSeries:
        others = (finding for finding in self._result.findings if finding.variable != "load")
        return replace(
            self._result, readings=self._readings, load=self.load, quality=self._quality, lower=self.lower,
            upper=self.upper, findings=(*(self.findings[day] for day in sorted(self.findings)), *others),
        )  # fmt: skip


def decided_days(readings: Readings) -> Mask:
    return np.zeros(len(readings.load), dtype=bool) if readings.decided is None else np.isfinite(readings.decided)
