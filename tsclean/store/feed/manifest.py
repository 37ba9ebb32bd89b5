"""The list of the files that make up one run's feed."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from tsclean.store.files import Files

VERSIONS = "feeds"
LATEST = f"{VERSIONS}/latest.json"
_OF_A_RUN = re.compile(r"(\d+)-\d+-\d+-\d+\.json")


class FeedManifest(BaseModel):
    model_config = ConfigDict(frozen=True)

    run: int
    run_id: str
    """The last run that changed the feed."""
    layout: Literal["single", "partitioned"]
    files: dict[str, list[str]]
    """By table, the names of its files in the store, in the order of their months."""
    sizes: dict[str, int]
    zones: list[str | None]
    """The time zones of the intervals."""

    def fixed_names(self, is_local: bool) -> dict[str, str]:
        """The name in `feed/` of each file. On S3 a folder cannot be replaced at once, so partitions have none."""
        if self.layout == "single":
            return {names[0]: f"feed/{table}.parquet" for table, names in self.files.items()}
        # A name holds its version, so that a reader who listed the folder before a swap cannot mix two nights.
        return {
            name: f"feed/{table}/{month_of(name)}-{name.split('/')[1]}.parquet"
            for table, names in self.files.items()
            for name in (names if is_local else ())
        }


def version_folder(number: int, token: str) -> str:
    return f"{VERSIONS}/{number:06}-{token}"


def month_of(name: str) -> str:
    """The part of a partition's name after its table: `2024-03`, or `empty`."""
    return name.rpartition("/")[2].removesuffix(".parquet").partition("-")[2]


def read_manifest(files: Files, name: str) -> FeedManifest | None:
    """None if it is lost or damaged."""
    try:
        return FeedManifest.model_validate_json(files.read(name))
    except (FileNotFoundError, ValidationError):
        return None


def write_manifest(files: Files, name: str, manifest: FeedManifest) -> None:
    files.write(name, manifest.model_dump_json().encode())


def kept_manifests(files: Files) -> dict[int, str]:
    """The name of each run's manifest, by the run's number, oldest first."""
    found = (match for name in files.names_in(VERSIONS) if (match := _OF_A_RUN.fullmatch(name)))
    return dict(sorted((int(match[1]), f"{VERSIONS}/{match[0]}") for match in found))
