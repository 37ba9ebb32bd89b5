"""The unit of temperature: the one that is stated, or else the one in which the values are plausible."""

from collections import Counter
from collections.abc import Collection, Iterable
from itertools import permutations
from typing import Literal

import numpy as np

from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.parsing.dates import DAY
from tsclean.reading.remarks import Remarks
from tsclean.reading.rows import Rows, run_starts
from tsclean.sources import TemperatureSource

Scale = Literal["C", "F", "K"]

_HOTTEST_CELSIUS = 46
"""No station's 90th percentile is above this."""
_HOTTEST_FAHRENHEIT = 115
_KELVIN = (200, 330)
_HOT_CELSIUS = 30
"""A usual temperature above this may well be that of a winter in °F."""
_MAX_MAGNITUDE = 900
"""Larger magnitudes are filler codes, and say nothing about the unit."""
_SAMPLE_OF_A_BATCH = 2000
_MIN_UNIT_JUMP = 12
"""The number of a temperature above -25 °C grows by more than this when it is written in °F."""
_WINDOWS = (3, 14)
"""The days compared on each side of a jump. A warm front passes in the longer one, and a season in the shorter."""
_MIN_HOT_SHARE = 0.01
_COLDEST_CELSIUS = -25
_SAMPLE_OF_A_STATION = 400
_SCALES: tuple[Scale, ...] = ("C", "F", "K")
_SIGNS = {"C": "°C", "F": "°F", "K": "K"}


class TemperatureUnit:
    """Converts one source's temperatures to °C. Without a stated unit, `finish` does so after `infer`."""

    def __init__(self, source: TemperatureSource, remarks: Remarks, *, assume_celsius: bool) -> None:
        self._source, self._remarks, self._assume_celsius = source, remarks, assume_celsius
        self._option = source.option("temperature_unit", "C|F|K")
        self._stated: set[str] = set()
        self._sample: list[Floats] = []
        self._unstated = "C"

    def convert(self, values: Floats, labels: Collection[str], name: str) -> Floats:
        units = {self._source.temperature_unit or aliases.temperature_unit(label) for label in labels}
        if len(units) > 1:
            raise InputError(
                f"{name}: {listed(sorted(labels))} do not state one unit. If it is one, give {self._option}."
            )
        if (unit := units.pop()) is None:
            self._sample.append(values[:: 1 + len(values) // _SAMPLE_OF_A_BATCH].copy())
            return values
        self._stated.add(unit)
        return to_celsius(values, unit)

    @property
    def converted_from(self) -> Scale:
        """The unit that all the source's temperatures were taken to be in, or C if they state several."""
        units = self._stated | ({self._unstated} if self._sample else set())
        return next((unit for unit in _SCALES if units == {unit}), "C")

    def infer(self, name: str, stations: Iterable[Rows]) -> None:
        """A source that changes its unit part way is read in its first, and cleaning converts the rest.

        `stations` gives the rows of each in time order, and is only used if some temperatures are not in °C.
        """
        if self._sample:
            sample, first = np.concatenate(self._sample), None
            sample = sample[np.abs(sample) < _MAX_MAGNITUDE]
            if not self._assume_celsius and np.mean(np.append(sample, 0) > _HOTTEST_CELSIUS) > _MIN_HOT_SHARE:
                sample, first = _before_any_change(stations)
            self._unstated = first or self._by_size(sample, name)
            if self._unstated != "C" and self._stated:
                raise InputError(f"{name}: some files state a unit and some do not. If it is one, give {self._option}.")
        self._remarks.note("in " + " and ".join(_SIGNS[unit] for unit in sorted(self._stated or self._unstated)))

    def finish(self, values: Floats) -> Floats:
        return to_celsius(values, self._unstated)

    def _by_size(self, sample: Floats, name: str) -> str:
        cool, usual, warm = np.quantile(sample if len(sample) else 0, [0.1, 0.5, 0.9])
        if self._assume_celsius:
            if warm > _HOTTEST_CELSIUS:
                self._remarks.warn(
                    f"{name} states no unit, and temperatures of {cool:.0f} to {warm:.0f} were read as °C. "
                    "If they are not, put the unit in their name, as in 'temperature [°F]'."
                )
            return "C"
        if warm > _HOTTEST_FAHRENHEIT and not _KELVIN[0] < cool <= warm < _KELVIN[1]:
            raise InputError(
                f"{name}: temperatures of {cool:.0f} to {warm:.0f} are not °C, °F or K. Convert them, or choose "
                f"another column with {self._source.option('temperature_column', 'NAME')}."
            )
        unit = "C" if warm <= _HOTTEST_CELSIUS else "F" if warm <= _HOTTEST_FAHRENHEIT else "K"
        if usual > _HOT_CELSIUS or unit != "C":
            self._remarks.warn(
                f"{name} states no unit, and temperatures of {cool:.0f} to {warm:.0f} were read as {_SIGNS[unit]}. "
                f"Confirm or correct it with {self._option}."
            )
        return unit


def _before_any_change(stations: Iterable[Rows]) -> tuple[Floats, str | None]:
    """A sample of the readings before their station changes its unit, and the unit that most stations change from."""
    samples, firsts = [np.empty(0)], Counter[str | None]()
    for station in stations:
        rows = station[np.abs(station.value) < _MAX_MAGNITUDE]
        starts = run_starts(rows.stamp // DAY)
        day, unit = _first_change(np.add.reduceat(rows.value, starts) / np.diff(starts, append=len(rows)))
        earlier = rows.value[: starts[day]] if unit else rows.value
        samples.append(earlier[:: 1 + len(earlier) // _SAMPLE_OF_A_STATION].copy())
        firsts[unit] += 1
    return np.concatenate(samples), next((unit for unit in firsts if 2 * firsts[unit] > firsts.total()), None)


def _first_change(daily: Floats) -> tuple[int, str | None]:
    """The first day on which the temperatures before and after agree far better in two units, and the earlier unit."""
    jumps = np.flatnonzero(np.abs(np.diff(daily)) > _MIN_UNIT_JUMP) + 1
    for day in jumps[jumps >= min(_WINDOWS)]:
        if abs(daily[day : day + 2].mean() - daily[day - 2 : day].mean()) <= _MIN_UNIT_JUMP:
            continue
        before, after = np.array([(np.median(daily[:day][-n:]), np.median(daily[day:][:n])) for n in _WINDOWS]).T
        for earlier, later in permutations(_SIGNS, 2):
            agree = np.abs(to_celsius(after, later) - to_celsius(before, earlier)) < np.abs(after - before) / 4
            if (
                agree.all()
                and to_celsius(before, earlier).min() > _COLDEST_CELSIUS
                and (np.quantile(to_celsius(daily[:day], earlier), 0.9) <= _HOTTEST_CELSIUS)
            ):
                return int(day), earlier
    return 0, None


def to_celsius(values: Floats, unit: str) -> Floats:
    return (values - 32) / 1.8 if unit == "F" else values - 273.15 if unit == "K" else values
