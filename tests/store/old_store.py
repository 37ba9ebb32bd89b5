"""Writes `format-N.zip`: a tiny job on generated load, which every later version must open and go on with.

python -m tests.store.old_store

Once a format is released its file stays as it is. A new format gets a new file beside it.
"""

import json
import shutil
import tempfile
from pathlib import Path

from tests.pipeline.job import A, B, Job, day
from tsclean.pipeline.stream import Stream
from tsclean.store import compaction
from tsclean.store.schemas import FORMAT

LAST_NIGHT = 203


def write(folder):
    job = Job(folder, series=2, days=LAST_NIGHT + 10)
    job.load[A, day(100)] *= 5
    job.load[B, day(199)] = float("nan")
    compaction.MAX_RUN_FILES = 3
    for night in range(200, LAST_NIGHT + 1):
        job.run(night)
        if night == 201:
            job.decide(B, 50, "value", 123.25)
    stream = Stream(holidays="US")
    stream.update(job.load[job.load.index.get_level_values("date") <= day(LAST_NIGHT)], job.temperature)
    (folder / "stream.json").write_text(json.dumps(stream.state()))
    shutil.rmtree(job.location / "reports")
    # Delta Lake notes where a table was created, which nothing reads.
    for commit in job.location.glob("*/_delta_log/*.json"):
        commit.write_text(commit.read_text().replace(folder.as_uri(), "file:///job"))
    assert not [path for path, content in job.files().items() if folder.parent.name.encode() in content]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch).resolve() / "job")
        shutil.make_archive(Path(__file__).with_name(f"format-{FORMAT}"), "zip", Path(scratch, "job"))
