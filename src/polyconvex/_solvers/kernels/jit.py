"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which cost more than their arithmetic.
# The fast-math flags leave out those that assume away NaN and infinity: failures must stay detectable.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any place for that is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Unlike njit, this compiles no copy for each literal."""
    return register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)
