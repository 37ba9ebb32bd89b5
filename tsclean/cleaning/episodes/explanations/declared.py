"""Changes of unit that the settings declare."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from tsclean.arrays import Floats, same
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.episodes.explanations.units import LEVEL_DAYS, unit_step
from tsclean.cleaning.episodes.table import LoadTable, SeriesEpisode
from tsclean.cleaning.series import CleanedSeries, Finding, Readings
from tsclean.episode import Correction, Episode
from tsclean.formatting import number
from tsclean.vocabulary import Kind


def _factors(readings: Readings) -> dict[date, float]:
    """The declared factors that have begun, by their first day, in order."""
    own = [each for each in readings.settings.changes if readings.series_id in (each.series or (readings.series_id,))]
    latest = readings.day(len(readings.load) - 1)
    return {
        each.since: each.factor
        for each in sorted(own, key=lambda each: each.since)
        if each.factor and each.since <= latest
    }


def find(table: LoadTable) -> Iterator[SeriesEpisode]:
    """An episode for each declared factor, up to the next one or the latest day."""
    for name, readings in table.readings.items():
        factors = _factors(readings)
        for first, following in zip(factors, [*list(factors)[1:], readings.day(len(readings.load))], strict=False):
            last, factor = following - timedelta(days=1), factors[first]
            correction = Correction.KEEP if factor == 1 else Correction.UNDO
            yield name, Episode(Kind.DECLARED_CHANGE, correction, first, last, (name,), {"factor": 1 / factor})


def reason(name: str, episode: Episode) -> str:
    factor = number(1 / episode.parameters["factor"])
    return f"The reading was multiplied by {factor}, as the settings declare from {episode.first} on."


def _to_latest_unit(readings: Readings) -> Floats:
    """What each day is multiplied by to be in the latest unit. With a declared factor of 1 the feed's unit changes."""
    load, scale = readings.load.copy(), np.ones(len(readings.load))
    for since, factor in _factors(readings).items():
        day = max(0, (since - readings.start).days)
        load[day:] = readings.load[day:] * factor
        before, after = (part[np.isfinite(part) & (part != 0)] for part in (load[:day], load[day:]))
        if factor == 1 and len(before) and len(after):
            scale[:day] *= abs(unit_step(before[-2 * LEVEL_DAYS :], after))
    return scale


def in_latest_unit(readings: Readings) -> Readings:
    """The series as the models see it, in one unit throughout. A model that was saved in another cannot be used."""
    if not readings.settings.changes or np.all((scale := _to_latest_unit(readings)) == 1):
        return readings
    saved = AutoModel.read(readings.model)
    outdated = saved is not None and saved.last_day <= readings.day(np.flatnonzero(scale != 1)[-1])
    decided = None if readings.decided is None else readings.decided * scale
    return replace(readings, load=readings.load * scale, decided=decided, model={} if outdated else readings.model)


def in_own_units(result: CleanedSeries, readings: Readings) -> CleanedSeries:
    """The inverse of `in_latest_unit`, for the result of cleaning what that returned."""
    scale = _to_latest_unit(readings)
    arrays = {name: getattr(result, name) / scale for name in ("load", "lower", "upper", "expected", "expected_margin")}
    load = arrays["load"] = np.where(same(result.load, result.readings.load), readings.load, arrays["load"])
    if readings.decided is not None:
        np.copyto(load, readings.decided, where=np.isfinite(readings.decided))

    def converted(finding: Finding) -> Finding:
        if finding.variable != "load" or scale[day := finding.index] == 1:
            return finding
        note = f" These figures are in the series' later unit, in which a load is {number(scale[day])} times as large."
        return replace(
            finding, raw_value=float(readings.load[day]), value=float(load[day]), reason=finding.reason + note
        )

    return replace(result, readings=readings, findings=tuple(map(converted, result.findings)), **arrays)
