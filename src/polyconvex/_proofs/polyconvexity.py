"""The steps that prove polyconvexity.

Each step proves the same thing about a `Problem`: on its domain, its energy f is a supremum of affine
functions of the minors. `check_polyconvex` adds that the domain is a polyconvex set.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import Any

from flint import fmpq_mat

from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import Poly, combination, constant_term, degree, express
from polyconvex._errors import ProofError
from polyconvex._language.isotropy import diagonal_matrix, is_isotropic
from polyconvex._language.problem import Problem
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.positivity import check_nonnegative, ideal_member, multiple_of
from polyconvex._proofs.reading import fields, items, matrix, polynomial, tag
from polyconvex._proofs.variables import lifted_ring, matrix_shape, pair_ring

ISOTROPY_THEOREM = "Wiedemann and Peter, arXiv 2304.08385"
MAX_DEPTH = 20
_STEP_COST = 20_000  # for each term of a problem's data


def check_polyconvex(problem: Problem, step: Any, meter: Meter) -> None:
    """The energy, extended by +∞ outside its domain, is a convex function of the minors.

    If each equation is affine in the minors and each −g is polyconvex, then the minors of the domain's
    matrices are those in a closed convex set, and adding that set's indicator keeps convexity.
    """
    if problem.constraints:
        tag(step, "step", ["domain"])
        _, step, proofs = fields(step, ["step", "then", "inequalities"])
        for h in problem.equations:
            if express(h, [problem.ring.constant(1), *problem.minors]) is None:
                raise ProofError("an equation of the domain is not affine in the minors")
        for g, proof in zip(problem.inequalities, items(proofs, len(problem.inequalities)), strict=True):
            check_step(Problem(-g, problem.minors), proof, meter)
    check_step(problem, step, meter)


def check_step(problem: Problem, step: Any, meter: Meter, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise ProofError(f"steps are nested deeper than {MAX_DEPTH}")
    meter.spend(_STEP_COST * sum(map(len, (problem.energy, *problem.minors, *problem.constraints))))
    kind = tag(step, "step", STEPS)
    try:
        for smaller, proof in STEPS[kind](problem, step, meter):
            check_step(smaller, proof, meter, depth + 1)
    except ProofError as error:
        raise ProofError(f"step {kind!r}: {error}") from None


# A step checks what it can, and returns what is left to prove, each problem with its own step.
Goals = list[tuple[Problem, Any]]


def _first_order(problem: Problem, step: Any, meter: Meter) -> Goals:
    """f(Y + H) − f(Y) − ⟨q(Y), p(Y + H) − p(Y)⟩ ≥ 0 whenever Y and Y + H are in the domain."""
    _, texts, certificate = fields(step, ["step", "q", "nonnegative"])
    ring, count = pair_ring(problem.ring), problem.variables
    y = ring.gens()[:count]
    x = [a + b for a, b in zip(y, ring.gens()[count:], strict=True)]
    q = [polynomial(text, ring, meter) for text in items(texts, len(problem.minors))]
    if any(power > 0 for part in q for power in part.degrees()[count:]):
        raise ProofError("q may depend on Y alone")

    def rise(poly: Poly) -> Poly:
        return meter.substitute(poly, x) - meter.substitute(poly, y)

    target = meter.total([rise(problem.energy), -meter.dot(q, map(rise, problem.minors), ring)], ring)
    is_inequality, is_equation = (
        multiple_of(meter.substitute(g, point) for g in constraints for point in (x, y))
        for constraints in (problem.inequalities, problem.equations)
    )
    check_nonnegative(target, certificate, is_inequality, is_equation, meter)
    return []


def _lifted(problem: Problem, step: Any, meter: Meter) -> Goals:
    """f = g∘p on the domain, and g has a semidefinite Hessian on a convex set that holds its minors."""
    _, text, certificate, ideal = fields(step, ["step", "g", "nonnegative"], ideal=[])
    ring, count = lifted_ring(problem.ring), len(problem.minors)
    directions, is_inequality = ring.gens()[count:], multiple_of(problem.inequalities)

    def on_matrices(poly: Poly) -> Poly:
        if any(power > 0 for power in poly.degrees()[count:]):
            raise ProofError("g and the factors may depend on the minors alone")
        return meter.substitute(poly, problem.minors)

    def is_concave_inequality(poly: Poly) -> bool:
        if degree(poly) > 2 or not is_inequality(on_matrices(poly)):
            return False
        meter.spend(_STEP_COST * count**2)
        slopes = map(poly.derivative, range(count))
        hessian = [[-constant_term(slope.derivative(j)) for j in range(count)] for slope in slopes]
        return ldl(hessian, meter.spend) is not None

    g = polynomial(text, ring, meter)
    zero = ideal_member(ideal, problem.ring, multiple_of(problem.equations), meter)
    if meter.total([on_matrices(g), zero], problem.ring) != problem.energy:
        raise ProofError("g at the minors is not the energy")
    curvature = meter.slope(meter.slope(g, directions), directions)
    check_nonnegative(curvature, certificate, is_concave_inequality, multiple_of([]), meter)
    return []


def _sum(problem: Problem, step: Any, meter: Meter) -> Goals:
    """A sum of convex functions is convex."""
    parts = [fields(term, ["energy", "then"]) for term in items(fields(step, ["step", "terms"])[1])]
    energies = [polynomial(text, problem.ring, meter) for text, _ in parts]
    if meter.total(energies, problem.ring) != problem.energy:
        raise ProofError("the terms do not add up to the energy")
    return [(replace(problem, energy=f), proof) for f, (_, proof) in zip(energies, parts, strict=True)]


def _substitution(problem: Problem, step: Any, meter: Meter) -> Goals:
    """The minors of LFR + A are an invertible affine function of those of F, if L and R are invertible."""
    _, left, right, offset, proof = fields(step, ["step", "left", "right", "offset", "then"])
    ring, shape = problem.ring, matrix_shape(problem.ring)
    if shape is None:
        raise ProofError("it applies to matrices only")
    m, n = shape
    left, right, offset = matrix(left, (m, m)), matrix(right, (n, n)), matrix(offset, shape)
    meter.spend(_STEP_COST * meter.words([entry for row in (*left, *right, *offset) for entry in row]) ** 2)
    if fmpq_mat(left).det() == 0 or fmpq_mat(right).det() == 0:
        raise ProofError("the left and right factors must be invertible")
    values = [
        offset[i][j] + combination((a * b[j] for a in left[i] for b in right), ring.gens(), ring)
        for i in range(m)
        for j in range(n)
    ]
    (energy,), inequalities, equations = (
        tuple(meter.substitute(poly, values) for poly in part)
        for part in ([problem.energy], problem.inequalities, problem.equations)
    )
    return [(Problem(energy, problem.minors, inequalities, equations), proof)]


def _isotropic(problem: Problem, step: Any, meter: Meter) -> Goals:
    """An isotropic energy is polyconvex if ν ↦ f(diag ν) is convex in the minors of diag ν."""
    _, _, proof = fields(step, ["step", "theorem", "then"])
    meter.theorems.add(tag(step, "theorem", [ISOTROPY_THEOREM]))
    return [(reduced(problem), proof)]


def reduced(problem: Problem) -> Problem:
    """The problem in signed singular values. Leaving out anisotropic constraints only claims more."""
    shape = matrix_shape(problem.ring)
    if shape is None or not is_isotropic([problem.energy], shape):
        raise ProofError("the energy is not an isotropic function of a 2×2 or 3×3 matrix")
    entries, minors = diagonal_matrix(shape[0], len(problem.minors))
    on_diagonal = methodcaller("compose", *entries, ctx=entries[0].context())
    inequalities, equations = (
        tuple(image for g in constraints if is_isotropic([g], shape) and (image := on_diagonal(g)))
        for constraints in (problem.inequalities, problem.equations)
    )
    return Problem(on_diagonal(problem.energy), tuple(minors), inequalities, equations)


STEPS: dict[str, Callable[[Problem, Any, Meter], Goals]] = {
    "first-order": _first_order,
    "lifted": _lifted,
    "sum": _sum,
    "substitution": _substitution,
    "isotropic": _isotropic,
}
