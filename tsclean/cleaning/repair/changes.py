"""The one place where a day's value is changed, so that no change can go without its finding."""

from dataclasses import replace
from math import nan

import numpy as np

from tsclean.arrays import Mask
from tsclean.cleaning.assessment import Anomaly
from tsclean.cleaning.series import QUALITIES, CleanedSeries, Finding
from tsclean.vocabulary import Action, Kind, Quality

SCREEN = "screen"
"""The `method` of a finding that needed no test."""


class Changes:
    """Starts from a series as it was read. A later entry for a day takes the place of an earlier one."""

    def __init__(self, start: CleanedSeries, protected: Mask) -> None:
        self._start, self._protected, self.raw = start, protected, start.readings.load
        self.load, self.lower, self.upper = start.load.copy(), start.lower.copy(), start.upper.copy()
        self._quality = start.quality.copy()
        self.findings = {finding.index: finding for finding in start.findings}

    def change(
        self,
        day: int,
        kind: Kind,
        value: float,
        interval: tuple[float, float],
        reason: str,
        test: Anomaly | None = None,
    ) -> None:
        """Give the day a value, or NaN for none. One that equals the reading is no change."""
        missing = np.isnan(self.raw[day])
        if self._protected[day] or value == self.raw[day] or (missing and np.isnan(value)):
            return
        self.load[day], (self.lower[day], self.upper[day]) = value, interval
        self._quality[day] = QUALITIES.index(Quality.MISSING if np.isnan(value) else Quality.ESTIMATED)
        self._record(day, kind, Action.FILLED if missing else Action.REPLACED, reason, test)

    def flag(self, day: int, kind: Kind, reason: str, test: Anomaly | None = None, *, suspect: bool = False) -> None:
        """Note something about a day, unless it was changed."""
        if self._protected[day] or (day in self.findings and self.findings[day].action is not Action.FLAGGED):
            return
        if suspect:
            self._quality[day] = QUALITIES.index(Quality.SUSPECT)
        self._record(day, kind, Action.FLAGGED, reason, test)

    def result(self) -> CleanedSeries:
        findings = tuple(self.findings[day] for day in sorted(self.findings))
        return replace(
            self._start, load=self.load, quality=self._quality, lower=self.lower, upper=self.upper, findings=findings
        )

    def _record(self, day: int, kind: Kind, action: Action, reason: str, test: Anomaly | None) -> None:
        untested = self._start.readings.settings.method.value if action is Action.FILLED else SCREEN
        self.findings[day] = Finding(
            day, kind, action, float(self.raw[day]), float(self.load[day]),
            test.method.value if test else untested, reason,
            *((test.statistic, test.threshold, test.p_value) if test else (nan, nan, nan)),
            episode=test.episode.id if test and test.episode else None,
        )  # fmt: skip
