"""Turn the result of cleaning corrected readings into one about the raw readings, with the episodes' audit rows."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from tsclean.arrays import same
from tsclean.cleaning.auto.procedure import INTERVAL_SDS
from tsclean.cleaning.episodes.corrections import EXPLANATIONS, is_undone
from tsclean.cleaning.episodes.earlier import is_ours
from tsclean.cleaning.episodes.explanations.declared import in_latest_unit, in_own_units
from tsclean.cleaning.episodes.table import ruled_on
from tsclean.cleaning.episodes.watching import WATCHED
from tsclean.cleaning.series import QUALITIES, CleanedSeries, Finding, Readings
from tsclean.episode import Correction, Episode
from tsclean.formatting import number
from tsclean.vocabulary import Action, Kind, Quality

METHOD = "episode"
"""The `method` of an episode's findings, which are the same under every method."""


def with_episodes(result: CleanedSeries, readings: Readings, episodes: Sequence[Episode]) -> CleanedSeries:
    """`result` is that of the corrected readings, and `readings` are the raw ones."""
    everything = [*episodes, *(each for each in result.episodes if not is_ours(each))]
    result = replace(result, episodes=tuple(sorted(everything, key=lambda each: (each.first, each.id))))
    if not episodes:
        return result
    scaled = in_latest_unit(readings)
    result = _with_findings(result, scaled, episodes)
    return result if scaled is readings else in_own_units(result, readings)


def _with_findings(result: CleanedSeries, readings: Readings, episodes: Sequence[Episode]) -> CleanedSeries:
    days = _Days(result, readings)
    by_day: dict[int, list[Episode]] = {}
    for episode in sorted(episodes, key=lambda each: [*EXPLANATIONS, *WATCHED].index(each.kind)):
        stop = len(readings.load) if episode.last is None else (episode.last - readings.start).days + 1
        for day in range(max(0, (episode.first - readings.start).days), min(stop, len(readings.load))):
            if episode.kind is not Kind.CEILING or np.isnan(days.corrected[day]):
                by_day.setdefault(day, []).append(episode)
    ruled = ruled_on(readings)
    for day in sorted(by_day):
        if not ruled[day]:
            days.record(day, by_day[day])
    return days.result()


