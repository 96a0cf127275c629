"""The sum-of-squares side of the envelope's hierarchy. Its conic dual is the moment relaxation."""

from collections.abc import Sequence

from polyconvex._algebra.polynomials import Poly, degree, monomials
from polyconvex._energy.problem import Problem
from polyconvex._relaxation.budget import monomial_count
from polyconvex._relaxation.identity import Identity, Squares, localised, modulo


def minorant_identity(
    problem: Problem, order: int, basis: Sequence[Poly] | None = None, multiplier_power: int = 0
) -> Identity:
    """(1 + |z|²)^power·(W − v − ⟨u, minors⟩) = σ₀ + Σ σᵢgᵢ + Σ tⱼhⱼ, of degree at most 2·order.

    The first free unknowns are v and u. `basis` replaces the monomials of σ₀.
    """
    ring = problem.ring
    multiplier = (1 + sum(z * z for z in ring.gens())) ** multiplier_power
    free, squares = localised(problem.inequalities, problem.equations, order)
    if basis is None:
        basis = modulo(monomials(ring, useful_order(problem, order, multiplier_power)), problem.equations)
    return Identity(
        multiplier * problem.energy,
        (multiplier, *(multiplier * p for p in problem.minors), *free),
        (Squares(ring.constant(1), tuple(basis)), *squares),
    )


def useful_order(problem: Problem, order: int, multiplier_power: int = 0) -> int:
    """Without constraints nothing can cancel a square of higher degree than the data."""
    if problem.constraints:
        return order
    return min(order, max(map(degree, (problem.energy, *problem.minors))) // 2 + multiplier_power)


def plain_size(problem: Problem, order: int) -> tuple[list[int], int]:
    """The block sides and the number of moments of the paper's formulation."""
    orders = [order, *(order - (degree(g) + 1) // 2 for g in problem.inequalities)]
    return [monomial_count(problem.variables, k) for k in orders], monomial_count(
        problem.variables, 2 * order
    )
