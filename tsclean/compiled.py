"""Compilation of the numerical kernels."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def kernel(function: Kernel) -> Kernel:
    """Compile `function` with numba on first use, and keep the machine code on disk."""
    return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
