"""One atom: its second-order model, and descent to a local minimiser. `Landscape` is the plain reference."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.data import Functions, Measure, NewtonSpace
from polyconvex._kernels.dense import add, backward, cholesky, copy, dot, fill, forward, largest
from polyconvex._kernels.jit import inner


@inner
def fill_monomials(f: Functions, point: Array, monomials: Array) -> None:
    monomials[0] = 1
    parent, variable, rest = f.parent[1:], f.variable[1:], monomials[1:]
    for i in range(len(rest)):
        rest[i] = monomials[parent[i]] * point[variable[i]]


@inner
def evaluate(f: Functions, mu: Measure, w: NewtonSpace, k: int, softness: float) -> float:
    """Value, gradient and Hessian of W − ⟨λ, minors⟩ + penalty at atom k. Returns its violation."""
    n, size, terms, piece = f.variables, f.size, f.jets, mu.pieces[k]
    table, factors, jet, hessian = w.table, w.factors, w.jet, w.hessians[k]
    fill_monomials(f, mu.points[k], w.monomials)
    for slot in range(n + 1):
        fill(table[slot], 0.0, len(factors))
    for e in range(terms.start[2 * piece], terms.start[2 * piece + 1]):
        table[terms.slot[e], terms.row[e]] += terms.coefficient[e] * w.monomials[terms.monomial[e]]
    factors[0] = 1
    for a in range(size):
        factors[1 + a] = -mu.minorant[a]
        w.minors[k, a] = table[0, 1 + a]
    height, violation = dot(factors, table[0], 1 + size), 0.0
    for c in range(f.constraints):
        force = mu.forces[k, c] - table[0, 1 + size + c] / softness
        active = f.is_equation[piece, c] or force > 0
        force *= active
        factors[1 + size + c], w.forces[k, c] = -force, force
        height += (force * force - mu.forces[k, c] ** 2) * softness / 2
        violation = max(violation, abs(table[0, 1 + size + c]) * active)
        for i in range(n):
            w.normals[k, c, i] = table[1 + i, 1 + size + c] * active
    w.heights[k] = height
    fill(jet, 0.0, len(jet))
    for e in range(terms.start[2 * piece + 1], terms.start[2 * piece + 2]):
        jet[terms.slot[e]] += terms.coefficient[e] * w.monomials[terms.monomial[e]] * factors[terms.row[e]]
    triangle = jet[n + 1 :]
    for i in range(n):
        w.gradients[k, i] = dot(factors, table[1 + i], len(factors))
        copy(table[1 + i, 1:], w.responses[k, i], size)
        copy(triangle[i * (i + 1) // 2 :], hessian[i], i + 1)
        for c in range(f.constraints):
            add(hessian[i], w.normals[k, c, i] / softness, w.normals[k, c], i + 1)
    return violation


@inner
def factorise(w: NewtonSpace, k: int, n: int, damping: float) -> bool:
    """The Cholesky factor of atom k's Hessian, shifted unless its pivots are well above `damping`."""
    factor, hessian, shift = w.factor[k], w.hessians[k], 0.0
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
def descend(f: Functions, mu: Measure, w: NewtonSpace, k: int, flat: float) -> bool:
    """Move atom k to a local minimiser: damped Newton steps inside the method of multipliers.

    It stops at the slope `flat`, so that errors in λ do not drain a valley of minimisers into one point.
    """
    n, point, step, start = f.variables, mu.points[k], w.moves[k], w.trial[0]
    softness, violation = 1e-2, 0.0
    for _ in range(4 if f.constraints else 1):
        violation = evaluate(f, mu, w, k, softness)
        for _ in range(40):
            slope, height = sqrt(dot(w.gradients[k], w.gradients[k], n)), w.heights[k]
            if slope < flat:
                break
            if not factorise(w, k, n, slope):
                return False
            copy(w.gradients[k], step, n)
            forward(w.factor[k], step, n)
            backward(w.factor[k], step, n)
            copy(point, start, n)
            length = min(1.0, 0.7 / largest(step, n))
            for _ in range(8):
                copy(start, point, n)
                add(point, -length, step, n)
                violation = evaluate(f, mu, w, k, softness)
                if w.heights[k] < height:
                    break
                length /= 4
            if not largest(point, n) < 30:
                return False
            if not w.heights[k] < height:
                break
        copy(w.forces[k], mu.forces[k], f.constraints)
        softness /= 10
    return violation < 1e-4
