"""The order of a seasonal ARIMA model, and the values of its coefficients."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from tsclean.arrays import Floats
from tsclean.errors import InputError

LONGEST_LAG = 160
"""The filter's work per day grows with the square of the longest lag. This allows a yearly season in weekly data."""
MOST_DIFFERENCES = 3


@dataclass(frozen=True)
class Order:
    """φ(B) Φ(Bˢ) (1 - B)ᵈ (1 - Bˢ)ᴰ uₜ = θ(B) Θ(Bˢ) aₜ, with polynomials of degree p, P, q and Q, and s the period."""

    p: int
    d: int
    q: int
    P: int = 0
    D: int = 0
    Q: int = 0
    period: int = 0

    def __post_init__(self) -> None:
        if not all(isinstance(number, int | np.integer) and number >= 0 for number in vars(self).values()):
            raise InputError(f"An order holds whole numbers from 0 up, not {astuple(self)}.")
        if self.is_seasonal and self.period < 2:
            raise InputError(f"A seasonal part needs a period of 2 or more, not {self.period}.")
        if self.d + self.D > MOST_DIFFERENCES:
            raise InputError(f"{self} takes {self.d + self.D} differences, and the limit is {MOST_DIFFERENCES}.")
        if self.longest_lag > LONGEST_LAG:
            raise InputError(
                f"{self} reaches back {self.longest_lag:,} steps, and the limit is {LONGEST_LAG}. "
                "Give a long season as sine and cosine regressors."
            )

    @classmethod
    def of(cls, order: Sequence[int], seasonal: Sequence[int] | None = None) -> Self:
        """From (p, d, q) and (P, D, Q, period)."""
        if np.shape(order) != (3,):
            raise InputError(f"An order is three numbers p, d, q, not {order!r}.")
        if seasonal is not None and np.shape(seasonal) != (4,):
            raise InputError(f"A seasonal part is four numbers P, D, Q, period, not {seasonal!r}.")
        return cls(*order, *(() if seasonal is None else seasonal))

    def __str__(self) -> str:
        season = f"({self.P},{self.D},{self.Q})[{self.period}]" if self.is_seasonal else ""
        return f"ARIMA({self.p},{self.d},{self.q}){season}"

    @property
    def is_seasonal(self) -> bool:
        return bool(self.P or self.D or self.Q)

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The number of coefficients in each field of `Parameters`."""
        return self.p, self.q, self.P, self.Q

    @property
    def lost(self) -> int:
        """How many observations differencing uses up."""
        return self.d + self.D * self.period

    @property
    def longest_lag(self) -> int:
        return max(self.p + self.P * self.period + self.lost, self.q + self.Q * self.period)


@dataclass(frozen=True)
class Parameters:
    """ARMA coefficients, signed as in statsmodels and R: (1 - ar₁B - …) uₜ = (1 + ma₁B + …) aₜ."""

    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    seasonal_ar: tuple[float, ...] = ()
    seasonal_ma: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, tuple(map(float, values)))

    @classmethod
    def of(cls, vector: Floats, order: Order) -> Self:
        values = iter(vector.tolist())
        return cls(*(tuple(next(values) for _ in range(size)) for size in order.sizes))

    def vector(self, order: Order) -> Floats:
        """All coefficients in the order of the fields."""
        blocks = tuple(vars(self).values())
        if (sizes := tuple(map(len, blocks))) != order.sizes:
            raise InputError(f"{order} takes {order.sizes} AR, MA, seasonal AR and seasonal MA values, not {sizes}.")
        vector = np.array(sum(blocks, ()), dtype=np.float64)
        if not np.isfinite(vector).all():
            raise InputError(f"ARMA coefficients must be finite, not ({self}).")
        return vector

    def __str__(self) -> str:
        blocks = {name.replace("_", " "): values for name, values in vars(self).items() if values}
        return "; ".join(f"{name} {', '.join(f'{value:.3f}' for value in values)}" for name, values in blocks.items())
