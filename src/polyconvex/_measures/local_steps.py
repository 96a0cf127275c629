"""Newton's method for many points at once: down to a local minimum, and onto a domain."""

from collections.abc import Callable

import numpy as np

from polyconvex._algebra.floats import EPS, Array

_LENGTHS = np.array([1, 0.5, 0.2, 0.05, 0.005, 0.0002])  # the shares of a step that are tried
_LEAST_DAMPING = 1e-12  # keeps a step finite where a matrix is singular
_NO_SLOPE = 1e-100  # the same where all normals vanish
_LAST_STEP = 1e-7  # convergence is quadratic, so the next step would be lost in rounding
_LAST_GAIN = 1e-9  # of the value; a point that gains less is converged, or creeps along a kink
_ROUNDING = 4 * EPS  # of a value of size one


def descend(
    heights: Callable[[Array, Array], Array],
    derivatives: Callable[[Array, Array], tuple[Array, Array]],
    points: Array,
    steps: int,
    *,
    stride: float = 1.0,
    radius: float = np.inf,
    flat: float = 0.0,
    goal: float = -np.inf,
) -> tuple[Array, Array]:
    """Local minimisers and their heights, by steps no longer than `stride`.

    Both functions take points and the rows at which these started, so each row may have its own objective.
    A point stops beyond `radius`, at the slope `flat`, and once another has passed it to below `goal`.
    """
    points, values = points.copy(), heights(points, np.arange(len(points)))
    moving = np.flatnonzero(np.isfinite(values))
    for _ in range(steps):
        if not len(moving):
            break
        gradients, hessians = derivatives(points[moving], moving)
        curvatures, axes = np.linalg.eigh(hessians)
        slopes = np.linalg.norm(gradients, axis=1)
        # Damping by the slope bounds the step, and stops a point from sliding along a valley of minimisers.
        damped = np.abs(curvatures) + slopes[:, None] / stride + _LEAST_DAMPING
        moves = (gradients[:, None] @ axes / damped[:, None]) @ axes.mT
        trials = points[moving, None] - _LENGTHS[:, None] * moves
        merits = heights(np.concatenate(trials), moving.repeat(len(_LENGTHS))).reshape(len(moving), -1)
        # Heights cannot resolve the last step, so the full one has the benefit of the doubt.
        rounding = _ROUNDING * (1 + np.abs(values[moving]))
        ranks = merits - rounding[:, None] * (_LENGTHS == 1)
        taken = (ranks.min(axis=1) < values[moving]) & (slopes > flat)
        moving, best, before = moving[taken], ranks.argmin(axis=1)[taken], values[moving[taken]]
        points[moving], values[moving] = trials[taken, best], merits[taken, best]
        going = before - values[moving] > _LAST_GAIN * np.abs(before)
        going &= np.abs(moves[taken]).max(axis=(1, 2)) > _LAST_STEP
        going &= np.abs(points[moving]).max(axis=1) < radius
        moving = moving[going & ((values[moving] <= goal) | (values.min() > goal))]
    return points, values


def project(
    misses: Callable[[Array], Array], normals: Callable[[Array], Array], points: Array, steps: int
) -> tuple[Array, Array]:
    """The points after Gauss–Newton steps on the constraints that they miss, and what they still miss.

    `misses` is (points, constraints), with 0 for each constraint that is met. `normals` are its gradients.
    """
    missed = misses(points)
    for _ in range(steps):
        if not missed.any():
            break
        slopes = normals(points) * (missed != 0)[..., None]
        gram = slopes @ slopes.mT
        damping = _LEAST_DAMPING * np.einsum("kii->k", gram)[:, None, None] + _NO_SLOPE
        pulls = np.linalg.solve(gram + damping * np.eye(missed.shape[1]), missed[..., None])
        moves = (pulls * slopes).sum(axis=1)
        reach = (1 + np.abs(points).max(axis=1, keepdims=True)) / 2
        points = points - moves / np.maximum(np.abs(moves).max(axis=1, keepdims=True) / reach, 1)
        missed = misses(points)
    return points, missed
