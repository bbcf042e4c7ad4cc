"""Names for the arrays that the solvers pass around, and the one way that loops over them are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

# numpy's stubs lose an array's type at most operators, so these names are for the reader.
Floats = Any
Ints = Any
Flags = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Sums may be reordered and fused, which lets loops use vector instructions. Infinities still work."""
    options = {
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    native: _Function
    try:
        native = njit(cache=True, **options)(function)
    except RuntimeError:  # There is nowhere to write the cache, as in a read-only container.
        native = njit(**options)(function)
    return native
