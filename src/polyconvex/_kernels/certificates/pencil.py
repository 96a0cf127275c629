"""Operations on the block-diagonal pencil G(t) = offset + Σ tⱼNⱼ."""

from polyconvex._algebra.floats import EPS, Array
from polyconvex._kernels.certificates.data import ConeSpace, Pencil
from polyconvex._kernels.dense import cholesky, dot, fill, largest
from polyconvex._kernels.jit import inner


@inner
def assemble(p: Pencil, t: Array, share_of_offset: float, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = share_of_offset * p.offset[i, j]
    for b in range(len(p.piece)):
        block = out[p.start[b] :]
        for e in range(p.entry_start[b], p.entry_start[b + 1]):
            value = p.value[e] * t[p.parameter[e]]
            block[p.first[e], p.second[e]] += value
            block[p.second[e], p.first[e]] += value


@inner
def add_traces(p: Pencil, matrix: Array, out: Array) -> None:
    """outⱼ ← outⱼ + ⟨Nⱼ, matrix⟩."""
    for b in range(len(p.piece)):
        block = matrix[p.start[b] :]
        for e in range(p.entry_start[b], p.entry_start[b + 1]):
            i, j = p.first[e], p.second[e]
            out[p.parameter[e]] += p.value[e] * (block[i, j] + block[j, i])


@inner
def read_minorant(p: Pencil, t: Array, out: Array) -> None:
    for a in range(len(out)):
        out[a] = p.minorant_offset[a] + dot(p.minorant_map[a], t, len(t))


@inner
def factorise_schur(p: Pencil, c: ConeSpace, left: Array, right: Array) -> bool:
    """The Cholesky factor of Hⱼₖ = tr(Nⱼ·left·Nₖ·right), in `schur`."""
    count = len(c.step)
    for j in range(count):
        fill(c.schur[j], 0.0, j + 1)
    for b in range(len(p.piece)):
        low, high = p.entry_start[b], p.entry_start[b + 1]
        first, second = p.first[low:high], p.second[low:high]
        parameter, value, sums = p.parameter[low:high], p.value[low:high], c.sums
        entries = len(value)
        # Gathering each row once makes the loop over pairs of entries contiguous.
        for i in range(p.start[b + 1] - p.start[b]):
            one, other, out = left[p.start[b] + i], right[p.start[b] + i], c.gathered[i]
            for e in range(entries):
                out[0, e], out[1, e] = one[first[e]], one[second[e]]
                out[2, e], out[3, e] = other[first[e]], other[second[e]]
        begin = 0
        while begin < entries:
            end = begin + 1
            while end < entries and parameter[end] == parameter[begin]:
                end += 1
            fill(sums, 0.0, end)
            for e in range(begin, end):
                x, y, size = c.gathered[first[e]], c.gathered[second[e]], value[e]
                for k in range(end):
                    sums[k] += size * (
                        x[0, k] * y[3, k] + x[1, k] * y[2, k] + y[0, k] * x[3, k] + y[1, k] * x[2, k]
                    )
            row = c.schur[parameter[begin]]
            for k in range(end):
                row[parameter[k]] += value[k] * sums[k]
            begin = end
    for j in range(count):
        c.schur[j, j] *= 1 + 4e-15
    return cholesky(c.schur, count)


@inner
def is_definite(p: Pencil, c: ConeSpace, matrix: Array, step: Array, length: float) -> bool:
    """Whether matrix + length·step ≻ 0."""
    for b in range(len(p.piece)):
        low, side = p.start[b], p.start[b + 1] - p.start[b]
        here, change = matrix[low:], step[low:]
        for i in range(side):
            for j in range(i + 1):
                c.scratch[i, j] = here[i, j] + length * change[i, j]
        if not cholesky(c.scratch, side):
            return False
    return True


@inner
def checker_margin(p: Pencil, gram: Array, t: Array) -> float:
    """A little more than the checker will take off the diagonal of G(t)."""
    margin = 0.0
    for b in range(len(p.piece)):
        side = p.start[b + 1] - p.start[b]
        for i in range(side):
            margin = max(margin, side * (side + 2) * EPS * abs(gram[p.start[b] + i, i]))
    return 1.5 * (margin + p.rounding * (1 + largest(t, len(t))))


@inner
def would_pass(p: Pencil, c: ConeSpace, t: Array) -> bool:
    """Whether the checker will accept t."""
    assemble(p, t, 1.0, c.gram)
    margin = checker_margin(p, c.gram, t)
    for b in range(len(p.piece)):
        for i in range(p.start[b + 1] - p.start[b]):
            c.gram[p.start[b] + i, i] -= margin
    return is_definite(p, c, c.gram, c.gram, 0.0)
