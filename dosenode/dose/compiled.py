"""How the histogram kernels are compiled. numba checks no bounds: each kernel says where its indexes arise."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from numba import njit

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Cached on disk and free of the GIL. Division by zero gives infinity or NaN, as in numpy."""
    return cast("Callable[P, R]", njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A step of a kernel's inner loop. It may not allocate, and so does without reference counting."""
    compiler = njit(error_model="numpy", forceinline=True, _nrt=False, fastmath={"contract"})
    return cast("Callable[P, R]", compiler(function))


def loop(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that allocates nothing, and so does without reference counting."""
    compiler = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, fastmath={"contract"})
    return cast("Callable[P, R]", compiler(function))
