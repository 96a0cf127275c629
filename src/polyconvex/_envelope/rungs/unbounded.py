"""Proofs that an energy has no polyconvex minorant at all, so that its envelope is −∞."""

import random
from collections.abc import Iterator

import numpy as np
from flint import fmpq_mat
from scipy import optimize

from polyconvex._algebra.floats import FloatPolys
from polyconvex._algebra.polynomials import Poly, Shape, degree, ring_of, terms
from polyconvex._algebra.rationals import exact, simplest
from polyconvex._algebra.terms import normalised, substitute, top_form
from polyconvex._language.problem import Problem
from polyconvex._sos.conic import solutions
from polyconvex._sos.gram_space import gram_space
from polyconvex._sos.identity import Identity, Squares

_CURVES = ring_of(["t"])


def unbounded_descent(problem: Problem, shape: Shape) -> str | None:
    """An exactly checked reason why the envelope is −∞ in the interior of the domain, or None.

    The minors of an interior point lie in the interior of their convex hull, where a convex function that
    is finite has a supporting plane. So it is enough to show that no such plane lies below W.
    """
    if problem.equations:
        return None
    for curve in _curves(problem, shape):
        if _outruns_minors(problem, curve):
            rows = (curve[i * shape[1] : (i + 1) * shape[1]] for i in range(shape[0]))
            matrix = ", ".join("[" + ", ".join(map(str, row)) + "]" for row in rows)
            return f"as t grows, W([{matrix}]) falls faster than any minor grows"
    if (
        not problem.constraints
        and degree(problem.energy) == 2
        and min(shape) <= 3
        and _has_negative_spread(problem)
    ):
        return "a symmetric oscillation keeps all minors and lowers W in proportion to its squared size"
    return None


def _outruns_minors(problem: Problem, curve: list[Poly]) -> bool:
    energy = substitute(problem.energy, curve)
    return bool(
        degree(energy) > 0
        and energy.leading_coefficient() < 0
        and all(degree(substitute(p, curve)) < degree(energy) for p in problem.minors)
        and all(substitute(g, curve).leading_coefficient() >= 0 for g in problem.inequalities)
    )


def _curves(problem: Problem, shape: Shape) -> Iterator[list[Poly]]:
    """Lines in the steepest directions, general and of rank one; then curves with small random data."""
    t, (rows, columns), chance = _CURVES.gen(0), shape, random.Random(0)
    top, rng = FloatPolys([normalised(top_form(problem.energy))], problem.ring), np.random.default_rng(0)

    def direction(x: np.ndarray, rank_one: bool) -> np.ndarray:
        return np.outer(x[:rows], x[rows:]).ravel() if rank_one else x

    def slope(x: np.ndarray, rank_one: bool) -> float:
        return float(top(direction(x, rank_one) / np.linalg.norm(direction(x, rank_one)))[0])

    for rank_one in (False, True) * 4:
        start = rng.standard_normal(rows + columns if rank_one else rows * columns)
        x = optimize.minimize(slope, start, args=(rank_one,), options={"gtol": 1e-9}).x
        for tolerance in (0.45, 0.1, 1e-2, 1e-4, 1e-8):
            rounded = np.array([simplest(v, tolerance) for v in x / np.abs(x).max()], dtype=object)
            line = direction(rounded, rank_one)
            yield [v / (max(map(abs, line)) or 1) * t for v in line]
    for _ in range(min(600, 10**6 // len(problem.energy) // problem.variables)):
        small = [0, 0, 1, -1, 1, -1, 2, -2]
        yield [chance.choice(small) * t ** chance.choice([0, 1, 1, 2]) for _ in range(rows * columns)]
        left, right = chance.choices(small, k=rows), chance.choices(small, k=columns)
        yield [chance.choice(small) + a * b * t for a in left for b in right]


def _has_negative_spread(problem: Problem) -> bool:
    """Whether a covariance S ≻ 0 gives the 2×2 minors mean 0, and the quadratic part a negative mean.

    A measure that is symmetric about F then keeps the entries and the 3×3 minors too.
    """
    x, quadratic = problem.ring.gens(), normalised(top_form(problem.energy))
    minors = [p for p in problem.minors if degree(p) == 2]
    squares = (Squares(problem.ring.constant(1), tuple(x)),)
    space = gram_space(Identity(quadratic, (sum(z * z for z in x), *minors), squares))
    if space is None or space.slice.sides != (len(x),):
        return False
    cost = np.zeros(len(space.slice.offset))
    cost[space.parameters] = -space.free_directions[[0]].toarray()[0]

    def places(poly: Poly) -> list[tuple[int, ...]]:
        return [tuple(np.repeat(np.arange(len(x)), exponent).tolist()) for exponent, _ in terms(poly)]

    for solution in solutions(space.slice, cost):
        spread = space.slice.blocks(solution.dual)[0] + 1e-8 * np.eye(len(x))
        for (a, b), (c, d) in map(places, minors):
            spread[a, b] = spread[b, a] = spread[c, d] = spread[d, c] = (spread[a, b] + spread[c, d]) / 2
        matrix = [[exact(value) for value in row] for row in spread]
        mean = sum(c * matrix[i][j] for (i, j), c in zip(places(quadratic), quadratic.coeffs(), strict=True))
        if mean < 0 and all(fmpq_mat([r[:k] for r in matrix[:k]]).det() > 0 for k in range(1, len(x) + 1)):
            return True
    return False
