"""Pagination of long lists."""

from dataclasses import dataclass
from math import ceil
from typing import Annotated, ClassVar

from fastapi import Query

PageNumber = Annotated[int, Query(ge=1, le=10**9)]


@dataclass(frozen=True)
class Paging:
    """A page past the end is the last one: a list shrinks as people work through it."""

    SIZE: ClassVar[int] = 50
    asked: int
    total: int

    @property
    def pages(self) -> int:
        return max(1, ceil(self.total / self.SIZE))

    @property
    def number(self) -> int:
        return min(self.asked, self.pages)

    @property
    def ranks(self) -> slice:
        return ranks_of(self.number)


def ranks_of(page: int) -> slice:
    return slice((page - 1) * Paging.SIZE, page * Paging.SIZE)
