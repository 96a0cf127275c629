"""Symmetric elimination on packs. Each point has its own pivots, which a vector of ones and zeros selects."""

from typing import Any

from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import spread, where

_USED = 1e100  # taken off the diagonal, so that no pivot is chosen twice


@inner
def fill(a: Any, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            a[i, j] = 0.0


@inner
def add_square(a: Any, factor: Any, x: Any, start: int, n: int) -> None:
    """The lower triangle of A + factor·yyᵀ, where y is x from `start` on."""
    for i in range(n):
        scaled = factor * x[start + i]
        for j in range(i + 1 if abs(scaled) > 0 else 0):  # the minors' gradients are sparse
            a[i, j] += scaled * x[start + j]


@inner
def mirror(a: Any, n: int) -> None:
    for i in range(n):
        for j in range(i):
            a[j, i] = a[i, j]


@inner
def subtract_dyad(a: Any, factor: Any, x: Any, y: Any, rows: int, n: int) -> None:
    for i in range(rows):
        scaled = factor * x[i]
        for j in range(n):
            a[i, j] -= scaled * y[j]


@inner
def multiply(a: Any, x: Any, out: Any, rows: int, n: int) -> None:
    for i in range(rows):
        total = spread(0.0)
        for j in range(n):
            total += a[i, j] * x[j]
        out[i] = total


@inner
def project_columns(a: Any, projector: Any, x: Any, y: Any, n: int, columns: int) -> None:
    for j in range(columns):
        for i in range(n):
            x[i] = a[i, j]
        multiply(projector, x, y, n, n)
        for i in range(n):
            a[i, j] = y[i]


@inner
def largest_diagonal(a: Any, n: int) -> Any:
    largest = a[0, 0]
    for i in range(n):
        largest = max(largest, a[i, i])
    return largest


@inner
def take_pivot(a: Any, choice: Any, column: Any, rows: int, n: int) -> Any:
    """The largest unused entry on the diagonal. `choice` selects it, and `column` gets its column."""
    pivot, wanted = largest_diagonal(a, n), spread(1.0)
    for i in range(n):
        choice[i] = where(pivot > a[i, i], 0.0, wanted)
        wanted -= choice[i]
    multiply(a, choice, column, rows, n)
    for i in range(n):
        a[i, i] -= _USED * choice[i]
    return pivot


@inner
def solve(a: Any, x: Any, scaled: Any, n: int) -> None:
    """x ← A⁻¹x for a positive definite A, whose lower triangle is overwritten with its factors LDLᵀ."""
    for i in range(n):
        for j in range(i + 1):
            total = a[i, j]
            for k in range(j):
                total -= scaled[k] * a[j, k]
            scaled[j] = total
            a[i, j] = total * a[j, j] if j < i else 1.0 / total
        for j in range(i):
            x[i] -= a[i, j] * x[j]
    for i in range(n):
        x[i] = x[i] * a[i, i]
    for i in range(n - 1, 0, -1):
        for j in range(i):
            x[j] -= a[i, j] * x[i]
