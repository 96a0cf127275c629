"""Turning a nearby certificate into one that touches W at given atoms."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.constants import LARGEST_SHIFT
from polyconvex._kernels.certificates.local import fill_monomials
from polyconvex._kernels.certificates.pencil import add_traces, assemble, factorise_schur
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import add, cholesky_of_sum, copy, dot, fill, invert, multiply, solve
from polyconvex._kernels.jit import inner

_STIFFNESS = 1e12  # as large as leaves the Schur complement some digits for the rest
_CENTRING = 0.05
_LEAST_SHIFT = 1e-10  # K may be singular even when G touches exactly
_ZERO_WEIGHT = 1e-9  # an atom with a smaller value of a constraint lies on it
_DEPENDENT = 1e-14  # a vector that keeps less of its square adds only the error in the atoms


@inner
def repair(work: Workspace, t: Array) -> bool:
    """One step towards the centre of {t : G(t)·b(atom) = 0, G(t) ⪰ 0}. The result may be indefinite.

    With Π the projector on the atoms' basis vectors and K = (I − Π)G(I − Π), the step minimises
    tr(R·A·R·B) for R = G(t + δt) − (1 + centring)·K. Here B = (K + Π + shift)⁻¹ is the barrier's metric,
    which spares K's small eigenvalues, and A = B + stiffness·Π makes the conditions at the atoms binding.
    Negative eigenvalues of K are aimed at their mirror images.
    """
    pencil, cone, space = work.pencil, work.cone, work.repair
    face, projector = space.face, space.projector
    assemble(pencil, t, 1.0, cone.gram)
    for b in range(len(pencil.sides)):
        low, side = pencil.start[b], pencil.sides[b]
        gram, metric, stiff_metric = cone.gram[low:], space.metric[low:], space.stiff_metric[low:]
        shift = least = 0.3 * _project(work, gram, touching_vectors(work, b), side) + _LEAST_SHIFT
        while not cholesky_of_sum(face, 1.0, projector, shift / 1.3, cone.factor, side):
            shift *= 2
            if shift > LARGEST_SHIFT:
                return False
        cholesky_of_sum(face, 1.0, projector, shift, cone.factor, side)
        invert(cone.factor, metric, side)
        if shift > least:
            _reflect(work, metric, shift, side)
        for i in range(side):
            for j in range(side):
                space.residual[i, j] = face[i, j] + (_CENTRING * face[i, j] - gram[i, j])
                stiff_metric[i, j] = metric[i, j] + _STIFFNESS * projector[i, j]
        multiply(metric, space.residual, cone.half_product, side)
        multiply(stiff_metric, cone.half_product, space.weighted_residual[low:], side)
    fill(space.step, 0.0, len(t))
    add_traces(pencil, space.weighted_residual, space.step)
    if not factorise_schur(work, space.stiff_metric, space.metric):
        return False
    solve(cone.schur, space.step, len(t))
    add(t, 1.0, space.step, len(t))
    return True


@inner
def touching_vectors(work: Workspace, b: int) -> int:
    """Gram–Schmidt on the basis vectors of those atoms at which block b's weight is not zero."""
    terms, monomials, side = work.functions.bases, work.models.monomials, work.pencil.sides[b]
    rank, values, vectors = 0, work.repair.basis_values, work.repair.touching
    for k in range(work.measure.used[0]):
        if work.measure.pieces[k] != work.pencil.piece[b] or rank == side:
            continue
        fill_monomials(work.functions, work.measure.points[k], monomials)
        fill(values, 0.0, side + 1)
        for e in range(terms.start[b], terms.start[b + 1]):
            values[terms.row[e]] += terms.coefficient[e] * monomials[terms.monomial[e]]
        if values[0] < _ZERO_WEIGHT:
            continue
        vector = vectors[rank]
        copy(values[1:], vector, side)
        size = dot(vector, vector, side)
        for _ in range(2):
            for j in range(rank):
                add(vector, -dot(vector, vectors[j], side), vectors[j], side)
        rest = dot(vector, vector, side)
        if rest > _DEPENDENT * size:
            scale = 1 / sqrt(rest)
            for i in range(side):
                vector[i] *= scale
            rank += 1
    return rank


@inner
def _project(work: Workspace, gram: Array, rank: int, side: int) -> float:
    """face ← (I − Π)·gram·(I − Π), and projector ← Π. Returns about the size of what that removes."""
    face, projector, image, removed = work.repair.face, work.repair.projector, work.repair.image, 0.0
    for i in range(side):
        copy(gram[i], face[i], side)
        fill(projector[i], 0.0, side)
    for k in range(rank):
        vector = work.repair.touching[k]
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
def _reflect(work: Workspace, metric: Array, shift: float, side: int) -> None:
    """Turn the sign of the face's most negative eigenvalues, which dominate metric = (face + shift)⁻¹."""
    squared, squares, fourths = work.repair.metric_squared, 0.0, 0.0
    multiply(metric, metric, squared, side)
    for i in range(side):
        squares += squared[i, i]
        fourths += dot(squared[i], squared[i], side)
    largest_square = fourths / squares
    depth = max(shift - 1 / sqrt(largest_square), 0.0)
    for i in range(side):
        add(work.repair.face[i], 2 * depth / largest_square, squared[i], side)
