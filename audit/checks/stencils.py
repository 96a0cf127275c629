"""Stress and tangent against differences of the envelope, at neighbours within one batch."""

import numpy as np

from audit.case import Array, Case
from audit.checks import round_off
from audit.checks.bracket import Bracket
from audit.checks.derivatives import TANGENT_ERROR, stress_error
from audit.trial import Trial

# Forwards and backwards, each at two lengths: a difference counts only where both agree.
STEPS = np.array([[2.0**-10, 2.0**-13], [-(2.0**-10), -(2.0**-13)]])


def stencil(case: Case, point: Array, direction: Array) -> Array:
    """The point, then its neighbours along a rank-one direction."""
    return point + case.length * np.append(0, STEPS)[:, None, None] * direction


def check_stencil(trial: Trial, row: list[Bracket], direction: Array, tangent: Array) -> None:
    """`row` holds the brackets at a `stencil`, and `tangent` belongs to the first."""
    case, (b, *neighbours) = trial.case, row
    steps = case.length * STEPS.ravel()
    for step, neighbour in zip(steps, neighbours, strict=True):
        slack = round_off.PRICED * (abs(b.lower) + b.magnitude(case, b.point)) + round_off.SUMS * b.unit
        line = b.lower + step * np.sum(b.stress * direction) - abs(step) * stress_error(trial, b) - slack
        trial.expect(
            "stress: against differences",
            neighbour.upper >= line,
            f"{b}, with stress {b.stress.tolist()}; but {neighbour}",
        )
    if not all(neighbour.is_sharp for neighbour in neighbours):
        return
    if np.isnan(tangent).all() and np.count_nonzero(b.weights) > 1:
        return  # no claim, as the manual allows for a microstructure
    rises = np.array([np.sum((neighbour.stress - b.stress) * direction) for neighbour in neighbours])
    coarse, fine = (rises / steps).reshape(STEPS.shape).T
    error = TANGENT_ERROR * (np.abs(fine).max() + b.unit / case.length**2)
    if np.abs(coarse - fine).max() <= error:
        curvature = np.einsum("ij,ijkl,kl", direction, tangent, direction)
        trial.expect(
            "tangent: against differences",
            np.abs(curvature - fine).min() <= 2 * error,
            f"{b}; along {direction.tolist()} its tangent is {curvature}, and differences give {fine}",
        )
