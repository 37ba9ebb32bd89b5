"""A place in the queue, as the query of an address: its tab, filters, order and page."""

from datetime import date
from typing import Annotated, Any, Self
from urllib.parse import parse_qsl, urlencode

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator

from tsclean.review.queue.lines import Sort
from tsclean.review.queue.reviewed import Filter, Status, Tab

OptionalDate = Annotated[date | None, BeforeValidator(lambda text: text or None)]
_FILTERS = {"series", "kind", "action", "run", "status", "first", "last"}
_SMALLEST_FIRST = (Sort.SERIES, Sort.FINDING, Sort.STATUS)


class QueuePosition(BaseModel):
    """A day's page keeps this in its `queue` parameter."""

    show: Tab | None = None
    """Without it, the queue shows what needs a person, or with any filter all that matches."""
    series: str = ""
    kind: str = ""
    action: str = ""
    run: int | None = Field(default=None, ge=1, le=10**9)
    status: Annotated[Status | None, BeforeValidator(lambda word: None if word == "all" else word)] = Status.OPEN
    first: OptionalDate = None
    last: OptionalDate = None
    sort: Sort = Sort.NIGHT
    reverse: bool = False
    page: int = Field(default=1, ge=1, le=10**9)

    @model_validator(mode="after")
    def _choose_tab(self) -> Self:
        self.show = self.show or (Tab.ALL if self.filters else Tab.ATTENTION)
        return self

    @classmethod
    def decode(cls, text: str) -> Self:
        """The start of the queue, if the text is not a position."""
        try:
            return cls.parse(text)
        except ValidationError:
            return cls()

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls.model_validate(dict(parse_qsl(text)))

    @property
    def filters(self) -> dict[str, Any]:
        return self.model_dump(include=_FILTERS, exclude_defaults=True)

    @property
    def descending(self) -> bool:
        return (self.sort in _SMALLEST_FIRST) == self.reverse

    def query(self, **changes: object) -> dict[str, Any]:
        place = self.model_copy(update=changes)
        query = place.model_dump(mode="json", exclude_defaults=True, warnings=False)
        if place.show == Tab.ATTENTION and not place.filters:
            del query["show"]
        return query | ({} if place.status else {"status": "all"})

    def encode(self) -> str:
        return urlencode(self.query())

    def filter(self) -> Filter:
        return Filter(self.show or Tab.ALL, **self.filters)
