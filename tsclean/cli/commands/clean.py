"""`tsclean clean`: one cleaning of a file, into a folder."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli.options import CleaningJob, with_inputs
from tsclean.cli.terminal import progress, say
from tsclean.errors import InputError

if TYPE_CHECKING:
    from tsclean.cleaning import Tables
    from tsclean.reading import Inputs

_OUTPUTS = ("cleaned.parquet", "audit.parquet", "series.parquet", "report.html")


@with_inputs
def clean(
    job: CleaningJob,
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for the three tables and the report.")],
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one per core.")] = None,
) -> None:
    """Clean the load in a file, and write the cleaned series, an audit log and a report."""
    folder = _checked_folder(out, job)

    from tsclean.library import summary_lines
    from tsclean.pipeline.batch import clean_inputs

    inputs = job.read()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".tsclean-", dir=folder) as unfinished:
        with progress("Cleaning") as report:
            tables = clean_inputs(inputs, job.settings, workers=workers, progress=report)
        _write(tables, inputs, job, Path(unfinished))
        for name in _OUTPUTS:
            Path(unfinished, name).replace(folder / name)
    for line in summary_lines(tables.series):
        say(line)
    say(f"Wrote {', '.join(_OUTPUTS[:-1])} and {_OUTPUTS[-1]} to {folder}")
    if set(tables.series["outcome"].to_pylist()) == {"failed"}:
        raise typer.Exit(1)


def _checked_folder(out: str, job: CleaningJob) -> Path:
    """Output never replaces input, nor lands where the next cleaning would take it for input."""
    if "://" in out or not out:
        raise InputError("--out needs a local folder. To publish to an object store, use `tsclean run`.")
    folder = Path(out).expanduser()
    if blocked := [each for each in (folder, *folder.parents) if each.exists() and not each.is_dir()]:
        raise InputError(f"--out needs a folder, and {blocked[0]} is a file.")
    if taken := [folder / name for name in _OUTPUTS if (folder / name).is_dir()]:
        raise InputError(f"{taken[0]} is a folder. Choose another --out.")
    for _, source in job.sources:
        path = Path(source.path.removeprefix("file://")).expanduser() if source else None
        if path is None or not os.path.exists(path):  # noqa: PTH110  (this one takes a name that is too long)
            continue
        if path.is_dir() and folder.resolve().is_relative_to(path.resolve()):
            raise InputError(f"--out {out} is within the input {path}. Choose a folder outside it.")
        if any((folder / name).exists() and path.samefile(folder / name) for name in _OUTPUTS):
            raise InputError(f"--out {out} would overwrite the input {path}. Choose another folder.")
    return folder


def _write(tables: "Tables", inputs: "Inputs", job: CleaningJob, folder: Path) -> None:
    import pyarrow.parquet as pq

    from tsclean.review.report.page import render_report

    for name, table in tables._asdict().items():
        pq.write_table(table, folder / f"{name}.parquet")
    facts = {"Method": str(job.settings.method), "Holidays": job.settings.holidays or "none"}
    facts |= {f"Input {number}": note for number, note in enumerate(inputs.notes, start=1)}
    title = Path(job.sources.load.path.partition("?")[0].rpartition("@")[2]).name or "load"
    page = render_report(*tables, title=title, facts=facts, warnings=inputs.warnings)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
