"""The search for a rank-one direction a⊗b along which the energy is not convex."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, degree
from polyconvex._algebra.rationals import exact
from polyconvex._certify.counterexamples.gradient_steps import descend
from polyconvex._certify.counterexamples.samples import (
    grid_steps,
    keeps_orientation,
    random_points,
    signed_singular_values,
    simple_matrices,
)
from polyconvex._certify.curved_part import curved_part
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import constraint_values, energy_values
from polyconvex._measures.points import Point, is_inside, on_grid, pushed_inside, snapped
from polyconvex._measures.rational_measures import Mixture
from polyconvex._proofs.variables import matrix_shape

_NOISE = 1e-11
_FAR = 1e4
_STARTS = 24


def looks_elliptic(frame: Frame) -> bool:
    """A quick sample. Where it fails no certificate exists, and no program need be solved."""
    if matrix_shape(frame.problem.ring) is None:
        return True
    return bool(_Ellipticity(frame).least(random_points(frame, 60))[0].min(initial=0) > -1e-7)


def rank_one_violation(frame: Frame, isotropic: bool) -> tuple[Mixture | None, Array]:
    """Two atoms that beat the energy at their midpoint, and the least elliptic points that were seen."""
    search = _Ellipticity(frame, isotropic)
    simple = frame.inward(simple_matrices(search.shape))
    simple = simple[(np.abs(simple).max(axis=1) < _FAR) & frame.contains(simple)]
    starts = np.concatenate([simple, random_points(frame, 300)])
    values = search.least(starts)[0]
    plain = simple[values[: len(simple)] < -_NOISE]
    if found := search.witness(plain[search.upright(plain)][:4], upright=True):
        return found, plain
    order = np.argsort(values)
    weakest = search.descended(starts[order[:_STARTS]], upright=False)
    found = search.witness(weakest[:6], upright=False)
    if found and not all(keeps_orientation(frame.original, atom) for atom in found.atoms):
        starts = starts[order][search.upright(starts[order])]
        better = search.witness(search.descended(starts[:_STARTS], upright=True)[:6], upright=True)
        found = better or search.witness(plain[:4], upright=False) or found
    return found, weakest


class _Ellipticity:
    """The least curvature along unit rank-one directions, divided by the growth of the Hessian."""

    def __init__(self, frame: Frame, isotropic: bool = False) -> None:
        self.frame, self.problem, self.isotropic = frame, frame.problem, isotropic
        self.shape = matrix_shape(frame.problem.ring) or (0, 0)
        self.length = float(frame.length)
        self.growth = max(degree(curved_part(frame.problem)) - 2, 0) / 2
        self.last: Array | None = None  # the last b, from which the next points start

    def least(self, points: Array, warm: bool = False) -> tuple[Array, Array, Array]:
        """Curvatures, a and b, by minimising over a and over b in turn."""
        (m, n), count = self.shape, len(points)
        hessians = energy_values(self.problem).hessians(points)[:, 0] / self._size(points)[:, None, None]
        normals = np.zeros((count, 0, m * n))
        if self.problem.equations:
            normals = constraint_values(self.problem).gradients(points)[:, len(self.problem.inequalities) :]
            normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-100
        # A penalty keeps the direction nearly tangent to the equations, and a projection does the rest.
        penalty = 30 * np.abs(hessians).max(axis=(1, 2), keepdims=True) * normals.transpose(0, 2, 1) @ normals
        tensor = (hessians + penalty).reshape(count, m, n, m, n).swapaxes(2, 3).reshape(count, m * m, n * n)
        if warm and self.last is not None:
            b = self.last[:, None]
        else:
            b = np.random.default_rng(2).standard_normal((count, 6 if self.problem.equations else 3, n))
        for _ in range(2 if warm else 6):
            a = _least_eigenpair(_outer(b) @ tensor.transpose(0, 2, 1), m)[1]
            values, b = _least_eigenpair(_outer(a) @ tensor, n)
        best = (np.arange(count), values.argmin(axis=1))
        values, a, self.last = values[best], a[best], b[best]
        if self.problem.equations:
            across = np.einsum(
                "keij,kj->kei", normals.reshape(count, len(self.problem.equations), m, n), self.last
            )
            a = a - (np.linalg.pinv(across) @ across @ a[..., None])[..., 0]
            direction = (a[:, :, None] * self.last[:, None, :]).reshape(points.shape)
            values = np.einsum("ki,kij,kj->k", direction, hessians, direction)
        return values, a, self.last

    def upright(self, points: Array) -> Array:
        if self.shape[0] != self.shape[1] or self.shape[0] == 1:
            return np.ones(len(points), dtype=bool)
        matrices = self.frame.outward(points).reshape(-1, *self.shape)
        return np.linalg.det(matrices) > 1e-9 * np.abs(matrices).max(axis=(1, 2)) ** self.shape[0]

    def descended(self, points: Array, upright: bool) -> Array:
        """Local minima, lowest first."""
        if not len(points):
            return points
        self.least(points)
        points, values = descend(self._objective, points, partial(self._repair, upright=upright), 60)
        if self.isotropic:  # the same point, turned until it is diagonal
            stretches = signed_singular_values(self.frame.outward(points), self.shape)
            points = self.frame.inward((stretches[:, None] * np.eye(self.shape[0])).reshape(points.shape))
        return points[np.argsort(values)]

    def witness(self, points: Array, upright: bool) -> Mixture | None:
        """The coarsest rounding of one of the points, and of its direction, that is an exact violation."""
        frame = self.frame
        points = points[self.least(points)[0] < _NOISE]
        grids = [grid_steps(max(np.abs(point).max(), self.length)) for point in frame.outward(points)]
        for steps in zip(*grids, strict=True):
            pairs = zip(frame.outward(points), steps, strict=True)
            kept = list(dict.fromkeys(filter(None, (self._rounded(*pair, upright) for pair in pairs))))
            floats = frame.inward(np.array(kept, dtype=float).reshape(-1, self.problem.variables))
            for mean, value, a, b in zip(kept, *self.least(floats), strict=True):
                for direction in (
                    rounded_directions(frame.original.equations, mean, a, b) if value < _NOISE else ()
                ):
                    if found := _on_line(frame, mean, direction, upright):
                        return found
        return None

    def _rounded(self, point: Array, step: fmpq, upright: bool) -> Point | None:
        mean = snapped(self.frame.original, on_grid(point, step))
        if mean and upright and not keeps_orientation(self.frame.original, mean):
            # Minima often lie at det = 0, and a step towards the nearest rotation leaves it.
            left, _, right = np.linalg.svd(point.reshape(self.shape))
            mean = snapped(self.frame.original, on_grid(point + float(step) * (left @ right).ravel(), step))
            return mean if mean and keeps_orientation(self.frame.original, mean) else None
        return mean

    def _size(self, points: Array) -> Array:
        return (1 + np.einsum("ki,ki->k", points, points)) ** self.growth

    def _objective(self, points: Array) -> tuple[Array, Array]:
        values, a, b = self.least(points, warm=True)
        squares = 1 + np.einsum("ki,ki->k", points, points)[:, None]
        step = 1e-3 * np.sqrt(squares) * (a[:, :, None] * b[:, None, :]).reshape(points.shape)
        around = energy_values(self.problem).gradients(np.stack([points - step, points, points + step]))[
            :, :, 0
        ]
        third = (around[0] - 2 * around[1] + around[2]) / (1e-6 * squares)
        return values, third / self._size(points)[:, None] - 2 * self.growth * values[
            :, None
        ] * points / squares

    def _repair(self, points: Array, upright: bool) -> tuple[Array, Array]:
        points, admissible = pushed_inside(self.problem, points, steps=6)
        admissible &= np.abs(points).max(axis=1) < _FAR
        return points, admissible & self.upright(points) if upright else admissible


def rounded_directions(equations: Sequence[Poly], mean: Point, a: Array, b: Array) -> Iterator[Point]:
    """Roundings of a⊗b from coarse to fine, each exactly tangent to the equations."""
    m, n = len(a), len(b)
    for denominator in (1, 2, 5, 10, 100, 10**4, 10**8) if a.any() else ():
        left, right = ([exact(x) for x in np.round(v / v[np.abs(v).argmax()] * denominator)] for v in (a, b))
        for h in equations:
            normal = [sum(h.derivative(i * n + j)(*mean) * right[j] for j in range(n)) for i in range(m)]
            k = max(range(m), key=lambda i: abs(normal[i]))
            if normal[k]:
                left[k] -= sum(x * y for x, y in zip(left, normal, strict=True)) / normal[k]
        yield tuple(x * y / denominator**2 for x in left for y in right)


def _on_line(frame: Frame, mean: Point, direction: Sequence[fmpq], upright: bool) -> Mixture | None:
    """mean ± t·direction for the longest simple t that works, if the curvature there is negative."""
    problem = frame.original
    steps, at_mean = grid_steps(float(max(*map(abs, mean), frame.length))), problem.energy(*mean)

    def pair(step: fmpq) -> Mixture:
        atoms = [tuple(y + s * d for y, d in zip(mean, direction, strict=True)) for s in (step, -step)]
        return Mixture([fmpq(1, 2)] * 2, atoms, sum(problem.energy(*atom) for atom in atoms) / 2)

    if pair(steps[-1]).average >= at_mean:
        return None
    for found in map(pair, steps):
        usable = (
            is_inside(problem, x) and (not upright or keeps_orientation(frame.original, x))
            for x in found.atoms
        )
        if found.average < at_mean and all(usable):
            return found
    return None


def _outer(vectors: Array) -> Array:
    return (vectors[..., :, None] * vectors[..., None, :]).reshape(
        *vectors.shape[:-1], vectors.shape[-1] ** 2
    )


def _least_eigenpair(flat: Array, side: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(flat.reshape(*flat.shape[:-1], side, side))
    return values[..., 0], vectors[..., 0]
