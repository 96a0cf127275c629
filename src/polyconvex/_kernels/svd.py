"""Signed singular values of many small matrices."""

from math import copysign, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import inner, kernel

_SWEEPS = 12  # Jacobi's method converges quadratically, so this only ends a loop on NaN
_ORTHOGONAL = 2e-16  # a smaller product of two columns is the rounding of the longer one's square
_UNDERFLOW = 1e-150  # the square of a smaller length loses digits


@kernel
def signed_svd(matrices: Array, left: Array, values: Array, right: Array) -> None:
    """F = left·diag(values)·right with two rotations, and values[0] ≥ values[1] ≥ |values[2]|.

    Jacobi rotations of the columns make them orthogonal; Givens rotations of the rows then expose their
    lengths. Only rotations are applied, so zero and repeated singular values need no special case.
    The matrices are overwritten.
    """
    n = matrices.shape[1]
    for index in range(len(matrices)):
        a, u, v = matrices[index], left[index], right[index]
        for i in range(n):
            for j in range(n):
                u[i, j] = v[i, j] = i == j
        for _ in range(_SWEEPS):
            turned = False
            for i in range(n):
                for j in range(i + 1, n):
                    turned |= _orthogonalise(a, v, i, j, n)
            if not turned:
                break
        for i in range(n):
            for j in range(i + 1, n):
                length = sqrt(a[i, i] ** 2 + a[j, i] ** 2)
                if length > _UNDERFLOW:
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
    if abs(mixed) <= _ORTHOGONAL * first and first >= second:
        return False
    difference = first - second
    radius = sqrt(difference**2 + 4 * mixed**2)
    if not radius > _UNDERFLOW:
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
