"""Turning a nearby certificate into one that touches W at given atoms."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.data import ConeSpace, Functions, Measure, NewtonSpace, Pencil
from polyconvex._kernels.certificates.local import fill_monomials
from polyconvex._kernels.certificates.pencil import add_traces, assemble, factorise_schur
from polyconvex._kernels.dense import (
    add,
    backward,
    cholesky,
    copy,
    dot,
    fill,
    forward,
    invert,
    multiply,
)
from polyconvex._kernels.jit import inner

_STIFFNESS = 1e12
_CENTRING = 0.05


@inner
def repair(f: Functions, p: Pencil, mu: Measure, w: NewtonSpace, c: ConeSpace, t: Array) -> bool:
    """One step towards the centre of {t : G(t)·b(atom) = 0, G(t) ⪰ 0}. The result may be indefinite.

    With Π the projector on the atoms' basis vectors and K = (I − Π)G(I − Π), the step minimises
    tr(R·A·R·B) for R = G(t + δt) − (1 + centring)·K. Here B = (K + Π + shift)⁻¹ is the barrier's metric,
    which spares K's small eigenvalues, and A = B + stiffness·Π makes the conditions at the atoms binding.
    Negative eigenvalues of K are aimed at their mirror images.
    """
    assemble(p, t, 1.0, c.gram)
    for b in range(len(p.piece)):
        low, side = p.start[b], p.start[b + 1] - p.start[b]
        gram, face, right, left = c.gram[low:], c.gram_step[low:], c.inverse[low:], c.moment_step[low:]
        rank = touching_vectors(f, mu, w, c, b, p.piece[b], side)
        shift = least = 0.3 * _project(c, gram, face, left, rank, side) + 1e-10
        while not _factorises(c, face, left, shift / 1.3, side):
            shift *= 2
            if shift > 1e3:
                return False
        _factorises(c, face, left, shift, side)
        invert(c.scratch, right, side)
        if shift > least:
            _reflect(c, face, right, shift, side)
        for i in range(side):
            for j in range(side):
                face[i, j] += _CENTRING * face[i, j] - gram[i, j]
                left[i, j] = right[i, j] + _STIFFNESS * left[i, j]
        multiply(right, face, c.scratch, side)
        multiply(left, c.scratch, c.product[low:], side)
    count = len(t)
    fill(c.step, 0.0, count)
    add_traces(p, c.product, c.step)
    if not factorise_schur(p, c, c.moment_step, c.inverse):
        return False
    forward(c.schur, c.step, count)
    backward(c.schur, c.step, count)
    add(t, 1.0, c.step, count)
    return True


@inner
def touching_vectors(
    f: Functions, mu: Measure, w: NewtonSpace, c: ConeSpace, b: int, piece: int, side: int
) -> int:
    """Gram–Schmidt on the basis vectors of those atoms at which block b's weight is not zero."""
    terms, rank, values = f.bases, 0, c.vectors[len(c.vectors) - 1]
    for k in range(mu.used[0]):
        if mu.pieces[k] != piece or rank == side:
            continue
        fill_monomials(f, mu.points[k], w.monomials)
        fill(values, 0.0, side + 1)
        for e in range(terms.start[b], terms.start[b + 1]):
            values[terms.row[e]] += terms.coefficient[e] * w.monomials[terms.monomial[e]]
        if values[0] < 1e-9:
            continue
        vector = c.vectors[rank]
        copy(values[1:], vector, side)
        size = dot(vector, vector, side)
        for _ in range(2):
            for j in range(rank):
                add(vector, -dot(vector, c.vectors[j], side), c.vectors[j], side)
        rest = dot(vector, vector, side)
        if rest > 1e-14 * size:
            scale = 1 / sqrt(rest)
            for i in range(side):
                vector[i] *= scale
            rank += 1
    return rank


@inner
def _project(c: ConeSpace, gram: Array, face: Array, projector: Array, rank: int, side: int) -> float:
    """face ← (I − Π)·gram·(I − Π), and projector ← Π. Returns about the size of what that removes."""
    image, removed = c.vectors[len(c.vectors) - 2], 0.0
    for i in range(side):
        copy(gram[i], face[i], side)
        fill(projector[i], 0.0, side)
    for k in range(rank):
        vector = c.vectors[k]
        for i in range(side):
            image[i] = dot(face[i], vector, side)
        removed += dot(image, image, side)
        add(image, -dot(image, vector, side) / 2, vector, side)
        for i in range(side):
            x, y = vector[i], image[i]
            for j in range(side):
                face[i, j] -= x * image[j] + y * vector[j]
                projector[i, j] += x * vector[j]
    return sqrt(removed)


@inner
def _reflect(c: ConeSpace, face: Array, inverse: Array, shift: float, side: int) -> None:
    """Turn the sign of face's most negative eigenvalues, which dominate inverse = (face + shift)⁻¹."""
    multiply(inverse, inverse, c.scratch, side)
    squares, fourths = 0.0, 0.0
    for i in range(side):
        squares += c.scratch[i, i]
        fourths += dot(c.scratch[i], c.scratch[i], side)
    largest_square = fourths / squares
    depth = max(shift - 1 / sqrt(largest_square), 0.0)
    for i in range(side):
        add(face[i], 2 * depth / largest_square, c.scratch[i], side)


@inner
def _factorises(c: ConeSpace, face: Array, projector: Array, shift: float, side: int) -> bool:
    for i in range(side):
        for j in range(side):
            c.scratch[i, j] = face[i, j] + projector[i, j]
        c.scratch[i, i] += shift
    return cholesky(c.scratch, side)