class _Days:
    def __init__(self, inner: CleanedSeries, readings: Readings) -> None:
        self.inner, self.readings, self.raw, self.corrected = inner, readings, readings.load, inner.readings.load
        self.load, self.quality = inner.load.copy(), inner.quality.copy()
        self.lower, self.upper = inner.lower.copy(), inner.upper.copy()
        self.findings = {finding.index: finding for finding in inner.findings if finding.variable == "load"}

    def result(self) -> CleanedSeries:
        others = (finding for finding in self.inner.findings if finding.variable != "load")
        return replace(
            self.inner, readings=self.readings, load=self.load, quality=self.quality, lower=self.lower,
            upper=self.upper, findings=(*(self.findings[day] for day in sorted(self.findings)), *others),
        )  # fmt: skip

    def record(self, day: int, episodes: Sequence[Episode]) -> None:
        """Write the day's finding. Its reason gives each episode that touched it, in the order of their undoing."""
        found, undone = (
            self.findings.get(day),
            [each for each in episodes if is_undone(each) and each.kind in EXPLANATIONS],
        )
        changed = found is not None and found.action is not Action.FLAGGED
        if undone and not same(self.corrected[day], self.raw[day]):
            episode = next((each for each in undone if each.correction is Correction.ESTIMATE), undone[-1])
            if all(each.correction is Correction.KEEP for each in undone):
                self._keep(day, episode, Quality.ACTUAL)
            elif np.isnan(self.corrected[day]):
                self._estimate(day, episode)
            else:
                self._undo(day, undone, found if changed else None)
        elif shifts := [each for each in episodes if each.kind is Kind.DATE_SHIFT and not is_undone(each)]:
            if found is None and np.isfinite(self.raw[day]) and self.readings.day(day) == shifts[0].first:
                self._keep(day, shifts[0], Quality.ACTUAL, " They are kept.")
        elif doubts := [each for each in episodes if each.correction is Correction.SUSPECT]:
            if not changed and np.isfinite(self.raw[day]):
                self._keep(day, doubts[0], Quality.SUSPECT)
        elif (
            found
            and not found.episode
            and (found.kind is episodes[-1].kind or (episodes[-1].kind is Kind.LEVEL_SHIFT and not changed))
        ):
            self.findings[day] = replace(found, episode=episodes[-1].id)

    def _undo(self, day: int, episodes: Sequence[Episode], later: Finding | None) -> None:
        value, reason = self.corrected[day], " ".join(map(self._reason, episodes))
        if later:
            reason += f" That gave {number(value)}, which was then judged as a reading. {later.reason}"
            self._change(day, episodes[-1], reason, later)
            return
        margin = INTERVAL_SDS * np.hypot.reduce([self._error(day, each) for each in episodes])
        self.lower[day], self.upper[day] = value - margin, value + margin
        self._change(day, episodes[-1], reason)

    def _error(self, day: int, episode: Episode) -> float:
        """The standard error of a corrected reading, in units of load."""
        error, value = episode.parameters.get("error", 0.0), self.corrected[day]
        if episode.kind is Kind.CONSTANT_OFFSET:
            return error
        return float(error * abs(value - self.raw[day] if episode.kind is Kind.TRANSFER else value))

    def _estimate(self, day: int, episode: Episode) -> None:
        if np.isnan(self.load[day]):
            self._keep(day, episode, Quality.SUSPECT, " Nothing supports an estimate, so the reading is kept.")
            return
        if episode.kind is Kind.CEILING and (sd := (self.upper[day] - self.lower[day]) / 2 / INTERVAL_SDS) > 0:
            least = self.raw[day] / np.prod([each.parameters["factor"] for each in self._scalings(day)])
            # Quantiles of the normal estimate, given that the load is above the ceiling.
            beyond = log_ndtr((self.load[day] - least) / sd) + np.log([0.975, 0.5, 0.025])
            self.lower[day], self.load[day], self.upper[day] = self.load[day] - sd * ndtri_exp(beyond)
        self._change(day, episode, f"{self._reason(episode)} This day was estimated at {number(self.load[day])}.")

    def _scalings(self, day: int) -> list[Episode]:
        """The episodes that multiply the day's reading, and so its ceiling."""
        when, kinds = self.readings.day(day), (Kind.DECLARED_CHANGE, Kind.UNIT_SLIP, Kind.MULTIPLIER)
        own = (each for each in self.inner.episodes if each.kind in kinds and each.variable == "load")
        return [each for each in own if each.first <= when <= (each.last or when)]

    def _change(self, day: int, episode: Episode, reason: str, later: Finding | None = None) -> None:
        raw, value = float(self.raw[day]), float(self.load[day])
        if same(raw, value):
            self.findings.pop(day, None)
            self._as_read(day, Quality.MISSING if np.isnan(raw) else Quality.ACTUAL)
            return
        self.quality[day] = QUALITIES.index(Quality.MISSING if np.isnan(value) else Quality.ESTIMATED)
        action = Action.FILLED if np.isnan(raw) else Action.REPLACED
        finding = later or Finding(day, episode.kind, action, raw, value, METHOD, reason)
        self.findings[day] = replace(finding, action=action, raw_value=raw, reason=reason, episode=episode.id)

    def _keep(self, day: int, episode: Episode, quality: Quality, remark: str = "") -> None:
        self._as_read(day, quality)
        raw, reason = float(self.raw[day]), self._reason(episode) + remark
        self.findings[day] = Finding(day, episode.kind, Action.FLAGGED, raw, raw, METHOD, reason, episode=episode.id)

    def _as_read(self, day: int, quality: Quality) -> None:
        self.load[day], self.lower[day], self.upper[day] = self.raw[day], nan, nan
        self.quality[day] = QUALITIES.index(quality)

    def _reason(self, episode: Episode) -> str:
        return EXPLANATIONS[episode.kind].reason(self.readings.series_id, episode)
