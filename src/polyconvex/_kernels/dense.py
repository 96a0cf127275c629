"""Small dense linear algebra on the leading n×n part of preallocated arrays."""

from math import sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import inner


@inner
def cholesky(a: Array, n: int) -> bool:
    """Overwrite the lower triangle with L, where A = LLᵀ, but with 1/Lᵢᵢ on the diagonal."""
    for j in range(n):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] * a[j, k]
        if not pivot > 0:
            return False
        scale = 1 / sqrt(pivot)
        a[j, j] = scale
        i = j + 1
        while i + 3 < n:  # four rows share each load of row j
            row0, row1, row2, row3 = a[i], a[i + 1], a[i + 2], a[i + 3]
            sum0, sum1, sum2, sum3 = row0[j], row1[j], row2[j], row3[j]
            for k in range(j):
                value = a[j, k]
                sum0 -= row0[k] * value
                sum1 -= row1[k] * value
                sum2 -= row2[k] * value
                sum3 -= row3[k] * value
            row0[j], row1[j], row2[j], row3[j] = sum0 * scale, sum1 * scale, sum2 * scale, sum3 * scale
            i += 4
        while i < n:
            row0 = a[i]
            sum0 = row0[j]
            for k in range(j):
                sum0 -= row0[k] * a[j, k]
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
def invert(factor: Array, out: Array, n: int) -> None:
    """out ← (LLᵀ)⁻¹, by solving with whole rows at once."""
    for i in range(n):
        for j in range(n):
            out[i, j] = 0
        for k in range(i):
            value = factor[i, k]
            for j in range(n):
                out[i, j] -= value * out[k, j]
        out[i, i] += 1
        for j in range(n):
            out[i, j] *= factor[i, i]
    for step in range(n):
        row, source = out[n - 1 - step], factor[n - 1 - step]
        scale = source[n - 1 - step]
        for j in range(n):
            row[j] *= scale
        for k in range(n - 1 - step):
            value = source[k]
            for j in range(n):
                out[k, j] -= value * row[j]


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
