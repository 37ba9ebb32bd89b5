"""The auditor's report on a period: how much energy was estimated and why, who decided what, and what is still open."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, BinaryIO, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsclean.arrays import Floats, Integers
from tsclean.errors import InputError
from tsclean.review import words
from tsclean.review.cache import Row, StoreView
from tsclean.review.decisions.listing import DecisionFilter, decision_lines
from tsclean.review.findings import ACTIONS, KINDS, QUALITY_WORDS, finite_or_zero
from tsclean.review.queue.lines import Sort
from tsclean.review.queue.reviewed import Filter, Tab
from tsclean.review.queue.triage import NEEDS
from tsclean.review.spreadsheets import write_workbook
from tsclean.review.templating import base_style, render
from tsclean.store.records import Remedy
from tsclean.vocabulary import Kind, Quality

DEFAULT_DAYS = 30
MAX_SHOWN = 25
"""Rows of each table on the page. The workbook has them all."""

_NOT_ACTUAL = (Quality.ESTIMATED, Quality.EDITED, Quality.SUSPECT)


@dataclass(frozen=True)
class PeriodReport:
    """Of the days from `first` to `last`, as they are published now. Energy is the sum of |load|, so exports count."""

    view: StoreView
    first: date
    last: date

    @classmethod
    def of(cls, view: StoreView, first: date | None = None, last: date | None = None) -> Self:
        """By default the period ends on the newest published day, and is `DEFAULT_DAYS` long."""
        last = last or max(view.published.newest_day or date.today(), first or date.min)
        first = first or last - min(timedelta(DEFAULT_DAYS - 1), last - date.min)
        if last < first:
            raise InputError(f"The last day, {last}, comes before the first, {first}.")
        return cls(view, first, last)

    @cached_property
    def by_series(self) -> pa.Table:
        """A row per series with days in the period, the largest share of estimated and edited energy first."""
        published, found = self.view.published, self.view.published.index.findings
        known, count = published.by_key, len(published.by_key)
        energy, missing = published.index.load.totals(self.first.toordinal(), self.last.toordinal(), count)
        columns: dict[str, Any] = {"energy": energy}
        for quality in _NOT_ACTUAL:
            days = self._changed[found.quality[self._changed] == QUALITY_WORDS.index(quality)]
            columns[f"{quality}_days"] = np.bincount(found.series[days], minlength=count)
            columns[f"{quality}_energy"] = _sums(found.series[days], found.load[days], count)
        changed = columns["estimated_energy"] + columns["edited_energy"]
        columns |= {"missing_days": missing, "share_changed": _share(changed, energy)}
        rows = pa.table({"series_id": known["series_id"], "unit": known["unit"]} | columns)
        in_period = pc.and_(
            pc.less_equal(known["first_date"], self.last), pc.greater_equal(known["last_date"], self.first)
        )
        return rows.filter(in_period).sort_by([("share_changed", "descending"), ("series_id", "ascending")])

    @cached_property
    def by_unit(self) -> pa.Table:
        """The fleet's totals. Energies in different units are never added."""
        summed = [name for name in self.by_series.column_names if name.endswith(("energy", "_days"))]
        totals = self.by_series.group_by("unit").aggregate(
            [("series_id", "count"), *((name, "sum") for name in summed)]
        )
        columns = {name: totals[f"{name}_sum"] for name in summed}
        changed = pc.add(columns["estimated_energy"], columns["edited_energy"]).to_numpy()
        columns["share_changed"] = _share(changed, columns["energy"].to_numpy())
        rows = pa.table({"unit": totals["unit"], "series": totals["series_id_count"]} | columns)
        return rows.sort_by([("series", "descending"), ("unit", "ascending")])

    @cached_property
    def by_series_and_kind(self) -> pa.Table:
        """The estimated and edited days. One that a person changed has the kind `decision`."""
        known, found = self.view.published.by_key, self.view.published.index.findings
        days = self._changed[found.quality[self._changed] != QUALITY_WORDS.index(Quality.SUSPECT)]
        kinds = np.where(found.current[days], found.kind[days], KINDS.index(Kind.DECISION))
        pairs = found.series[days] * len(KINDS) + kinds
        counts = np.bincount(pairs)
        present = np.flatnonzero(counts)
        series, kind = np.divmod(present, len(KINDS))
        energy, names = _sums(pairs, found.load[days], len(counts))[present], known["series_id"].take(series)
        whole = self.by_series["energy"].take(pc.index_in(names, self.by_series["series_id"])).to_numpy()
        return pa.table(
            {
                "series_id": names, "unit": known["unit"].take(series), "kind": pa.array(KINDS, pa.string()).take(kind),
                "days": counts[present], "energy": energy, "share": _share(energy, whole),
            }
        )  # fmt: skip

    @cached_property
    def by_kind(self) -> pa.Table:
        sums = [("series_id", "count"), ("days", "sum"), ("energy", "sum")]
        totals = self.by_series_and_kind.group_by(["kind", "unit"]).aggregate(sums)
        whole = self.by_unit["energy"].take(pc.index_in(totals["unit"], self.by_unit["unit"])).to_numpy()
        rows = {
            "kind": totals["kind"], "unit": totals["unit"], "series": totals["series_id_count"],
            "days": totals["days_sum"], "energy": totals["energy_sum"],
            "share": _share(totals["energy_sum"].to_numpy(), whole),
        }  # fmt: skip
        return pa.table(rows).sort_by([("share", "descending"), ("kind", "ascending")])

    @cached_property
    def decisions(self) -> pa.Table:
        """Those that concern a day of the period, whenever they were made."""
        return decision_lines(self.view, DecisionFilter(first=self.first, last=self.last))

    @cached_property
    def remedies(self) -> list[Row]:
        """Each rollback, rename and erasure since the period began, any of which may have changed it."""
        return [
            {
                "run_id": commit.run_id,
                "finished_at": commit.finished_at,
                "remedy": Remedy.model_validate_json(commit.remedy),
            }
            for commit in reversed(self.view.published.snapshot.commits)
            if commit.remedy and max(commit.finished_at.date(), commit.night) >= self.first
        ]

    def page_values(self) -> dict[str, Any]:
        """What templates/period-body.html shows."""
        queue, still_open = self.view.queue, Filter(Tab.ATTENTION, first=self.first, last=self.last)
        changed = self.by_series.filter((pc.field("share_changed") > 0) | (pc.field("missing_days") > 0))
        series = changed.slice(0, MAX_SHOWN)
        kinds: dict[str, list[Row]] = {name: [] for name in series["series_id"].to_pylist()}
        shown = self.by_series_and_kind.filter(pc.is_in(self.by_series_and_kind["series_id"], series["series_id"]))
        for row in shown.sort_by([("energy", "descending")]).to_pylist():
            kinds[row["series_id"]].append(row)
        return {
            "report": self,
            "units": self.by_unit.to_pylist(),
            "series": series.to_pylist(),
            "series_count": len(changed),
            "kinds_of": kinds,
            "decisions": self.decisions.slice(0, MAX_SHOWN).to_pylist(),
            "open_counts": queue.counts(still_open),
            "open_lines": queue.lines(still_open).top(slice(0, MAX_SHOWN), Sort.ENERGY),
        }

    def html(self) -> str:
        """A page that loads nothing and links to nothing."""
        return render("period-file.html", style=base_style(), link=None, view=self.view, **self.page_values())

    def write_workbook(self, sink: BinaryIO) -> None:
        in_period = (pc.field("date") >= self.first) & (pc.field("date") <= self.last)
        about = {
            "first_date": [self.first], "last_date": [self.last], "run_id": [self.view.published.snapshot.run_id],
            "last_decision": [max(0, self.view.version)],
        }  # fmt: skip
        remedies = [
            (row["run_id"], row["finished_at"], remedy.command, remedy.reviewer, words.remedy(remedy), remedy.reason)
            for row in self.remedies
            for remedy in [row["remedy"]]
        ]
        headings = ("run_id", "finished_at", "command", "reviewer", "what", "reason")
        sheets = {
            "Period": pa.table(about),
            "Totals": self.by_unit,
            "By kind": self.by_kind,
            "By series": self.by_series,
            "By series and kind": self.by_series_and_kind.sort_by([("series_id", "ascending"), ("kind", "ascending")]),
            "Decisions": self.decisions.rename_columns({"run": "number", "series_id": "first_series_id"}).drop_columns(
                ["value", "variable"]
            ),
            "Decided days": self.view.decisions.filter(in_period).rename_columns({"run": "number"}),
            "Still open": self._open_days(),
            "Remedies": pa.table({name: [row[n] for row in remedies] for n, name in enumerate(headings)}),
        }
        write_workbook(sheets, sink)

    @cached_property
    def _changed(self) -> Integers:
        """The positions of the findings on days of the period whose load is not a reading that we believe."""
        found = self.view.published.index.findings
        inside = (found.ordinal >= self.first.toordinal()) & (found.ordinal <= self.last.toordinal())
        actual = np.isin(
            np.arange(len(QUALITY_WORDS)), [QUALITY_WORDS.index(word) for word in _NOT_ACTUAL], invert=True
        )
        return np.flatnonzero(inside & ~actual.take(found.quality))

    def _open_days(self) -> pa.Table:
        queue, found = self.view.queue, self.view.queue.findings
        wanted = Filter(first=self.first, last=self.last)
        days = np.flatnonzero(queue.matching(wanted))
        dates = (found.ordinal[days] - date(1970, 1, 1).toordinal()).astype("datetime64[D]")
        return pa.table(
            {
                "series_id": queue.triage.names.take(found.series[days]),
                "date": pa.array(dates, pa.date32()),
                "variable": np.where(found.of_temperature[days], "temperature", "load"),
                "kind": pa.array(KINDS, pa.string()).take(found.kind[days]),
                "action": pa.array(ACTIONS, pa.string()).take(found.action[days]),
                "needs_a_person": queue.matching(replace(wanted, show=Tab.ATTENTION))[days],
                "why": pa.array(NEEDS, pa.string()).take(queue.triage.need[days]),
                "read": pa.array(found.raw_value[days], from_pandas=True),
                "expected": pa.array(found.reference(days), from_pandas=True),
            }
        )


def _sums(groups: Integers, load: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(groups, np.abs(finite_or_zero(load)), count), dtype=np.float64)


def _share(part: Floats, whole: Floats) -> Floats:
    """Zero of a whole that is zero."""
    return np.asarray(np.divide(part, whole, out=np.zeros(len(part)), where=(whole > 0) & np.isfinite(whole)))
