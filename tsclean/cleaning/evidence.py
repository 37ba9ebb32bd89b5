"""What the policy judges by: each series' load model and neighbour model, fitted the same way whatever its method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tsclean.cleaning.auto import load_model, neighbours
from tsclean.cleaning.auto.load_model import LoadModel
from tsclean.cleaning.auto.neighbours import Calibration, NeighbourModel, Signal
from tsclean.cleaning.auto.saved_model import AutoModel
from tsclean.cleaning.prepare import Prepared
from tsclean.cleaning.series import Readings

NEIGHBOUR_PASSES = 2
"""The first pass may blame a series for a fault in its neighbour. In the second, that fault is masked."""


@dataclass(frozen=True)
class Evidence:
    neighbour_model: NeighbourModel
    """Its `deviation` and `found` are the series' departures given its weather, calendar and neighbours."""
    signals: Mapping[str, Signal]
    """The residuals of every modelled series of the cohort, by id."""
    calibration: Calibration
    saved: AutoModel | None
    """The saved model that was applied, or None if the models were fitted to these days."""

    @property
    def model(self) -> LoadModel:
        return self.neighbour_model.model

    @property
    def readings(self) -> Readings:
        return self.model.series.readings


def gather_evidence(
    cohort: Sequence[Prepared],
    earlier: Mapping[str, Evidence] | None = None,
    others: Mapping[str, Signal] | None = None,
) -> dict[str, Evidence]:
    """Model each series on its own weather and calendar, then on its neighbours' residuals. The keys are the ids.

    A series whose readings are the very same as in the `earlier` evidence keeps its load model. `others` are the
    signals of further series, which only serve as neighbours.
    """
    known = {id(each.readings): each.model for each in (earlier or {}).values()}
    saved = [each.saved if each.saved and each.saved.design.suits(each.series) else None for each in cohort]
    models = [
        known.get(id(each.series.readings)) or _load_model(each, kept) for each, kept in zip(cohort, saved, strict=True)
    ]
    fitted = _with_neighbours(models, saved)
    for _ in range(NEIGHBOUR_PASSES):
        signals = _signals(fitted, others)
        fitted = [each.refit_and_search(signals) for each in fitted]
    signals = _signals(fitted, others)
    return {
        each.name: Evidence(each, signals, kept.calibration if kept else Calibration.of(each), kept)
        for each, kept in zip(fitted, saved, strict=True)
    }


def _load_model(prepared: Prepared, saved: AutoModel | None) -> LoadModel:
    series = prepared.series
    if saved is None:
        return load_model.fit(series, prepared.weather)
    shifts = saved.shifts_within(series.readings.start, len(series.load))
    return load_model.apply(series, prepared.weather, saved.scale, saved.design, saved.own, shifts)


def _with_neighbours(models: Sequence[LoadModel], saved: Sequence[AutoModel | None]) -> list[NeighbourModel]:
    chosen = neighbours.choose(models) if None in saved else []
    return [
        NeighbourModel.start(model, kept.neighbours, kept.on_neighbours)
        if kept
        else NeighbourModel.start(model, chosen[index])
        for index, (model, kept) in enumerate(zip(models, saved, strict=True))
    ]


def _signals(fitted: Sequence[NeighbourModel], others: Mapping[str, Signal] | None) -> dict[str, Signal]:
    return {**(others or {}), **{each.name: each.signal for each in fitted}}
