"""Match each series to a weather station."""

from collections.abc import Collection, Mapping

from tsclean.formatting import counted, listed
from tsclean.reading.columns import aliases
from tsclean.reading.parsing.readings import SHARED
from tsclean.reading.series_table import SeriesEntry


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
            f"series are {listed(series_ids, 4)}. Give each series its station in a series table."
        )
    elif lacking := [name for name in series_ids if name not in matched]:
        spare = sorted(known - set(matched.values()))
        warnings.append(
            f"No temperature for {len(lacking):,} series: {listed(lacking, 4)}."
            + (f" No series uses {counted(len(spare), 'station')}: {listed(spare, 4)}." if spare else "")
        )
    return matched, warnings


def _by_place(labels: Collection[str]) -> dict[str, str]:
    """Labels by place: `north` for `temp_north` or `North load [MW]`. A place that two labels share is left out."""
    found: dict[str, list[str]] = {}
    for label in labels:
        found.setdefault(aliases.place(label), []).append(label)
    return {place: each[0] for place, each in found.items() if place and len(each) == 1}
