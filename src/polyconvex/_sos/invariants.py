"""Small bases built from the quadratic forms that an energy's continuous symmetries preserve.

For a frame-indifferent energy these forms are the entries of C, and for |F|⁴ there is only |F|². A
smaller basis still gives a valid lower bound, so the bracket decides whether it was enough.
"""

import random
from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement

from flint import fmpq_mat

from polyconvex._algebra.elimination import coefficient_rows, echelon, null_space
from polyconvex._algebra.polynomials import Poly, Shape, as_rows, combination, degree
from polyconvex._algebra.terms import monomials, products, top_form
from polyconvex._language.isotropy import turned
from polyconvex._language.problem import Problem
from polyconvex._sos.budget import monomial_count

_MAX_SIDE = 200
# Past these, seeking the symmetry would itself delay the refusal of a problem that is too large.
_MAX_ORDER = 6
_MAX_WORK = 2 * 10**7
_WORTHWHILE_SHARE = 0.8  # of all monomials; a larger basis saves too little to be tried first


def invariant_bases(problem: Problem, order: int, shape: Shape | None = None) -> list[list[Poly]]:
    """Bases for the squares of a minorant identity, smallest first, each well below the full one."""
    ring, minors = problem.ring, problem.minors
    if order > _MAX_ORDER or len(problem.energy) * problem.variables**3 > _MAX_WORK:
        return []
    leading = invariant_forms(top_form(problem.energy))
    overall = echelon([*leading, *invariant_forms(problem.energy)])
    linear = monomials(ring, 1)
    # Each recipe multiplies its carriers by products of its forms, and adds its extras as they are.
    recipes: list[tuple[Sequence[Poly], Sequence[Poly], Sequence[Poly]]] = []
    for forms in filter(None, (leading, overall, _cauchy_green(problem, shape) if shape else [])):
        recipes += [(linear, forms, []), ([*linear, *minors], forms, [])]
        if order > 2:
            recipes += [
                (linear, leading or forms, [*forms, *minors]),
                ([*monomials(ring, 2), *minors], forms, []),
            ]
    bases: list[list[Poly]] = []
    for carriers, factors, extras in recipes:
        counts = [(c, k) for c in carriers for k in range((order - degree(c)) // 2 + 1)]
        if sum(monomial_count(len(factors) - 1, k) for _, k in counts) + len(extras) > _MAX_SIDE:
            continue
        built = [c * p for c, k in counts for p in products(factors, k, ring)]
        basis = echelon([*built, *(p for p in extras if degree(p) <= order)])
        if (
            len(basis) <= min(_WORTHWHILE_SHARE * monomial_count(problem.variables, order), _MAX_SIDE)
            and basis not in bases
        ):
            bases.append(basis)
    return sorted(bases, key=len)


def _cauchy_green(problem: Problem, shape: Shape) -> list[Poly]:
    """The entries of C, if the top form is frame-indifferent. More symmetry can leave too few forms."""
    (rows, columns), top = shape, top_form(problem.energy)
    if problem.variables != rows * columns or rows == 1:
        return []
    for a, b in combinations(range(rows), 2):
        if sum(turned(top, a * columns + k, b * columns + k) for k in range(columns)) != 0:
            return []
    x = as_rows(problem.ring.gens(), shape)
    return [sum(row[i] * row[j] for row in x) for i, j in combinations_with_replacement(range(columns), 2)]


def invariant_forms(poly: Poly) -> list[Poly]:
    """The quadratic forms kept by every rotation of the variables that keeps `poly`; [] if none does."""
    ring = poly.context()
    count, x = ring.nvars(), ring.gens()
    algebra = _symmetry_algebra(poly) if count > 1 else []
    if not algebra:
        return []
    # A few generic elements generate the whole algebra.
    chance, pairs = random.Random(0), list(combinations_with_replacement(range(count), 2))
    conditions = []
    for _ in range(3):
        mix = fmpq_mat([[chance.randint(-999, 999) for _ in algebra]]) * fmpq_mat(algebra)
        velocity = _velocity(mix.entries(), x)
        changes = coefficient_rows(enumerate(velocity[i] * x[j] + x[i] * velocity[j] for i, j in pairs))
        conditions += [[change.get(k, 0) for k in range(len(pairs))] for change in changes]
    forms = [x[i] * x[j] for i, j in pairs]
    return echelon(combination(vector, forms, ring) for vector in null_space(conditions))


def _symmetry_algebra(poly: Poly) -> list[list[int]]:
    """Speeds in each coordinate plane along which `poly` is constant, tested exactly at generic points."""
    count, chance = poly.context().nvars(), random.Random(0)
    planes = list(combinations(range(count), 2))
    gradient = [poly.derivative(i) for i in range(count)]
    rows = []
    for _ in range(len(planes) + 4):
        point = [chance.randint(-99, 99) for _ in range(count)]
        slope = [part(*point) for part in gradient]
        rows.append([point[i] * slope[j] - point[j] * slope[i] for i, j in planes])
    return null_space(rows)


def _velocity(speeds: Sequence[int], x: Sequence[Poly]) -> list[Poly]:
    velocity = [0 * variable for variable in x]
    for speed, (i, j) in zip(speeds, combinations(range(len(x)), 2), strict=True):
        velocity[j] += speed * x[i]
        velocity[i] -= speed * x[j]
    return velocity
