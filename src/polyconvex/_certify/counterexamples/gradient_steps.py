"""Local minimisation from many starting points at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array

Objective: TypeAlias = Callable[[Array], tuple[Array, Array]]  # values and gradients
Repair: TypeAlias = Callable[[Array], tuple[Array, Array]]  # nearby points, and which are admissible


def descend(objective: Objective, points: Array, repair: Repair, steps: int) -> tuple[Array, Array]:
    """Points and values after gradient steps of Barzilai–Borwein length. No value ever rises."""
    values, slopes = objective(points)
    rates = 0.1 / (np.linalg.norm(slopes, axis=1) + 1e-100)
    for _ in range(steps):
        reach = (0.1 + np.linalg.norm(points, axis=1)) / (np.linalg.norm(slopes, axis=1) + 1e-100)
        rates = np.minimum(rates, reach)
        trial, admissible = repair(points - rates[:, None] * slopes)
        new_values, new_slopes = objective(trial)
        better = admissible & (new_values < values)
        move = trial - points
        curvature = np.einsum("ki,ki->k", move, new_slopes - slopes)
        secant = np.einsum("ki,ki->k", move, move) / np.maximum(curvature, 1e-100)
        rates = np.where(better, np.where(curvature > 0, secant, 4 * rates), rates / 4)
        points, slopes = (
            np.where(better[:, None], trial, points),
            np.where(better[:, None], new_slopes, slopes),
        )
        values = np.where(better, new_values, values)
    return points, values
