"""Building blocks are tested as plain Python, and once more as compiled code."""

from functools import cache

import numba

from polyconvex._kernels import jit


@cache
def compiled(function):
    """With the kernels' options but without their cache, whose key would miss the code under test."""
    return numba.njit(**jit._OPTIONS)(function)


def plain(function):
    return function
