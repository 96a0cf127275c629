"""The sum-of-squares side of the envelope's hierarchy. Its conic dual is the moment relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

from polyconvex._algebra.polynomials import Poly, degree, ring_of
from polyconvex._algebra.terms import monomials, normalised
from polyconvex._language.problem import Problem
from polyconvex._sos.budget import monomial_count
from polyconvex._sos.identity import Identity, Squares, localised, modulo


@dataclass(frozen=True)
class Truncation:
    """Which certificates a relaxation admits."""

    order: int
    multiplier_power: int = 0
    products: bool = False  # whether products of the inequalities count as inequalities too


def minorant_identity(
    problem: Problem, truncation: Truncation, bases: Sequence[Sequence[Poly]] | None = None
) -> Identity:
    """(1 + |z|²)^power·(W − v − ⟨u, minors⟩) = σ₀ + Σ σᵢgᵢ + Σ tⱼhⱼ, of degree at most 2·order.

    The first free unknowns are v and u. `bases` gives σ₀ one block for each, in place of all monomials.
    """
    ring = problem.ring
    multiplier = (1 + sum(z * z for z in ring.gens())) ** truncation.multiplier_power
    free, squares = localised(_inequalities(problem, truncation), problem.equations, truncation.order)
    if bases and len(bases) == 1 and not problem.equations:  # a small basis for σ₀ serves the other σᵢ too
        squares = tuple(
            Squares(s.weight, tuple(b for b in bases[0] if degree(b) <= degree(s.basis[-1]))) for s in squares
        )
    return Identity(
        multiplier * problem.energy,
        (multiplier, *(multiplier * p for p in problem.minors), *free),
        (
            *(Squares(ring.constant(1), tuple(b)) for b in bases or [full_basis(problem, truncation)]),
            *squares,
        ),
    )


def full_basis(problem: Problem, truncation: Truncation) -> tuple[Poly, ...]:
    return modulo(monomials(problem.ring, _useful_order(problem, truncation)), problem.equations)


def joined(identities: Sequence[Identity], shared: int) -> Identity:
    """One identity that holds iff all of them do, with their first `shared` free unknowns in common.

    Identity k is multiplied by the k-th power of a new variable. Dually, each gets its own measure.
    """
    if len(identities) == 1:
        return identities[0]
    ring = ring_of([*max((identity.target.context().names() for identity in identities), key=len), "piece"])

    def tagged(poly: Poly, k: int) -> Poly:
        return poly.project_to_context(ring) * ring.gens()[-1] ** k

    numbered = list(enumerate(identities))
    return Identity(
        sum(tagged(identity.target, k) for k, identity in numbered),
        (
            *(sum(tagged(identity.free[j], k) for k, identity in numbered) for j in range(shared)),
            *(tagged(poly, k) for k, identity in numbered for poly in identity.free[shared:]),
        ),
        tuple(
            Squares(tagged(block.weight, k), tuple(tagged(b, 0) for b in block.basis))
            for k, identity in numbered
            for block in identity.squares
        ),
    )


def plain_size(problem: Problem, truncation: Truncation) -> tuple[list[int], int]:
    """The block sides and the number of moments, before any reduction."""
    order, count = truncation.order, problem.variables
    orders = [order, *(order - (degree(g) + 1) // 2 for g in _inequalities(problem, truncation))]
    return [monomial_count(count, k) for k in orders], monomial_count(count, 2 * order)


def _useful_order(problem: Problem, truncation: Truncation) -> int:
    """Without constraints nothing can cancel a square of higher degree than the data."""
    if problem.constraints:
        return truncation.order
    data = max(map(degree, (problem.energy, *problem.minors)))
    return min(truncation.order, data // 2 + truncation.multiplier_power)


def _inequalities(problem: Problem, truncation: Truncation) -> list[Poly]:
    found = list(problem.inequalities)
    simple = [g for g in found if degree(g) == 1 or len(found) <= 4]
    for count in (2, 3) if truncation.products and len(simple) <= 6 else ():
        for factors in combinations(simple, count):
            if (
                sum(map(degree, factors)) <= 2 * truncation.order
                and (g := normalised(prod(factors))) not in found
            ):
                found.append(g)
    return found
