"""Errors that stop a run from publishing, and the removal of credentials from their messages."""

from collections.abc import Iterator
from contextlib import contextmanager

from tsclean.errors import TscleanError
from tsclean.remote.s3 import known_secrets
from tsclean.store.records import RunRecord

RESTORE = "Restore it from a backup."
# Delta Lake's errors come from its compiled module, and S3's from a library that may not be installed.
_STORAGE_LIBRARIES = {"_internal", "deltalake", "botocore", "aiobotocore", "aiohttp"}


class StoreError(TscleanError):
    """The store cannot be read or written. The last published run is intact."""


class DamagedFileError(StoreError):
    """A file of a table is missing, or cannot be decoded."""


class ConflictError(StoreError):
    """Another run committed first. Nothing of this one was published, and it must be planned again."""


class GateRefusedError(TscleanError):
    """Too many series failed the gate. The run is on record, and nothing was published."""

    def __init__(self, record: RunRecord) -> None:
        super().__init__(record)
        self.record = record

    def __str__(self) -> str:
        return f"The gate refused run {self.record.run_id}, and the feed is as it was. {self.record.refusal}"


def without_secrets(text: str) -> str:
    """Mask AWS credentials in `text`. An object store's error quotes the rejected request, which contains them."""
    for secret, name in known_secrets().items():
        if len(secret) >= 4:
            text = text.replace(secret, f"<{name}>")
    return text


@contextmanager
def storage_errors(location: str) -> Iterator[None]:
    """Turn what file systems and their libraries raise into a `StoreError`, and keep credentials out of any message."""
    try:
        yield
    except TscleanError as error:
        if without_secrets(str(error)) == str(error):
            raise
        error.args = (without_secrets(str(error)),)
        raise error from None
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__module__.partition(".")[0] not in _STORAGE_LIBRARIES:
            raise
        cause = without_secrets(str(error) or type(error).__name__).rstrip(". \n")
        raise StoreError(
            f"{location}: {cause}. No published night is harmed: remove the cause and try again."
        ) from None
