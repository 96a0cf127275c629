"""Where to look for counterexamples: simple matrices first, so that a witness is easy to read."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Poly, Shape, as_rows, degree
from polyconvex._certify.counterexamples.values import float_values
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._language.problem import Problem
from polyconvex._measures.points import Point, pushed_inside, snapped
from polyconvex._proofs.variables import matrix_shape

_STRETCHES = (1, 2, 0.5, 3, 0.25, 4, 0)
_NEAR = 30  # in the frame's length; further out only the energy's growth is seen
_SINGULAR = 1e-14  # of the product of the rows' lengths; a smaller determinant may be round-off


@cache
def simple_matrices(shape: Shape) -> Array:
    """Rows of entries: stretches, shears and a few small matrices of whole numbers."""
    chance, side = np.random.default_rng(0), min(shape)
    stretches = [
        (*values, *[values[-1]] * side)[:side] for values in product(_STRETCHES, repeat=min(side, 3))
    ]
    stretches.sort(key=lambda values: sum(map(_STRETCHES.index, values)))
    diagonal = np.zeros((len(stretches), *shape))
    diagonal[:, range(side), range(side)] = stretches
    count = shape[0] * shape[1]
    shears = np.eye(*shape).ravel() + np.concatenate([np.eye(count), -np.eye(count)])
    return np.concatenate([diagonal.reshape(-1, count), shears, chance.integers(-2, 3, (100, count))])


def sampled_matrices(
    W: EnergyModel, count: int, chance: np.random.Generator, diagonal: bool = False
) -> Array:
    """Those of `spread_matrices` that can be moved into the domain."""
    return inside(W, spread_matrices(W.frame, W.shape, count, chance, diagonal))


def spread_matrices(
    frame: Frame, shape: Shape, count: int, chance: np.random.Generator, diagonal: bool = False
) -> Array:
    """Near the identity, at stretches over several decades, and around the frame's centre at its length."""
    (m, n), side, length = shape, min(shape), float(frame.length)
    spread = 10 ** chance.uniform(-1.3, 0.6, (count, 1))
    stretches = np.exp(np.clip(spread * chance.standard_normal((count, side)), -9, 9))
    stretches[::4] *= length
    stretches[::8, -1] *= -1
    matrices = np.zeros((count, m, n))
    matrices[:, range(side), range(side)] = stretches
    if not diagonal:
        axes = np.linalg.qr(chance.standard_normal((count, n, n)))[0]
        matrices[1::3] = matrices[1::3] @ axes[1::3] if m != n else (axes.mT @ matrices @ axes)[1::3]
        noise = spread[..., None] * chance.standard_normal(matrices.shape)
        matrices[2::6] = np.eye(m, n) + noise[2::6]
        matrices[5::6] = length * noise[5::6]
    points = matrices.reshape(count, -1)
    points[::4] += frame.origin
    points[5::6] += frame.origin
    return points


def moved_inside(W: EnergyModel, points: Array) -> Array:
    """After Newton steps on the polynomial constraints that they miss. They need not all arrive."""
    with np.errstate(all="ignore"):
        return pushed_inside(W.outline, points, steps=12)[0] if W.domain else points


def inside(W: EnergyModel, points: Array) -> Array:
    points = moved_inside(W, points)
    return points[np.isfinite(float_values(W, points)[0])]


def onto_domain(problem: Problem, point: Point) -> Point | None:
    """A rational point of the domain near `point`, or None.

    Linear equations are solved first. One more is then solved along a line that keeps them.
    """
    linear = [h for h in problem.equations if degree(h) == 1]
    if len(problem.equations) < 2 or not linear:
        return snapped(problem, point)
    moved = list(problem.ring.gens())
    for h in linear:
        if degree(h := h.compose(*moved)):
            k = h.degrees().index(1)
            shift = h / h.derivative(k)
            moved = [x - x.derivative(k) * shift for x in moved]
    others = [h.compose(*moved) for h in problem.equations if degree(h) > 1]
    for k in range(len(point) if others else 0):
        line = others[0].subs({i: x for i, x in enumerate(point) if i != k})
        if degree(line) == 1:
            point = (*point[:k], point[k] - line(*point) / line.leading_coefficient(), *point[k + 1 :])
            break
    return snapped(problem, tuple(x(*point) for x in moved))


def tangent_step(equations: Sequence[Poly], mean: Point, a: Sequence[fmpq], b: Sequence[fmpq]) -> Point:
    """a⊗b, with a few entries of a changed so that it is tangent to the equations at `mean`."""
    m, n, a = len(a), len(b), list(a)
    normals = [
        [sum(h.derivative(i * n + j)(*mean) * b[j] for j in range(n)) for i in range(m)] for h in equations
    ]
    pivots = []
    while normals := [normal for normal in normals if any(normal)]:
        first = normals.pop()
        k = max(range(m), key=lambda i: abs(first[i]))
        normals = [[x - y * row[k] / first[k] for x, y in zip(row, first, strict=True)] for row in normals]
        pivots.append((k, first))
    for k, normal in reversed(pivots):
        a[k] -= sum(x * y for x, y in zip(a, normal, strict=True)) / normal[k]
    return tuple(x * y for x in a for y in b)


def are_near(frame: Frame, points: Array) -> Array:
    return np.abs(frame.inward(points)).max(axis=1) < _NEAR


def are_upright(points: Array, shape: Shape) -> Array:
    """Which rows of entries have det > 0, beyond round-off. Only square matrices can fail."""
    if shape[0] != shape[1] or shape[0] == 1:
        return np.ones(points.shape[:-1], dtype=bool)
    matrices = points.reshape(*points.shape[:-1], *shape)
    return np.linalg.det(matrices) > _SINGULAR * np.linalg.norm(matrices, axis=-1).prod(axis=-1)


def signed_singular_values(points: Array, shape: Shape) -> Array:
    """Those of each row of entries, with the sign of the determinant on the last."""
    matrices = points.reshape(-1, *shape)
    values = np.linalg.svd(matrices, compute_uv=False)
    values[:, -1] *= np.where(np.linalg.det(matrices) < 0, -1, 1)
    return values


def keeps_orientation(problem: Problem, point: Point) -> bool:
    """Whether a point has det > 0. Only square matrices can fail."""
    shape = matrix_shape(problem.ring)
    if shape is None:
        return bool(problem.minors[-1](*point) > 0)
    return shape[0] != shape[1] or shape[0] == 1 or minors_of(as_rows(point, shape))[-1] > 0


def grid_steps(size: float) -> list[fmpq]:
    """Decimal steps for rounding numbers of this size, from coarse to the end of floating point."""
    first = round(np.log10(size)) if size else 0
    return [fmpq(10) ** first / k for k in (1, 2, 4, 10, 20, *(10**k for k in (2, 3, 4, 6, 9, 12, 16)))]
