"""Points at which to look: near, far, on the domain's equations, and locally lowest."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.random import Generator

from audit.case import Array, Case
from audit.oracle.balls import rational_value
from audit.oracle.floats import term_values
from audit.oracle.minors import as_fractions

# Powers of ten of the distance from the centre, in units of the case's length.
ORDINARY, NEAR, FAR = (-1.0, 0.7), (-13.0, -1.0), (0.7, 7.0)
DESCENT_ROUNDS, DESCENT_TRIALS = 9, 32


def scattered(case: Case, rng: Generator, around: Array, count: int, decades: tuple[float, float]) -> Array:
    """Half of the steps leave some entries alone, since valleys often run along axes."""
    steps = rng.standard_normal((count, *case.shape)) * 10 ** rng.uniform(*decades, (count, 1, 1))
    steps[::2] *= rng.random(steps[::2].shape) < 0.6
    return onto_equations(case, around + case.length * steps)


def cloud(case: Case, rng: Generator) -> Array:
    count = 100 * min(case.centre.size + 1, 5)
    lattice = (
        case.length * rng.integers(-8, 9, (count // 4, *case.shape)) / rng.choice([1, 4], (count // 4, 1, 1))
    )
    return np.concatenate(
        [
            [case.centre, -case.centre, 0 * case.centre],
            onto_equations(case, lattice),
            scattered(case, rng, case.centre, count, ORDINARY),
            scattered(case, rng, case.centre, count // 4, NEAR),
            scattered(case, rng, case.centre, count // 2, FAR),
        ]
    )


def largest_nearby(case: Case) -> float:
    """The largest |W| within a few steps of the centre, whatever the domain; ∞ if none is seen."""
    steps = np.random.default_rng(0).uniform(-3, 3, (40, *case.shape))
    steps = np.concatenate([case.length * steps, max(case.length, 1) * steps])
    values = np.abs(term_values(case.energy, case.centre + steps))
    largest = float(np.nan_to_num(values, nan=0, posinf=np.inf).max())
    return largest or np.inf


def descend(case: Case, rng: Generator, height: Callable[[Array], Array], starts: Array) -> Array:
    """A random search from each start. It needs no derivative, so kinks and edges do not stop it."""
    points, every = starts, np.arange(len(starts))
    radii = np.maximum(np.abs(starts).max(axis=(1, 2)), case.length) / 4
    for _ in range(DESCENT_ROUNDS):
        lengths = radii[:, None] * 10 ** rng.uniform(-2, 0.5, (len(points), DESCENT_TRIALS))
        steps = rng.standard_normal((*lengths.shape, *case.shape)) * lengths[..., None, None]
        steps[:, 0] = 0
        trials = onto_equations(case, points[:, None] + steps)
        best = height(trials).argmin(axis=1)
        points, radii = trials[every, best], np.where(best > 0, 3 * lengths[every, best], radii / 10)
    return points


def onto_equations(case: Case, points: Array) -> Array:
    points = points.copy()
    for condition in case.domain:
        if condition.free_entry is not None:
            entry = points[..., condition.free_entry[0], condition.free_entry[1]]
            entry[...] = 0
            at_zero = term_values(condition.margins[0], points).copy()
            entry[...] = case.length
            slope = (term_values(condition.margins[0], points) - at_zero) / case.length
            entry[...] = -at_zero / np.where(slope == 0, 1, slope)
    return points


def exactly_onto_equations(case: Case, point: Array) -> Array:
    """One matrix, as fractions."""
    point = as_fractions(point)
    for condition in case.domain:
        if condition.free_entry is not None:
            moved = point.copy()
            moved[condition.free_entry] += Fraction(1)
            here, there = (rational_value(condition.margins[0], at) for at in (point, moved))
            if here != there:
                point[condition.free_entry] -= here / (there - here)
    return point
