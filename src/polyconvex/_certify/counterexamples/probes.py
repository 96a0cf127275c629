"""Any energy as the sampling searches see it: values and curvatures in floating point, and exact gains."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import constraint_values


class Probe:
    """Points are rows of entries, in the user's units; values are in the frame's unit."""

    def __init__(self, W: EnergyModel) -> None:
        self.W, self.frame, self.shape, self.outline = W, W.frame, W.shape, W.outline
        self.length, self.identity = float(self.frame.length), np.eye(*W.shape).ravel()
        self.square = W.shape[0] == W.shape[1] > 1

    def upright(self, points: Array) -> Array:
        if not self.square:
            return np.ones(points.shape[:-1], dtype=bool)
        return np.linalg.det(points.reshape(*points.shape[:-1], *self.shape)) > 0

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
