"""An alert: something that needs an operator, and the command or setting that mends it."""

from datetime import date

from pydantic import BaseModel, ConfigDict


class Alert(BaseModel):
    """One cause, however many series it touches. It quotes no reading of a single series, since records are kept."""

    model_config = ConfigDict(frozen=True)

    kind: str
    message: str
    """One plain sentence."""
    remedy: str
    series: tuple[str, ...] = ()
    first_date: date | None = None
    last_date: date | None = None
