"""The errors that tsclean raises on purpose. Each message names the cause and the way out."""


class TscleanError(Exception):
    """Work that could not be finished. The command line prints the message and exits with `exit_code`."""

    exit_code = 1


class InputError(TscleanError, ValueError):
    """A file, table, setting or argument that cannot be used as it is."""

    exit_code = 2


class MissingExtraError(TscleanError, ImportError):
    """A feature whose optional dependencies are not installed."""

    exit_code = 2

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs tsclean's '{extra}' extra. In tsclean's source folder, run: pip install '.[{extra}]'"
        )
