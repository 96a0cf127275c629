"""Points of a domain: in floating point by Newton steps, and exactly by rounding."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.rationals import exact
from polyconvex._energy.problem_values import constraint_values
from polyconvex._language.problem import Problem
from polyconvex._measures.local_steps import project

Point: TypeAlias = tuple[fmpq, ...]

_OVERSHOOT = 1.001  # lands inside an inequality, and not on its boundary


def pushed_inside(problem: Problem, points: Array, steps: int = 25) -> tuple[Array, Array]:
    """The points after Newton steps on the constraints that they miss, and which of them arrived."""
    if not problem.constraints:
        return points, np.ones(len(points), dtype=bool)
    count, constraints = len(problem.inequalities), constraint_values(problem)

    def misses(points: Array) -> Array:
        values, errors = constraints.enclose(points)
        values[:, :count], errors[:, :count] = _OVERSHOOT * np.minimum(values[:, :count], 0), 0
        return np.where((np.abs(values) <= errors).all(axis=1, keepdims=True), 0, values)

    points, missed = project(misses, constraints.gradients, points, steps)
    return points, np.count_nonzero(missed, axis=1) == 0


def on_grid(point: Iterable[float], step: fmpq) -> Point:
    return tuple(exact(np.round(value / float(step))) * step for value in point)


def is_inside(problem: Problem, point: Sequence[fmpq]) -> bool:
    return all(g(*point) >= 0 for g in problem.inequalities) and all(
        h(*point) == 0 for h in problem.equations
    )


def snapped(problem: Problem, point: Point) -> Point | None:
    """A rational point of the domain near `point`, or None.

    Each equation is solved for a variable in which it is linear, as det F = 1 is in every entry.
    """
    taken: set[int] = set()
    for h in problem.equations:
        degrees = h.degrees()
        if value := h(*point):
            free = (i for i, power in enumerate(degrees) if power == 1 and i not in taken)
            slopes = {i: slope for i in free if (slope := h.derivative(i)(*point))}
            if not slopes:
                return None
            k = max(slopes, key=lambda i: abs(slopes[i]))
            point = (*point[:k], point[k] - value / slopes[k], *point[k + 1 :])
        taken |= {i for i, power in enumerate(degrees) if power > 0}
    return point if is_inside(problem, point) else None
