"""From a floating-point certificate to a rational one.

Every rational parameter vector of a `GramSpace` satisfies its identity exactly, so rounding needs no
projection. It only has to keep the Gram matrices semidefinite.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import combination
from polyconvex._algebra.rationals import exact, simplest
from polyconvex._errors import TooLarge
from polyconvex._sos.conic import solutions
from polyconvex._sos.faces import exact_faces
from polyconvex._sos.gram_space import GramSpace
from polyconvex._sos.identity import Identity
from polyconvex._sos.interior import Interior, NoInterior, find_interior, solutions_of

_DENOMINATORS = (1, 2, 4, 12, *(2**k for k in range(4, 52, 2)))
_MAX_READABLE_ENTRIES = 300  # nobody reads a larger certificate, so it is not worth tidying
_SIMPLE_DENOMINATOR = 24
_VERTEX_TOLERANCE = 1e-4  # loose, since solvers near a vertex slowly and the result is checked exactly
_ROUND_OFF = 1e-13  # of the largest eigenvalue; one further below 0 spares the exact test


class Certificate(NamedTuple):
    """Values of the free unknowns, and semidefinite Gram matrices on the bases of `identity`."""

    values: list[fmpq]
    identity: Identity
    grams: list[list[list[fmpq]]]


def rational_certificate(interior: Interior) -> Certificate | None:
    """An exact certificate near the point; a small one gets simple numbers and few squares if it can."""
    space = interior.space
    if (t := rounded(space, interior.point)) is None:
        return None
    values, grams = space.exact_values(t)
    if not t or len(space.slice.offset) > _MAX_READABLE_ENTRIES:
        return Certificate(values, space.identity, grams)
    candidates = [(space, t), *_thinner(space)]
    if tidy := _with_whole_unknowns(interior, values):
        values = tidy[0]
        candidates = [tidy[1:], *_thinner(tidy[1]), *candidates]
    space, t = min(candidates, key=lambda found: _rank(*found) or 0)
    changed, grams = space.exact_values(t)
    return Certificate(changed or values, space.identity, grams)


def rounded(space: GramSpace, point: Array) -> list[fmpq] | None:
    """The coarsest rounding of `point` with semidefinite Gram matrices. There is one if it is interior."""
    for denominator in _DENOMINATORS:
        t = [exact(value) / denominator for value in np.round(point * denominator)]
        if _rank(space, t) is not None:
            return t
    t = list(map(exact, point))
    return None if _rank(space, t) is None else t


def _with_whole_unknowns(
    interior: Interior, values: list[fmpq]
) -> tuple[list[fmpq], GramSpace, list[fmpq]] | None:
    """Round the free unknowns, which are what a reader looks at, and solve for the squares again."""
    space, identity = interior.space, interior.space.identity
    central, varies = space.free_values(interior.point[None])[0][0], np.diff(space.free_directions.indptr) > 0
    if not varies.any():
        return None
    for denominator in (1, 2, 4):
        whole = [exact(np.round(x * denominator)) / denominator for x in central]
        chosen = [new if free else old for new, old, free in zip(whole, values, varies, strict=True)]
        target = identity.target - combination(chosen, identity.free, identity.target.context())
        if found := _strictly_feasible(replace(identity, target=target, free=())):
            return chosen, *found
    return None


def _thinner(space: GramSpace) -> Iterator[tuple[GramSpace, list[fmpq]]]:
    """Certificates with fewer squares: minimising a trace favours low rank, and its face may be rational."""
    trace, bases = space.slice.identity, [block.basis for block in space.identity.squares]
    lengths = np.zeros(len(trace))
    for table, basis in zip(space.slice.positions, bases, strict=True):
        lengths[table.diagonal()] = [len(b) for b in basis]
    # Uneven weights break the ties that symmetry leaves.
    for cost in (
        (trace, lengths, trace * (1 + np.cumsum(trace) / trace.sum())) if len(space.parameters) else ()
    ):
        for solution in islice(solutions(space.slice, cost), 1):
            t = [simplest(value, _VERTEX_TOLERANCE) for value in solution.primal[space.parameters]]
            if all(value.q <= _SIMPLE_DENOMINATOR for value in t) and _rank(space, t) is not None:
                yield space, t
                continue
            matrices = space.slice.blocks(solution.primal), space.slice.blocks(solution.dual)
            for face in islice(exact_faces(bases, *matrices, ()), 1):
                if found := _strictly_feasible(space.identity.with_bases(face)):
                    yield found


def _strictly_feasible(identity: Identity) -> tuple[GramSpace, list[fmpq]] | None:
    try:
        found = find_interior(solutions_of(identity), max_solves=1)
    except (NoInterior, TooLarge):
        return None
    t = rounded(found.space, found.point)
    return None if t is None else (found.space, t)


def _rank(space: GramSpace, t: list[fmpq]) -> int | None:
    """The total rank of the Gram matrices, or None if one is not semidefinite."""
    point = np.array(t, dtype=float)
    spectra = [np.linalg.eigvalsh(gram) for gram in space.grams(point) if len(gram)]
    if any(values[0] < -_ROUND_OFF * max(values[-1], 1) for values in spectra):
        return None
    if space.is_certificate(point[None])[0] and list(map(exact, point)) == t:
        return sum(space.slice.sides)
    factors = [ldl(gram) for gram in space.exact_values(t)[1]]
    return None if None in factors else sum(len(squares or []) for squares in factors)
