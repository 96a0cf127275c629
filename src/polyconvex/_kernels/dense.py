"""Small dense linear algebra on the leading n×n part of preallocated arrays."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import LANES, load, row, spread, store

_SPARSE_FROM = 64  # rows; in a smaller matrix, looking for zeros costs more than it saves


@inner
def cholesky(a: Array, n: int) -> bool:
    """Overwrite the lower triangle with L, where A = LLᵀ, but with 1/Lᵢᵢ on the diagonal."""
    for j in range(n):
        first, top = 0, row(a, j)
        while n > _SPARSE_FROM and first < j and top[first] == 0:  # leading zeros of a row add nothing
            first += 1
        pivot = top[j]
        for k in range(first, j):
            pivot -= top[k] * top[k]
        if not pivot > 0:
            return False
        scale = top[j] = 1 / sqrt(pivot)
        i = j + 1
        while i + 3 < n:  # four rows share each load of row j
            row0, row1, row2, row3 = row(a, i), row(a, i + 1), row(a, i + 2), row(a, i + 3)
            sum0, sum1, sum2, sum3 = row0[j], row1[j], row2[j], row3[j]
            for k in range(first, j):
                value = top[k]
                sum0 -= row0[k] * value
                sum1 -= row1[k] * value
                sum2 -= row2[k] * value
                sum3 -= row3[k] * value
            row0[j], row1[j], row2[j], row3[j] = sum0 * scale, sum1 * scale, sum2 * scale, sum3 * scale
            i += 4
        while i < n:
            row0 = row(a, i)
            sum0 = row0[j]
            for k in range(first, j):
                sum0 -= row0[k] * top[k]
            row0[j] = sum0 * scale
            i += 1
    return True


@inner
def cholesky_of_sum(a: Array, length: float, step: Array, shift: float, factor: Array, n: int) -> bool:
    """factor ← the `cholesky` of A + length·step + shift·I. At length 0, `step` may hold anything."""
    for i in range(n):
        for j in range(i + 1):
            factor[i, j] = a[i, j] + length * step[i, j] if length else a[i, j]
        factor[i, i] += shift
    return cholesky(factor, n)


@inner
def forward(factor: Array, x: Array, n: int) -> None:
    """x ← L⁻¹x."""
    for i in range(n):
        total = x[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = total * factor[i, i]


@inner
def backward(factor: Array, x: Array, n: int) -> None:
    """x ← L⁻ᵀx."""
    for step in range(n):
        row = factor[n - 1 - step]
        value = x[n - 1 - step] * row[n - 1 - step]
        x[n - 1 - step] = value
        for k in range(n - 1 - step):
            x[k] -= row[k] * value


@inner
def solve(factor: Array, x: Array, n: int) -> None:
    """x ← (LLᵀ)⁻¹x."""
    forward(factor, x, n)
    backward(factor, x, n)


@inner
def forward_rows(factor: Array, x: Array, n: int, width: int) -> None:
    """X ← L⁻¹X."""
    for i in range(n):
        for j in range(0, width, LANES):
            rest = load(row(x, i), j, width)
            for k in range(i):
                rest -= row(factor, i)[k] * load(row(x, k), j, width)
            store(row(x, i), j, width, rest * row(factor, i)[i])


@inner
def invert(factor: Array, out: Array, n: int) -> None:
    """out ← (LLᵀ)⁻¹."""
    for i in range(n):
        fill(out[i], 0.0, n)
        out[i, i] = 1
    forward_rows(factor, out, n, n)
    for i in range(n - 1, -1, -1):
        for j in range(0, n, LANES):
            rest = load(row(out, i), j, n)
            for k in range(n - 1, i, -1):
                rest -= row(factor, k)[i] * load(row(out, k), j, n)
            store(row(out, i), j, n, rest * row(factor, i)[i])


@inner
def combine(factors: Array, table: Array, out: Array) -> None:
    """out ← the sum of the table's rows, each times its factor."""
    n = len(out)
    for j in range(0, n, 4 * LANES):
        sum0, sum1, sum2, sum3 = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        for k in range(len(table)):
            factor, entries = factors[k], row(table, k)
            sum0 += factor * load(entries, j, n)
            sum1 += factor * load(entries, j + LANES, n)
            sum2 += factor * load(entries, j + 2 * LANES, n)
            sum3 += factor * load(entries, j + 3 * LANES, n)
        store(out, j, n, sum0)
        store(out, j + LANES, n, sum1)
        store(out, j + 2 * LANES, n, sum2)
        store(out, j + 3 * LANES, n, sum3)


@inner
def add_squares(out: Array, weight: float, x: Array, rows: int, n: int) -> None:
    """out ← out + weight·XᵀX, in the lower triangle at least."""
    for i in range(n):
        for j in range(0, i + 1, LANES):
            sums = spread(0.0)
            for k in range(rows):
                sums += row(x, k)[i] * load(row(x, k), j, n)
            store(row(out, i), j, n, load(row(out, i), j, n) + weight * sums)


@inner
def multiply(a: Array, b: Array, out: Array, n: int) -> None:
    """out ← ABᵀ."""
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += a[i, k] * b[j, k]
            out[i, j] = total


@inner
def dot(x: Array, y: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@inner
def copy(source: Array, target: Array, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inner
def fill(target: Array, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value


@inner
def add(target: Array, factor: float, source: Array, n: int) -> None:
    """target ← target + factor·source."""
    for i in range(n):
        target[i] += factor * source[i]


@inner
def largest(x: Array, n: int) -> float:
    """max |xᵢ|, or NaN if there is one."""
    size = 0.0
    for i in range(n):
        if abs(x[i]) > size or x[i] != x[i]:
            size = abs(x[i])
    return size
