"""Stress and tangent at one point, against differences of W itself."""

from fractions import Fraction

import numpy as np

from audit.case import Array
from audit.checks import round_off
from audit.checks.bracket import Bracket
from audit.oracle.balls import enclose, enclose_roughly
from audit.oracle.differences import AGREEMENT, along
from audit.oracle.floats import energies
from audit.oracle.hulls import Measure
from audit.oracle.minors import as_fractions
from audit.trial import Trial

# The manual measures errors up to 5e-7 in the stress and 4e-4 in the tangent, in units of `W.scale`.
STRESS_ERROR, TANGENT_ERROR = 1e-5, 2e-3
THIN = 1e-6
SHIFTS = np.concatenate([sign * 2.0 ** np.arange(-30, 3, 2) for sign in (1, -1)])


def rank_one_direction(trial: Trial) -> Array:
    rows, columns = trial.case.shape
    left, right = (trial.rng.choice([-1.0, 0.5, 1.0], side) for side in (rows, columns))
    if trial.rng.random() < 0.5:
        left, right = trial.rng.permutation(np.eye(rows))[0], trial.rng.permutation(np.eye(columns))[0]
    return np.outer(left, right)


def stress_error(trial: Trial, b: Bracket) -> float:
    return STRESS_ERROR * (np.abs(b.stress).max() + b.unit / trial.case.length)


def check_stress(trial: Trial, b: Bracket) -> None:
    """Moving all atoms by tH gives a measure for F + tH, and the envelope is convex along a rank-one H.

    So lower + t·stress:H can never pass the moved measure's energy: this holds at kinks and edges too.
    """
    case, weights, atoms = trial.case, b.weights[b.weights > 0], b.atoms[b.weights > 0]
    direction, shifts = rank_one_direction(trial), trial.case.length * SHIFTS
    slack = round_off.PRICED * (abs(b.lower) + weights @ b.magnitude(case, atoms)) + round_off.SUMS * b.unit
    line = b.lower + shifts * np.sum(b.stress * direction) - np.abs(shifts) * stress_error(trial, b) - slack
    moved = energies(case, atoms + shifts[:, None, None, None] * direction) @ weights
    worst = np.argmin((moved - line) / np.abs(shifts))
    cost = moved[worst]
    if cost < line[worst]:
        exact = as_fractions(atoms) + Fraction(shifts[worst]) * as_fractions(direction)
        cost = float(Measure(as_fractions(weights), exact).mean_energy_at_most(case))
    trial.expect(
        "stress: is a subgradient",
        cost >= line[worst],
        f"{b}, with stress {b.stress.tolist()}; but the envelope is at most {cost} "
        f"after a step of {shifts[worst]} along {direction.tolist()}",
    )


def check_against_energy(trial: Trial, b: Bracket, tangent: Array) -> None:
    """Where the envelope touches W it has W's slope and at most its curvature; all of it, if polyconvex."""
    case, is_energy = trial.case, trial.proved_polyconvex and b.kind == "polyconvex"
    if not is_energy and not _touches(trial, b):
        return
    unresolved = 0 if is_energy else (b.upper - b.lower) / stress_error(trial, b)
    near = max(round_off.ATOM * round_off.size(case, b.point), min(unresolved, THIN * case.length))
    if enclose_roughly(case, b.point, near).high == np.inf:
        return  # so near an edge that the bracket cannot tell W's slope from other subgradients
    # Generic, so that the line does not run within a kink or an edge.
    left, right = ((trial.rng.integers(-(2**12), 2**12, side) | 1) / 2**12 for side in case.shape)
    direction = np.outer(left, right) / (np.abs(left).max() * np.abs(right).max())
    sides = along(case, b.point, direction, b.unit)
    if sides is None or not np.isclose(*sides.slopes, rtol=AGREEMENT, atol=AGREEMENT * b.unit / case.length):
        return
    slope, described = np.sum(b.stress * direction), f"{b}; along {direction.tolist()}"
    trial.expect(
        "stress: equals that of W",
        abs(slope - sides.slopes[0]) <= stress_error(trial, b) * np.abs(direction).sum(),
        f"{described} its stress is {slope}, and that of W is {sides.slopes[0]}",
    )
    curvature = np.einsum("ij,ijkl,kl", direction, tangent, direction)
    error = TANGENT_ERROR * (np.abs(sides.curvatures).max() + b.unit / case.length**2)
    if is_energy:
        check, holds = "tangent: equals that of W", np.abs(curvature - sides.curvatures).min() <= error
    else:
        # Across a thin domain, what a concave W loses to its envelope is below round-off.
        is_thin = enclose_roughly(case, b.point, THIN * case.length).high == np.inf
        least = min(sides.curvatures.min(), 0) if is_thin else 0
        check, holds = (
            "tangent: at most that of W",
            least - error <= curvature <= sides.curvatures.max() + error,
        )
    trial.expect(check, holds, f"{described} its tangent is {curvature}, and W has {sides.curvatures}")


def _touches(trial: Trial, b: Bracket) -> bool:
    gap = round_off.PRICED * (abs(b.lower) + b.unit)
    return np.count_nonzero(b.weights) == 1 and enclose(trial.case, b.point).high <= b.lower + gap
