"""How often `auto` replaces readings of generated series that have no fault, beside its stated false-alarm rate.

python -m benchmarks.false_alarms [--series 1000] [--seed 0]
"""

import argparse
from datetime import date

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks.papers.table import Table
from tsclean.cleaning import Readings, clean_cohort
from tsclean.cleaning.spans import spans_of
from tsclean.cleaning.tail import FALSE_ALARM_RATE

YEARS, START = 3, date(2021, 1, 1)
NOISES = {
    "Normal, AR(1) 0.6": (np.inf, 0.6),
    "Normal, independent": (np.inf, 0.0),
    "Student's t with 5 degrees of freedom, AR(1) 0.6": (5, 0.6),
    "Student's t with 5 degrees of freedom, independent": (5, 0.0),
}


def sound_series(rng, freedom, persistence):
    """Load that follows the temperature and the week, with innovations of 1.5 to 4%."""
    days = np.arange(365 * YEARS)
    temperature = 13 - 11 * np.cos(2 * np.pi * days / 365.25) + lfilter([2.2], [1, -0.7], rng.normal(size=len(days)))
    weather = 1 + 0.02 * np.maximum(14 - temperature, 0) + 0.03 * np.maximum(temperature - 18, 0)
    week = 1 - 0.1 * ((days + START.weekday()) % 7 >= 5)
    if np.isinf(freedom):
        shocks = rng.normal(size=len(days))
    else:
        shocks = rng.standard_t(freedom, len(days)) * np.sqrt(1 - 2 / freedom)
    noise = lfilter([rng.uniform(0.015, 0.04)], [1, -persistence], shocks)
    return Readings("sound", START, 5000 * weather * week * np.exp(noise), temperature)


def alarms(readings):
    (result,) = clean_cohort([readings])
    return len(spans_of(result.load != readings.load))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, rows = np.random.default_rng(options.seed), []
    with threadpool_limits(1):
        for name, noise in NOISES.items():
            count = sum(alarms(sound_series(rng, *noise)) for _ in range(options.series))
            rate = count / options.series / YEARS
            rows.append((name, str(count), f"{rate:.3f}", f"{rate / FALSE_ALARM_RATE:.1f}"))
    header = "Noise", "Alarms", "A year", "Times the stated rate"
    print(Table(f"{options.series} generated series of {YEARS} years each", header, rows))


if __name__ == "__main__":
    main()
