"""From a floating-point certificate to a rational one.

Every rational parameter vector of a `GramSpace` satisfies its identity exactly, so rounding needs no
projection. It only has to keep the Gram matrices semidefinite.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.rationals import exact, simplest
from polyconvex._relaxation.gram_space import GramSpace
from polyconvex._solvers.conic import solutions

_DENOMINATORS = (1, 2, 4, 12, *(2**k for k in range(4, 52, 2)))
_MAX_THINNED_ENTRIES = 500


def rounded(space: GramSpace, point: Array) -> list[fmpq] | None:
    """The coarsest rounding of `point` with semidefinite Gram matrices. There is one if it is interior."""
    for denominator in _DENOMINATORS:
        t = [exact(value) / denominator for value in np.round(point * denominator)]
        if _rank(space, t) is not None:
            return t
    t = list(map(exact, point))
    return None if _rank(space, t) is None else t


def thinned(space: GramSpace, t: list[fmpq]) -> list[fmpq]:
    """A certificate with fewer squares than that of t, if a small one has a simple extreme point."""
    if not len(t) or len(space.slice.offset) > _MAX_THINNED_ENTRIES:
        return t
    best = _rank(space, t) or 0
    for candidate in _extreme_points(space):
        if (rank := _rank(space, candidate)) is not None and rank < best:
            t, best = candidate, rank
    return t


def _extreme_points(space: GramSpace) -> Iterator[list[fmpq]]:
    """Minimising a trace favours low rank. Uneven weights break the ties that symmetry leaves."""
    trace = space.slice.identity
    for cost in (trace, trace * (1 + np.cumsum(trace) / trace.sum())):
        for solution in islice(solutions(space.slice, cost), 1):
            yield [simplest(value, 1e-4) for value in solution.primal[space.parameters]]


def _rank(space: GramSpace, t: list[fmpq]) -> int | None:
    """The total rank of the Gram matrices, or None if one is not semidefinite."""
    point = np.array(t, dtype=float)
    spectra = [np.linalg.eigvalsh(gram) for gram in space.grams(point) if len(gram)]
    if any(values[0] < -1e-13 * max(values[-1], 1) for values in spectra):
        return None
    if space.is_certificate(point[None])[0] and list(map(exact, point)) == t:
        return sum(space.slice.sides)
    factors = [ldl(gram) for gram in space.exact_values(t)[1]]
    return None if None in factors else sum(len(squares or []) for squares in factors)
