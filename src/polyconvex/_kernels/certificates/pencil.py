"""Operations on the block-diagonal pencil G(t) = offset + Σ tⱼNⱼ."""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.data import Pencil
from polyconvex._kernels.certificates.workspace import Workspace
from polyconvex._kernels.dense import cholesky, cholesky_of_sum, dot, fill
from polyconvex._kernels.jit import inner

_DIAGONAL_ROUNDING = 4e-15  # near the boundary, round-off alone would make a Schur complement indefinite


@inner
def assemble(pencil: Pencil, t: Array, share_of_offset: float, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = share_of_offset * pencil.offset[i, j]
    for b in range(len(pencil.sides)):
        block = out[pencil.start[b] :]
        for e in range(pencil.entry_start[b], pencil.entry_start[b + 1]):
            value = pencil.value[e] * t[pencil.parameter[e]]
            block[pencil.first[e], pencil.second[e]] += value
            block[pencil.second[e], pencil.first[e]] += value


@inner
def add_traces(pencil: Pencil, matrix: Array, out: Array) -> None:
    """outⱼ ← outⱼ + ⟨Nⱼ, matrix⟩."""
    for b in range(len(pencil.sides)):
        block = matrix[pencil.start[b] :]
        for e in range(pencil.entry_start[b], pencil.entry_start[b + 1]):
            i, j = pencil.first[e], pencil.second[e]
            out[pencil.parameter[e]] += pencil.value[e] * (block[i, j] + block[j, i])


@inner
def read_minorant(pencil: Pencil, t: Array, out: Array) -> None:
    for a in range(len(out)):
        out[a] = pencil.minorant_offset[a] + dot(pencil.minorant_map[a], t, len(t))


@inner
def lower_bound(work: Workspace, t: Array, target: Array) -> float:
    """The value of t's minorant at the target."""
    read_minorant(work.pencil, t, work.cone.minorant)
    return dot(work.cone.minorant, target, len(target))


@inner
def factorise_schur(work: Workspace, left: Array, right: Array) -> bool:
    """The Cholesky factor of Hⱼₖ = tr(Nⱼ·left·Nₖ·right), in `cone.schur`."""
    pencil, schur, gathered, sums = work.pencil, work.cone.schur, work.cone.gathered, work.cone.entry_sums
    for j in range(len(schur)):
        fill(schur[j], 0.0, j + 1)
    for b in range(len(pencil.sides)):
        low, high = pencil.entry_start[b], pencil.entry_start[b + 1]
        first, second = pencil.first[low:high], pencil.second[low:high]
        parameter, value = pencil.parameter[low:high], pencil.value[low:high]
        begin, entries = 0, len(value)
        # Gathering each row once makes the loop over pairs of entries contiguous.
        for i in range(pencil.sides[b]):
            one, other, out = left[pencil.start[b] + i], right[pencil.start[b] + i], gathered[i]
            for e in range(entries):
                out[0, e], out[1, e] = one[first[e]], one[second[e]]
                out[2, e], out[3, e] = other[first[e]], other[second[e]]
        while begin < entries:
            end = end_of_run(parameter, begin)
            fill(sums, 0.0, end)
            for e in range(begin, end):
                x, y, size = gathered[first[e]], gathered[second[e]], value[e]
                for k in range(end):
                    sums[k] += size * (
                        x[0, k] * y[3, k] + x[1, k] * y[2, k] + y[0, k] * x[3, k] + y[1, k] * x[2, k]
                    )
            row = schur[parameter[begin]]
            for k in range(end):
                row[parameter[k]] += value[k] * sums[k]
            begin = end
    for j in range(len(schur)):
        schur[j, j] *= 1 + _DIAGONAL_ROUNDING
    return cholesky(schur, len(schur))


@inner
def end_of_run(parameter: Array, begin: int) -> int:
    """The first entry after `begin` that belongs to another parameter."""
    end = begin + 1
    while end < len(parameter) and parameter[end] == parameter[begin]:
        end += 1
    return end


@inner
def is_definite(work: Workspace, matrix: Array, length: float, step: Array, shift: float) -> bool:
    """Whether matrix + length·step + shift ≻ 0."""
    for b in range(len(work.pencil.sides)):
        low, side = work.pencil.start[b], work.pencil.sides[b]
        if not cholesky_of_sum(matrix[low:], length, step[low:], shift, work.cone.factor, side):
            return False
    return True
