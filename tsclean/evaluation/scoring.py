"""Plant faults, clean them, and compare with the truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pandas as pd
import pyarrow as pa

from tsclean.arrays import Floats
from tsclean.cleaning.screens import running_median, screen
from tsclean.errors import InputError
from tsclean.evaluation.baselines import forecast_errors, like_day
from tsclean.evaluation.faults import plant_all
from tsclean.pipeline.batch import clean_inputs, place_of, settings_of
from tsclean.pipeline.cohorts import form_cohorts
from tsclean.pipeline.daily import rows_by_series
from tsclean.reading import Inputs
from tsclean.settings import CleaningSettings

CLEANERS = ("tsclean", "like_day", "uncleaned")
PLAINLY_WRONG = 3.0
"""A reading this many times its running median, either way, cannot serve as the truth."""


@dataclass(frozen=True)
class Scores:
    """Shares are fractions. A day left empty, or out by more than its own size, counts as wholly wrong."""

    error: float
    """Mean absolute relative error over all days with a known truth."""
    caught: float
    """Of the wrong readings, the share that was changed."""
    repair_error: float
    false_changes_per_year: float
    peaks_cut: float
    """Of the sound days among each series' highest 1%, the share that was changed."""
    forecast_error: float


@dataclass(frozen=True)
class Evaluation:
    series: int
    faulty_days: int
    scores: dict[str, Scores]
    interval_coverage: float
    """Of the planted gaps' days, the share whose truth lies within tsclean's 95% interval."""
    repair_error_by_fault: dict[str, dict[str, float]]


def evaluate(
    inputs: Inputs,
    settings: CleaningSettings,
    *,
    faults_per_year: float = 4,
    lasting_per_year: float = 0.5,
    rounds: int = 3,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """Pool several rounds of planting. A real fault that the screens miss counts as a false change when repaired."""
    trials = []
    for number in range(rounds):
        planted = _planted(inputs, settings, (faults_per_year, lasting_per_year), (seed, number))
        days = pd.concat(planted).sort_values(["series_id", "day"], ignore_index=True)
        if not (days["fault"] != "").any():
            raise InputError("There is no room to plant a fault: evaluate needs some weeks of positive readings.")
        load = pa.table(
            {
                "series_id": pa.array(days["series_id"], pa.string()),
                "date": pa.array(days["day"].to_numpy(np.int32), pa.date32()),
                "load": pa.array(days["uncleaned"], from_pandas=True),
            }
        )
        cleaned = clean_inputs(replace(inputs, load=load, intervals={}), settings, workers=workers).cleaned
        answers = {name: cleaned[name].to_numpy() for name in ("lower", "upper", "temperature")}
        trials.append(days.assign(tsclean=cleaned["load"].to_numpy(), round=number, **answers))
        if progress:
            progress(number + 1, rounds)
    return _score(pd.concat(trials, ignore_index=True))


def _planted(
    inputs: Inputs, settings: CleaningSettings, rates: tuple[float, float], seed: tuple[int, int]
) -> Iterator[pd.DataFrame]:
    """A table for each series. Faults are shared only within a cohort, since only there can they be found."""
    load = rows_by_series(inputs.load)
    entries = {name: inputs.entries.get(name) for name in load}
    places = {name: place_of(entry, settings_of(entry, settings)) for name, entry in entries.items()}
    for number, names in form_cohorts(places).items():
        days = np.arange(min(load[name].days[0] for name in names), max(load[name].days[-1] for name in names) + 1)
        read = np.array([load[name].on("load", int(days[0]), len(days)) for name in names])
        truth = np.array([_usable_as_truth(row, settings) for row in read])
        faulty, kinds = plant_all(truth, np.random.default_rng([*seed, number]), *rates)
        faulty = np.where(kinds == "", read, faulty)
        for row, name in enumerate(names):
            own = (days >= load[name].days[0]) & (days <= load[name].days[-1])
            columns = {"day": days, "truth": truth[row], "fault": kinds[row], "uncleaned": faulty[row]}
            yield pd.DataFrame(columns)[own].assign(series_id=name, like_day=like_day(faulty[row, own]))


def _usable_as_truth(read: Floats, settings: CleaningSettings) -> Floats:
    passed = np.where((screen(read, max_gap_days=settings.max_gap_days).load == read) & (read > 0), read, nan)
    return np.where(np.abs(np.log(passed / running_median(passed))) < np.log(PLAINLY_WRONG), passed, nan)


def _score(days: pd.DataFrame) -> Evaluation:
    forecasts = {cleaner: _forecast_error(days, cleaner) for cleaner in CLEANERS}
    days = days[days["truth"].notna()]
    faulty, gaps = days["fault"] != "", days[days["fault"] == "gap"]
    peak = days.groupby(["round", "series_id"])["truth"].rank(pct=True) > 0.99
    scores, by_fault = {}, {}
    for cleaner in CLEANERS:
        error = (days[cleaner] / days["truth"] - 1).abs().clip(upper=1).fillna(1)
        changed = days[cleaner] != days["uncleaned"]
        scores[cleaner] = Scores(
            error=float(error.mean()),
            caught=float(changed[faulty & days["uncleaned"].notna()].mean()),
            repair_error=float(error[faulty].mean()),
            false_changes_per_year=365 * float(changed[~faulty].mean()),
            peaks_cut=float(changed[peak & ~faulty].mean()),
            forecast_error=forecasts[cleaner],
        )
        by_fault[cleaner] = {str(kind): float(part.mean()) for kind, part in error[faulty].groupby(days["fault"])}
    coverage = float(gaps["truth"].between(gaps["lower"], gaps["upper"]).mean())
    return Evaluation(days["series_id"].nunique(), int(faulty.sum()), scores, coverage, by_fault)


def _forecast_error(days: pd.DataFrame, cleaner: str) -> float:
    errors = [
        forecast_errors(*(series[column].to_numpy() for column in (cleaner, "truth", "temperature")))
        for _, series in days.groupby(["round", "series_id"])
    ]
    pooled = np.minimum(np.concatenate(errors), 1)
    return float(pooled.mean()) if len(pooled) else nan
