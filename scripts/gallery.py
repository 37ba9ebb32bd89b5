"""Draw the plots of docs/faults.md: generated load with one fault of each kind, as read and as cleaned."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from tsclean.arrays import Floats
from tsclean.cleaning import QUALITIES, CleanedSeries, Readings, clean_cohort
from tsclean.demo.demand import HOLIDAY_REGION
from tsclean.demo.fleet import START, generate_fleet
from tsclean.evaluation.faults import FAULTS, LASTING_FAULTS
from tsclean.settings import CleaningSettings
from tsclean.vocabulary import Quality

FOLDER = Path(__file__).parent.parent / "docs" / "images" / "faults"
FIRST, MARGIN, COLOURS = 430, 25, 32
SHORT_DAYS = {"spike": 1, "offset": 5, "gap": 10, "dead meter": 6, "stuck": 7, "catch-up": 4}
LASTING_DAYS = {"drift": 100, "ceiling": 60, "date shift": 28, "linear fill": 16, "copy": 10, "bad delivery": 1}
DEFAULT_DAYS = 40


def examples(truth: Floats) -> dict[str, tuple[slice, Floats]]:
    """Each kind's days and the cohort's readings. The first series is always among those that it touches."""
    rng, found = np.random.default_rng(3), {}

    def add(name: str, length: int) -> tuple[slice, Floats]:
        found[name] = slice(FIRST, FIRST + length), truth.copy()
        return found[name]

    for name, length in SHORT_DAYS.items():
        days, load = add(name, length)
        load[0, days] = FAULTS[name].readings(truth[0], days, rng)
    for name, kind in LASTING_FAULTS.items():
        days, load = add(name, LASTING_DAYS.get(name, DEFAULT_DAYS))
        rows = slice(kind.series or None)
        load[rows, days] = kind.readings(truth[rows], days, rng)
    for name, factors in {
        "unit slip": np.full(DEFAULT_DAYS, 0.001),
        "unexplained": np.linspace(1.9, 1.55, DEFAULT_DAYS),
    }.items():
        days, load = add(name, DEFAULT_DAYS)
        load[0, days] *= factors
    return found


def draw(result: CleanedSeries, truth: Floats, days: slice, path: Path) -> None:
    shown = np.arange(days.start - MARGIN, days.stop + MARGIN)
    suspect = shown[result.quality[shown] == QUALITIES.index(Quality.SUSPECT)]
    figure = Figure(figsize=(5.2, 1.6), dpi=90, layout="constrained")
    axes = figure.subplots()
    axes.plot(shown - FIRST, truth[shown], color="#c8c8c8", linewidth=3.5, label="true")
    axes.plot(shown - FIRST, result.readings.load[shown], color="#d55e00", linewidth=1.1, label="read")
    axes.plot(shown - FIRST, result.load[shown], color="#0060a8", linewidth=1.1, label="published")
    if len(suspect):
        axes.plot(suspect - FIRST, result.load[suspect], ".", color="#d55e00", markersize=4, label="suspect")
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=7)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=7)
    figure.savefig(picture := BytesIO(), format="png")
    Image.open(picture).convert("RGB").quantize(COLOURS).save(path, optimize=True)


def main() -> None:
    fleet, settings = generate_fleet(4, 730, faults=False), CleaningSettings(holidays=HOLIDAY_REGION)
    truth = fleet.truth / fleet.truth.mean(axis=1, keepdims=True) * np.array([[1000], [1500], [800], [2000]])
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, (days, load) in examples(truth).items():
        series = zip(fleet.ids, load, fleet.temperature, strict=True)
        result = clean_cohort(
            [Readings(each, START, read, weather, settings=settings) for each, read, weather in series]
        )[0]
        draw(result, truth[0], days, FOLDER / f"{name.replace(' ', '-')}.png")
        print(
            f"{name}: {next((each.reason for each in result.findings if days.start <= each.index < days.stop), None)}"
        )


if __name__ == "__main__":
    main()
