"""Proofs that Taylor models, one in each lane, are not negative on their cell."""

from math import sqrt

from polyconvex._kernels.cells.data import RADIUS
from polyconvex._kernels.cells.intervals import ROUNDING, TINY
from polyconvex._kernels.cells.models import magnitude
from polyconvex._kernels.jit import strict
from polyconvex._kernels.lanes import Lanes, Rows, spread, where

_SWEEPS = 3  # the proof depends on the lowest point only to second order
_LEAST_PIVOT = 1e-100  # keeps underflow out of the factorisation


@strict
def nonnegative(q: Rows, d: Rows, asked: int) -> int:
    """Those of the `asked` lanes that are proved. In the others, d is a low point.

    For any λ ≥ 0, q ≥ q + Σ λᵢ(dᵢ² − 1) on the cell. That is a quadratic form in (d, 1), and a Cholesky
    factorisation that runs through proves it positive up to a few roundings of its trace.
    """
    constant = q[0] - q[RADIUS] - ROUNDING * magnitude(q) - TINY
    loss = abs(q[7]) + abs(q[8]) + abs(q[9])
    for i in range(3):
        slope, square = abs(q[1 + i]), q[4 + i]
        loss += slope - min(square, slope / 2)  # min(square, slope/2)·t² − slope·|t| is least at the ends
    plain = asked & (constant >= loss)
    if plain == asked:
        return plain
    x = y = z = spread(0.0)
    x_give, y_give, z_give = _give(q[4]), _give(q[5]), _give(q[6])
    hopeful, spare = asked & ~plain, x
    for _ in range(_SWEEPS):
        x = min(max(-x_give * (q[1] + q[7] * y + q[8] * z), -1.0), 1.0)
        y = min(max(-y_give * (q[2] + q[7] * x + q[9] * z), -1.0), 1.0)
        z = min(max(-z_give * (q[3] + q[8] * x + q[9] * y), -1.0), 1.0)
        d[0], d[1], d[2] = where(hopeful, x, d[0]), where(hopeful, y, d[1]), where(hopeful, z, d[2])
        spare = (value_at(q, d) - q[RADIUS]) / 8  # a part of the margin goes into making the form convex
        hopeful &= spare > 0
        if not hopeful:
            return plain
    first = spare + _pressure(x, q[1] + 2 * q[4] * x + q[7] * y + q[8] * z)
    second = spare + _pressure(y, q[2] + 2 * q[5] * y + q[7] * x + q[9] * z)
    third = spare + _pressure(z, q[3] + 2 * q[6] * z + q[8] * x + q[9] * y)
    constant -= (first + second + third) * (1 + ROUNDING)

    pivot = q[4] + first
    hopeful &= pivot > _LEAST_PIVOT
    root = 2 * sqrt(pivot)
    l10, l20, l30 = q[7] / root, q[8] / root, q[1] / root
    pivot = q[5] + second - l10 * l10
    hopeful &= pivot > _LEAST_PIVOT
    root = sqrt(pivot)
    l21, l31 = (q[9] / 2 - l20 * l10) / root, (q[2] / 2 - l30 * l10) / root
    pivot = q[6] + third - l20 * l20 - l21 * l21
    hopeful &= pivot > _LEAST_PIVOT
    l32 = (q[3] / 2 - l30 * l20 - l31 * l21) / sqrt(pivot)
    return plain | hopeful & (constant - l30 * l30 - l31 * l31 - l32 * l32 > _LEAST_PIVOT)


@strict
def value_at(q: Rows, d: Rows) -> Lanes:
    x, y, z = d[0], d[1], d[2]
    return (
        q[0]
        + x * (q[1] + q[4] * x + q[7] * y + q[8] * z)
        + y * (q[2] + q[5] * y + q[9] * z)
        + z * (q[3] + q[6] * z)
    )


@strict
def _give(square: Lanes) -> Lanes:
    """How far the lowest point of square·t² + slope·t moves with the slope."""
    return 0.5 / max(square, _LEAST_PIVOT)


@strict
def _pressure(t: Lanes, slope: Lanes) -> Lanes:
    """The multiplier of t² ≤ 1."""
    return where(abs(t) == 1, max(-t * slope / 2, 0.0), 0.0)
