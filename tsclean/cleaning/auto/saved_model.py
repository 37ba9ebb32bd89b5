"""A fitted model as JSON data, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from tsclean.cleaning.auto.design import LoadDesign
from tsclean.cleaning.auto.load_model import LoadTransform
from tsclean.cleaning.auto.neighbours import Calibration
from tsclean.cleaning.auto.noise import Noise
from tsclean.cleaning.auto.regression import LOCAL_GROUPS, RegressionParameters
from tsclean.cleaning.screens.habits import Habits
from tsclean.cleaning.series import SavedModel
from tsclean.cleaning.tail import Tail
from tsclean.cleaning.temperature.units import Records

VERSION = 2
"""Raise it when the design or the noise changes shape. A model of another version is fitted again, never misread."""


@dataclass(frozen=True)
class AutoModel:
    last_day: date
    scale: LoadTransform
    habits: Habits
    records: Records
    design: LoadDesign
    own: RegressionParameters
    shifts: tuple[date, ...]
    neighbours: Mapping[str, float]
    on_neighbours: RegressionParameters
    calibration: Calibration

    def shifts_within(self, start: date, days: int) -> list[int]:
        """The positions of the level shifts among these days."""
        return [index for day in self.shifts if 0 < (index := (day - start).days) < days]

    def write(self) -> SavedModel:
        return {
            "version": VERSION,
            "last_day": self.last_day.isoformat(),
            "scale": dict(vars(self.scale)),
            "habits": vars(self.habits) | {"off_season": list(self.habits.off_season)},
            "records": _rounded(self.records),
            "design": {
                "knots": list(self.design.knots),
                "years": list(self.design.years),
                "holidays": [day.isoformat() for day in self.design.holidays],
                "regressors": [[name, *moments] for name, moments in self.design.regressors.items()],
                "recurring": list(self.design.recurring),
            },
            "own": _write_parameters(self.own),
            "shifts": [day.isoformat() for day in self.shifts],
            "neighbours": [list(pair) for pair in self.neighbours.items()],
            "on_neighbours": _write_parameters(self.on_neighbours) if self.neighbours else None,
            "calibration": {"tail": self.calibration.tail._asdict(), "high_demand": self.calibration.high_demand},
        }

    @classmethod
    def read(cls, data: SavedModel | None) -> "AutoModel | None":
        if data is None or data.get("version") != VERSION:
            return None
        design = data["design"]
        return cls(
            date.fromisoformat(data["last_day"]),
            LoadTransform(**data["scale"]),
            Habits(**data["habits"] | {"off_season": tuple(data["habits"]["off_season"])}),
            tuple(map(tuple, data["records"])),
            LoadDesign(
                tuple(design["knots"]),
                (design["years"][0], design["years"][1]),
                tuple(map(date.fromisoformat, design["holidays"])),
                {name: (mean, sd) for name, mean, sd in design["regressors"]},
                tuple(design["recurring"]),
            ),
            _read_parameters(data["own"]),
            tuple(map(date.fromisoformat, data["shifts"])),
            dict(data["neighbours"]),
            _read_parameters(data["on_neighbours"] or data["own"]),
            Calibration(Tail(**data["calibration"]["tail"]), data["calibration"]["high_demand"]),
        )


def _write_parameters(parameters: RegressionParameters) -> dict[str, Any]:
    noise = parameters.noise
    return {
        "ar": _rounded(noise.ar),
        "typical": noise.typical,
        "spread": _rounded(noise.spread),
        "driver_variance": noise.driver_variance,
        "coefficients": {name: _rounded(x) for name, x in parameters.coefficients.items() if name not in LOCAL_GROUPS},
        "prior": {name: x for name, x in parameters.prior.items() if name in LOCAL_GROUPS},
    }


def _read_parameters(data: Mapping[str, Any]) -> RegressionParameters:
    noise = Noise(
        np.array(data["ar"], float), data["typical"], np.array(data["spread"], float), data["driver_variance"]
    )
    coefficients = {name: np.array(x, float) for name, x in data["coefficients"].items()}
    return RegressionParameters(noise, coefficients, data["prior"])


def _rounded(values: Any) -> list[float]:
    """Coefficients are shares of the load, so seven decimals lose nothing, and halve the text."""
    return list(np.asarray(values).round(7).tolist())
