"""How the histogram kernels are compiled. numba checks no bounds: each kernel says why it keeps them."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

from numba import njit

P = ParamSpec("P")
R = TypeVar("R")

_UNCOUNTED: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Cached on disk and free of the GIL. Division by zero gives infinity or NaN, as in numpy."""
    return cast("Callable[P, R]", njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A step of a kernel's inner loop. It may not allocate, and so does without reference counting."""
    return cast("Callable[P, R]", njit(forceinline=True, **_UNCOUNTED)(function))


def loop(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that allocates nothing, and so does without reference counting."""
    return cast("Callable[P, R]", njit(cache=True, nogil=True, **_UNCOUNTED)(function))
