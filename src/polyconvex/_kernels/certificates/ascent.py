"""Repairing a large certificate by gradient steps, where a Schur complement would cost too much.

The pencil's directions must be orthonormal, and it must have one block.
"""

from math import inf, log, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.constants import LARGEST_SHIFT
from polyconvex._kernels.certificates.pencil import add_traces, assemble, end_of_run
from polyconvex._kernels.certificates.repair import touching_vectors
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import add, cholesky, cholesky_of_sum, copy, dot, fill, invert, solve
from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import LANES, load, row, store

_ROUNDS, _STEPS = 3, 3
_DEFINITE = 1e-10  # a least eigenvalue that round-off will not undo
_LEAST_SHIFT = 1e-9  # a steeper barrier would allow only tiny steps
_RIDGE = 1e-12  # the conditions are dependent, as G is symmetric


@inner
def ascend(work: Workspace, t: Array) -> bool:
    """Project t on {G(t)·b(atom) = 0}, then raise log det(G + Π + shift) there until G ⪰ 0 or the steps end.

    Each round puts the shift just above the most negative eigenvalue and takes conjugate gradient steps.
    """
    pencil, space, vectors = work.pencil, work.ascent, work.repair.touching
    side, count, rank = pencil.sides[0], len(t), touching_vectors(work, 0)
    if rank * side > len(space.conditions) or not _factorise_conditions(work, rank):
        return False
    for _ in range(2):
        _project(work, t, 1.0, rank)
    assemble(pencil, t, 1.0, space.lifted)
    for k in range(rank):
        for i in range(side):
            add(space.lifted[i], vectors[k, i], vectors[k], side)
    gradient, previous, direction, shift = space.gradient, space.last_gradient, space.direction, 0.01
    for turn in range(_ROUNDS):
        if _log_det(work, 0.0, -_DEFINITE) > -inf:
            if not turn:
                return True
            break
        while shift > _LEAST_SHIFT and _log_det(work, 0.0, shift / 2) > -inf:
            shift /= 2
        while _log_det(work, 0.0, shift / 1.2) == -inf:
            shift *= 1.3
            if not shift < LARGEST_SHIFT:
                return False
        length = 0.0
        for step in range(_STEPS):
            value = _log_det(work, 0.0, shift)
            invert(work.cone.factor, space.inverse, side)
            fill(gradient, 0.0, count)
            add_traces(pencil, space.inverse, gradient)
            _project(work, gradient, 0.0, rank)
            size, carried = dot(gradient, gradient, count), 0.0
            if step:
                carried = max(size - dot(gradient, previous, count), 0.0) / dot(previous, previous, count)
            for j in range(count):
                direction[j] = gradient[j] + (carried * direction[j] if step else 0.0)
            copy(gradient, previous, count)
            assemble(pencil, direction, 0.0, space.gram_step)
            length = _line_search(work, length if length else 4 * shift / sqrt(size), shift, value)
            add(t, length, direction, count)
            for i in range(side):
                add(space.lifted[i], length, space.gram_step[i], side)
            if _log_det(work, 0.0, -_DEFINITE) > -inf:
                break
    _project(work, t, 1.0, rank)
    return True


@inner
def _log_det(work: Workspace, length: float, shift: float) -> float:
    """log det(lifted + length·gram_step + shift), or −∞. The factor stays in `cone.factor`."""
    factor, side, total = work.cone.factor, work.pencil.sides[0], 0.0
    if not cholesky_of_sum(work.ascent.lifted, length, work.ascent.gram_step, shift, factor, side):
        return -inf
    for i in range(side):
        total -= 2 * log(factor[i, i])
    return total


@inner
def _line_search(work: Workspace, length: float, shift: float, start: float) -> float:
    """The best length to within a factor of 2."""
    value, factor = _log_det(work, length, shift), 2.0
    for trial in range(30):
        other = _log_det(work, length * factor, shift) if value > start or factor < 1 else -inf
        if other > value or (factor < 1 and value <= start):
            length, value = length * factor, other
        elif trial == 0:
            factor = 0.5
        else:
            break
    return length if value > start else 0.0


@inner
def _factorise_conditions(work: Workspace, rank: int) -> bool:
    """The Cholesky factor of AAᵀ in `conditions`, where At = (Σ tⱼNⱼ)·V and V holds the touching vectors."""
    pencil, system, vectors = work.pencil, work.ascent.conditions, work.repair.touching
    side, begin, column = pencil.sides[0], 0, work.ascent.forces
    for i in range(rank * side):
        fill(system[i], 0.0, rank * side)
        system[i, i] = _RIDGE
    while begin < len(pencil.value):
        end = end_of_run(pencil.parameter, begin)
        fill(column, 0.0, rank * side)
        for e in range(begin, end):
            a, b, value = pencil.first[e], pencil.second[e], pencil.value[e]
            for k in range(rank):
                column[k * side + a] += value * vectors[k, b]
                column[k * side + b] += value * vectors[k, a]
        for k in range(rank):
            width = (k + 1) * side
            for j in range(0, width, LANES):
                lanes = load(column, j, width)
                for e in range(begin, end):
                    a, b, value = pencil.first[e], pencil.second[e], pencil.value[e]
                    for i, other in ((a, b), (b, a)):
                        place = row(system, k * side + i)
                        store(place, j, width, load(place, j, width) + value * vectors[k, other] * lanes)
        begin = end
    return cholesky(system, rank * side)


@inner
def _project(work: Workspace, t: Array, share_of_offset: float, rank: int) -> None:
    """The nearest t with (share·offset + Σ tⱼNⱼ)·V = 0."""
    forces, correction, vectors = work.ascent.forces, work.ascent.correction, work.repair.touching
    gram, side = work.cone.gram, work.pencil.sides[0]
    assemble(work.pencil, t, share_of_offset, gram)
    for k in range(rank):
        for i in range(side):
            forces[k * side + i] = -dot(gram[i], vectors[k], side)
    solve(work.ascent.conditions, forces, rank * side)
    for i in range(side):
        fill(correction[i], 0.0, side)
        for k in range(rank):
            add(correction[i], forces[k * side + i], vectors[k], side)
    add_traces(work.pencil, correction, t)
