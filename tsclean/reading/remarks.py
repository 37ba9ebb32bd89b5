"""What the reader tells its user, short of an error."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes say how a source was read. Warnings say what a person should look at. Neither repeats itself."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def quoted(text: object) -> str:
    """A user's text in a message, cut short if it is long."""
    whole = str(text)
    return f"'{whole}'" if len(whole) <= 80 else f"'{whole[:77]}...'"


def listed(names: Iterable[object], most: int = 8) -> str:
    everything = list(names)
    rest = f" and {len(everything) - most:,} more" if len(everything) > most else ""
    return ", ".join(map(quoted, everything[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
