"""The search for a gap in the domain: a rank-one segment with its ends inside and a point outside.

The energy is +∞ at that point and finite at the ends, so no energy on such a domain is polyconvex.
"""

from collections.abc import Iterator
from itertools import islice, pairwise, product

import numpy as np
from flint import fmpq

from polyconvex._algebra.polynomials import Poly, constant_term, degree, express, ring_of
from polyconvex._algebra.rationals import exact
from polyconvex._algebra.terms import substitute
from polyconvex._certify.counterexamples.samples import (
    grid_steps,
    onto_domain,
    sampled_matrices,
    simple_matrices,
    tangent_step,
)
from polyconvex._certify.counterexamples.values import exact_value, is_outside
from polyconvex._energy.model import EnergyModel
from polyconvex._language.program import Program
from polyconvex._measures.points import Point, is_inside, on_grid
from polyconvex._measures.rational_measures import Mixture
from polyconvex._runtime.activities import doing

_POLYNOMIAL_LINES, _LINES = 1500, 400  # balls cost more than fractions


@doing("seeking a gap in the domain")
def domain_gap(W: EnergyModel) -> Mixture | None:
    """Each line is tested where it meets an edge of the domain, and between those places."""

    def is_finite(point: Point) -> bool:
        return is_inside(W.outline, point) and (W.is_polynomial or exact_value(W, point) is not None)

    edges, t = _edges(W.program), ring_of(["t"]).gen(0)
    for start, direction in islice(_lines(W), _POLYNOMIAL_LINES if W.is_polynomial else _LINES):
        line = [y + t * d for y, d in zip(start, direction, strict=True)]
        padded = line + [0 * t] * len(W.program.parts)
        along = [g for edge in edges if degree(g := substitute(edge, padded))]
        points = [(s, tuple(x(s) for x in line)) for s in _stations(along)]
        for i, j in pairwise(k for k, (_, point) in enumerate(points) if is_finite(point)):
            (low, first), (middle, hole), (high, last) = points[i], points[(i + j) // 2], points[j]
            if j > i + 1 and is_outside(W, hole):
                weight = (high - middle) / (high - low)
                return Mixture([weight, 1 - weight], [first, last], fmpq(0))
    return None


def _edges(program: Program) -> list[Poly]:
    """Polynomials at whose zeros the domain may end: constraints, denominators and the like."""
    limited = (part for part in program.parts if part.is_one_sided or part.has_pole or part.kind == "where")
    edges = [*program.constraints, *(part.arguments[0] for part in limited)]
    edges = [edge for edge in edges if not program.parts_in(edge)]
    return [*edges, program.minors[-1]] if any(part.kind == "singular" for part in program.parts) else edges


def _lines(W: EnergyModel) -> Iterator[tuple[Point, Point]]:
    """They keep the equations that are affine in the minors, and may meet another one twice."""
    span = [W.outline.ring.constant(1), *W.outline.minors]
    kept = [h for h in W.outline.equations if express(h, span) is not None]
    chance, shape = np.random.default_rng(4), W.shape
    sampled = sampled_matrices(W, 60, chance)
    starts = [tuple(map(exact, row)) for row in simple_matrices(shape)[:: 1 + shape[0] * shape[1] // 2]]
    starts += [on_grid(point, grid_steps(np.abs(point).max())[5]) for point in sampled]
    axes = list(product(np.eye(shape[0], dtype=int), np.eye(shape[1], dtype=int)))
    for start in dict.fromkeys(starts):
        slanted = [[chance.integers(-2, 3, side) for side in shape] for _ in range(4)]
        point = onto_domain(W.outline, start) or start
        for a, b in (*axes, *slanted):
            yield point, tangent_step(kept, point, list(map(exact, a)), list(map(exact, b)))


def _stations(polys: list[Poly]) -> list[fmpq]:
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
