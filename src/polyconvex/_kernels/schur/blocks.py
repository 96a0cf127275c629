"""What one Gram block adds to the Schur complement."""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import kernel


@kernel
def add_block(schur: Array, scaling: Array, places: Array, values: Array, work: Array) -> None:
    """schur[r, c] += ⟨A_r, W·A_c·W⟩ for r ≤ c, and scraps below the diagonal.

    The rows of `places` are equation, i and j, sorted by equation, and A_r = Σ value·(Eᵢⱼ + Eⱼᵢ)/2.
    A_c is read a tile of entries at a time, whose columns of W stay in `work`: (2·side + 1, tile).
    """
    equations, rows, columns = places[0], places[1], places[2]
    side, count = len(scaling), len(values)
    total = work[2 * side]
    for start in range(0, count, len(total)):
        size = min(len(total), count - start)
        owners = equations[start : start + size]
        for i in range(side):
            for e in range(size):
                work[i, e] = scaling[i, rows[start + e]] * values[start + e] / 2
                work[side + i, e] = scaling[i, columns[start + e]]
        f = 0
        while f < count and equations[f] <= owners[size - 1]:
            equation = equations[f]
            for e in range(size):
                total[e] = 0
            while f < count and equations[f] == equation:
                a, b, value = work[rows[f]], work[side + columns[f]], values[f]
                c, d = work[columns[f]], work[side + rows[f]]
                for e in range(size):
                    total[e] += value * (a[e] * b[e] + c[e] * d[e])
                f += 1
            line = schur[equation]
            for e in range(size):
                line[owners[e]] += total[e]
