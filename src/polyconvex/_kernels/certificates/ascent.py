"""Repairing a large certificate by gradient steps, where a Schur complement would cost too much.

The pencil's directions must be orthonormal, and it must have one block.
"""

from math import inf, log, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.data import ConeSpace, Functions, Measure, NewtonSpace, Pencil
from polyconvex._kernels.certificates.pencil import add_traces, assemble
from polyconvex._kernels.certificates.repair import touching_vectors
from polyconvex._kernels.dense import add, backward, cholesky, copy, dot, fill, forward, invert
from polyconvex._kernels.jit import inner

_ROUNDS = 5
_STEPS = 3


@inner
def ascend(f: Functions, p: Pencil, mu: Measure, w: NewtonSpace, c: ConeSpace, t: Array) -> bool:
    """Project t on {G(t)·b(atom) = 0}, then raise log det(G + Π + shift) there until G ⪰ 0 or the steps end.

    Each round puts the shift just above the most negative eigenvalue and takes conjugate gradient steps.
    """
    side, count = p.start[1], len(t)
    rank = touching_vectors(f, mu, w, c, 0, 0, side)
    if rank * side > len(c.schur) or not _factorise_conditions(p, c, rank, side):
        return False
    for _ in range(2):
        _project(p, c, t, 1.0, rank, side)
    assemble(p, t, 1.0, c.gram)
    for k in range(rank):
        for i in range(side):
            add(c.gram[i], c.vectors[k, i], c.vectors[k], side)
    gradient, previous, direction, shift = c.step, c.sums, c.central, 0.01
    for _ in range(_ROUNDS):
        if _log_det(c, 0.0, -1e-10, side) > -inf:
            break
        while shift > 1e-9 and _log_det(c, 0.0, shift / 2, side) > -inf:
            shift /= 2
        while _log_det(c, 0.0, shift / 1.2, side) == -inf:
            shift *= 1.3
            if not shift < 1e3:
                return False
        length = 0.0
        for step in range(_STEPS):
            value = _log_det(c, 0.0, shift, side)
            invert(c.scratch, c.inverse, side)
            fill(gradient, 0.0, count)
            add_traces(p, c.inverse, gradient)
            _project(p, c, gradient, 0.0, rank, side)
            size, carried = dot(gradient, gradient, count), 0.0
            if step:
                carried = max(size - dot(gradient, previous, count), 0.0) / dot(previous, previous, count)
            for j in range(count):
                direction[j] = gradient[j] + (carried * direction[j] if step else 0.0)
            copy(gradient, previous, count)
            assemble(p, direction, 0.0, c.gram_step)
            length = _line_search(c, length if length else 4 * shift / sqrt(size), shift, value, side)
            add(t, length, direction, count)
            for i in range(side):
                add(c.gram[i], length, c.gram_step[i], side)
            if _log_det(c, 0.0, -1e-10, side) > -inf:
                break
    _project(p, c, t, 1.0, rank, side)
    return True


@inner
def _log_det(c: ConeSpace, length: float, shift: float, side: int) -> float:
    """log det(gram + length·gram_step + shift), or −∞. The factor stays in `scratch`."""
    for i in range(side):
        for j in range(i + 1):
            c.scratch[i, j] = c.gram[i, j] + (length * c.gram_step[i, j] if length else 0.0)
        c.scratch[i, i] += shift
    if not cholesky(c.scratch, side):
        return -inf
    total = 0.0
    for i in range(side):
        total -= 2 * log(c.scratch[i, i])
    return total


@inner
def _line_search(c: ConeSpace, length: float, shift: float, start: float, side: int) -> float:
    """The best length to within a factor of 2."""
    value, factor = _log_det(c, length, shift, side), 2.0
    for trial in range(30):
        other = _log_det(c, length * factor, shift, side) if value > start or factor < 1 else -inf
        if other > value or (factor < 1 and value <= start):
            length, value = length * factor, other
        elif trial == 0:
            factor = 0.5
        else:
            break
    return length if value > start else 0.0


@inner
def _factorise_conditions(p: Pencil, c: ConeSpace, rank: int, side: int) -> bool:
    """The Cholesky factor of AAᵀ in `schur`, where At = (Σ tⱼNⱼ)·V and V holds the touching vectors."""
    size, system, vectors = rank * side, c.schur, c.vectors
    for i in range(size):
        fill(system[i], 0.0, size)
        system[i, i] = 1e-12
    begin = 0
    while begin < len(p.value):
        end = begin + 1
        while end < len(p.value) and p.parameter[end] == p.parameter[begin]:
            end += 1
        for e in range(begin, end):
            a, b = p.first[e], p.second[e]
            for other in range(begin, end):
                x, y, value = p.first[other], p.second[other], p.value[e] * p.value[other]
                for k in range(rank):
                    one, two = system[k * side + a], system[k * side + b]
                    for m in range(k + 1):
                        one[m * side + x] += value * vectors[k, b] * vectors[m, y]
                        one[m * side + y] += value * vectors[k, b] * vectors[m, x]
                        two[m * side + x] += value * vectors[k, a] * vectors[m, y]
                        two[m * side + y] += value * vectors[k, a] * vectors[m, x]
        begin = end
    return cholesky(system, size)


@inner
def _project(p: Pencil, c: ConeSpace, t: Array, share_of_offset: float, rank: int, side: int) -> None:
    """The nearest t with (share·offset + Σ tⱼNⱼ)·V = 0."""
    forces, matrix = c.objective, c.product
    assemble(p, t, share_of_offset, matrix)
    for k in range(rank):
        for i in range(side):
            forces[k * side + i] = -dot(matrix[i], c.vectors[k], side)
    forward(c.schur, forces, rank * side)
    backward(c.schur, forces, rank * side)
    for i in range(side):
        fill(matrix[i], 0.0, side)
        for k in range(rank):
            add(matrix[i], forces[k * side + i], c.vectors[k], side)
    add_traces(p, matrix, t)
