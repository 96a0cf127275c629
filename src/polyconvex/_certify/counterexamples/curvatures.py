"""The rank-one direction a⊗b along which an energy is least convex at a point."""

from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Shape, degree
from polyconvex._certify.counterexamples.samples import spread_matrices
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import constraint_values
from polyconvex._language.problem import Problem
from polyconvex._measures.points import pushed_inside
from polyconvex._proofs.variables import matrix_shape

_NOISE = 1e-13  # of a curvature, as a share of the terms that make it up
_CLEARLY = 1e6  # times the noise: a curvature that is acted on without an exact check
_TINY = 1e-300  # keeps a quotient finite where everything vanishes
_DEPENDENT = 1e-10  # equations whose normals differ by less count as one
_QUICK_SAMPLES = 90


class Lines(NamedTuple):
    """Rows of points in the user's units, each with a direction a⊗b."""

    points: Array
    a: Array
    b: Array

    @property
    def directions(self) -> Array:
        return _outer(self.a, self.b)

    def chosen(self, which: Array | slice) -> "Lines":
        return Lines(*(part[which] for part in self))


class Curvatures:
    """Those at some points, in the frame's units. The `noise` is infinite where floats cannot hold them."""

    def __init__(self, frame: Frame, shape: Shape, points: Array, hessians: Array | None = None) -> None:
        self.points, self.shape, self.problem = points, shape, frame.original
        (m, n), inward = shape, frame.inward(points)
        with np.errstate(all="ignore"):
            hessians = frame.jets(inward)[2] if hessians is None else hessians
            sizes = np.abs(hessians).max(axis=(1, 2))
            # The terms of a polynomial that was multiplied out can be far larger than their sum.
            top = degree(self.problem.energy)
            terms = np.linalg.norm(inward, axis=1) ** (top - 2) if top > 2 else 0
            self.noise = np.where(np.isfinite(sizes), _NOISE * (sizes + terms) + _TINY, np.inf)
        self.hessians = np.where(np.isfinite(self.noise)[:, None, None], hessians, 0)
        self._sizes = np.where(np.isfinite(self.noise), sizes, 0)[:, None] + _TINY
        unit = self.hessians / self._sizes[..., None]
        self._tensor = unit.reshape(-1, m, n, m, n).swapaxes(2, 3).reshape(-1, m * m, n * n)

    def across(self, b: Array) -> tuple[Array, Array]:
        """For unit normals b of shape (points, choices, n): the least curvature along a⊗b, and that a."""
        m, n = self.shape
        acoustic = (_outer(b, b) @ self._tensor.mT).reshape(*b.shape[:2], m, m)
        if self.problem.equations:
            keep = tangent_projectors(self.problem, self.points, b)
            # No curvature of the unit tensor reaches m·n, so a direction that leaves is never the least.
            acoustic = keep @ acoustic @ keep + 2 * m * n * (np.eye(m) - keep)
        values, vectors = np.linalg.eigh(acoustic)
        return values[..., 0] * self._sizes, vectors[..., 0]

    def weakest(self, b: Array, sweeps: int = 3) -> tuple[Lines, Array]:
        """Lines and their curvatures: from the best of the normals b, by minimising over b and a in turn."""
        values, a = self.across(b)
        best = np.arange(len(b))[:, None], values.argmin(axis=1)[:, None]
        values, a, b, n = values[best], a[best], b[best], self.shape[1]
        # An equation ties b to a, so that neither can move alone.
        for _ in range(0 if self.problem.equations else sweeps):
            b = np.linalg.eigh((_outer(a, a) @ self._tensor).reshape(-1, 1, n, n))[1][..., 0]
            values, a = self.across(b)
        return Lines(self.points, a[:, 0], b[:, 0]), values[:, 0]

    def are_clearly_negative(self, normals: Array) -> Array:
        return self.weakest(normals)[1] < -_CLEARLY * (self.noise + _NOISE)


def looks_elliptic(frame: Frame) -> bool:
    """A quick sample of a polynomial. Where it fails no certificate exists, and no program need be solved."""
    if (shape := matrix_shape(frame.original.ring)) is None:
        return True
    chance = np.random.default_rng(1)
    points = np.vstack([frame.origin, spread_matrices(frame, shape, _QUICK_SAMPLES, chance)])
    points, arrived = pushed_inside(frame.problem, frame.inward(points))
    curvatures = Curvatures(frame, shape, frame.outward(points[arrived]))
    return not curvatures.are_clearly_negative(random_normals(arrived.sum(), 8, shape, chance)).any()


def random_normals(points: int, count: int, shape: Shape, chance: np.random.Generator) -> Array:
    """The axes, then random unit vectors; at large stretches the weak ones lie close to an axis."""
    n = shape[1]
    b = chance.standard_normal((points, n + count, n))
    b[:, ::2] *= 10 ** chance.uniform(-2, 0, b[:, ::2].shape)
    b[:, :n] = np.eye(n)
    return b / np.linalg.norm(b, axis=2, keepdims=True)


def tangent_projectors(problem: Problem, points: Array, b: Array) -> Array:
    """For b of shape (points, choices, n): the projections onto those a for which a⊗b keeps the equations."""
    count, n = len(problem.equations), b.shape[2]
    slopes = constraint_values(problem).gradients(points)[:, len(problem.inequalities) :]
    across = np.einsum("keij,kcj->kcei", slopes.reshape(len(points), count, problem.variables // n, n), b)
    across /= np.linalg.norm(across, axis=3, keepdims=True) + _TINY
    inverse = across.mT if count == 1 else np.linalg.pinv(across, _DEPENDENT)
    return np.eye(across.shape[3]) - inverse @ across


def _outer(a: Array, b: Array) -> Array:
    return (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], a.shape[-1] * b.shape[-1])
