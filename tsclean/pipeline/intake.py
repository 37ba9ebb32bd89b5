"""A night's sources: scanned once, then handed out shard by shard."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date
from hashlib import blake2b
from typing import Any

import pyarrow as pa

from tsclean.errors import InputError
from tsclean.reading import SHARED, Daily, MissingSourceError, Scan, match_stations, read_series_table, scan
from tsclean.sources import LoadSource, RegressorSource, SeriesSource, TemperatureSource

_NOTHING = pa.schema([("series_id", pa.string()), ("date", pa.date32())]).empty_table()
_MAX_WARNINGS = 20


class SourceReader:
    """The readings up to `night`, for as long as `stack` is open. A source that is not given has no rows."""

    def __init__(
        self,
        stack: ExitStack,
        night: date,
        load: LoadSource | None = None,
        temperature: TemperatureSource | None = None,
        series: SeriesSource | None = None,
        regressors: RegressorSource | None = None,
    ) -> None:
        self._night = night
        self._warnings: dict[str, None] = {}
        self._scans: dict[str, Scan] = {}
        self._absence: MissingSourceError | None = None
        self.entries = read_series_table(series) if series else {}
        sources = list(filter(None, (load, temperature, regressors)))
        with ThreadPoolExecutor() as threads:  # Arrow reads without the interpreter's lock
            scans = [threads.submit(lambda source: stack.enter_context(scan(source)), source) for source in sources]
        for source, scanned in zip(sources, scans, strict=True):
            try:
                self._scans[source.section] = scanned.result()
            except MissingSourceError as error:
                if source is not temperature:
                    raise
                self._absence = error
            else:
                self._warn(*self._scans[source.section].warnings)
        if load and not temperature and (beside := self._scans["load"].temperature_source):
            self._temperature_beside(stack, beside)

    @property
    def series(self) -> list[str]:
        return self._scans["load"].series

    @property
    def summed(self) -> bool:
        return "load" in self._scans and self._scans["load"].summed

    @property
    def warnings(self) -> list[str]:
        more = len(self._warnings) - _MAX_WARNINGS
        return [*list(self._warnings)[:_MAX_WARNINGS], *([f"The sources gave {more:,} more warnings."] * (more > 0))]

    def fingerprints(self) -> dict[str, dict[str, Any]]:
        inputs = {name: _described(found) for name, found in self._scans.items()}
        if self.entries:
            inputs["series"] = {"rows": len(self.entries), "fingerprint": _fingerprint(sorted(self.entries.items()))}
        return inputs

    def stations(self, names: list[str], known: Mapping[str, str | None]) -> dict[str, str]:
        """Each series' station. One that is absent tonight is late, so its series keep it and what it delivered."""
        if "temperature" not in self._scans and not self._absence:
            return {}
        kept = {name: station for name, station in known.items() if station is not None}
        if self._absence and not kept:
            raise self._absence
        if not (present := [] if self._absence else self._scans["temperature"].series):
            self._warn("The temperature source is empty or absent. The night goes on with the stored temperature.")
            return kept
        matched, warnings = match_stations(names, present, self.entries)
        self._warn(*warnings)
        late = set(kept.values()).difference(present)
        return {name: station for name, station in kept.items() if station in late} | matched

    def read(self, names: Collection[str], stations: Collection[str]) -> tuple[dict[str, pa.Table], dict[str, str]]:
        """Each source's rows, and the series that cannot be read. Bad temperature is treated as late."""
        load = self._daily("load", names, self._night)
        temperature = self._daily("temperature", stations, self._night)
        # The store keeps no regressors, so a run for an earlier date needs the later ones too.
        regressors = self._daily("regressors", [*names, SHARED], None)
        if SHARED in regressors.problems:
            raise InputError(regressors.problems[SHARED])
        self._warn(*(f"Temperature was left out: {problem}" for problem in temperature.problems.values()))
        tables = {"load": load.table, "temperature": temperature.table, "regressors": regressors.table}
        return tables, {**regressors.problems, **load.problems}

    def _temperature_beside(self, stack: ExitStack, source: TemperatureSource) -> None:
        """As in `tsclean clean`, a column of temperature in the load's own table is used if it can be."""
        try:
            self._scans["temperature"] = stack.enter_context(scan(source))
        except InputError as error:
            self._warn(f"The temperature beside the load is not used. {error}")
        else:
            self._warn(*self._scans["temperature"].warnings)

    def _daily(self, section: str, names: Collection[str], last: date | None) -> Daily:
        if section not in self._scans:
            return Daily(_NOTHING, {}, (), ())
        daily = self._scans[section].daily(names, last)
        self._warn(*daily.warnings)
        return daily

    def _warn(self, *warnings: str) -> None:
        self._warnings |= dict.fromkeys(warnings)


def _described(found: Scan) -> dict[str, Any]:
    return {
        "files": len(found.files),
        "bytes": sum(file.size for file in found.files),
        "fingerprint": _fingerprint([tuple(file) for file in found.files]),
    }


def _fingerprint(content: object) -> str:
    return blake2b(repr(content).encode(), digest_size=16).hexdigest()
