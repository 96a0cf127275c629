"""What "up to round-off" is taken to allow."""

import numpy as np

from audit.case import Array, Case
from audit.oracle.minors import sides

# Of a sum of floats, relative to its largest term: a few thousand units in the last place.
SUMS = 1e-12
# Of any energy, relative to `W.scale`, since a bound of 0 has no size of its own.
FLOOR = 1e-15
# Of W(F), relative to `W.scale`: the rounding of a few hundred terms of that size.
EXPANDED = 1e-13
# Of W(F), relative to itself: the nine digits that the manual promises.
DIGITS = 1e-9
# How far a given point may be taken to move, relative to its size: some 500 units in the last place.
POINT = 1e-13
# The same for atoms, which are computed; also for their minors, which the manual matches to 1e-12.
ATOM = 1e-11
# How far `upper` and `value` may lie from their measure's energy, since they price the minors' mismatch.
PRICED = 1e-9


def size(case: Case, points: Array) -> Array:
    return np.maximum(np.abs(points).max(axis=(-2, -1)), case.length)


def minor_sizes(case: Case, points: Array) -> Array:
    """The size of each of 1 and the minors, before any cancellation."""
    return size(case, points)[..., None] ** sides(case.shape)
