"""The unit of temperature: the one that is stated, or else the one in which the values are plausible."""

from collections.abc import Collection

import numpy as np

from tsclean.arrays import Floats
from tsclean.errors import InputError
from tsclean.formatting import listed
from tsclean.reading.columns import aliases
from tsclean.reading.remarks import Remarks
from tsclean.sources import TemperatureSource

_HOTTEST_CELSIUS = 46
"""No station's 90th percentile is above this."""
_HOTTEST_FAHRENHEIT = 115
_KELVIN = (200, 330)
_HOT_CELSIUS = 30
"""A usual temperature above this may well be that of a winter in °F."""
_MAX_MAGNITUDE = 900
"""Larger magnitudes are filler codes, and say nothing about the unit."""
_SAMPLE_OF_A_BATCH = 2000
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
        return _to_celsius(values, unit)

    def infer(self, name: str) -> None:
        if self._sample:
            self._unstated = self._by_size(np.concatenate(self._sample), name)
            if self._unstated != "C" and self._stated:
                raise InputError(f"{name}: some files state a unit and some do not. If it is one, give {self._option}.")
        self._remarks.note("in " + " and ".join(_SIGNS[unit] for unit in sorted(self._stated or self._unstated)))

    def finish(self, values: Floats) -> Floats:
        return _to_celsius(values, self._unstated)

    def _by_size(self, sample: Floats, name: str) -> str:
        sample = sample[np.abs(sample) < _MAX_MAGNITUDE]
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


def _to_celsius(values: Floats, unit: str) -> Floats:
    return (values - 32) / 1.8 if unit == "F" else values - 273.15 if unit == "K" else values
