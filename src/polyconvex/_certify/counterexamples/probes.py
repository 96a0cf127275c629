"""Any energy as the sampling searches see it: values and curvatures in floating point, and exact gains."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import constraint_values
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._measures.points import Point, pushed_inside
from polyconvex._proofs.balls import energy_at
from polyconvex._proofs.meter import Meter

_HUGE = 1e140  # larger values count as infinite, so that their sums and products cannot overflow


class Probe:
    """Points are rows of entries, in the user's units; values are in the frame's unit."""

    def __init__(self, W: EnergyModel) -> None:
        self.W, self.frame, self.shape, self.outline = W, W.frame, W.shape, W.outline
        self.length, self.identity = float(self.frame.length), np.eye(*W.shape).ravel()
        self.square = W.shape[0] == W.shape[1] > 1

    def values(self, points: Array) -> tuple[Array, Array]:
        """With bounds on their rounding errors."""
        with np.errstate(all="ignore"):
            values, errors = self.frame.energies(self.frame.inward(points), np.inf)
        return np.where(np.abs(values) < _HUGE, values, np.inf), np.where(errors < _HUGE, errors, _HUGE)

    def exact(self, point: Sequence[fmpq]) -> balls.Real | None:
        """None for +∞, and also where balls cannot tell."""
        try:
            return energy_at(self.W.program, point, Meter())
        except ProofError:
            return None

    def is_outside(self, point: Point) -> bool:
        try:
            return energy_at(self.W.program, point, Meter()) is None
        except ProofError:
            return False

    def moved_inside(self, points: Array) -> Array:
        """After Newton steps on the polynomial constraints that they miss. They need not all arrive."""
        with np.errstate(all="ignore"):
            return pushed_inside(self.outline, points, steps=12)[0] if self.W.domain else points

    def inside(self, points: Array) -> Array:
        points = self.moved_inside(points)
        return points[np.isfinite(self.values(points)[0])]

    def upright(self, points: Array) -> Array:
        if not self.square:
            return np.ones(points.shape[:-1], dtype=bool)
        return np.linalg.det(points.reshape(*points.shape[:-1], *self.shape)) > 0

    def samples(self, count: int, chance: np.random.Generator, diagonal: bool = False) -> Array:
        """Near the identity, at stretches over several decades, and at the energy's own length."""
        (m, n), side = self.shape, min(self.shape)
        spread = 10 ** chance.uniform(-1.3, 0.6, (count, 1))
        stretches = np.exp(np.clip(spread * chance.standard_normal((count, side)), -9, 9))
        stretches[::4] *= self.length
        stretches[::8, -1] *= -1
        matrices = np.zeros((count, m, n))
        matrices[:, range(side), range(side)] = stretches
        if not diagonal:
            axes = np.linalg.qr(chance.standard_normal((count, n, n)))[0]
            matrices[1::3] = matrices[1::3] @ axes[1::3] if m != n else (axes.mT @ matrices @ axes)[1::3]
            noise = spread[..., None] * chance.standard_normal(matrices.shape)
            matrices[2::6] = np.eye(m, n) + noise[2::6]
            matrices[5::6] = self.length * noise[5::6]
        return self.inside(matrices.reshape(count, -1))

    def tangent(self, points: Array, a: Array, b: Array) -> Array:
        """a without the part by which a⊗b leaves the equations. Both have shape (points, choices, side)."""
        if not self.outline.equations:
            return a
        return (self._projectors(points, b) @ a[..., None])[..., 0]

    def curvatures(self, points: Array, b: Array) -> tuple[Array, Array]:
        """For each point and each of its unit normals b: the least curvature along a⊗b, and that a."""
        (m, n), count = self.shape, len(points)
        with np.errstate(all="ignore"):
            hessians = np.nan_to_num(self.frame.jets(self.frame.inward(points))[2], posinf=0, neginf=0)
            hessians = hessians / (np.abs(hessians).max(axis=(1, 2), keepdims=True, initial=0) + 1e-300)
        tensor = hessians.reshape(count, m, n, m, n).transpose(0, 2, 4, 1, 3).reshape(count, n * n, m * m)
        pairs = (b[..., :, None] * b[..., None, :]).reshape(*b.shape[:2], n * n)
        acoustic = (pairs @ tensor).reshape(*b.shape[:2], m, m)
        if self.outline.equations:
            keep = self._projectors(points, b)
            acoustic = keep @ acoustic @ keep + 2 * m * n * (np.eye(m) - keep)
        values, vectors = np.linalg.eigh(acoustic)
        return values[..., 0], vectors[..., 0]

    def normals(self, points: int, count: int, chance: np.random.Generator) -> Array:
        """The axes, then random unit vectors; at large stretches the weak ones lie close to an axis."""
        n = self.shape[1]
        b = chance.standard_normal((points, n + count, n))
        b[:, ::2] *= 10 ** chance.uniform(-2, 0, b[:, ::2].shape)
        b[:, :n] = np.eye(n)
        return b / np.linalg.norm(b, axis=2, keepdims=True)

    def _projectors(self, points: Array, b: Array) -> Array:
        slopes = constraint_values(self.outline).gradients(points)[:, len(self.outline.inequalities) :]
        slopes = slopes.reshape(len(points), len(self.outline.equations), *self.shape)
        across = np.einsum("keij,kcj->kcei", slopes, b)
        across /= np.linalg.norm(across, axis=3, keepdims=True) + 1e-300
        inverse = across.mT if len(self.outline.equations) == 1 else np.linalg.pinv(across)
        return np.eye(self.shape[0]) - inverse @ across
