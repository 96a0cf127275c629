"""The search for a gap in the domain: a rank-one segment with its ends inside and a point outside.

The energy is +∞ at that point and finite at the ends, so no energy on such a domain is polyconvex.
"""

from collections.abc import Iterator
from itertools import islice, pairwise, product

import numpy as np
from flint import fmpq

from polyconvex._algebra.polynomials import Poly, Shape, constant_term, degree, ring_of, substitute
from polyconvex._algebra.rationals import exact
from polyconvex._certify.counterexamples.samples import grid_steps, random_points, simple_matrices
from polyconvex._energy.frame import Frame
from polyconvex._measures.points import Point, is_inside, on_grid, snapped
from polyconvex._measures.rational_measures import Mixture

_MAX_LINES = 1500


def domain_gap(frame: Frame, shape: Shape) -> Mixture | None:
    problem, t = frame.original, ring_of(["t"]).gen(0)
    for start, direction in islice(_lines(frame, shape), _MAX_LINES):
        line = [y + t * d for y, d in zip(start, direction, strict=True)]
        along = [g for constraint in problem.constraints if degree(g := substitute(constraint, line))]
        points = [(s, tuple(x(s) for x in line)) for s in stations(along)]
        inside = [k for k, (_, point) in enumerate(points) if is_inside(problem, point)]
        for i, j in pairwise(inside):
            if j > i + 1:
                (low, first), (middle, _), (high, last) = points[i], points[(i + j) // 2], points[j]
                weight = (high - middle) / (high - low)
                average = weight * problem.energy(*first) + (1 - weight) * problem.energy(*last)
                return Mixture([weight, 1 - weight], [first, last], average)
    return None


def _lines(frame: Frame, shape: Shape) -> Iterator[tuple[Point, list[int]]]:
    chance = np.random.default_rng(4)
    sampled = frame.outward(random_points(frame, 60))
    starts = [tuple(map(exact, row)) for row in simple_matrices(shape)[:: 1 + shape[0] * shape[1] // 2]]
    starts += [on_grid(point, grid_steps(np.abs(point).max())[5]) for point in sampled]
    axes = list(product(np.eye(shape[0], dtype=int), np.eye(shape[1], dtype=int)))
    for start in dict.fromkeys(starts):
        slanted = [[chance.integers(-2, 3, side) for side in shape] for _ in range(4)]
        for a, b in (*axes, *slanted):
            yield snapped(frame.original, start) or start, np.outer(a, b).ravel().tolist()


def stations(polys: list[Poly]) -> list[fmpq]:
    """The rational roots of univariate polynomials, and a point in each stretch between their roots."""
    roots: set[fmpq] = set()
    for poly in polys:
        for factor, _ in poly.factor()[1]:
            if degree(factor) == 1:
                roots.add(-constant_term(factor) / factor.leading_coefficient())
            else:
                factor /= factor.leading_coefficient()
                values = np.roots([float(factor[(k,)]) for k in range(degree(factor), -1, -1)])
                roots.update(on_grid([x.real], grid_steps(abs(x))[7])[0] for x in values if not x.imag)
    if not roots:
        return []
    ordered = sorted(roots)
    between = [(a + b) / 2 for a, b in pairwise(ordered)]
    return sorted([ordered[0].floor() - fmpq(1), *ordered, *between, ordered[-1].ceil() + fmpq(1)])
