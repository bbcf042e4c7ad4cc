"""The arrays that the solvers pass around, and the one way that loops over them are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Sums may be reordered and fused, which lets loops use vector instructions. Infinities still work."""
    from numba import njit  # It is slow to import, and only baskets and whole lots need it.

    options = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
    native: _Function
    try:
        native = njit(cache=True, **options)(function)
    except RuntimeError:  # There is nowhere to write the cache, as in a read-only container.
        native = njit(**options)(function)
    return native
