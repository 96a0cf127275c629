"""Exact detection of isotropy, and the reduction to signed singular values."""

from itertools import combinations

from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Poly, Shape, ring_of
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program


def is_isotropic(problem: Problem | Program, shape: Shape) -> bool:
    """Whether the energy and each constraint are unchanged by F → RFQ for all rotations R and Q.

    The rotation groups are connected, so this holds iff every Lie derivative vanishes. Only 2×2 and 3×3
    count, because the reduction is a theorem for these sizes alone.
    """
    if shape not in ((2, 2), (3, 3)):
        return False
    side = shape[0]
    # A part is isotropic if its arguments are, so it counts as a constant here.
    polys = problem.polynomials if isinstance(problem, Program) else (problem.energy, *problem.constraints)
    planes = [
        pairs
        for a, b in combinations(range(side), 2)
        for pairs in (
            [(a * side + k, b * side + k) for k in range(side)],
            [(k * side + a, k * side + b) for k in range(side)],
        )
    ]
    return all(sum(turned(poly, i, j) for i, j in pairs) == 0 for poly in polys for pairs in planes)


def turned(poly: Poly, i: int, j: int) -> Poly:
    """The derivative of `poly` along the rotation in the plane of variables i and j."""
    x = poly.context().gens()
    return x[i] * poly.derivative(j) - x[j] * poly.derivative(i)


def on_diagonals(problem: Problem, side: int) -> Problem:
    """The problem restricted to diag(ν), with the minors that do not vanish there.

    For isotropic data it has the same envelope (Neumeier, Peter, Peterseim and Wiedemann 2024) and the
    same verdict (Wiedemann and Peter, arXiv 2304.08385). For any data its measures are valid ones.
    """
    ring = ring_of(f"nu{i + 1}" for i in range(side))
    matrix = [[ring.gen(i) * int(i == j) for j in range(side)] for i in range(side)]
    minors = [p for p in minors_of(matrix)[: len(problem.minors)] if not p.is_zero()]
    return problem.substituted([entry for row in matrix for entry in row], minors)
