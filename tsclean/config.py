"""The TOML file that describes a nightly job. Airflow imports this module when it parses a DAG, so it stays light."""

import os
import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_serializer

from tsclean.errors import InputError
from tsclean.settings import CleaningSettings, Section
from tsclean.sources import Sources


class GateSettings(Section):
    """What a night must pass to be published: the `[gate]` section."""

    max_held_share: float = Field(
        default=0.25, ge=0, le=1, description="With more series held back, nothing is published."
    )
    max_estimated_share: float = Field(
        default=0.5, ge=0, le=1, description="A series with more estimated days is held back."
    )
    max_estimate_ratio: float = Field(
        default=5.0, ge=1, description="How many times beyond a series' readings an estimate may lie."
    )
    expectations: tuple[dict[str, Any], ...] = Field(
        default=(), description="Great Expectations expectations of your own."
    )
    max_total_deviation: float = Field(
        default=0.25, gt=0, description="A day's total further than this share from the expected one raises an alert."
    )
    max_finding_share: float = Field(
        default=0.25, ge=0, le=1, description="A day with a fault in more of the series raises an alert."
    )
    refuse_repaired_nights: bool = Field(
        default=False, description="Refuse a night that fails a check of the whole night, and do not only alert."
    )
    accepted_days: tuple[date, ...] = Field(
        default=(), description="Days that a person has looked at. The checks of the whole night pass them."
    )

    @field_serializer("accepted_days")
    def _days_as_text(self, days: tuple[date, ...]) -> list[str]:
        return [day.isoformat() for day in days]


class NightSettings(Section):
    """How nights follow each other, and how the work is shared out: the `[night]` section."""

    settling_days: int = Field(
        default=14, ge=0, le=366, description="So many of a series' newest days are provisional."
    )
    refit_days: int = Field(default=60, ge=1, description="Each model is fitted afresh once in so many days.")
    stale_days: int = Field(default=3, ge=0, description="A series whose last reading is older than this is reported.")
    retention_days: int = Field(default=1825, ge=1, description="How far back `export --as-of` is sure to reach.")
    shard_size: int = Field(default=500, ge=1, description="Series in a shard. It sets memory, not the values.")
    workers: int | None = Field(
        default=None, ge=0, description="Worker processes: by default one per core. With 0 there is no timeout."
    )
    timeout_seconds: float = Field(default=600, gt=0, description="A worker is stopped after so long on one cohort.")
    overdue_hours: float = Field(default=30, gt=0, description="With no night for so long, `status` raises an alert.")


class FeedSettings(Section):
    """What forecasters get to read: the `[feed]` section."""

    layout: Literal["single", "partitioned"] = Field(
        default="single",
        description="One file for each table, or partitions that are written only if they changed.",
    )
    intervals: bool = Field(default=False, description="Also publish the cleaned readings shorter than a day.")


_Text = Annotated[str, Field(min_length=1)]


class ReviewSettings(Section):
    """What the review app offers: the `[review]` section."""

    reason_codes: tuple[_Text, ...] | dict[_Text, str] = Field(
        default=(), description="The codes that a decision may carry: a list, or a table of codes and their meanings."
    )


class Config(Sources):
    """A nightly job: its sources, its store and its settings."""

    store: str = Field(min_length=1, description="The folder or s3:// URL that holds everything published.")
    cleaning: CleaningSettings = CleaningSettings()
    gate: GateSettings = GateSettings()
    night: NightSettings = NightSettings()
    review: ReviewSettings = ReviewSettings()
    # `feed` has always been the path of the feed's file, so the attribute has another name than the section.
    feed_settings: FeedSettings = Field(default=FeedSettings(), alias="feed")

    @property
    def feed(self) -> str:
        """What forecasters read."""
        return feed_path(self.store, self.feed_settings.layout)

    @property
    def source_paths(self) -> dict[str, str]:
        return {name: source.path for name in Sources.model_fields if (source := getattr(self, name))}


def feed_path(store: str, layout: str) -> str:
    """The single feed's file. A partitioned feed is a folder, or on S3 a JSON file that lists the partitions."""
    partitioned = "feeds/latest.json" if store.startswith("s3://") else "feed/cleaned"
    return f"{store.rstrip('/')}/{'feed/cleaned.parquet' if layout == 'single' else partitioned}"


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a config. Its relative paths are taken from the file's own folder."""
    file = Path(path).expanduser()
    try:
        given = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{file}: cannot read the config ({error.strerror}). Name a TOML file.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: this is not a TOML file in UTF-8: {error}") from None
    folder = file.absolute().parent
    config = Config.parse(given, str(file)).relative_to(folder)
    if "://" not in config.store:
        config = config.model_copy(update={"store": str(folder / Path(config.store).expanduser())})
    _check_locations(config, file)
    return config


def refuse_credentials(location: str, where: str) -> None:
    """Locations appear in messages and run records, so none may carry a secret."""
    if re.search(r"://([^/]*@|[^/]*:.*@|.*\?.*=)", location):
        raise InputError(
            f"{where}: a URL must not hold a user name, password or query. "
            "Put credentials in the environment: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )


def _check_locations(config: Config, file: Path) -> None:
    refuse_credentials(config.store, f"{file}: store")
    store = _normal(config.store)
    for name, path in config.source_paths.items():
        refuse_credentials(path, f"{file}: {name}.path")
        if store.startswith(_normal(path)) or _normal(path).startswith(store):
            raise InputError(
                f"{file}: the store {config.store} and the source {path} lie one inside the other, "
                "so a night would read or overwrite its own files. Give the store a folder of its own."
            )


def _normal(location: str) -> str:
    return (location if "://" in location else Path(location).resolve().as_posix()).rstrip("/") + "/"
