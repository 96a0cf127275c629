"""Kernels on the points themselves: their signed singular values, and an order to visit them in."""

from math import copysign, inf, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import inner, kernel


@kernel
def signed_svd(matrices: Array, left: Array, values: Array, right: Array) -> None:
    """F = left·diag(values)·right with two rotations, and values[0] ≥ values[1] ≥ |values[2]|.

    Jacobi rotations of the columns make them orthogonal; Givens rotations of the rows then expose their
    lengths. Only rotations are applied, so zero and repeated singular values need no special case.
    """
    n = matrices.shape[1]
    for index in range(len(matrices)):
        a, u, v = matrices[index], left[index], right[index]
        for i in range(n):
            for j in range(n):
                u[i, j] = v[i, j] = i == j
        for _ in range(12):
            turned = False
            for i in range(n):
                for j in range(i + 1, n):
                    turned |= _orthogonalise(a, v, i, j, n)
            if not turned:
                break
        for i in range(n):
            for j in range(i + 1, n):
                length = sqrt(a[i, i] ** 2 + a[j, i] ** 2)
                if length > 1e-150:
                    cosine, sine = a[i, i] / length, a[j, i] / length
                    _rotate(a[i], a[j], cosine, sine, n)
                    _rotate(u[:, i], u[:, j], cosine, sine, n)
            values[index, i] = a[i, i]


@inner
def _orthogonalise(a: Array, v: Array, i: int, j: int, n: int) -> bool:
    """Make columns i and j orthogonal, the longer one first."""
    first = second = mixed = 0.0
    for k in range(n):
        first += a[k, i] ** 2
        second += a[k, j] ** 2
        mixed += a[k, i] * a[k, j]
    if abs(mixed) <= 2e-16 * first and first >= second:
        return False
    difference = first - second
    radius = sqrt(difference**2 + 4 * mixed**2)
    if not radius > 1e-150:
        return False
    large = sqrt((radius + abs(difference)) / (2 * radius))
    small = abs(mixed) / (radius * large)
    cosine, sine = (large, small) if difference >= 0 else (small, large)
    _rotate(a[:, i], a[:, j], cosine, copysign(sine, mixed), n)
    _rotate(v[i], v[j], cosine, copysign(sine, mixed), n)
    return True


@inner
def _rotate(x: Array, y: Array, cosine: float, sine: float, n: int) -> None:
    for k in range(n):
        x[k], y[k] = cosine * x[k] + sine * y[k], cosine * y[k] - sine * x[k]


@kernel
def spanning_order(columns: Array, leaf: int, order: Array, parents: Array, distances: Array) -> None:
    """Prim's algorithm on runs of `leaf` points, each run hung on the one before.

    Each point comes after its nearest solved neighbour, its parent, so load paths are followed as such.
    `columns` has one row for each coordinate, and `distances` is scratch space of shape (2, leaf).
    """
    count = columns.shape[1]
    nearest, squares = distances[0], distances[1]
    for low in range(0, count, leaf):
        size = min(leaf, count - low)
        for i in range(size):
            nearest[i], parents[low + i] = inf, -1
        for step in range(max(low - leaf, 0), low + size):
            if step >= low:
                best = 0
                for i in range(size):
                    if nearest[i] >= 0 and not 0 <= nearest[best] <= nearest[i]:
                        best = i
                order[step], nearest[best] = low + best, -1
            joined, linked = order[step], parents[low:]
            for i in range(size):
                squares[i] = 0
            for row in columns:
                run, value = row[low:], row[joined]
                for i in range(size):
                    squares[i] += (run[i] - value) ** 2
            for i in range(size):
                closer = squares[i] < nearest[i]
                nearest[i] = squares[i] if closer else nearest[i]
                linked[i] = joined if closer else linked[i]
