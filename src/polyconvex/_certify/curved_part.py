"""The part of a polynomial energy that polyconvexity depends on."""

from polyconvex._algebra.polynomials import Poly, degree, express, homogeneous_parts
from polyconvex._language.problem import Problem


def curved_part(problem: Problem) -> Poly:
    """The energy without those homogeneous parts that are combinations of minors."""
    core = problem.ring.constant(0)
    for d, part in homogeneous_parts(problem.energy).items():
        if d > 1 and express(part, [p for p in problem.minors if degree(p) == d]) is None:
            core += part
    return core
