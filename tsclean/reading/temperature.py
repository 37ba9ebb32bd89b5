"""Temperature: its unit, and which station serves which series."""

from collections.abc import Collection, Mapping

import numpy as np

from tsclean.errors import InputError
from tsclean.reading import names
from tsclean.reading.interpret import SHARED
from tsclean.reading.remarks import Remarks, counted, listed
from tsclean.reading.rows import Floats
from tsclean.reading.series_table import SeriesEntry
from tsclean.sources import TemperatureSource

_HOTTEST_CELSIUS = 46
"""Nowhere is a tenth of the readings above this."""
_HOTTEST_FAHRENHEIT = 115
_KELVIN = (200, 330)
_FILLER = 900


def to_celsius(values: Floats, unit: str) -> Floats:
    return (values - 32) / 1.8 if unit == "F" else values - 273.15 if unit == "K" else values


def unit_by_size(sample: Floats, source: TemperatureSource, name: str, remarks: Remarks) -> str:
    """The unit of readings that state none."""
    sample = sample[np.abs(sample) < _FILLER]
    if not len(sample):
        return "C"
    cool, usual, warm = np.quantile(sample, [0.1, 0.5, 0.9])
    option = source.option("temperature_unit", "C|F|K")
    if warm <= _HOTTEST_CELSIUS:
        if usual > 32:
            remarks.warn(f"{name}: temperatures around {usual:.0f} were read as °C. If they are not, give {option}.")
        return "C"
    if warm > _HOTTEST_FAHRENHEIT and not _KELVIN[0] < cool <= warm < _KELVIN[1]:
        raise InputError(
            f"{name}: temperatures of {cool:.0f} to {warm:.0f} are not °C, °F or K. Choose another column with "
            f"{source.option('temperature_column', 'NAME')}, or convert them."
        )
    unit = "F" if warm <= _HOTTEST_FAHRENHEIT else "K"
    remarks.warn(
        f"{name} states no unit, and temperatures of {cool:.0f} to {warm:.0f} were read as {unit_name(unit)}. "
        f"Confirm it with {option}."
    )
    return unit


def unit_name(unit: str) -> str:
    return unit if unit == "K" else f"°{unit}"


def match_stations(
    series_ids: Collection[str], stations: Collection[str], entries: Mapping[str, SeriesEntry]
) -> tuple[dict[str, str], list[str]]:
    """Give each series the station in the series table, or the one of its own name, or the only one there is.

    A lone station that is named after one of the series belongs to that series. Returns the matches, and warnings.
    """
    known, warnings = set(stations), []
    by_place = _by_place(known)
    places = _by_place(series_ids)
    asked = {name: entry.station for name in series_ids if (entry := entries.get(name)) and entry.station}
    matched = {name: by_place[place] for place, name in places.items() if place in by_place}
    matched |= {name: name for name in series_ids if name in known}
    if SHARED in known or (len(known) == 1 and not matched and not asked):
        only = min(known)
        matched = dict.fromkeys(series_ids, only) | matched
        if only != SHARED:
            warnings.append(f"The temperature of {listed([only])} matches no series by name, so it serves them all.")
    matched = {name: station for name, station in (matched | asked).items() if station in known}
    if absent := sorted(set(asked.values()) - known):
        warnings.append(f"The series table names stations that have no temperature: {listed(absent)}.")
    if known and not matched:
        warnings.append(
            f"The temperature matches no series, and is not used. Its stations are {listed(sorted(known), 4)}, and the "
            f"series are {listed(series_ids, 4)}. Give each series its station in a series table (--series)."
        )
    elif lacking := [name for name in series_ids if name not in matched]:
        spare = sorted(known - set(matched.values()))
        warnings.append(
            f"No temperature for {len(lacking):,} series: {listed(lacking, 4)}."
            + (f" No series uses {counted(len(spare), 'station')}: {listed(spare, 4)}." if spare else "")
        )
    return matched, warnings


def _by_place(labels: Collection[str]) -> dict[str, str]:
    """`temp_north` and `North load [MW]` are both at `north`. A place that two labels share is left out."""
    found: dict[str, list[str]] = {}
    for label in labels:
        found.setdefault(names.place(label), []).append(label)
    return {place: each[0] for place, each in found.items() if place and len(each) == 1}
