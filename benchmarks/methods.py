"""The accuracy and speed of every method on the same series, beside R's forecast::tsclean where that is installed.

python -m benchmarks.methods [SET] [--series N]

SET is a folder with load.parquet and temperature.parquet of US load. Without it, the series are generated.
All times are CPU times on one core, after a first call has loaded everything. Ours and R's are each the better of two.
"""

import argparse
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc
from threadpoolctl import threadpool_limits

from benchmarks.papers.table import Table
from benchmarks.speed import inputs_in, r_seconds
from tsclean.demo.fleet import generate_fleet
from tsclean.evaluation.scoring import evaluate
from tsclean.pipeline.batch import clean_inputs
from tsclean.pipeline.stream import Stream
from tsclean.settings import CleaningSettings
from tsclean.tables import is_among
from tsclean.vocabulary import Method

CHOICES = {f"`{method}`": {"method": method} for method in Method} | {
    '`confirm_with = "hypothesis"`': {"confirm_with": "hypothesis"}
}
HISTORY_DAYS, NIGHTS = 400, 5
HEADER = (
    "Method", "Error", "Wrong readings caught", "Error on the faulty days", "Good days changed a year",
    "Gaps within the 95% interval", "ms a series", "Times R's speed", "ms a series a night",
)  # fmt: skip


def cpu_seconds(work, *arguments, **keywords):
    began = time.process_time()
    work(*arguments, **keywords)
    return time.process_time() - began


def first_series(inputs, count):
    names = sorted(pc.unique(inputs.load["series_id"]).to_pylist())[:count]
    return replace(inputs, load=inputs.load.filter(is_among(inputs.load, names)))


def night_seconds(inputs, choice):
    """The median time of a `Stream` update that brings one more day of each series."""
    load, temperature = (table.to_pandas(date_as_object=False) for table in (inputs.load, inputs.temperature))
    days = sorted(set(load["date"]))[-HISTORY_DAYS - NIGHTS :]
    stream, seconds = Stream(holidays="US", **choice), []
    for dates in (days[:HISTORY_DAYS], *([day] for day in days[HISTORY_DAYS:])):
        seconds.append(cpu_seconds(stream.update, *(each[each["date"].isin(dates)] for each in (load, temperature))))
    return statistics.median(seconds[1:])


def row(name, inputs, count, theirs):
    settings = CleaningSettings(holidays="US", **CHOICES[name])
    clean_inputs(first_series(inputs, 2), settings, workers=0)
    ours = min(cpu_seconds(clean_inputs, inputs, settings, workers=0) for _ in range(2))
    evaluation = evaluate(inputs, settings, lasting_per_year=0, rounds=1, workers=0)
    scores = evaluation.scores["tsclean"]
    return (
        name, f"{scores.error:.3%}", f"{scores.caught:.1%}", f"{scores.repair_error:.2%}",
        f"{scores.false_changes_per_year:.2f}", f"{evaluation.interval_coverage:.1%}", f"{1000 * ours / count:.0f}",
        f"{theirs / ours:.1f}" if theirs else "", f"{1000 * night_seconds(inputs, CHOICES[name]) / count:.1f}",
    )  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", nargs="?", type=Path)
    parser.add_argument("--series", type=int, default=27, help="how many of the series to use")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        scratch = Path(name)
        if options.set:
            inputs = first_series(inputs_in(options.set, ".parquet"), options.series)
        else:
            inputs = inputs_in(generate_fleet(options.series, faults=False).write(scratch).parent)
        count, theirs = len(pc.unique(inputs.load["series_id"])), r_seconds(inputs, scratch)
        rows = [row(name, inputs, count, theirs) for name in CHOICES]
    note = f"R's forecast::tsclean takes {1000 * theirs / count:.0f} ms a series." if theirs else "R is not installed."
    print(Table(f"{count} series", HEADER, rows, note))


if __name__ == "__main__":
    main()
