"""The notes and warnings that reading a source produces."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes say how a source was read. Warnings say what a person should look at. Duplicates are dropped."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
