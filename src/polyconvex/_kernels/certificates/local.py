"""One atom: its second-order model, and descent to a local minimiser. `Landscape` is the plain reference."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.constants import LONGEST_STEP, SOFTNESS
from polyconvex._kernels.certificates.data import Functions
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import add, cholesky, combine, copy, dot, fill, largest, solve
from polyconvex._kernels.jit import inner

_FIRST_SOFTNESS = 1e-2  # a stiffer penalty would hold up an atom that starts far from its constraints
_NEARLY_FEASIBLE = 1e-4  # Newton's method on the measure removes the rest
_FAR = 30.0  # in a frame, nothing of interest lies farther out
_ON_FLOOR = 1e-8  # a shorter step changes the height by round-off


@inner
def fill_monomials(functions: Functions, point: Array, monomials: Array) -> None:
    monomials[0] = 1
    parent, variable, rest = functions.parent[1:], functions.variable[1:], monomials[1:]
    for i in range(len(rest)):
        rest[i] = monomials[parent[i]] * point[variable[i]]


@inner
def evaluate(work: Workspace, k: int, softness: float) -> float:
    """Value, gradient and Hessian of W − ⟨λ, minors⟩ + penalty at atom k. Returns its violation."""
    functions, measure, models = work.functions, work.measure, work.models
    n, size, terms, piece = functions.variables, functions.size, functions.jets, measure.pieces[k]
    table, multipliers, monomials, jet = models.table, models.multipliers, models.monomials, models.jet
    fill_monomials(functions, measure.points[k], monomials)
    for slot in range(n + 1):
        fill(table[slot], 0.0, len(multipliers))
    for e in range(terms.start[2 * piece], terms.start[2 * piece + 1]):
        table[terms.slot[e], terms.row[e]] += terms.coefficient[e] * monomials[terms.monomial[e]]
    combine(monomials, functions.form_hessians[piece], jet)
    _lower_derivatives(jet, measure.points[k], functions.degree, table)
    multipliers[0] = 1
    for a in range(size):
        multipliers[1 + a] = -measure.minorant[a]
        models.minors[k, a] = table[0, 1 + a]
    height, violation = dot(multipliers, table[0], 1 + size), 0.0
    for c in range(functions.constraints):
        force = measure.forces[k, c] - table[0, 1 + size + c] / softness
        active = functions.is_equation[piece, c] or force > 0
        force *= active
        multipliers[1 + size + c], models.forces[k, c] = -force, force
        height += (force * force - measure.forces[k, c] ** 2) * softness / 2
        violation = max(violation, abs(table[0, 1 + size + c]) * active)
        for i in range(n):
            models.normals[k, c, i] = table[1 + i, 1 + size + c] * active
    models.energies[k], models.heights[k] = table[0, 0], height
    for e in range(terms.start[2 * piece + 1], terms.start[2 * piece + 2]):
        jet[terms.slot[e]] += terms.coefficient[e] * monomials[terms.monomial[e]] * multipliers[terms.row[e]]
    triangle, hessian = jet[n + 1 :], models.hessians[k]
    for i in range(n):
        models.gradients[k, i] = dot(multipliers, table[1 + i], len(multipliers))
        copy(table[1 + i, 1:], models.minor_gradients[k, i], size)
        copy(triangle[i * (i + 1) // 2 :], hessian[i], i + 1)
        for c in range(functions.constraints):
            add(hessian[i], models.normals[k, c, i] / softness, models.normals[k, c], i + 1)
    return violation


@inner
def _lower_derivatives(jet: Array, point: Array, degree: int, table: Array) -> None:
    """The energy and its gradient, from its form's Hessian, into the first column of the table."""
    n, value = len(point), jet[0]
    for i in range(n):
        slope, start = jet[1 + i], n + 1 + i * (i + 1) // 2
        for j in range(n):
            slope += jet[start + j if j <= i else n + 1 + j * (j + 1) // 2 + i] * point[j]
        table[1 + i, 0] = slope / (degree - 1)
        value += (slope + jet[1 + i]) * point[i]
    table[0, 0] = value / (degree * (degree - 1))


@inner
def factorise(work: Workspace, k: int, damping: float) -> bool:
    """The Cholesky factor of atom k's Hessian, shifted unless its pivots are well above `damping`."""
    n, factor, hessian, shift = work.functions.variables, work.models.factors[k], work.models.hessians[k], 0.0
    for _ in range(30):
        for i in range(n):
            copy(hessian[i], factor[i], i + 1)
            factor[i, i] += shift
        firm = cholesky(factor, n)
        for i in range(n):
            firm &= factor[i, i] ** 2 * (shift / 2 if shift else 2 * damping) < 1
        if firm:
            return True
        shift = max(3 * shift, damping)
    return False


@inner
def descend(work: Workspace, k: int, flat: float) -> bool:
    """Move atom k to a local minimiser: damped Newton steps inside the method of multipliers.

    It stops at the slope `flat`, so that errors in λ do not drain a valley of minimisers into one point.
    """
    functions, models, point = work.functions, work.models, work.measure.points[k]
    n, step, gradient = functions.variables, models.moves[k], models.gradients[k]
    softness, violation = _FIRST_SOFTNESS, 0.0
    for _ in range(4 if functions.constraints else 1):
        violation = evaluate(work, k, softness)
        for _ in range(40):
            slope, height = sqrt(dot(gradient, gradient, n)), models.heights[k]
            if slope < flat:
                break
            if not factorise(work, k, slope):
                return False
            copy(gradient, step, n)
            solve(models.factors[k], step, n)
            copy(point, models.last_point, n)
            length = min(1.0, 0.7 / largest(step, n))
            for _ in range(8):
                copy(models.last_point, point, n)
                add(point, -length, step, n)
                violation = evaluate(work, k, softness)
                if models.heights[k] < height:
                    break
                length /= 4
            if not largest(point, n) < _FAR:
                return False
            if not models.heights[k] < height:
                break
        copy(models.forces[k], work.measure.forces[k], functions.constraints)
        softness /= 10
    return violation < _NEARLY_FEASIBLE


@inner
def to_valley_floor(work: Workspace, k: int, modulus: float) -> None:
    """Newton steps that are damped enough to go across a valley of W, and hardly along it."""
    n, step = work.functions.variables, work.models.moves[k]
    for _ in range(8):
        evaluate(work, k, SOFTNESS)
        if not factorise(work, k, 0.02 * modulus):
            return
        copy(work.models.gradients[k], step, n)
        solve(work.models.factors[k], step, n)
        length = largest(step, n)
        add(work.measure.points[k], -LONGEST_STEP / max(length, LONGEST_STEP), step, n)
        if not length > _ON_FLOOR:
            return
