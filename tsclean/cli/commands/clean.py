"""`tsclean clean`: one cleaning of a file, into a folder."""

import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli.options import CleaningJob, with_inputs
from tsclean.cli.terminal import progress, say
from tsclean.errors import InputError

if TYPE_CHECKING:
    from tsclean.cleaning import Tables
    from tsclean.cleaning.tabulate import IntervalTables
    from tsclean.reading import Inputs

_OUTPUTS = ("cleaned.parquet", "audit.parquet", "series.parquet", "report.html")
_INTERVAL_OUTPUTS = ("intervals.parquet", "interval_audit.parquet")


@with_inputs
def clean(
    job: CleaningJob,
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for the tables and the report.")],
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one per core.")] = None,
    intervals: Annotated[
        bool,
        typer.Option("--intervals", help="Also write the cleaned readings of 5 to 60 minutes, and their audit log."),
    ] = False,
) -> None:
    """Clean the load in a file, and write the cleaned series, an audit log and a report."""
    outputs = (*_INTERVAL_OUTPUTS, *_OUTPUTS) if intervals else _OUTPUTS
    folder = _checked_folder(out, job, outputs)

    from tsclean.library import summary_lines
    from tsclean.pipeline.batch import clean_inputs

    inputs = job.read()
    if intervals and "load" not in inputs.intervals:
        raise InputError("--intervals needs readings of 5 to 60 minutes, and the load has none. Leave the flag out.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".tsclean-", dir=folder) as unfinished:
        with progress("Cleaning") as report, ExitStack() as files:
            take = _interval_writer(Path(unfinished), files) if intervals else None
            tables = clean_inputs(inputs, job.settings, workers=workers, progress=report, take_intervals=take)
        _write(tables, inputs, job, Path(unfinished))
        for name in outputs:
            Path(unfinished, name).replace(folder / name)
    for line in summary_lines(tables.series):
        say(line)
    say(f"Wrote {', '.join(outputs[:-1])} and {outputs[-1]} to {folder}")
    if not intervals and (folder / _INTERVAL_OUTPUTS[0]).exists():
        say(f"{_INTERVAL_OUTPUTS[0]} in that folder is from an earlier cleaning. Add --intervals to write it again.")
    if set(tables.series["outcome"].to_pylist()) == {"failed"}:
        raise typer.Exit(1)


def _checked_folder(out: str, job: CleaningJob, outputs: Sequence[str]) -> Path:
    """Output never replaces input, nor lands where the next cleaning would take it for input."""
    if "://" in out or not out:
        raise InputError("--out needs a local folder. To publish to an object store, use `tsclean run`.")
    folder = Path(out).expanduser()
    if blocked := [each for each in (folder, *folder.parents) if each.exists() and not each.is_dir()]:
        raise InputError(f"--out needs a folder, and {blocked[0]} is a file.")
    if taken := [folder / name for name in outputs if (folder / name).is_dir()]:
        raise InputError(f"{taken[0]} is a folder. Choose another --out.")
    for _, source in job.sources:
        path = Path(source.path.removeprefix("file://")).expanduser() if source else None
        if path is None or not os.path.exists(path):  # noqa: PTH110  (this one takes a name that is too long)
            continue
        if path.is_dir() and folder.resolve().is_relative_to(path.resolve()):
            raise InputError(f"--out {out} is within the input {path}. Choose a folder outside it.")
        if any((folder / name).exists() and path.samefile(folder / name) for name in outputs):
            raise InputError(f"--out {out} would overwrite the input {path}. Choose another folder.")
    return folder


def _interval_writer(folder: Path, files: ExitStack) -> Callable[["IntervalTables"], None]:
    """Appends each cohort's tables to their files, which stay open until `files` closes."""
    import pyarrow.parquet as pq

    writers: dict[str, pq.ParquetWriter] = {}

    def append(tables: "IntervalTables") -> None:
        for name, table in zip(_INTERVAL_OUTPUTS, tables, strict=True):
            if name not in writers:
                writers[name] = files.enter_context(pq.ParquetWriter(folder / name, table.schema))
            writers[name].write_table(table)

    return append


def _write(tables: "Tables", inputs: "Inputs", job: CleaningJob, folder: Path) -> None:
    import pyarrow.parquet as pq

    from tsclean.pipeline.batch import report_page

    for name, table in tables._asdict().items():
        pq.write_table(table, folder / f"{name}.parquet")
    page = report_page(tables, job.settings, inputs.notes, inputs.warnings, job.sources.load)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
